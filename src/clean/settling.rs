//! Finding a settling curve at the start of the rows, whose height changes from row to row.
//!
//! Windows that run on into the next row hold the pixels just after the parallel shift. The curve
//! becomes a [mode](super::modes) of the baseline there. Charge survives because it is white, and each
//! curve takes one pixel's worth of it from a row.

use super::modes::{Basis, decay};
use super::robust::median;
use crate::block::{Block, Layout};
use crate::simd::{dot, power_and_peak};

/// The lengths in pixels that are tried. Two or three of them follow any other closely.
const LENGTHS: [f64; 6] = [1.0, 3.0, 9.0, 27.0, 81.0, 243.0];
const SIGNIFICANCE: f32 = 4.0;
/// The median of a squared Gaussian, and the scatter of the logarithm of that median for one row.
const MEDIAN_SQUARE: f32 = 0.455;
const SCATTER: f32 = 2.33;

/// The length of the curve that stands out most in rows which have lost the modes of `basis`. One
/// shape in all channels shows long before it does in any one of them.
pub(super) fn find(block: &Block<'_>, basis: &Basis, variances: &[f32]) -> Option<f64> {
    let (layout, rows) = (block.layout, block.live_rows());
    let gap = layout.row_break.as_ref()?;
    // The power of a shape over that of white noise. A median is not misled by tracks.
    let power = |shape: &dyn Fn(usize) -> f64| {
        let (shape, noise) = in_all_channels(layout, basis, variances, shape);
        let squares = rows.iter().map(|&row| dot(block.row(row), &shape).powi(2));
        (noise > 0.0).then(|| median(squares) / (MEDIAN_SQUARE * noise))
    };
    let excess = |length: f64| {
        let after = power(&|column| column.checked_sub(gap.end).map_or(0.0, |n| decay(n, length)))?;
        // Noise that is alike all along the row shows as much in the mirror image, before the break.
        let mirror = |column: usize| gap.start.checked_sub(column + 1);
        let before = power(&|column| mirror(column).map_or(0.0, |n| decay(n, length)));
        let chance = (SIGNIFICANCE * SCATTER / (rows.len() as f32).sqrt()).exp();
        let ratio = after / before.unwrap_or(1.0).max(1.0);
        (ratio > chance).then_some((after, length))
    };
    LENGTHS.into_iter().filter_map(excess).max_by(|a, b| a.0.total_cmp(&b.0)).map(|best| best.1)
}

/// A working row that weighs a shape by each channel's inverse variance, less the modes. It comes with
/// the variance that white noise gives to a row's dot product with it.
fn in_all_channels(
    layout: &Layout,
    basis: &Basis,
    variances: &[f32],
    shape: &dyn Fn(usize) -> f64,
) -> (Vec<f32>, f32) {
    let alive = || layout.channels.iter().zip(variances).filter(|(_, variance)| **variance > 0.0);
    let mut row = vec![0.0; layout.length];
    for (channel, variance) in alive() {
        for (column, slot) in channel.window.clone().zip(channel.slots.clone()) {
            row[slot] = basis.live[slot] * shape(column) as f32 / variance;
        }
    }
    let noise = |row: &[f32]| -> f32 {
        alive().map(|(channel, variance)| power_and_peak(&row[channel.padded()]).0 * variance).sum()
    };
    let whole = noise(&row);
    basis.project(layout, &mut row);
    // Of a shape that is a mode already, only rounding is left.
    let left = Some(noise(&row)).filter(|&left| left > 1e-6 * whole).unwrap_or(0.0);
    (row, left)
}
