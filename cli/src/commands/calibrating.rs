//! The passes of a calibration over files, which are open only while a task reads them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::PathBuf;

use masccd_cov::calibrate::{Calibration, Calibrator, Evidence, Task};
use masccd_cov::estimate::Doubt;
use masccd_cov::geometry::{SensorSettings, Span};
use masccd_cov::{Error, Frame};

use super::fault::Fault;
use super::files::add_new;
use super::{batches, listing};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Readout};
use crate::text;

/// The readouts of a calibration, and what became of them.
pub struct Calibrating<'a> {
    readout: &'a Readout,
    readouts: &'a [Vec<PathBuf>],
    /// Why a readout is left out, by its place.
    pub faults: BTreeMap<usize, Fault>,
    /// The reader's, each once.
    pub notes: Vec<String>,
    pub doubts: Vec<Doubt>,
}

/// What the reader says of one readout.
struct Remarks {
    notes: Vec<String>,
    doubts: Vec<Doubt>,
}

impl<'a> Calibrating<'a> {
    pub fn new(readout: &'a Readout, readouts: &'a [Vec<PathBuf>]) -> Self {
        Self { readout, readouts, faults: BTreeMap::new(), notes: Vec::new(), doubts: Vec::new() }
    }

    /// The calibration from all readouts that can be read, or `None` if none can.
    pub fn run(&mut self, rows: Span) -> masccd_cov::Result<Option<Calibration>> {
        let Some(given) = self.survey() else { return Ok(None) };
        let start = Calibrator::new().given(&given).rows(rows).start(self.readouts.len())?;
        let (mut passes, mut pass) = (start.clone(), 1);
        while !passes.tasks().is_empty() {
            let faults = self.faults.len();
            let evidence = self.gather(passes.tasks(), pass)?;
            if self.faults.len() == self.readouts.len() {
                return Ok(None);
            } else if self.faults.len() > faults && pass > 1 {
                // The earlier passes have counted a frame that is now left out.
                (passes, pass) = (start.clone(), 1);
            } else {
                passes.learn(&evidence)?;
                pass += 1;
            }
        }
        passes.calibration().map(Some)
    }

    /// Reports the readouts that are left out.
    pub fn report_faults(&self, console: &mut Console) -> Result<(), Failure> {
        self.faults.iter().try_for_each(|(&at, fault)| {
            let path = &self.readouts[at][0];
            console.file_refused(path, &fault.reason(path, console))
        })
    }

    /// Reads the headers, and gives what the user has stated of the first readout that is kept. The
    /// sensor is the stated one or else the commonest, so that one stray file cannot oust the rest.
    fn survey(&mut self) -> Option<SensorSettings> {
        let (readout, readouts) = (self.readout, self.readouts);
        let look = |&at: &usize| -> Result<_, Fault> {
            listing::check(&readouts[at])?;
            let frame = readout.frame(&readouts[at])?;
            let remarks =
                Remarks { notes: input::printable(frame.notes()), doubts: frame.doubts().to_vec() };
            Ok((frame.extent().images, readout.stated(&frame)?, remarks))
        };
        let (mut kinds, mut seen) = (BTreeMap::new(), Vec::new());
        let take = |&at: &usize, looked| {
            match looked {
                Ok((images, stated, remarks)) => {
                    kinds.entry(images).or_insert((0, at, stated)).0 += 1;
                    seen.push((at, images, remarks));
                }
                Err(fault) => drop(self.faults.insert(at, fault)),
            }
            Ok::<(), Infallible>(())
        };
        let places = Vec::from_iter(0..readouts.len());
        let Ok(()) =
            batches::run(&places, "headers", |&at| batches::bytes(&readouts[at]), look, take);

        let rank = |(images, (count, first, stated)): &(usize, (usize, usize, SensorSettings))| {
            (stated.amplifier_count() == Some(*images), *count, Reverse(*first))
        };
        let (images, (_, first, stated)) = kinds.into_iter().max_by_key(rank)?;
        for (at, own, Remarks { notes, doubts }) in seen {
            if own == images {
                add_new(&mut self.notes, &notes);
                add_new(&mut self.doubts, &doubts);
            } else {
                let first = text::file_name(&readouts[first][0]);
                let reason = format!(
                    "it has {own} images and {first} has {images}, so they come from different sensors"
                );
                self.faults.insert(at, Fault::Own(reason));
            }
        }
        Some(stated)
    }

    fn gather(&mut self, tasks: &[Task], pass: usize) -> masccd_cov::Result<Evidence> {
        let (readout, readouts) = (self.readout, self.readouts);
        let is_kept = |task: &&Task| task.frames().iter().all(|at| !self.faults.contains_key(at));
        let tasks = Vec::from_iter(tasks.iter().filter(is_kept));
        let bytes =
            |task: &&Task| batches::bytes(task.frames().iter().flat_map(|&at| &readouts[at]));
        let measure = |task: &&Task| {
            let frames = task.frames().iter().map(|&at| readout.frame(&readouts[at]));
            let frames = frames.collect::<Result<Vec<_>, _>>()?;
            task.measure(&frames).map_err(|error| error.with_warnings(frames[0].warnings()))
        };
        let mut all = Evidence::new();
        let take = |task: &&Task, evidence: masccd_cov::Result<Evidence>| match evidence {
            Ok(evidence) => all.merge(&evidence),
            Err(error) => {
                let is_named = |at: &&usize| matches!(&error, Error::File { path, .. } if readouts[**at].contains(path));
                let at = task.frames().iter().find(is_named).unwrap_or(&task.frames()[0]);
                self.faults.entry(*at).or_insert(error.into());
                Ok(())
            }
        };
        batches::run(&tasks, &format!("in pass {pass} of the calibration"), bytes, measure, take)?;
        Ok(all)
    }
}

/// Why settings are open, and what would tell them.
pub fn reasons(calibration: &Calibration) -> String {
    Vec::from_iter(calibration.open.iter().map(ToString::to_string)).join("; ")
}
