//! Frames that are combined into one result.

use std::fmt;
use std::path::PathBuf;

use masccd_cov::estimate::{Doubt, Pool, Repeats};
use masccd_cov::{Error, Estimate};
use serde::Serialize;

use super::noted::Noted;
use super::outcome::{Agreement, Member, Provenance};
use super::setting::Setting;
use super::table;
use crate::commands::fault::Fault;
use crate::commands::files::{Measured, add_new};
use crate::input::Sources;
use crate::judged::{Judged, Verdict};
use crate::text;

/// All that is kept of a readout once its files are closed.
pub struct Reading {
    pub setting: Option<Setting>,
    /// Of this readout alone, if it is to be combined.
    pub pool: Pool,
    /// What the reader found doubtful. The estimate's doubts end with these.
    pub doubts: Vec<Doubt>,
    pub alone: Measured<Estimate>,
}

#[derive(Default)]
pub struct Group {
    pool: Pool,
    readouts: Vec<Vec<PathBuf>>,
    members: Vec<Member>,
    repeats: Repeats,
    /// Those of the files, and of frames that are given twice.
    doubts: Vec<Doubt>,
    provenance: Provenance,
}

impl Group {
    pub fn new(gains_may_differ: bool) -> Self {
        Self { pool: Pool::new().gains_may_differ(gains_may_differ), ..Self::default() }
    }

    /// The files of its first readout.
    pub fn first(&self) -> Option<&[PathBuf]> {
        self.readouts.first().map(Vec::as_slice)
    }

    pub fn members(&self) -> &[Member] {
        &self.members
    }

    /// A frame that fails adds nothing.
    pub fn add(&mut self, files: &[PathBuf], reading: &Reading) -> Result<(), Fault> {
        let file = text::file_name(&files[0]);
        let Estimate { spurious_charge, dark_current, register, ref diagnostics, .. } =
            reading.alone.result;
        if let Some(doubt) = self.repeats.doubt(&file, spurious_charge) {
            self.doubts.push(doubt);
            return Ok(());
        }
        self.pool.merge(&reading.pool).map_err(|error| match (error, self.members.first()) {
            (Error::Incompatible { reason, .. }, Some(first)) => {
                Fault::Own(format!("it cannot be combined with {}: {reason}", first.file))
            }
            (error, _) => error.into(),
        })?;
        self.repeats.add(&file, spurious_charge);
        self.readouts.push(files.to_vec());
        let verdict = Verdict::of(&diagnostics.doubts);
        self.members.push(Member { file, spurious_charge, dark_current, register, verdict });
        add_new(&mut self.doubts, &reading.doubts);
        self.provenance.add(&reading.alone);
        Ok(())
    }

    /// Its notes are the pool's alone: the peak that one frame lacks, all together may have.
    pub fn estimate(&self) -> masccd_cov::Result<Estimate> {
        let mut estimate = self.pool.estimate()?;
        estimate.add_doubts(&self.doubts);
        Ok(estimate)
    }

    pub fn combined(
        self,
        estimate: Judged<Estimate>,
        keyword: Option<String>,
        value: Option<Setting>,
    ) -> Combined {
        Combined {
            files: self.readouts.iter().flatten().map(|file| text::file_name(file)).collect(),
            keyword,
            value,
            result: Noted::new(estimate, self.provenance.sources, self.provenance.notes),
            each_frame: self.members,
        }
    }
}

/// The result of a group.
#[derive(Serialize)]
pub struct Combined {
    files: Vec<String>,
    keyword: Option<String>,
    value: Option<Setting>,
    #[serde(flatten)]
    result: Noted<Vec<Sources>>,
    each_frame: Vec<Member>,
}

impl fmt::Display for Combined {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n\n", table::aligned(&table::of_members(&self.each_frame)))?;
        let estimate = self.result.estimate();
        match Agreement::of(estimate) {
            Agreement::Untested => writeln!(f, "1 frame, with none to compare it to")?,
            verdict => writeln!(f, "{} frames combined; they {verdict}", estimate.frames)?,
        }
        self.result.fmt(f)
    }
}
