//! Taking each column's mean and each row's modes out of a block.

use super::modes::{Basis, Modes};
use crate::covariance::Block;
use crate::simd::{add_and_count, add_scaled, power_and_peak, project, project_two};

/// What is left in one row of one lane.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Residual {
    pub valid: f32,
    pub power: f32,
    pub largest: f32,
}

/// A block's state once it has settled.
#[derive(Debug)]
pub(super) struct Settled {
    /// A working row that is 1 in the columns that have a valid pixel.
    pub live: Vec<f32>,
    pub basis: Basis,
    /// For each lane, for each row.
    pub residuals: Vec<Vec<Residual>>,
}

/// Both steps are projections, so settling again after pixels are masked or modes are added gives
/// what starting afresh would. The means that are taken off are added to `pattern`.
pub(super) fn settle(block: &mut Block<'_>, modes: &Modes, pattern: &mut [f32]) -> Settled {
    // Holes couple the two fits, which then have to take turns.
    const ROUNDS_WITH_HOLES: usize = 3;
    let mut round = 0;
    loop {
        let (means, live) = column_means(block);
        add_scaled(pattern, 1.0, &means);
        let basis = Basis::new(modes, block.layout, &live);
        let (residuals, holes) = subtract(block, &means, &basis);
        round += 1;
        if !holes || round == ROUNDS_WITH_HOLES {
            return Settled { live, basis, residuals };
        }
    }
}

/// The mean of each column, and whether it has a valid pixel, as working rows.
pub(super) fn column_means(block: &Block<'_>) -> (Vec<f32>, Vec<f32>) {
    if let Some(sums) = block.column_sums() {
        return (sums.iter().map(|sum| sum / block.rows as f32).collect(), block.layout.ones());
    }
    let (mut sums, mut counts) =
        (vec![0.0; block.layout.length], vec![0.0f32; block.layout.length]);
    (0..block.rows).for_each(|row| add_and_count(&mut sums, &mut counts, block.row(row)));
    for ((sum, count), one) in sums.iter_mut().zip(&mut counts).zip(block.layout.ones()) {
        (*sum, *count) = (*sum / count.max(1.0), count.min(one));
    }
    (sums, counts)
}

/// Also tells whether any row had holes of its own.
fn subtract(block: &mut Block<'_>, means: &[f32], basis: &Basis) -> (Vec<Vec<Residual>>, bool) {
    let layout = block.layout;
    let mut residuals = vec![vec![Residual::default(); block.rows]; layout.lanes.len()];
    let mut any_holes = false;
    for first in (0..block.rows).step_by(2) {
        let rows = first..block.rows.min(first + 2);
        for ((index, lane), residuals) in layout.lanes.iter().enumerate().zip(&mut residuals) {
            let (means, residuals) = (&means[lane.padded()], &mut residuals[rows.clone()]);
            let whole = rows.len() == 2 && rows.clone().all(|row| block.holes(row)[index] == 0);
            if let (true, [offset, slope]) = (whole, &basis.lanes[index][..]) {
                let left = project_two(block.padded_pair_mut(first, index), means, [offset, slope]);
                for (residual, (power, largest)) in residuals.iter_mut().zip(left) {
                    *residual = Residual { valid: lane.window.len() as f32, power, largest };
                }
                continue;
            }
            for (row, residual) in rows.clone().zip(residuals) {
                any_holes |=
                    block.valid(row, index) > 0 && block.holes(row)[index] > basis.dead[index];
                *residual = subtract_from(block, (row, index), means, basis);
            }
        }
    }
    (residuals, any_holes)
}

/// The same for one lane of one row, with any modes and holes. `means` are that lane's.
fn subtract_from(
    block: &mut Block<'_>,
    (row, lane): (usize, usize),
    means: &[f32],
    basis: &Basis,
) -> Residual {
    let (holes, valid) = (block.holes(row)[lane], block.valid(row, lane));
    if valid == 0 {
        return Residual::default();
    }
    let slots = block.layout.lanes[lane].padded();
    let pixels = &mut block.row_mut(row)[slots];
    add_scaled(pixels, -1.0, means);
    let (power, largest) = if holes == basis.dead[lane] {
        project(pixels, &basis.lanes[lane])
    } else if basis.project_around_holes(lane, pixels, valid) {
        power_and_peak(pixels)
    } else {
        block.mask_lane(row, lane);
        return Residual::default();
    };
    Residual { valid: valid as f32, power, largest }
}
