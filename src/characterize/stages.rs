//! Rows of a frame in electrons, stage by stage.

use std::ops::Range;

use rayon::prelude::*;

use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Amplifier, Sensor};

/// The readings of one band, unless that gives it more or fewer rows than these.
const BAND_READINGS: usize = 1 << 21;
const BAND_ROWS: [usize; 2] = [16, 128];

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

    /// Measures these `rows` in bands of like height, and gives the results in their order.
    pub fn in_bands<T: Send>(
        &self,
        rows: Range<usize>,
        measure: impl Fn(Range<usize>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let readings = (self.amplifiers.len() * self.columns).max(1);
        let most = (BAND_READINGS / readings).clamp(BAND_ROWS[0], BAND_ROWS[1]);
        let bands = rows.len().div_ceil(most);
        let start = |band: usize| rows.start + band * rows.len() / bands;
        (0..bands).into_par_iter().map(|band| measure(start(band)..start(band + 1))).collect()
    }

    /// Each stage's rows, from an arbitrary zero. A reading that is no measurement is NaN.
    pub fn read(&self, frame: &dyn Frame, rows: &Range<usize>) -> Result<Band> {
        let mut pixels = vec![0.0; rows.len() * self.columns];
        let mut stages = Vec::new();
        for amplifier in &self.amplifiers {
            frame.read(amplifier.image(), rows.clone(), 0..self.columns, &mut pixels)?;
            // Single precision holds the readings once the offset is off.
            let zero = pixels.iter().rev().copied().find(|pixel| pixel.is_finite()).unwrap_or(0.0);
            let per_adu = amplifier.gain().recip();
            let electrons = |&adu: &f64| match adu.abs() < self.saturation {
                true => ((adu - zero) * per_adu) as f32,
                false => f32::NAN,
            };
            stages.push(pixels.iter().map(electrons).collect());
        }
        Ok(Band { stages, columns: self.columns })
    }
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
