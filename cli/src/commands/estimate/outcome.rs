//! What a campaign leaves for its table, plot and page.

use std::fmt;
use std::path::PathBuf;

use masccd_cov::calibrate::Calibration;
use masccd_cov::estimate::{Doubt, Register};
use masccd_cov::{Estimate, Measurement};
use serde::Serialize;

use super::setting::Setting;
use crate::commands::files::{Measured, add_new};
use crate::input::Sources;
use crate::judged::Verdict;

/// The results that are kept in full, and so drawn on the page.
const MOST_DETAILS: usize = 12;
/// The results that a note or a warning names.
const MOST_TITLES: usize = 5;

#[derive(Default)]
pub struct Outcome {
    /// The card by which frames are grouped, if they are.
    pub keyword: Option<String>,
    pub is_combined: bool,
    pub points: Vec<Point>,
    pub details: Vec<Detail>,
    pub failures: Vec<Failed>,
    pub provenance: Provenance,
    pub calibration: Option<Calibration>,
    /// On what the folders held.
    pub notes: Vec<String>,
}

/// One result in brief.
pub struct Point {
    /// The card's value, the file's name, or words for all frames.
    pub name: Setting,
    /// The files of its first readout.
    pub first: Vec<PathBuf>,
    pub frames: u64,
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
    pub dark_pairs: u64,
    pub register: Option<Register>,
    /// The part of the spurious charge's error that all points share.
    pub gain_error: Option<f64>,
    pub independent: Independent,
    pub agreement: Agreement,
    pub verdict: Verdict,
    /// The library's, not those on how it was read.
    pub notes: Vec<String>,
}

/// A result before the gains' error is added. Only so can it be compared with the others.
#[derive(Clone, Copy)]
pub struct Independent {
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
}

impl Independent {
    pub fn of(estimate: &Estimate) -> Self {
        Self { spurious_charge: estimate.spurious_charge, dark_current: estimate.dark_current }
    }
}

/// One result in full.
pub struct Detail {
    /// Its place among the points.
    pub point: usize,
    pub estimate: Estimate,
    pub members: Vec<Member>,
}

/// One frame's own result.
#[derive(Clone, Serialize)]
pub struct Member {
    pub file: String,
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
    pub register: Option<Register>,
    #[serde(flatten)]
    pub verdict: Verdict,
}

pub struct Failed {
    pub file: String,
    pub reason: String,
}

/// Each way in which readouts were read, once.
#[derive(Default)]
pub struct Provenance {
    pub sources: Vec<Sources>,
    pub notes: Vec<String>,
}

/// Whether the frames of a result agree, with the chance of a worse χ² if they did.
#[derive(Clone, Copy)]
pub enum Agreement {
    Untested,
    Agree(f64),
    Disagree(f64),
}

impl Outcome {
    pub fn new(keyword: Option<String>, is_combined: bool) -> Self {
        Self { keyword, is_combined, ..Self::default() }
    }

    pub fn read_as(&mut self, measured: &Measured<Estimate>) {
        self.provenance.add(measured);
    }

    pub fn add(
        &mut self,
        name: Setting,
        estimate: &Estimate,
        independent: Independent,
        first: &[PathBuf],
        members: &[Member],
    ) {
        self.details.push(Detail {
            point: self.points.len(),
            estimate: estimate.clone(),
            members: members.to_vec(),
        });
        if self.details.len() > MOST_DETAILS {
            // Suspect results are those that need a look.
            let clean = self.details.iter().rposition(|kept| kept.estimate.is_sound());
            self.details.remove(clean.unwrap_or(MOST_DETAILS));
        }
        self.points.push(Point {
            name,
            first: first.to_vec(),
            frames: estimate.frames,
            spurious_charge: estimate.spurious_charge,
            dark_current: estimate.dark_current,
            dark_pairs: estimate.dark_pairs,
            register: estimate.register,
            gain_error: estimate.gain_error,
            independent,
            agreement: Agreement::of(estimate),
            verdict: Verdict::of(&estimate.diagnostics.doubts),
            notes: estimate.notes.clone(),
        });
    }

    /// What tells its points apart.
    pub fn heading(&self) -> &str {
        self.keyword.as_deref().unwrap_or(if self.is_combined { "result" } else { "file" })
    }

    /// `VH = 1.5`, or a file's name.
    pub fn title(&self, point: &Point) -> String {
        match &self.keyword {
            Some(keyword) => format!("{keyword} = {}", point.name),
            None => point.name.to_string(),
        }
    }

    pub fn has_dark_current(&self) -> bool {
        self.points.iter().any(|point| point.dark_current.is_some())
    }

    pub fn has_gain_error(&self) -> bool {
        self.points.iter().any(|point| point.gain_error.is_some())
    }

    /// The titles of some points, of which only the first few are spelt out.
    pub fn titles(&self, points: &[&Point]) -> String {
        let titles = points.iter().take(MOST_TITLES).map(|point| self.title(point));
        let titles = Vec::from_iter(titles).join(", ");
        match points.len().saturating_sub(MOST_TITLES) {
            0 => titles,
            more => format!("{titles} and {more} more"),
        }
    }

    /// Each of the results' notes once, after the titles of those that have it.
    pub fn result_notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        self.points.iter().for_each(|point| add_new(&mut notes, &point.notes));
        let titled = |note: &String| {
            let points = self.points.iter().filter(|point| point.notes.contains(note));
            format!("{}: {note}", self.titles(&Vec::from_iter(points)))
        };
        notes.iter().map(titled).collect()
    }
}

impl Provenance {
    pub fn add(&mut self, measured: &Measured<Estimate>) {
        add_new(&mut self.sources, std::slice::from_ref(&measured.sources));
        add_new(&mut self.notes, &measured.notes);
    }
}

impl Agreement {
    pub fn of(estimate: &Estimate) -> Self {
        let mut doubts = estimate.diagnostics.doubts.iter();
        let disagree = doubts.any(|doubt| {
            matches!(doubt, Doubt::FramesDisagree { .. } | Doubt::FramesInGroups { .. })
        });
        match estimate.diagnostics.frame_agreement {
            None => Self::Untested,
            Some(test) if disagree => Self::Disagree(test.probability),
            Some(test) => Self::Agree(test.probability),
        }
    }

    pub fn probability(self) -> Option<f64> {
        match self {
            Self::Untested => None,
            Self::Agree(probability) | Self::Disagree(probability) => Some(probability),
        }
    }
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untested => f.write_str("untested"),
            Self::Agree(probability) => write!(f, "agree (p = {probability:.3})"),
            Self::Disagree(_) => f.write_str("DISAGREE"),
        }
    }
}
