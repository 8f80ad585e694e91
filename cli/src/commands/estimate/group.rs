//! Frames that are combined into one result.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use masccd_cov::estimate::{DarkPair, Doubt, Pool, Repeats};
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

/// A readout that is in a group.
struct Kept {
    files: Vec<PathBuf>,
    member: Member,
    /// The reader's.
    doubts: Vec<Doubt>,
}

#[derive(Default)]
pub struct Group {
    gains_may_differ: bool,
    pool: Pool,
    /// By their places in the pool that first held them.
    kept: BTreeMap<usize, Kept>,
    repeats: Repeats,
    /// Of the frames that are given twice, or are odd.
    left_out: Vec<Doubt>,
    provenance: Provenance,
}

impl Group {
    pub fn new(gains_may_differ: bool) -> Self {
        let pool = Pool::new().gains_may_differ(gains_may_differ);
        Self { gains_may_differ, pool, ..Self::default() }
    }

    /// The files of its first readout.
    pub fn first(&self) -> Option<&[PathBuf]> {
        self.files(*self.kept.keys().next()?)
    }

    /// Those of the readout at this place, if it is still in the group.
    pub fn files(&self, place: usize) -> Option<&[PathBuf]> {
        Some(&self.kept.get(&place)?.files)
    }

    pub fn members(&self) -> Vec<Member> {
        self.kept.values().map(|kept| kept.member.clone()).collect()
    }

    /// A frame that fails adds nothing.
    pub fn add(&mut self, files: &[PathBuf], reading: &Reading) -> Result<(), Fault> {
        let file = text::file_name(&files[0]);
        let Estimate { spurious_charge, dark_current, register, ref diagnostics, .. } =
            reading.alone.result;
        if let Some(doubt) = self.repeats.doubt(&file, spurious_charge) {
            self.left_out.push(doubt);
            return Ok(());
        }
        self.pool.merge(&reading.pool).map_err(|error| match (error, self.kept.get(&0)) {
            (Error::Incompatible { reason, .. }, Some(first)) => {
                Fault::Own(format!("it cannot be combined with {}: {reason}", first.member.file))
            }
            (error, _) => error.into(),
        })?;
        self.repeats.add(&file, spurious_charge);
        let verdict = Verdict::of(&diagnostics.doubts);
        let member = Member { file, spurious_charge, dark_current, register, verdict };
        let kept = Kept { files: files.to_vec(), member, doubts: reading.doubts.clone() };
        self.kept.insert(self.kept.len(), kept);
        self.provenance.add(&reading.alone);
        Ok(())
    }

    pub fn dark_pairs(&self) -> Vec<[usize; 2]> {
        self.pool.dark_pairs()
    }

    pub fn add_pair(&mut self, pair: &DarkPair) -> masccd_cov::Result<()> {
        self.pool.add_pair(pair)
    }

    /// Names the odd frames. If there are any it empties the pool, and gives the readouts to be
    /// [added again](Self::add_again). To keep the sums of each would take memory without bound.
    pub fn leave_out_odd_frames(&mut self) -> Vec<(usize, Vec<PathBuf>)> {
        let odd = self.pool.odd_frames();
        if odd.is_empty() {
            return Vec::new();
        }
        for frame in odd {
            self.kept.remove(&frame.place);
            self.left_out.push(frame.doubt);
        }
        self.pool = Pool::new().gains_may_differ(self.gains_may_differ);
        self.kept.iter().map(|(&place, kept)| (place, kept.files.clone())).collect()
    }

    /// A readout that fails now, or gives another charge, leaves the group.
    pub fn add_again(&mut self, place: usize, again: Result<Reading, Fault>) -> Result<(), Fault> {
        let (kept, again) = (self.kept.remove(&place), again?);
        let is_same =
            |kept: &Kept| kept.member.spurious_charge == again.alone.result.spurious_charge;
        let changed = || Fault::Own("it has changed since it was first read".into());
        let kept = kept.filter(is_same).ok_or_else(changed)?;
        self.pool.merge(&again.pool)?;
        self.kept.insert(place, kept);
        Ok(())
    }

    /// Its notes are the pool's alone: the peak that one frame lacks, all together may have.
    pub fn estimate(&self) -> masccd_cov::Result<Estimate> {
        let (mut estimate, mut of_files) = (self.pool.estimate()?, Vec::new());
        self.kept.values().for_each(|kept| add_new(&mut of_files, &kept.doubts));
        estimate.add_doubts(&self.left_out);
        estimate.add_doubts(&of_files);
        Ok(estimate)
    }

    pub fn combined(
        self,
        estimate: Judged<Estimate>,
        keyword: Option<String>,
        value: Option<Setting>,
    ) -> Combined {
        let files = self.kept.values().flat_map(|kept| &kept.files);
        Combined {
            each_frame: self.members(),
            files: files.map(|file| text::file_name(file)).collect(),
            keyword,
            value,
            result: Noted::new(estimate, self.provenance.sources, self.provenance.notes),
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
