//! Sums and differences of frames, read as one frame.

use std::ops::Range;

use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, Sensor};

/// One frame plus a multiple of another. A pixel that is saturated in either is NaN.
pub(super) struct Combined<'a> {
    frames: [&'a dyn Frame; 2],
    factor: f64,
    /// The second frame is read this many rows further on.
    shift: usize,
    saturation: f64,
}

impl<'a> Combined<'a> {
    pub fn new(frames: [&'a dyn Frame; 2], factor: f64, sensor: &Sensor) -> Self {
        Self { frames, factor, shift: 0, saturation: sensor.saturation().unwrap_or(f64::INFINITY) }
    }

    /// Each row less the next.
    pub fn row_steps(frame: &'a dyn Frame, sensor: &Sensor) -> Self {
        Self { shift: 1, ..Self::new([frame; 2], -1.0, sensor) }
    }
}

impl Frame for Combined<'_> {
    fn extent(&self) -> Extent {
        let extent = self.frames[0].extent();
        Extent { rows: extent.rows.saturating_sub(self.shift), ..extent }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        let (mut other, later) =
            (vec![0.0; out.len()], rows.start + self.shift..rows.end + self.shift);
        self.frames[0].read(image, rows, columns.clone(), out)?;
        self.frames[1].read(image, later, columns, &mut other)?;
        for (pixel, other) in out.iter_mut().zip(other) {
            let is_valid = pixel.abs().max(other.abs()) < self.saturation;
            *pixel = if is_valid { *pixel + self.factor * other } else { f64::NAN };
        }
        Ok(())
    }
}
