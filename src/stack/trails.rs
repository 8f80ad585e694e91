//! Finding the rows whose overscan lies under a trail, such as a saturated star leaves.
//!
//! The cleaning seeks outliers from a baseline, and a long or bright trail becomes part of that baseline.
//! But charge always has shot noise, which makes neighbouring pixels differ, whatever the trail's shape
//! and the row's offset. So such rows go before the cleaning, which then finds the fainter ones.

use crate::block::Block;
use crate::clean::quantile;
use crate::simd::{Buffer, power_and_peak};

/// The share of a block's rows that must be free of trails. They show what is usual.
const QUIET_ROWS: f64 = 0.25;
/// A step from one pixel to the next is large from so many times the usual rms. Gaussian noise makes one
/// step in 370 so large.
const LARGE_STEP: f32 = 3.0;
/// It must also be more than the electrons that spurious charge puts into a packet at once.
const FEW_ELECTRONS: f32 = 3.0;
/// The share of a row's steps, and their number, from which large ones are a trail. A track makes fewer,
/// and costs only a patch.
const TRAIL_SHARE: f32 = 0.15;
const TRAIL_STEPS: usize = 8;

/// Masks those rows in a block of overscan that has just been loaded.
pub(super) fn mask(overscan: &mut Block<'_>) {
    let channels = &overscan.layout.channels;
    let mut steps = Buffer::zeros(overscan.layout.length);
    let mut mean_squares = vec![Vec::new(); channels.len()];
    let mut peaks = vec![Vec::new(); overscan.rows];
    for (row, peaks) in peaks.iter_mut().enumerate() {
        for (at, channel) in channels.iter().enumerate() {
            let out = steps[channel.slots.clone()].iter_mut();
            out.zip(steps_of(overscan, row, at)).for_each(|(out, step)| *out = step);
            let (power, peak) = power_and_peak(&steps[channel.padded()]);
            if overscan.valid(row, at) > 1 {
                mean_squares[at].push(power / (overscan.valid(row, at) - 1) as f32);
            }
            peaks.push(peak);
        }
    }
    let limit =
        |rows: Vec<f32>| (LARGE_STEP * quantile(rows, QUIET_ROWS).sqrt()).max(FEW_ELECTRONS);
    let limits = Vec::from_iter(mean_squares.into_iter().map(limit));

    for (row, peaks) in peaks.iter().enumerate() {
        let large_in =
            |at: usize| steps_of(overscan, row, at).filter(|step| step.abs() > limits[at]).count();
        let large: usize =
            (0..channels.len()).filter(|&at| peaks[at] > limits[at]).map(large_in).sum();
        let pixels: usize = (0..channels.len()).map(|at| overscan.valid(row, at)).sum();
        if large >= TRAIL_STEPS && large as f32 > TRAIL_SHARE * pixels as f32 {
            overscan.mask_row(row);
        }
    }
}

/// From each pixel to the next. A step is NaN beside a hole.
fn steps_of(block: &Block<'_>, row: usize, channel: usize) -> impl Iterator<Item = f32> {
    let pixels = block.channel(row, channel);
    pixels.iter().zip(pixels.get(1..).unwrap_or_default()).map(|(pixel, next)| next - pixel)
}
