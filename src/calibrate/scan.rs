//! The calibrations of a scan: one geometry for each sensor, and gains for each of its settings.
//!
//! A glance at each setting tells which are of one sensor. The frames of all those give its geometry, and each
//! setting then goes on alone to its gains. Every pass runs for all settings at once, which keeps a cluster busy.

use std::collections::BTreeSet;

use super::borrowing::Loan;
use super::calibration::Calibration;
use super::evidence::Evidence;
use super::passes::{Passes, Stage};
use super::plan::Brief;
use super::task::Task;
use super::transfer::CurveEnd;
use crate::error::Result;
use crate::geometry::{SensorSettings, Span};

/// The frames of one setting, by their places, and what the user has stated of them.
pub(crate) struct Part {
    pub frames: Vec<usize>,
    pub images: usize,
    pub given: SensorSettings,
}

/// What was found for one setting.
#[derive(Debug, Clone)]
pub(crate) struct Calibrated {
    pub calibration: Calibration,
    /// The share of the gains' error that other settings have too. It is 1 if there are no others.
    pub common_share: f64,
    pub curve_end: CurveEnd,
}

/// Whoever has the pixels.
pub(crate) trait Reader {
    /// Hands over each task's evidence with the task's place, in order. A task that fails gives none.
    fn read(
        &mut self,
        purpose: &'static str,
        tasks: Vec<Task>,
        take: &mut dyn FnMut(usize, Evidence) -> Result<()>,
    ) -> Result<()>;

    /// The frames that could not be read so far.
    fn failed(&self) -> BTreeSet<usize>;
}

/// A result for each part, or `None` if none of its frames can be read.
pub(crate) fn calibrate(
    parts: &[Part],
    names: Vec<String>,
    rows: Span,
    reader: &mut dyn Reader,
) -> Result<Vec<Option<Calibrated>>> {
    let mut settings = Vec::new();
    for Part { frames, given, .. } in parts {
        let brief = Brief { given: given.clone(), rows, names: names.clone() };
        settings.push(Passes::new(brief, frames)?);
    }
    if let [only] = &mut settings[..] {
        advance(&mut [only], Stage::Done, reader)?;
        return Ok(vec![only.calibrated(None)]);
    }
    advance(&mut Vec::from_iter(&mut settings), Stage::Geometry, reader)?;

    let mut sensors = sensors(&settings, parts)?;
    let mut joint = Vec::from_iter(sensors.iter_mut().map(|sensor| &mut sensor.joint));
    advance(&mut joint, Stage::Gains, reader)?;
    for Sensor { settings: own, joint } in &sensors {
        own.iter().try_for_each(|&at| settings[at].go_on_from(joint))?;
    }
    advance(&mut Vec::from_iter(&mut settings), Stage::Done, reader)?;

    let mut found = Vec::from_iter(settings.iter().map(|setting| setting.calibrated(None)));
    found.iter_mut().flatten().for_each(|own| own.common_share = 0.0);
    for sensor in &mut sensors {
        let Some(loan) = sensor.loan(&found, reader)? else { continue };
        for &at in &sensor.settings {
            let own = found[at].as_ref().map(|own| &own.calibration);
            if let Some(borrowed) =
                own.filter(|own| !own.has_good_gains()).and_then(|own| loan.to(own))
            {
                found[at] = settings[at].calibrated(Some(borrowed));
                found[at].iter_mut().for_each(|own| own.common_share = loan.common_share);
            }
        }
    }
    Ok(found)
}

/// Some settings, by their places, and the calibration of all their frames together.
struct Sensor {
    settings: Vec<usize>,
    joint: Passes,
}

impl Sensor {
    /// `None` if no setting needs one, or if no frames give one.
    fn loan(
        &mut self,
        found: &[Option<Calibrated>],
        reader: &mut dyn Reader,
    ) -> Result<Option<Loan>> {
        let own = || self.settings.iter().filter_map(|&at| Some(&found[at].as_ref()?.calibration));
        if own().count() < 2 || own().all(Calibration::has_good_gains) {
            return Ok(None);
        }
        if let Some(loan) = Loan::of_settings(own()) {
            return Ok(Some(loan));
        }
        advance(&mut [&mut self.joint], Stage::Done, reader)?;
        Ok(self.joint.calibrated(None).and_then(|joint| Loan::of_all_frames(joint.calibration)))
    }
}

/// Sorts the settings by what a glance has shown. One that shows nothing goes with the rest if those are of one
/// sensor, and otherwise stays alone.
fn sensors(settings: &[Passes], parts: &[Part]) -> Result<Vec<Sensor>> {
    let alive = || (0..settings.len()).filter(|&at| settings[at].has_frames());
    let (clear, faint): (Vec<_>, Vec<_>) = alive().partition(|&at| settings[at].shows_its_sensor());
    let are_alike = |a: usize, b: usize| parts[a].images == parts[b].images;
    let mut groups: Vec<Vec<usize>> = Vec::new();
    for at in clear {
        let fits = |&other: &usize| are_alike(at, other) && settings[at].may_be(&settings[other]);
        match groups.iter_mut().find(|group| group.iter().all(fits)) {
            Some(group) => group.push(at),
            None => groups.push(vec![at]),
        }
    }
    for at in faint {
        let mut candidates = groups.iter_mut().filter(|group| are_alike(at, group[0]));
        match (candidates.next(), candidates.next()) {
            (Some(only), None) => only.push(at),
            _ => groups.push(vec![at]),
        }
    }
    log::debug!("the settings are of these sensors: {groups:?}");
    let sensor = |group: Vec<usize>| {
        let joint = Passes::joined(&Vec::from_iter(group.iter().map(|&at| &settings[at])))?;
        Ok(Sensor { settings: group, joint })
    };
    groups.into_iter().map(sensor).collect()
}

/// Runs the passes of several calibrations side by side, until each has reached a `stage`.
fn advance(all: &mut [&mut Passes], stage: Stage, reader: &mut dyn Reader) -> Result<()> {
    loop {
        let mut busy = Vec::from_iter(all.iter_mut().filter(|passes| passes.stage() < stage));
        let Some(purpose) = busy.first().map(|passes| passes.purpose()) else { return Ok(()) };
        let (failed, mut owners, mut tasks) = (reader.failed(), Vec::new(), Vec::new());
        for (owner, passes) in busy.iter().enumerate() {
            let is_kept = |task: &&Task| task.frames().iter().all(|at| !failed.contains(at));
            tasks.extend(passes.tasks().iter().filter(is_kept).cloned());
            owners.resize(tasks.len(), owner);
        }
        let mut evidence = vec![Evidence::new(); busy.len()];
        reader.read(purpose, tasks, &mut |task, more| evidence[owners[task]].merge(&more))?;
        let failed = reader.failed();
        for (passes, evidence) in busy.iter_mut().zip(&evidence) {
            failed.iter().for_each(|&frame| passes.leave_out(frame));
            // Without frames there is no calibration, and each of them has its own error.
            match passes.learn(evidence) {
                Err(_) if !passes.has_frames() => passes.give_up(),
                learnt => learnt?,
            }
        }
    }
}
