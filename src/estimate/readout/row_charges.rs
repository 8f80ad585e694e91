//! The charge of each row at the given lags. A slip makes it step, and an exposure or a warming chip makes it
//! change steadily.

use std::ops::Range;

use super::thresholds::{CHARGE_STEPS, LEAST_ROW_WEIGHT, STEP_BEATS_CURVE, STEP_WITHIN_CHI_SQUARE};
use crate::block::{Block, Coadder, Grid, Layout, fold_blocks};
use crate::clean::{Cleaner, Ground, MIN_ROWS, Recipe, median};
use crate::error::Result;
use crate::frame::Frame;
use crate::measurement::Measurement;
use crate::merge::Merge;
use crate::simd::Buffer;

/// In the order of the rows.
#[derive(Debug, Default)]
pub(super) struct RowCharges(Vec<RowCharge>);

#[derive(Debug, Clone, Copy)]
struct RowCharge {
    row: usize,
    /// The mean product of all pairs, in e⁻.
    charge: f64,
}

impl Merge for RowCharges {
    fn merge(&mut self, later: &Self) {
        self.0.extend(&later.0);
    }
}

/// Where the charge steps.
#[derive(Debug)]
pub(super) struct Step {
    /// The likeliest first row after it.
    pub row: usize,
    /// The rows that may be on either side.
    pub within: Range<usize>,
}

impl RowCharges {
    pub fn measure(frame: &dyn Frame, layout: &Layout, rows: Range<usize>) -> Result<Self> {
        let cleaner = Cleaner::new(layout, Recipe::Full, Ground::PartlyLit);
        let blocks = Grid::through(rows.start).blocks(rows).filter(|rows| rows.len() >= MIN_ROWS);
        fold_blocks(layout, blocks, Self::default(), size_of::<RowCharge>(), |rows, block| {
            block.load(frame, rows)?;
            let variances = cleaner.clean_each_channel(block).variances;
            Ok(Self::of_block(block, &variances))
        })
    }

    fn of_block(block: &Block<'_>, variances: &[f32]) -> Self {
        let (coadder, filter) =
            (Coadder::relative(block.layout, variances), Recipe::Full.filter(block.layout.spacing));
        let (mut values, mut valid, mut filtered) =
            (Vec::new(), Vec::new(), Buffer::zeros(block.layout.length));
        let (mut rows, mut weights) = (Vec::new(), Vec::new());
        for row in block.live_rows() {
            block.split(row, &mut values, &mut valid);
            let own = filter.own_weights(&valid);
            filter.apply([&values, &own, &valid], &mut filtered);
            let products = coadder.pair_sums([&values, &filtered], &[0], &mut [])[0];
            let weight = coadder.pair_sums([&valid, &own], &[0], &mut [])[0];
            rows.push(RowCharge { row: block.frame_rows().start + row, charge: products / weight });
            weights.push(weight);
        }
        let least =
            LEAST_ROW_WEIGHT * f64::from(median(weights.iter().map(|&weight| weight as f32)));
        let kept = rows
            .into_iter()
            .zip(weights)
            .filter(|(row, weight)| *weight > least && row.charge.is_finite());
        Self(kept.map(|(row, _)| row).collect())
    }

    pub fn within(&self, rows: &Range<usize>) -> Self {
        Self(self.0.iter().filter(|one| rows.contains(&one.row)).copied().collect())
    }

    fn charges(&self) -> Vec<f64> {
        self.0.iter().map(|row| row.charge).collect()
    }

    /// That of one row's charge, from the differences between neighbours.
    fn variance(&self) -> f64 {
        let squares: f64 =
            self.0.windows(2).map(|two| (two[1].charge - two[0].charge).powi(2)).sum();
        squares / 2.0 / (self.0.len() as f64 - 1.0)
    }

