//! All that a campaign asks of pixels, one readout or two at a time.

use std::ops::Range;

use super::builder::Campaign;
use super::header::Header;
use super::noise::NoiseSample;
use super::readout::{Described, Opened, Readout, Remarks};
use super::remote::{Answer, Fault, Job};
use crate::calibrate::{Evidence, Task};
use crate::characterize::{DarkSums, Spill};
use crate::error::{Error, Result};
use crate::estimate::{DarkPair, Estimate, Pool};
use crate::frame::Frame;
use crate::geometry::{Sensor, Sources};

#[derive(Debug, Clone)]
#[cfg_attr(
    feature = "serde",
    derive(serde::Serialize, serde::Deserialize),
    serde(rename_all = "snake_case")
)]
pub(super) enum Work {
    Header,
    Calibrate(Box<Task>),
    /// A result that stands alone.
    Estimate,
    /// The same, with the sums for a pool.
    Measure,
    DarkPair,
    Noise,
    Flat,
    /// From this share of their rows.
    Darks {
        share: f64,
    },
}

/// What each kind of [`Work`] gives.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) enum Found {
    /// It is `None` for a readout that is not chosen.
    Header(Option<Box<Header>>),
    Evidence(#[cfg_attr(feature = "serde", serde(with = "crate::saved::sent"))] Box<Evidence>),
    Reading(Box<Reading>),
    DarkPair(#[cfg_attr(feature = "serde", serde(with = "crate::saved::sent"))] Box<DarkPair>),
    Noise(NoiseSample),
    Flat(Option<Spill>),
    Darks(Option<DarkSums>),
}

/// All that is kept of a readout once its files are closed.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Reading {
    /// Its doubts end with the reader's.
    pub estimate: Estimate,
    /// Of this readout alone, if it is to be combined.
    #[cfg_attr(feature = "serde", serde(with = "crate::saved::sent"))]
    pub pool: Box<Pool>,
    pub sensor: Sensor,
    pub sources: Sources,
    pub remarks: Remarks,
}

impl Campaign<'_> {
    /// Does a job on its `readouts`.
    pub(super) fn perform(&self, job: &Job, readouts: &[&Readout<'_>]) -> Result<Answer, Fault> {
        self.watch.unless_cancelled().map_err(Fault::of(0))?;
        let mut opened = Vec::new();
        for (which, readout) in readouts.iter().enumerate() {
            opened.push(self.open(readout, job.found.as_ref()).map_err(Fault::of(which))?);
        }
        let Some(first) = opened.first() else {
            return Err(Fault::of(0)(Error::shape("a job needs a readout")));
        };
        let watched = Vec::from_iter(opened.iter().map(|one| self.watch.frame(one.frame())));
        let frames = Vec::from_iter(watched.iter().map(|frame| frame as &dyn Frame));
        let found = match &job.work {
            Work::Calibrate(task) => return calibrate(task, &opened, &frames).map(Answer),
            Work::Header => {
                Header::of(first, self).map(|header| Found::Header(header.map(Box::new)))
            }
            work => self.measure(work, readouts[0].name(), &opened, &frames),
        };
        found.map(Answer).map_err(Fault::of(0))
    }

    /// The kinds of work that take a sensor.
    fn measure(
        &self,
        work: &Work,
        name: &str,
        opened: &[Opened<'_>],
        frames: &[&dyn Frame],
    ) -> Result<Found> {
        let Described { sensor, sources, remarks } = opened[0].describe()?;
        let (estimator, frame) = (self.estimator_of(&sensor), frames[0]);
        let rows: Range<usize> = self.rows().within(frame.extent().rows);
        match work {
            Work::DarkPair => {
                let second = &opened[opened.len() - 1];
                let of_second = self.estimator_of(&second.describe()?.sensor);
                let pair =
                    DarkPair::measure((&estimator, frame), (&of_second, frames[frames.len() - 1]))?;
                Ok(Found::DarkPair(Box::new(pair)))
            }
            Work::Noise => NoiseSample::of(&estimator, frame, rows).map(Found::Noise),
            Work::Flat => Spill::of_flat(frame, &sensor, rows).map(Found::Flat),
            &Work::Darks { share } => {
                let rows = estimator
                    .settings
                    .dark_rows
                    .map_or(rows, |own| own.within(frame.extent().rows));
                DarkSums::of(frames, &sensor, rows, share).map(Found::Darks)
            }
            _ => {
                let mut pool = Box::new(Pool::new());
                let estimate = estimator.measure(frame).and_then(|sums| match work {
                    Work::Measure => pool.add_named(&sums, name, &remarks.doubts),
                    _ => sums.estimate(),
                });
                let mut estimate = estimate.map_err(|error| remarks.explain(error))?;
                estimate.add_doubts(&remarks.doubts);
                Ok(Found::Reading(Box::new(Reading { estimate, pool, sensor, sources, remarks })))
            }
        }
    }
}

fn calibrate(task: &Task, opened: &[Opened<'_>], frames: &[&dyn Frame]) -> Result<Found, Fault> {
    task.measure(frames).map(|evidence| Found::Evidence(Box::new(evidence))).map_err(|error| {
        let which = task.at_fault(frames);
        Fault::of(which)(opened[which].remarks().explain(error))
    })
}
