//! The result of a group, as it is printed.

use std::fmt;

use masccd_cov::Estimate;
use masccd_cov::campaign::Combined;
use masccd_cov::stack::NoiseBudget;
use masccd_cov_report::charge::{Agreement, Member, table};
use serde::Serialize;

use super::noted::Noted;
use crate::cells;
use crate::commands::campaign::{Grouped, Listed};
use crate::input::Sources;
use crate::judged::Judged;
use crate::text;

#[derive(Serialize)]
pub struct OfGroup {
    files: Vec<String>,
    #[serde(flatten)]
    cards: Grouped,
    #[serde(flatten)]
    result: Noted<Vec<Sources>>,
    noise: Option<NoiseBudget>,
    noise_error: Option<f64>,
    each_frame: Vec<Member>,
}

impl OfGroup {
    pub fn new(combined: Combined, estimate: Judged<Estimate>, listed: &Listed<'_>) -> Self {
        let files = combined.each_frame.iter().flat_map(|member| listed.files(member.readout));
        Self {
            files: files.map(|file| text::file_name(file)).collect(),
            cards: Grouped::of(&combined.setting),
            each_frame: combined.each_frame.iter().map(Member::of).collect(),
            noise: combined.noise,
            noise_error: combined.noise_error,
            result: Noted::new(estimate, combined.sources, combined.notes),
        }
    }
}

impl fmt::Display for OfGroup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n", cells::aligned(&table::of_members(&self.each_frame)))?;
        let estimate = self.result.estimate();
        match Agreement::of(estimate) {
            Agreement::Untested => writeln!(f, "1 frame, with none to compare it to")?,
            verdict => writeln!(f, "{} frames combined; they {verdict}", estimate.frames)?,
        }
        self.result.fmt(f)
    }
}