    /// The step that fits best, if it is beyond chance.
    pub fn step(&self) -> Option<Step> {
        let heights = step_heights(&self.charges(), self.variance());
        let chi_square = |at: usize| heights[at].pull(0.0).powi(2);
        let best = (0..heights.len()).max_by(|&a, &b| chi_square(a).total_cmp(&chi_square(b)))?;
        let mut likely = (0..heights.len())
            .filter(|&at| chi_square(at) > chi_square(best) - STEP_WITHIN_CHI_SQUARE);
        let first = likely.next()?;
        // The row that holds the slip may have fallen on either side.
        let within = self.0[first].row..self.0[likely.next_back().unwrap_or(first) + 1].row + 1;
        CHARGE_STEPS
            .relative_to(0.0)
            .is_off(heights[best])
            .then_some(Step { row: self.0[best + 1].row, within })
    }

    /// Whether a parabola in the row fits about as well as any step, and leaves none.
    pub fn change_steadily(&self) -> bool {
        let (charges, variance) = (self.charges(), self.variance());
        let mean = charges.iter().sum::<f64>() / charges.len() as f64;
        let left = self.without_parabola();
        let of_parabola = (charges.iter().zip(&left))
            .map(|(charge, left)| (charge - mean).powi(2) - left * left)
            .sum::<f64>()
            / variance;
        let steps = step_heights(&charges, variance);
        let of_step = steps.iter().map(|height| height.pull(0.0).powi(2)).fold(0.0, f64::max);
        of_step - of_parabola < STEP_BEATS_CURVE.errors().powi(2)
            && !step_heights(&left, variance)
                .into_iter()
                .any(|height| CHARGE_STEPS.relative_to(mean).is_off(height))
    }

    /// The residuals of a least-squares fit, by Gram–Schmidt.
    fn without_parabola(&self) -> Vec<f64> {
        let first = self.0.first().map_or(0, |first| first.row);
        let power = |power: i32| {
            Vec::from_iter(self.0.iter().map(|one| ((one.row - first) as f64).powi(power)))
        };
        let mut vectors = [power(0), power(1), power(2), self.charges()];
        for at in 1..vectors.len() {
            let (done, later) = vectors.split_at_mut(at);
            let shape = &done[at - 1];
            let overlap = |other: &[f64]| shape.iter().zip(other).map(|(a, b)| a * b).sum::<f64>();
            for vector in later {
                let share = overlap(vector) / overlap(shape);
                vector.iter_mut().zip(shape).for_each(|(value, shape)| *value -= share * shape);
            }
        }
        let [.., left] = vectors;
        left
    }
}

/// For a step after each value but the last, the mean after it less that before it.
fn step_heights(values: &[f64], variance: f64) -> Vec<Measurement> {
    let (total, mut sum, mut heights) = (values.iter().sum::<f64>(), 0.0, Vec::new());
    for (count, value) in (1..values.len()).zip(values) {
        sum += value;
        let (before, after) = (count as f64, (values.len() - count) as f64);
        heights.push(Measurement::from_variance(
            (total - sum) / after - sum / before,
            variance * (before.recip() + after.recip()),
        ));
    }
    heights
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::by_hand::white_noise;

    fn rows(seed: u64, charge: impl Fn(f64) -> f64) -> RowCharges {
        let noise = white_noise((1, 1, 1000), 1.0, seed);
        let row =
            |(row, noise): (usize, &f64)| RowCharge { row, charge: charge(row as f64) + noise };
        RowCharges(noise.iter().enumerate().map(row).collect())
    }

    #[test]
    fn a_step_is_bracketed_and_told_from_a_steady_change() {
        for seed in 0..40 {
            let stepped = rows(seed, |row| if row < 620.0 { 2.0 } else { 1.0 });
            assert!(stepped.step().unwrap().within.contains(&620) && !stepped.change_steadily());
            assert!(
                !rows(seed, |row| if (400.0..500.0).contains(&row) { 6.0 } else { 2.0 })
                    .change_steadily()
            );
            assert!(rows(seed, |row| 1.0 + row / 200.0).change_steadily());
            assert!(rows(seed, |row| 2.0 + 3.0 * (-row / 400.0).exp()).change_steadily());
            assert!(rows(seed, |_| 2.0).step().is_none());
        }
    }
}
