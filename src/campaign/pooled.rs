//! The readouts of one group as they enter its pool.

use std::collections::BTreeMap;

use super::combining::Member;
use super::job::Reading;
use super::readout::{Remarks, add_new};
use crate::doubt::Doubt;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Pool};
use crate::geometry::{Sensor, Sources};

pub(super) struct Pooled {
    pub pool: Pool,
    /// By their places in the campaign, which is their order in the pool.
    kept: BTreeMap<usize, Kept>,
    /// Of the frames that are given twice, or are odd.
    left_out: Vec<Doubt>,
    /// The places of the odd ones.
    pub odd: Vec<usize>,
    /// That of the first readout.
    pub sensor: Option<Sensor>,
    pub sources: Vec<Sources>,
}

struct Kept {
    member: Member,
    remarks: Remarks,
}

impl Pooled {
    pub fn new(gains_may_differ: bool) -> Self {
        Self {
            pool: Pool::new().gains_may_differ(gains_may_differ),
            kept: BTreeMap::new(),
            left_out: Vec::new(),
            odd: Vec::new(),
            sensor: None,
            sources: Vec::new(),
        }
    }

    pub fn places(&self) -> Vec<usize> {
        self.kept.keys().copied().collect()
    }

    pub fn members(&self) -> Vec<Member> {
        self.kept.values().map(|kept| kept.member.clone()).collect()
    }

    /// A readout that fails adds nothing.
    pub fn add(&mut self, readout: usize, name: &str, reading: Reading) -> Result<()> {
        let Estimate { spurious_charge, dark_current, register, diagnostics, .. } =
            reading.estimate;
        if let Some(doubt) = self.pool.repeated_by(&reading.pool) {
            self.left_out.push(doubt);
            return Ok(());
        }
        self.pool.merge(&reading.pool).map_err(|error| {
            match (error, self.kept.values().next()) {
                (Error::Incompatible { reason }, Some(first)) => Error::shape(format!(
                    "it cannot be combined with {}: {reason}",
                    first.member.file
                )),
                (error, _) => error,
            }
        })?;
        let member = Member {
            readout,
            file: name.to_owned(),
            spurious_charge,
            dark_current,
            register,
            doubts: diagnostics.doubts,
        };
        self.kept.insert(readout, Kept { member, remarks: reading.remarks });
        self.sensor.get_or_insert(reading.sensor);
        add_new(&mut self.sources, &[reading.sources]);
        Ok(())
    }

    /// The places of the readouts that make pairs of darks.
    pub fn dark_pairs(&self) -> Vec<[usize; 2]> {
        let places = self.places();
        self.pool.dark_pairs().into_iter().map(|pair| pair.map(|at| places[at])).collect()
    }

    /// Names the odd frames. If there are any it empties the pool, and gives the readouts to be
    /// [added again](Self::add_again). To keep the sums of each would take memory without bound.
    pub fn leave_out_odd_frames(&mut self) -> Vec<usize> {
        let places = self.places();
        for frame in self.pool.odd_frames() {
            self.kept.remove(&places[frame.place]);
            self.odd.push(places[frame.place]);
            self.left_out.push(frame.doubt);
        }
        if self.odd.is_empty() {
            return Vec::new();
        }
        self.pool.contents = None;
        self.places()
    }

    /// It must give the charge that it gave before.
    pub fn add_again(&mut self, readout: usize, again: &Reading) -> Result<()> {
        let is_same = |kept: &&Kept| kept.member.spurious_charge == again.estimate.spurious_charge;
        let changed = || Error::shape("it has changed since it was first read");
        self.kept.get(&readout).filter(is_same).ok_or_else(changed)?;
        self.pool.merge(&again.pool)
    }

    pub fn keep(&mut self, is_kept: impl Fn(usize) -> bool) {
        self.kept.retain(|&readout, _| is_kept(readout));
    }

    /// What the reader says of the readouts that are in it, each once.
    pub fn remarks(&self) -> Remarks {
        let mut all = Remarks::default();
        self.kept.values().for_each(|kept| all.add(&kept.remarks));
        all
    }

    /// Its notes are the pool's alone: the peak that one frame lacks, all together may have.
    pub fn estimate(&self) -> Result<Estimate> {
        let mut estimate = self.pool.estimate()?;
        estimate.add_doubts(&self.left_out);
        estimate.add_doubts(&self.remarks().doubts);
        Ok(estimate)
    }
}
