//! Each row of a frame less the next. Bright light is uneven, and these steps have none of that.

use std::ops::Range;

use super::thresholds::STEPS_ARE_CUT_AT;
use crate::clean::median;
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, Sensor};

/// A pixel that is saturated in either row is NaN.
pub(super) struct RowSteps<'a> {
    frame: &'a dyn Frame,
    saturation: f64,
    /// For each image, the ADU at which a step is cut off. It is empty if none is.
    limits: Vec<f64>,
}

impl<'a> RowSteps<'a> {
    pub fn new(frame: &'a dyn Frame, sensor: &Sensor) -> Self {
        Self { frame, saturation: sensor.saturation().unwrap_or(f64::INFINITY), limits: Vec::new() }
    }

    /// Cuts the steps off at a few times each image's read noise, given in ADU. The signs of the shot noise
    /// still show which images share a packet, and lit columns no longer pass for tracks or a wild amplifier.
    pub fn limited(self, noises: &[f64]) -> Self {
        Self { limits: noises.iter().map(|noise| STEPS_ARE_CUT_AT * noise).collect(), ..self }
    }
}

impl Frame for RowSteps<'_> {
    fn extent(&self) -> Extent {
        let extent = self.frame.extent();
        Extent { rows: extent.rows.saturating_sub(1), ..extent }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        let width = columns.len();
        let mut pixels = vec![0.0; out.len() + width];
        self.frame.read(image, rows.start..rows.end + 1, columns, &mut pixels)?;
        for (step, (pixel, next)) in out.iter_mut().zip(pixels.iter().zip(&pixels[width..])) {
            let is_valid = pixel.abs().max(next.abs()) < self.saturation;
            *step = if is_valid { pixel - next } else { f64::NAN };
        }
        if let Some(&limit) = self.limits.get(image.index()) {
            for row in out.chunks_exact_mut(width.max(1)) {
                let offset = f64::from(median(row.iter().map(|&step| step as f32)));
                row.iter_mut().for_each(|step| *step = (*step - offset).clamp(-limit, limit));
            }
        }
        Ok(())
    }
}
