//! `--calibrate`: the calibration that comes before a campaign, and its part in each result.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use masccd_cov::Estimate;
use masccd_cov::calibrate::Calibration;
use masccd_cov::estimate::Doubt;
use masccd_cov::geometry::Span;
use serde::Serialize;
use serde_json::Value;

use super::calibrating::{self, Calibrating};
use super::fault::Fault;
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Readout;
use crate::judged::{Doubted, Judged};

/// Without `--calibrate` it is empty, and changes nothing.
#[derive(Default)]
pub struct Calibrated {
    pub calibration: Option<Calibration>,
    /// Why a readout is left out, by its place. The campaign reports it in its turn.
    pub faults: BTreeMap<usize, Fault>,
    /// The calibration for each line of JSON, without its bulky fields.
    brief: Option<Value>,
}

/// A result, and the calibration that it rests on. In text, that has been printed before.
#[derive(Serialize)]
pub struct Line<'a, T> {
    #[serde(flatten)]
    result: &'a T,
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration: Option<&'a Value>,
}

impl Calibrated {
    /// Calibrates on these rows. The readouts are then opened with what was found. A refusal stands
    /// under the name `first`.
    pub fn of(
        (readout, rows): (&Readout, Span),
        first: &Path,
        readouts: &[Vec<PathBuf>],
        console: &mut Console,
    ) -> Result<Self, Failure> {
        let mut frames = Calibrating::new(readout, readouts);
        let calibration = match frames.run(rows) {
            Ok(Some(calibration)) => calibration,
            Ok(None) => return Ok(Self { faults: frames.faults, ..Self::default() }),
            Err(error) => return frames.report_faults(console).and(Err(error.into())),
        };
        readout.adopt(&calibration.settings())?;
        // A frame's own cards may hold what is open.
        if !calibration.open.is_empty() && readouts.iter().all(|files| readout.open(files).is_err())
        {
            frames.report_faults(console)?;
            let reasons = calibrating::reasons(&calibration);
            let reason = format!("nothing is measured, since {reasons}; or give what is open");
            return Err(Failure::Refused { path: first.into(), reason });
        }
        for at in 0..readouts.len() {
            let fault = calibration.why_not_for(at).map(|why| Fault::OtherGains(why.into()));
            frames.faults.extend(fault.map(|fault| (at, fault)));
        }
        let judged = calibration.judged(&[]);
        if !console.is_json() {
            console.print(&judged)?;
            console.print(&"")?;
        }
        let mut brief = serde_json::to_value(&judged).map_err(Failure::render)?;
        if let Some(fields) = brief.as_object_mut() {
            fields
                .retain(|name, _| !["gain_covariance", "given", "curve"].contains(&name.as_str()));
        }
        Ok(Self { calibration: Some(judged.result), faults: frames.faults, brief: Some(brief) })
    }

    /// They are doubts of every result too.
    pub fn doubts(&self) -> &[Doubt] {
        self.calibration.as_ref().map_or(&[], |calibration| &calibration.doubts)
    }

    /// Adds the gains' error and the calibration's doubts to a result that is pooled no further.
    pub fn finish(&self, estimate: Estimate) -> Judged<Estimate> {
        let widened = match &self.calibration {
            Some(calibration) => calibration.widen(estimate),
            None => estimate,
        };
        widened.judged(self.doubts())
    }

    pub fn line<'a, T>(&'a self, result: &'a T) -> Line<'a, T> {
        Line { result, calibration: self.brief.as_ref() }
    }
}

impl<T: fmt::Display> fmt::Display for Line<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.result.fmt(f)
    }
}
