//! Two frames of one shape, read together.

use std::ops::Range;

use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Amplifier, Sensor};

/// The sensors may differ in their gains alone.
#[derive(Clone, Copy)]
pub(super) struct TwoFrames<'a> {
    pub frames: [&'a dyn Frame; 2],
    pub sensors: [&'a Sensor; 2],
}

impl TwoFrames<'_> {
    /// The first plus `sign` times the second in e⁻, row after row. It is NaN where either has no measurement.
    pub fn combine(
        &self,
        amplifier: Amplifier,
        rows: &Range<usize>,
        columns: &Range<usize>,
        sign: f64,
    ) -> Result<Vec<f64>> {
        let mut first = self.electrons(0, amplifier, rows, columns)?;
        let second = self.electrons(1, amplifier, rows, columns)?;
        let width = columns.len().max(1);
        for (first, second) in first.chunks_mut(width).zip(second.chunks(width)) {
            // Where an amplifier died or a readout stopped, the other frame would pass for the difference.
            if is_stuck_beside(first, second) || is_stuck_beside(second, first) {
                first.fill(f64::NAN);
            }
            first.iter_mut().zip(second).for_each(|(first, second)| *first += sign * second);
        }
        Ok(first)
    }

    fn electrons(
        &self,
        which: usize,
        amplifier: Amplifier,
        rows: &Range<usize>,
        columns: &Range<usize>,
    ) -> Result<Vec<f64>> {
        let (sensor, mut pixels) = (self.sensors[which], vec![0.0; rows.len() * columns.len()]);
        self.frames[which].read(amplifier.image(), rows.clone(), columns.clone(), &mut pixels)?;
        let per_adu = sensor.amplifiers()[amplifier.stage().index()].gain().recip();
        let saturation = sensor.saturation().unwrap_or(f64::INFINITY);
        for pixel in &mut pixels {
            *pixel = if *pixel < saturation { *pixel * per_adu } else { f64::NAN };
        }
        Ok(pixels)
    }
}

/// Whether a row holds one value, though most pixels of the `other` differ from their neighbours.
fn is_stuck_beside(row: &[f64], other: &[f64]) -> bool {
    row.iter().all(|&pixel| pixel == row[0])
        && 2 * other.windows(2).filter(|two| two[0] != two[1]).count() > other.len()
}
