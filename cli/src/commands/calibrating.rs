//! The passes of a calibration over files, which are open only while a task reads them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::convert::Infallible;
use std::path::PathBuf;

use masccd_cov::calibrate::{Calibration, Calibrator, Evidence, Passes, Task};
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
        let names = self.readouts.iter().map(|files| text::one_line(&text::file_name(&files[0])));
        let mut passes =
            Calibrator::new().given(&given).rows(rows).names(names).start(self.readouts.len())?;
        while !passes.tasks().is_empty() {
            let evidence = self.gather(&passes)?;
            if self.faults.len() == self.readouts.len() {
                return Ok(None);
            }
            self.faults.keys().for_each(|&at| passes.leave_out(at));
            passes.learn(&evidence)?;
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

    fn gather(&mut self, passes: &Passes) -> masccd_cov::Result<Evidence> {
        let (readout, readouts) = (self.readout, self.readouts);
        let is_kept = |task: &&Task| task.frames().iter().all(|at| !self.faults.contains_key(at));
        let tasks = Vec::from_iter(passes.tasks().iter().filter(is_kept));
        let bytes =
            |task: &&Task| batches::bytes(task.frames().iter().flat_map(|&at| &readouts[at]));
        let mut all = Evidence::new();
        let take = |_: &&Task, evidence| match evidence {
            Ok(evidence) => all.merge(&evidence),
            Err(Failed { at, error }) => {
                self.faults.entry(at).or_insert(Fault::Library(*error));
                Ok(())
            }
        };
        let what = format!("read for {}", passes.purpose());
        batches::run(&tasks, &what, bytes, |task| measure(task, readout, readouts), take)?;
        Ok(all)
    }
}

/// The readout that made a task fail.
struct Failed {
    at: usize,
    error: Box<Error>,
}

fn measure(task: &Task, readout: &Readout, readouts: &[Vec<PathBuf>]) -> Result<Evidence, Failed> {
    let open = |&at: &usize| {
        readout.frame(&readouts[at]).map_err(|error| Failed { at, error: error.into() })
    };
    let frames = task.frames().iter().map(open).collect::<Result<Vec<_>, _>>()?;
    task.measure(&frames).map_err(|error| {
        let which = task.at_fault(&frames);
        Failed {
            at: task.frames()[which],
            error: error.with_warnings(frames[which].warnings()).into(),
        }
    })
}

/// Why settings are open, and what would tell them.
pub fn reasons(calibration: &Calibration) -> String {
    Vec::from_iter(calibration.open.iter().map(ToString::to_string)).join("; ")
}
