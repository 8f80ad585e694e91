//! A calibration under way, for those who run its tasks themselves.

use std::collections::BTreeSet;

use super::calibration::Calibration;
use super::evidence::Evidence;
use super::files::FrameKind;
use super::findings::Findings;
use super::folder::Folder;
use super::look::Look;
use super::plan::{Brief, Reach, Step};
use super::scan::Calibrated;
use super::task::Task;
use super::transfer::Stop;
use crate::error::{Error, Result};
use crate::geometry::Sensor;
use crate::sorting::Order;

/// A calibration under way. Run all of its [`tasks`](Self::tasks), merge their evidence, let it
/// [`learn`](Self::learn) from that, and repeat until there are none. A task whose frame cannot be read
/// may be skipped; [`leave_out`](Self::leave_out) also forgets what that frame has told so far.
///
/// ```
/// use masccd_cov::calibrate::{Calibrator, Evidence};
/// # use masccd_cov::{Sensor, simulate::Simulation};
/// # let sensor = Sensor::builder(4).spacing(9).active_columns(200).gain(50.0).build()?;
/// # let open = |&frame: &usize| Simulation::new(&sensor, 100, 400).dark_current(1000.0).frame(frame as u64);
///
/// let mut passes = Calibrator::new().start(2)?;
/// while !passes.tasks().is_empty() {
///     let mut evidence = Evidence::new();
///     for task in passes.tasks() {
///         let frames = task.frames().iter().map(open).collect::<Result<Vec<_>, _>>()?;
///         evidence.merge(&task.measure(&frames)?)?;
///     }
///     passes.learn(&evidence)?;
/// }
/// assert_eq!(passes.calibration()?.pairs_of_flats, 1);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Passes {
    brief: Brief,
    /// The pass that is under way, from 1, what it asks, and its tasks.
    pass: usize,
    step: Option<Step>,
    tasks: Vec<Task>,
    /// Of all frames that the first pass could read.
    looks: Vec<Look>,
    left_out: BTreeSet<usize>,
    found: Findings,
    /// What the frames of all settings have shown of the sensor, if this is one setting of a scan.
    geometry: Option<Findings>,
}

/// How far a calibration has come: what its next pass seeks.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    /// What a few rows of the best frames show.
    Glance,
    Geometry,
    Gains,
    Done,
}

impl Passes {
    pub(super) fn new(brief: Brief, frames: &[usize]) -> Result<Self> {
        if frames.is_empty() {
            return Err(Error::too_little_data("there is no frame to calibrate with"));
        }
        Ok(Self {
            tasks: brief.first_tasks(frames),
            brief,
            pass: 1,
            step: Some(Step::Look),
            looks: Vec::new(),
            left_out: BTreeSet::new(),
            found: Findings::default(),
            geometry: None,
        })
    }

    /// Those of the next pass, in any order. There are none once the calibration is complete.
    pub fn tasks(&self) -> &[Task] {
        &self.tasks
    }

    /// What that pass seeks, in a few words for a progress bar.
    pub fn purpose(&self) -> &'static str {
        self.step.map_or("nothing more", Step::purpose)
    }

    /// Drops a frame (from 0) that cannot be read. Once the other tasks have been
    /// [learnt](Self::learn) from, the passes go on as if it had never been there.
    pub fn leave_out(&mut self, frame: usize) {
        if self.pass == 1 || self.looks.iter().any(|look| look.frame == frame) {
            self.left_out.insert(frame);
        }
    }

    /// Takes in the merged evidence of the tasks, and makes those of the next pass.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] if no frame is left; [`Error::Incompatible`] for the evidence of another
    /// pass; [`Error::Shape`] for given settings that do not fit the frames.
    pub fn learn(&mut self, evidence: &Evidence) -> Result<()> {
        let is_ours =
            evidence.pass == self.pass && (self.pass == 1 || evidence.images == self.found.images);
        let step = self.step.filter(|_| is_ours || evidence.tasks.is_empty()).ok_or_else(|| {
            Error::incompatible(format!(
                "the evidence is not that of pass {} of this calibration",
                self.pass
            ))
        })?;
        if step == Step::Look {
            self.looks.clone_from(&evidence.looks);
        } else if evidence.tasks.is_empty() && self.left_out.is_empty() {
            // All tasks were skipped, so their frames cannot be read.
            self.left_out.extend(self.tasks.iter().flat_map(Task::frames));
        }
        if step != Step::Look && self.left_out.is_empty() {
            let next = self.found.learn(step, evidence, &self.brief)?;
            return self.plan(next);
        }
        let left_out = std::mem::take(&mut self.left_out);
        self.looks.retain(|look| !left_out.contains(&look.frame));
        self.start_from_the_looks()
    }

    /// Makes the tasks of the `next` step. One that has no frames to read is passed with no evidence.
    fn plan(&mut self, mut next: Option<Step>) -> Result<()> {
        self.pass += 1;
        loop {
            self.tasks =
                next.map_or(Vec::new(), |step| self.brief.tasks(step, self.pass, &self.found));
            match next.filter(|_| self.tasks.is_empty()) {
                Some(idle) => next = self.found.learn(idle, &Evidence::new(), &self.brief)?,
                None => break,
            }
        }
        self.step = next;
        Ok(())
    }

    /// Forgets all else that these frames have told.
    fn start_from_the_looks(&mut self) -> Result<()> {
        let first =
            self.looks.first().ok_or_else(|| Error::too_little_data("no frame could be read"))?;
        let images = first.noises.len();
        self.brief.given.apply(Sensor::unknown(images)).build()?;
        let folder = Folder::new(self.looks.clone(), &self.brief.names);
        let Some(geometry) = &self.geometry else {
            self.found = Findings::new(images, folder);
            return self.plan(Some(Step::Cabling(Reach::Best)));
        };
        self.found = geometry.for_part(folder);
        self.plan(self.found.working.as_ref().map(|_| Step::Transfer))
    }

    /// What the passes have found.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] while there are tasks left.
    pub fn calibration(&self) -> Result<Calibration> {
        match self.tasks.len() {
            0 => Ok(Calibration::of(&self.found, &self.brief.given, self.brief.rows)),
            left => Err(Error::too_little_data(format!("the calibration has {left} tasks left"))),
        }
    }
}

