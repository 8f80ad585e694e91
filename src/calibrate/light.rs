//! The mean light of a flat.
//!
//! The baseline under the active area cannot be seen. It is taken from the columns before the area and
//! from the overscan, as a settling curve through them.

use std::ops::Range;

use crate::block::Channel;
use crate::clean::{CleanBlock, mad_sigma, median};
use crate::error::Result;
use crate::frame::Frame;
use crate::merge::merge_fields;

/// The columns of overscan that are needed, and those that are used before the active area.
const COLUMNS: usize = 8;
/// The doubt about a baseline: the share of what it adds to the overscan's, and of its bend.
const DOUBT: (f64, f64) = (0.05, 0.2);

/// One channel's active pixels above their baseline, in e⁻.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Light {
    pub sum: f64,
    pub pixels: f64,
    /// The error that the baseline gives to the sum.
    pub doubt: f64,
}

merge_fields!(Light: sum, pixels, doubt);

impl Light {
    /// For each channel, the light of a `frame` in the very pixels that a clean block of these `rows` kept.
    pub(super) fn of(
        frame: &dyn Frame,
        clean: &CleanBlock<'_>,
        rows: Range<usize>,
    ) -> Result<Vec<Self>> {
        let of_channel = |at| Self::of_channel(frame, (clean, at), rows.clone());
        (0..clean.block.layout.channels.len()).map(of_channel).collect()
    }

    fn of_channel(
        frame: &dyn Frame,
        (clean, at): (&CleanBlock<'_>, usize),
        rows: Range<usize>,
    ) -> Result<Self> {
        let (width, Channel { amplifier, window, slots }) =
            (frame.extent().columns, &clean.block.layout.channels[at]);
        let (active, overscan) = (amplifier.active(), amplifier.overscan(width));
        if overscan.len() < COLUMNS || window.end > overscan.start {
            return Ok(Self::default());
        }
        let (first, middle) =
            (active.start.saturating_sub(COLUMNS), overscan.start.midpoint(width));
        let dark = [first..active.start, overscan.start..middle, middle..width];
        let mut pixels = vec![0.0; rows.len() * (width - first)];
        frame.read(amplifier.image(), rows, first..width, &mut pixels)?;

        // The filter gives the outer columns less weight in the covariance, and they may be dimmer.
        let weights = &clean.usual_mask().own[slots.clone()];
        let (mut light, mut rises) = (Self::default(), [0.0; 2]);
        for (row, pixels) in pixels.chunks_exact(width - first).enumerate() {
            let [before, near, far] =
                dark.each_ref().map(|at| level(&pixels[at.start - first..at.end - first]));
            let Some((near, far)) = near.zip(far) else { continue };
            let mut count = 0.0;
            for ((pixel, kept), &weight) in
                pixels[window.start - first..].iter().zip(clean.block.channel(row, at)).zip(weights)
            {
                if !kept.is_nan() {
                    light.sum += f64::from(weight) * (pixel - far);
                    count += f64::from(weight);
                }
            }
            light.pixels += count;
            // With no prescan, the overscan's own slope is all that is known.
            let slope = (near - far) * (1 + 2 * active.len() / overscan.len()) as f64;
            rises = [
                rises[0] + count * before.map_or(slope, |before| before - far),
                rises[1] + count * (near - far),
            ];
        }
        let (baseline, doubt) = settling(&dark, rises, window);
        let per_adu = amplifier.gain().recip();
        Ok(Self { sum: (light.sum - baseline) * per_adu, doubt: doubt * per_adu, ..light })
    }

    pub(super) fn times(self, weight: f64) -> Self {
        Self { sum: self.sum * weight, pixels: self.pixels * weight, doubt: self.doubt * weight }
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

/// The mean of an exponential over a `window`, and the doubt about it. It passes through three runs of
/// `dark` columns, of which the first two lie by these `rises` above the last.
fn settling(dark: &[Range<usize>; 3], rises: [f64; 2], window: &Range<usize>) -> (f64, f64) {
    // For a decay of this length: the second rise and the mean, each over the first rise.
    let shares = |length: f64| {
        let mean = |columns: &Range<usize>| {
            let (start, count) =
                ((columns.start - dark[0].start) as f64, columns.len().max(1) as f64);
            (-start / length).exp() * -(-count / length).exp_m1() * length / count
        };
        let [before, near, far] = dark.each_ref().map(mean);
        [near, mean(window)].map(|level| (level - far) / (before - far))
    };
    let (mut short, mut long) = (1.0f64, 1e6);
    let straight = rises[0] * shares(long)[1];
    for _ in 0..16 {
        let length = (short * long).sqrt();
        *(if shares(length)[0] < rises[1] / rises[0] { &mut short } else { &mut long }) = length;
    }
    let mean = rises[0] * shares(long)[1];
    // What the curve leaves of the overscan's slope is no settling, and may go on.
    let unexplained = rises[1] - rises[0] * shares(long)[0];
    (mean, (DOUBT.0 * mean).hypot(DOUBT.1 * (mean - straight)).hypot(unexplained))
}
