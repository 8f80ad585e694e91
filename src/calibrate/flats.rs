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
use crate::clean::{CleanBlock, mad_sigma, median};
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::{Image, Sensor};
use crate::merge::{Merge, merge_fields};

/// The most that the levels of a pair may differ by.
const LIKE_LEVEL: f64 = 1.5;
/// The columns of overscan that give a level.
const LEAST_COLUMNS: usize = 4;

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

/// One channel's active pixels above their rows' overscan, in e⁻.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Light {
    pub sum: f64,
    pub pixels: f64,
    /// The same sum for the near half of the overscan. It tells how well the far half stands for the
    /// level with no light.
    pub near: f64,
}

merge_fields!(Light: sum, pixels, near);

impl Light {
    /// For each channel, the light of a `frame` in the very pixels that a clean block of these `rows` kept.
    pub(super) fn of(
        frame: &dyn Frame,
        clean: &CleanBlock<'_>,
        rows: Range<usize>,
    ) -> Result<Vec<Self>> {
        let (width, mut pixels) = (frame.extent().columns, Vec::new());
        let mut lights = vec![Self::default(); clean.block.layout.channels.len()];
        for (at, (channel, light)) in
            clean.block.layout.channels.iter().zip(&mut lights).enumerate()
        {
            let (first, overscan) = (channel.window.start, channel.amplifier.overscan(width));
            if overscan.len() < 2 * LEAST_COLUMNS || channel.window.end > overscan.start {
                continue;
            }
            pixels.resize(rows.len() * (width - first), 0.0);
            frame.read(channel.amplifier.image(), rows.clone(), first..width, &mut pixels)?;
            for (row, pixels) in pixels.chunks_exact(width - first).enumerate() {
                let (near, far) = pixels[overscan.start - first..].split_at(overscan.len() / 2);
                let Some((near, far)) = level(near).zip(level(far)) else { continue };
                let kept = pixels
                    .iter()
                    .zip(clean.block.channel(row, at))
                    .filter(|(_, kept)| !kept.is_nan());
                let (sum, count) = kept.fold((0.0, 0.0), |(sum, count), (pixel, _)| {
                    (sum + (pixel - far), count + 1.0)
                });
                let per_adu = channel.amplifier.gain().recip();
                light.merge(&Self {
                    sum: sum * per_adu,
                    pixels: count,
                    near: (near - far) * count * per_adu,
                });
            }
        }
        Ok(lights)
    }

    pub(super) fn times(self, weight: f64) -> Self {
        Self { sum: self.sum * weight, pixels: self.pixels * weight, near: self.near * weight }
    }

    pub(super) fn mean(self) -> Option<f64> {
        Some(self.sum / self.pixels).filter(|mean| mean.is_finite())
    }
}

/// The mean of some pixels, without tracks and deferred charge.
fn level(pixels: &[f64]) -> Option<f64> {
    let origin = pixels.iter().copied().find(|pixel| pixel.is_finite())?;
    let deviations = || pixels.iter().map(|pixel| (pixel - origin) as f32);
    let centre = median(deviations());
    let reach = 5.0 * mad_sigma(deviations().map(|deviation| deviation - centre));
    let kept = || deviations().filter(|deviation| (deviation - centre).abs() <= reach);
    Some(origin + kept().map(f64::from).sum::<f64>() / kept().count() as f64)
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
