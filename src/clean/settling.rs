//! Finding a settling curve at the start of the rows, whose height changes from row to row.
//!
//! Windows that run on into the next row hold the pixels just after the parallel shift. The curve
//! becomes a [mode](super::modes) of the baseline there. Charge survives because it is white, and each
//! curve takes one pixel's worth of it from a row.

use super::basis::Basis;
use super::modes::decay;
use super::robust::median;
use super::thresholds::{LEAST_NEW_POWER, SETTLING_CURVE, SETTLING_LENGTHS};
use crate::block::Block;
use crate::simd::{dot, power_and_peak};

/// The median of the square of a standard Gaussian.
const MEDIAN_SQUARE: f32 = 0.455;
/// The standard error of the logarithm of that median, times the root of the rows that give it.
const SCATTER_OF_LOG_MEDIAN: f32 = 2.33;

/// The length of the curve that stands out most in rows which have lost the modes of `basis`.
pub(super) fn find(block: &Block<'_>, basis: &Basis, variances: &[f32]) -> Option<f64> {
    let gap = block.layout.row_break.as_ref()?;
    let filter = MatchedFilter { block, rows: block.live_rows(), basis, variances };
    let errors = SETTLING_CURVE.errors() as f32;
    let least_ratio = (errors * SCATTER_OF_LOG_MEDIAN / (filter.rows.len() as f32).sqrt()).exp();
    let (mut best, mut highest) = (None, 0.0);
    for length in SETTLING_LENGTHS {
        let curve = |pixels: Option<usize>| pixels.map_or(0.0, |pixels| decay(pixels, length));
        let Some(after) = filter.power(&|column| curve(column.checked_sub(gap.end))) else {
            continue;
        };
        // Noise that is alike all along the row shows as much in the mirror image, before the break.
        let before = filter.power(&|column| curve(gap.start.checked_sub(column + 1)));
        if after / before.unwrap_or(1.0).max(1.0) > least_ratio && after >= highest {
            best = Some(length);
            highest = after;
        }
    }
    best
}

/// Seeks one shape in all channels at once, where it shows long before it does in any one of them.
struct MatchedFilter<'a> {
    block: &'a Block<'a>,
    /// The rows that have a valid pixel.
    rows: Vec<usize>,
    basis: &'a Basis,
    variances: &'a [f32],
}

impl MatchedFilter<'_> {
    /// The rows' power in a shape, over that of white noise. It is a median, which tracks do not mislead.
    /// `None` if the shape, which takes a column, is a mode already.
    fn power(&self, shape: &dyn Fn(usize) -> f64) -> Option<f32> {
        let layout = self.block.layout;
        let mut template = vec![0.0; layout.length];
        for (channel, &variance) in layout.channels.iter().zip(self.variances) {
            if variance > 0.0 {
                for (column, slot) in channel.window.clone().zip(channel.slots.clone()) {
                    template[slot] = self.basis.live[slot] * shape(column) as f32 / variance;
                }
            }
        }
        let with_modes = self.white_variance(&template);
        self.basis.project(layout, &mut template);
        let white = self.white_variance(&template);
        let squares = self.rows.iter().map(|&row| dot(self.block.row(row), &template).powi(2));
        (white > LEAST_NEW_POWER * with_modes).then(|| median(squares) / (MEDIAN_SQUARE * white))
    }

    /// The variance that white noise gives to a row's dot product with a template.
    fn white_variance(&self, template: &[f32]) -> f32 {
        let channels = self.block.layout.channels.iter().zip(self.variances);
        let alive = channels.filter(|(_, variance)| **variance > 0.0);
        alive
            .map(|(channel, variance)| power_and_peak(&template[channel.padded()]).0 * variance)
            .sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clean::baseline::Baseline;
    use crate::clean::by_hand::{self, EDGE, Pixel};

    const BREAK: usize = EDGE + 60;

    fn found(added: impl Fn(Pixel) -> f64) -> Option<f64> {
        let mut layout = by_hand::layout(3, 120);
        layout.row_break = Some(BREAK..BREAK);
        let mut block = by_hand::block(&layout, 40, |at| [1.0, -1.0][at.row % 2] * added(at));
        let baseline = Baseline::subtract(&mut block);
        find(&block, &baseline.basis, &[1.0; 3])
    }

    #[test]
    fn a_curve_after_the_break_is_found_unless_its_mirror_image_is_there_too() {
        let after = |at: Pixel| at.column.checked_sub(BREAK).map_or(0.0, |n| 10.0 * decay(n, 3.0));
        let before =
            |at: Pixel| BREAK.checked_sub(at.column + 1).map_or(0.0, |n| 10.0 * decay(n, 3.0));
        assert_eq!(found(after), Some(3.0));
        assert_eq!(found(|at| after(at) + before(at)), None);
        assert_eq!(found(|_| 0.0), None);
    }
}
