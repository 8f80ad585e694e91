//! Subtracting the baseline: each column's mean, and a smooth fit to each row.
//!
//! The column means remove whatever repeats in every row, such as settling curves and fixed
//! patterns. The fit to each row of each channel removes drift: an offset, a slope, and any
//! [lines](super::lines) that were found. Charge survives because it is new in every row and white
//! along it, so little of it lies in these few shapes. The means cost one row of the block, and each
//! [mode](super::modes) one pixel of the row.

use super::modes::{Basis, Modes};
use crate::block::Block;
use crate::simd::{Buffer, add_scaled, power_and_peak, project, project_two};

/// What is left in one row of one channel.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Residual {
    /// The number of valid pixels.
    pub valid: f32,
    /// The sum of their squares.
    pub power: f32,
    pub largest: f32,
}

/// What has been subtracted from a block.
#[derive(Debug, Default)]
pub(crate) struct Baseline {
    /// The column means, as a working row; `None` if each channel has lost only its one mean.
    pub columns: Option<Vec<f32>>,
    /// The shapes that are fitted to each row.
    pub(super) modes: Modes,
    /// The same shapes, laid out on each channel's columns.
    pub basis: Basis,
    /// For each channel, for each row.
    pub(super) residuals: Vec<Vec<Residual>>,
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
        let basis = Basis::new(None, block.layout, block.column_means().1);
        Self { columns, basis, residuals, ..Self::default() }
    }

    /// Fits and subtracts again, after pixels were masked or modes added. Both parts are
    /// projections, so this gives what starting afresh would.
    pub(super) fn refit(&mut self, block: &mut Block<'_>) {
        // Holes couple the fit of the columns to that of the rows, so the two take turns.
        const ROUNDS_WITH_HOLES: usize = 3;
        for _ in 0..ROUNDS_WITH_HOLES {
            let (means, live) = block.column_means();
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

    /// Whether it has no lines.
    pub fn is_smooth(&self) -> bool {
        self.modes.waves.is_empty()
    }

    /// A channel's valid pixels, the sum of their squares, and the degrees of freedom left in it.
    pub fn squares(&self, channel: usize) -> (f64, f64, f64) {
        let rows = &self.residuals[channel];
        let power = rows.iter().map(|row| f64::from(row.power)).sum();
        let pixels: f64 = rows.iter().map(|row| f64::from(row.valid)).sum();
        if self.columns.is_none() {
            return (pixels, power, (pixels - 1.0).max(0.0));
        }
        let live = rows.iter().filter(|row| row.valid > 0.0).count() as f64;
        let modes = self.basis.channels[channel].len() as f64;
        (pixels, power, (pixels - live * modes) * (1.0 - live.max(1.0).recip()))
    }

    /// Subtracts the means and fits each row. Tells whether a row had holes outside the dead columns.
    fn subtract_from_rows(&mut self, block: &mut Block<'_>, means: &[f32]) -> bool {
        let (layout, basis) = (block.layout, &self.basis);
        self.residuals = vec![vec![Residual::default(); block.rows]; layout.channels.len()];
        let mut any_holes = false;
        // A channel's modes stay in the nearest cache for a few rows.
        let together = if self.modes == Modes::default() { 2 } else { 8 };
        for run in (0..block.rows).step_by(together) {
            let firsts = (run..block.rows.min(run + together)).step_by(2);
            let places = layout
                .channels
                .iter()
                .enumerate()
                .flat_map(|one| firsts.clone().map(move |first| (one, first)));
            for ((index, channel), first) in places {
                let rows = first..block.rows.min(first + 2);
                let (means, residuals) = (&means[channel.padded()], &mut self.residuals[index]);
                let whole = rows.len() == 2 && rows.clone().all(|row| block.holes(row)[index] == 0);
                // The usual case has a faster path, which takes two rows at once.
                if let (true, [offset, slope]) = (whole, &basis.channels[index][..]) {
                    let valid = channel.window.len() as f32;
                    let pixels = block.padded_pair_mut(first, index);
                    let left = project_two(pixels, means, [offset, slope]);
                    for (row, (power, largest)) in rows.clone().zip(left) {
                        residuals[row] = Residual { valid, power, largest };
                    }
                    continue;
                }
                for row in rows.clone() {
                    if block.valid(row, index) > 0 {
                        any_holes |= block.holes(row)[index] > basis.dead[index];
                        residuals[row] = subtract_from_row(block, (row, index), means, basis);
                    }
                }
            }
        }
        any_holes
    }
}

/// Subtracts a channel's `means` and modes from one row. A row with too few pixels to fit is masked.
fn subtract_from_row(
    block: &mut Block<'_>,
    (row, channel): (usize, usize),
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
        block.mask_channel(row, channel);
        return Residual::default();
    };
    Residual { valid: valid as f32, power, largest }
}
