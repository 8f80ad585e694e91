//! Subtracting the baseline: each column's mean, and a smooth fit to each row.
//!
//! The column means remove whatever repeats in every row, such as settling curves and fixed
//! patterns. The fit to each row of each channel removes drift: an offset, a slope, and any
//! [lines](super::lines) that were found. Charge survives because it is new in every row and white
//! along it, so little of it lies in these few shapes. The means cost one row of the block, and each
//! [mode](super::modes) one pixel of the row.

use super::basis::Basis;
use super::modes::Modes;
use super::thresholds::ROUNDS_WITH_HOLES;
use crate::block::{Block, ColumnMeans};
use crate::simd::{Buffer, add_scaled, power_and_peak, project, project_two};

/// What is left in one row of one channel.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Residual {
    /// The number of valid pixels.
    pub valid: f32,
    /// The sum of their squares.
    pub power: f32,
    /// The largest size of one.
    pub largest: f32,
}

/// What is left in all rows of one channel.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Squares {
    /// The number of valid pixels.
    pub pixels: f64,
    /// The sum of their squares.
    pub sum: f64,
    /// The degrees of freedom that the baseline has left in that sum.
    pub freedom: f64,
}

/// What has been subtracted from a block.
#[derive(Debug, Default)]
pub(super) struct Baseline {
    /// The column means, as a working row; `None` if each channel has lost only its one mean.
    pub columns: Option<Vec<f32>>,
    /// The shapes that are fitted to each row.
    pub modes: Modes,
    /// The same shapes, laid out on each channel's columns.
    pub basis: Basis,
    /// For each channel, for each row.
    pub residuals: Vec<Vec<Residual>>,
}

impl Baseline {
    /// Subtracts the column means, and each row's offset and slope.
    pub(super) fn subtract(block: &mut Block<'_>) -> Self {
        let mut baseline = Self::default();
        baseline.refit(block);
        baseline
    }

    /// Subtracts only the [means](Block::centre_on_means), as the paper does.
    pub(super) fn subtract_means(block: &mut Block<'_>) -> Self {
        let columns = block.centre_on_means();
        let residual = |channel: usize, row: usize| {
            let slots = block.layout.channels[channel].padded();
            let (power, largest) = power_and_peak(&block.row(row)[slots]);
            Residual { valid: block.valid(row, channel) as f32, power, largest }
        };
        let rows = |channel| (0..block.rows).map(|row| residual(channel, row)).collect();
        let residuals = (0..block.layout.channels.len()).map(rows).collect();
        let basis = Basis::new(None, block.layout, block.column_means().live);
        Self { columns, basis, residuals, ..Self::default() }
    }

    /// Fits and subtracts again, after pixels were masked or modes added. Both parts are
    /// projections, so this gives what starting afresh would.
    pub(super) fn refit(&mut self, block: &mut Block<'_>) {
        // Holes couple the fit of the columns to that of the rows, so the two take turns.
        for _ in 0..ROUNDS_WITH_HOLES {
            let ColumnMeans { means, live } = block.column_means();
            let means = Buffer::from(&means[..]);
            add_scaled(self.columns.get_or_insert_with(|| vec![0.0; means.len()]), 1.0, &means);
            self.basis = Basis::new(Some(&self.modes), block.layout, live);
            if !self.subtract_from_rows(block, &means) {
                return;
            }
        }
    }

    /// Whether there are no lines and no dead columns, so that it is like that of most blocks.
    pub fn is_plain(&self) -> bool {
        self.modes == Modes::default() && self.basis.dead.iter().all(|&dead| dead == 0)
    }

    pub fn squares(&self, channel: usize) -> Squares {
        let rows = &self.residuals[channel];
        let sum = rows.iter().map(|row| f64::from(row.power)).sum();
        let pixels: f64 = rows.iter().map(|row| f64::from(row.valid)).sum();
        if self.columns.is_none() {
            return Squares { pixels, sum, freedom: (pixels - 1.0).max(0.0) };
        }
        // Each mode costs one pixel of each row, and the column means one row of what is left.
        let live = rows.iter().filter(|row| row.valid > 0.0).count() as f64;
        let modes = self.basis.channels[channel].len() as f64;
        Squares { pixels, sum, freedom: (pixels - live * modes) * (1.0 - live.max(1.0).recip()) }
    }

    /// Subtracts the means and fits each row. Tells whether a row had holes outside the dead columns.
    fn subtract_from_rows(&mut self, block: &mut Block<'_>, means: &[f32]) -> bool {
        let layout = block.layout;
        self.residuals = vec![vec![Residual::default(); block.rows]; layout.channels.len()];
        let mut any_holes = false;
        // A channel's modes stay in the nearest cache while it takes a few rows in turn.
        let together = if self.modes == Modes::default() { 2 } else { 8 };
        for run in (0..block.rows).step_by(together) {
            for (index, channel) in layout.channels.iter().enumerate() {
                for first in (run..block.rows.min(run + together)).step_by(2) {
                    let means = &means[channel.padded()];
                    any_holes |= self.subtract_from_two_rows(block, first, index, means);
                }
            }
        }
        any_holes
    }

    /// Does so for one channel, in the row `first` and in the next if there is one.
    fn subtract_from_two_rows(
        &mut self,
        block: &mut Block<'_>,
        first: usize,
        channel: usize,
        means: &[f32],
    ) -> bool {
        let rows = first..block.rows.min(first + 2);
        let residuals = &mut self.residuals[channel];
        let are_whole = rows.len() == 2 && rows.clone().all(|row| block.holes(row)[channel] == 0);
        // The usual case has a faster path, which takes both rows at once.
        if are_whole && let [offset, slope] = &self.basis.channels[channel][..] {
            let valid = block.layout.channels[channel].window.len() as f32;
            let left = project_two(block.padded_pair_mut(first, channel), means, [offset, slope]);
            for (row, (power, largest)) in rows.zip(left) {
                residuals[row] = Residual { valid, power, largest };
            }
            return false;
        }
        let mut any_holes = false;
        for row in rows {
            if block.valid(row, channel) > 0 {
                any_holes |= block.holes(row)[channel] > self.basis.dead[channel];
                residuals[row] = subtract_from_row(block, row, channel, means, &self.basis);
            }
        }
        any_holes
    }
}

/// Subtracts a channel's `means` and modes from one row. A row with too few pixels to fit is masked.
fn subtract_from_row(
    block: &mut Block<'_>,
    row: usize,
    channel: usize,
    means: &[f32],
    basis: &Basis,
) -> Residual {
    let (holes, valid) = (block.holes(row)[channel], block.valid(row, channel));
    let slots = block.layout.channels[channel].padded();
    let pixels = &mut block.row_mut(row)[slots];
    add_scaled(pixels, -1.0, means);
    let (power, largest) = if holes == basis.dead[channel] {
        project(pixels, &basis.channels[channel])
    } else if basis.project_around_holes(channel, pixels, valid) {
        power_and_peak(pixels)
    } else {
        log::debug!(
            "row {}: image {} loses it, since {valid} valid pixels are too few to fit its baseline",
            block.frame_rows().start + row,
            block.layout.channels[channel].amplifier.image()
        );
        block.mask_channel(row, channel);
        return Residual::default();
    };
    Residual { valid: valid as f32, power, largest }
}
