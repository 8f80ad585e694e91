//! Each row of a frame less the next. Bright light is uneven, and these steps have none of that.

use std::ops::Range;

use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, Sensor};

/// A pixel that is saturated in either row is NaN.
pub(super) struct RowSteps<'a> {
    frame: &'a dyn Frame,
    saturation: f64,
}

impl<'a> RowSteps<'a> {
    pub fn new(frame: &'a dyn Frame, sensor: &Sensor) -> Self {
        Self { frame, saturation: sensor.saturation().unwrap_or(f64::INFINITY) }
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
        Ok(())
    }
}