/// For the settings of a scan.
impl Passes {
    pub(super) fn stage(&self) -> Stage {
        match self.step {
            Some(Step::Look | Step::Cabling(Reach::Best) | Step::Edges(Reach::Best)) => {
                Stage::Glance
            }
            Some(Step::Cabling(Reach::All) | Step::Edges(Reach::All)) => Stage::Geometry,
            Some(Step::Transfer | Step::Cumulant(_)) => Stage::Gains,
            None => Stage::Done,
        }
    }

    pub(super) fn has_frames(&self) -> bool {
        !self.looks.is_empty()
    }

    /// Ends a calibration that has no frames left. Each of them has its own error.
    pub(super) fn give_up(&mut self) {
        (self.step, self.tasks) = (None, Vec::new());
    }

    pub(super) fn shows_its_sensor(&self) -> bool {
        self.found.is_cabling_clear && self.found.working.is_some()
    }

    /// Whether nothing that both have shown tells their sensors apart.
    pub(super) fn may_be(&self, other: &Self) -> bool {
        self.found.may_be(&other.found)
    }

    /// The calibration of the frames of several settings, which are one at least and have had their first look.
    pub(super) fn joined(settings: &[&Self]) -> Result<Self> {
        let mut joint = settings[0].clone();
        if settings.len() > 1 {
            joint.looks = settings.iter().flat_map(|setting| setting.looks.clone()).collect();
            joint.looks.order_by_key(|look| look.frame);
            joint.start_from_the_looks()?;
        }
        Ok(joint)
    }

    /// Takes the geometry from the `joint` calibration, and seeks only the gains.
    pub(super) fn go_on_from(&mut self, joint: &Self) -> Result<()> {
        self.geometry = Some(joint.found.for_part(self.found.folder.clone()));
        self.start_from_the_looks()
    }

    /// The result, with its own calibration unless it has `borrowed` one.
    pub(super) fn calibrated(&self, borrowed: Option<Calibration>) -> Option<Calibrated> {
        let mut calibration =
            borrowed.or_else(|| self.calibration().ok()).filter(|_| self.has_frames())?;
        let (flats, folder) = (&self.found.flats, &self.found.folder);
        let scale = calibration.gain.as_ref().and_then(|gains| flats.scale_of(gains));
        let is_raw = folder.raw_frames();
        let is_ours = |frame| calibration.why_not_for(frame).is_none() && is_raw(frame);
        let mut curve_end =
            scale.as_ref().map(|scale| flats.end(scale, is_ours)).unwrap_or_default();
        let is_saturated = |look: &Look| look.kind == FrameKind::Saturated && is_ours(look.frame);
        if matches!(curve_end.stop, Stop::NotReached) && folder.looks.iter().any(is_saturated) {
            curve_end.stop = Stop::Unknown;
        }
        if calibration.curve.is_empty() {
            calibration.curve = scale.map(|scale| flats.unused_curve(&scale)).unwrap_or_default();
        }
        Some(Calibrated { calibration, common_share: 1.0, curve_end })
    }
}
