//! Rows of a frame in electrons, stage by stage.

use std::ops::Range;

use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Amplifier, Sensor};
use crate::parallel;

/// The rows that are read together. A track shows in them with its rim.
const RUN: usize = 16;
/// The runs that are read of any frame, if it has them.
const LEAST_RUNS: usize = 4;
/// The readings and the runs of one band, at most.
const BAND_READINGS: usize = 1 << 21;
const BAND_RUNS: usize = 8;

/// The stages that are read, in their order.
pub(super) struct Stages {
    pub amplifiers: Vec<Amplifier>,
    pub columns: usize,
    saturation: f64,
}

impl Stages {
    /// Those in use that have so many columns of overscan.
    pub fn new(sensor: &Sensor, columns: usize, least_overscan: usize) -> Self {
        let mut amplifiers = sensor.amplifiers_in_use();
        amplifiers.retain(|amplifier| amplifier.overscan(columns).len() >= least_overscan);
        Self { amplifiers, columns, saturation: sensor.saturation().unwrap_or(f64::INFINITY) }
    }

    /// Measures this `share` of some `rows` in bands of like height, and gives the results in their order. A band
    /// comes as its runs of rows.
    pub fn in_bands<T: Send>(
        &self,
        rows: Range<usize>,
        share: f64,
        measure: impl Fn(&[Range<usize>]) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let readings = (self.amplifiers.len() * self.columns).max(1);
        let most = (BAND_READINGS / readings / RUN).clamp(1, BAND_RUNS);
        let runs = runs(rows, share);
        let bands = runs.len().div_ceil(most);
        let start = |band: usize| band * runs.len() / bands;
        parallel::map(0..bands, |band| measure(&runs[start(band)..start(band + 1)]))
            .into_iter()
            .collect()
    }

    /// Each stage's rows, from an arbitrary zero. A reading that is no measurement is NaN.
    pub fn read(&self, frame: &dyn Frame, runs: &[Range<usize>]) -> Result<Band> {
        let rows: usize = runs.iter().map(Range::len).sum();
        let (mut pixels, mut stages) = (Vec::new(), Vec::new());
        for amplifier in &self.amplifiers {
            let (mut electrons, mut zero) = (Vec::with_capacity(rows * self.columns), None);
            let (per_adu, saturation) = (amplifier.gain().recip(), self.saturation);
            for run in runs {
                pixels.resize(run.len() * self.columns, 0.0);
                frame.read(amplifier.image(), run.clone(), 0..self.columns, &mut pixels)?;
                // Single precision holds the readings once the offset is off.
                zero =
                    zero.or_else(|| pixels.iter().rev().copied().find(|pixel| pixel.is_finite()));
                let zero = zero.unwrap_or(0.0);
                let valid = |adu: f64| if adu.abs() < saturation { adu } else { f64::NAN };
                electrons.extend(pixels.iter().map(|&adu| ((valid(adu) - zero) * per_adu) as f32));
            }
            stages.push(electrons);
        }
        Ok(Band { stages, columns: self.columns })
    }
}

/// Runs that hold about this `share` of some `rows`, each in the middle of an equal part of them.
fn runs(rows: Range<usize>, share: f64) -> Vec<Range<usize>> {
    let all = rows.len().div_ceil(RUN);
    let count = ((share * all as f64).ceil() as usize).max(LEAST_RUNS).min(all);
    let run = |part: usize| {
        let [start, end] = [part, part + 1].map(|part| rows.start + part * rows.len() / count);
        let start = start + (end - start).saturating_sub(RUN) / 2;
        start..end.min(start + RUN)
    };
    (0..count).map(run).collect()
}

pub(super) struct Band {
    stages: Vec<Vec<f32>>,
    columns: usize,
}

impl Band {
    pub fn rows(&self) -> usize {
        self.stages.first().map_or(0, |pixels| pixels.len() / self.columns)
    }

    /// Both count from the first that was read.
    pub fn row(&self, stage: usize, row: usize) -> &[f32] {
        &self.stages[stage][row * self.columns..][..self.columns]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_cover_all_rows_or_lie_evenly_about_their_middle() {
        assert_eq!(Vec::from_iter(runs(5..108, 1.0).into_iter().flatten()), Vec::from_iter(5..108));
        let some = Vec::from_iter(runs(0..1000, 0.3).into_iter().flatten());
        assert_eq!(some.len(), 19 * RUN);
        assert!((some.iter().sum::<usize>() as f64 / some.len() as f64 - 499.5).abs() < 1.0);
    }
}
