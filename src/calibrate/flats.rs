//! Photon transfer across amplifiers.
//!
//! Take two flats A and B, where A has r times the light of B. Then `A − r·B` has none of the pixels'
//! response or of the light's shape, and two stages have the covariance
//!
//! ```text
//! g_i·g_j·(λ_A + r²·λ_B)
//! ```
//!
//! with no read noise in it. The mean of `A + r²·B` above its overscan is `g_i` times the same sum.

use std::ops::Range;

use super::evidence::Seen;
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, Sensor};

/// The most that the levels of a pair may differ by.
const LIKE_LEVEL: f64 = 1.5;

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

/// The pairs of flats of one shape and like level, each with the ratio of its levels.
pub(super) fn pairs(frames: &[Seen]) -> Vec<([usize; 2], f64)> {
    let mut flats = Vec::from_iter(
        frames.iter().filter_map(|seen| Some(((seen.rows, seen.columns), seen.level?, seen.frame))),
    );
    flats.sort_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let (mut pairs, mut rest) = (Vec::new(), &flats[..]);
    while let [a, b, ..] = rest {
        let is_pair = a.0 == b.0 && (LIKE_LEVEL.recip()..LIKE_LEVEL).contains(&(a.1 / b.1));
        pairs.extend(is_pair.then_some(([a.2, b.2], a.1 / b.1)));
        rest = &rest[1 + usize::from(is_pair)..];
    }
    pairs
}
