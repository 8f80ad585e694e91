//! The least-variance sum of a block's rows.
//!
//! It is taken in two steps: the weighted mean of each packet's readings, and then the
//! [solution](super) for what the readings differ by from that. Both together are the solution for the
//! pixels themselves, but the differences can be treated first.
//!
//! A gain that is 1 % off makes a bright packet's reading differ by hundreds of electrons. That would pass
//! for common noise, and leave ghosts in the packets that are read at the same instant. So the
//! differences of bright packets are faded out. A hole has none at first, and then the one that the other
//! readings foretell, which converges on the solution without it.

use nalgebra::DMatrix;

use super::banded::{Banded, Factor, Lanes};
use super::noise::Noise;
use crate::block::{Block, Coadder, Layout};
use crate::geometry::Sensor;
use crate::simd::{Mixing, VECTOR, multiply_runs, or_zero};

/// The charge at which half of a packet's differences are left, in read noises for each amplifier. At
/// 1 % of error in the gains, no charge then leaves a ghost of over a tenth of one amplifier's noise.
const BRIGHT: f32 = 6.0;
/// The rounds in which holes are filled.
const ROUNDS: usize = 3;

/// The windows that are summed: rows of so many `columns`. In a stream they run on as far as the
/// `overscan` does, so that every stage reads every packet of a row.
pub(super) fn whole_rows(sensor: &Sensor, overscan: &Layout, columns: usize) -> Layout {
    let last = overscan.delay(overscan.channels.len() - 1).unsigned_abs();
    let next_row = overscan.row_break.as_ref().map_or(0, |_| columns.min(sensor.prescan() + last));
    Layout::new(sensor, |_| 0..columns + next_row)
}

pub(super) struct Sum<'a> {
    layout: &'a Layout,
    /// The channels that are not left out.
    pub alive: Vec<usize>,
    /// Of the weighted mean, and of the plain sum.
    pub mean: Coadder<'a>,
    plain: Coadder<'a>,
    /// K⁻¹ of those channels, row after row.
    inverse: Vec<f32>,
    factor: Factor,
    /// For each packet, the weights of all channels that read it.
    totals: Vec<f32>,
    /// The share of each channel's offset that reaches the image.
    pub offset_shares: Vec<f64>,
    /// The variance that the rows' offsets add to each pixel.
    pub of_offsets: f64,
    bright: f32,
}

/// A block's pixels, row after row. A packet with no reading has NaN for its mean and its variance.
pub(super) struct Planes {
    pub means: Vec<f32>,
    /// What the solution adds to them.
    pub corrections: Vec<f32>,
    pub variances: Vec<f32>,
}

/// A row on its way through the solution.
struct Row {
    /// For each packet: the weighted mean, the weights in that, and the share of the differences that is kept.
    means: Vec<f32>,
    weights: Vec<f32>,
    kept: Vec<f32>,
    /// A working row.
    differences: Vec<f32>,
    /// The column of each hole, and its place among the channels that are alive.
    holes: Vec<(usize, usize)>,
}

impl<'a> Sum<'a> {
    /// The windows are whole rows. `None` if no channel is left.
    pub fn new(layout: &'a Layout, noise: &Noise) -> Option<Self> {
        let variances =
            Vec::from_iter(noise.covariance.diagonal().iter().map(|&variance| variance as f32));
        let alive = Vec::from_iter((0..variances.len()).filter(|&at| variances[at].is_normal()));
        let covariance = noise.covariance.select_rows(&alive).select_columns(&alive);
        let inverse = covariance.clone().cholesky().filter(|_| !alive.is_empty())?.inverse();
        let ones = Vec::from_iter(variances.iter().map(|variance| f32::from(variance.is_normal())));
        let (mean, plain) = (Coadder::new(layout, &variances), Coadder::new(layout, &ones));
        let mut matrix = Banded::zeros(mean.length, layout.spacing, layout.lags() + 1);
        for (a, &later) in alive.iter().enumerate() {
            for (b, &earlier) in alive[..=a].iter().enumerate() {
                let band = layout.delay(later).abs_diff(layout.delay(earlier)) / layout.spacing;
                matrix.add(mean.packets(later), band, inverse[(a, b)]);
            }
        }
        let mut totals = vec![0.0; mean.length];
        mean.sum(&layout.ones, &mut totals);

        // An offset is the same all along its row, so no reading at another instant can take it out.
        let (shares, pixels) =
            (inverse.column_sum() / inverse.sum(), |at: usize| noise.offset_pixels[alive[at]]);
        let of_offsets = DMatrix::from_fn(alive.len(), alive.len(), |a, b| {
            let shot = noise.charges[alive[a]].min(noise.charges[alive[b]]);
            (covariance[(a, b)] + shot) / pixels(a).max(pixels(b))
        });
        let of_offsets = shares.dot(&(of_offsets * &shares));
        let mut offset_shares = vec![0.0; variances.len()];
        alive.iter().zip(&shares).for_each(|(&at, &share)| offset_shares[at] = share);
        let bright = BRIGHT * (alive.len() as f64 * covariance.trace()).sqrt() as f32;
        let inverse = inverse.iter().map(|&element| element as f32).collect();
        Some(Self {
            layout,
            alive,
            mean,
            plain,
            inverse,
            factor: matrix.factor(),
            totals,
            offset_shares,
            of_offsets,
            bright,
        })
    }

    /// The place in the stack of the packet that stage 1 records in a column.
    pub fn packet(&self, column: usize) -> usize {
        column.wrapping_add_signed(-self.mean.first)
    }

    /// The variance of a column's faint packets that have all their readings, without that of the offsets.
    pub fn variance(&self, column: usize) -> Option<f64> {
        self.factor
            .variances
            .get(self.packet(column))
            .filter(|&&variance| variance > 0.0)
            .map(|&variance| variance.into())
    }

    /// Sums the rows of a block, whose offsets are subtracted.
    pub fn of(&self, block: &Block<'_>) -> Planes {
        let width = self.layout.channels[0].window.len();
        let [means, corrections, variances] =
            [f32::NAN, 0.0, f32::NAN].map(|none| vec![none; block.rows * width]);
        let mut planes = Planes { means, corrections, variances };
        let (first, mut corrections) = (self.packet(0), vec![[0.0; VECTOR]; self.mean.length]);
        for start in (0..block.rows).step_by(VECTOR) {
            let mut rows = Vec::from_iter(
                (start..block.rows.min(start + VECTOR)).map(|row| self.row(block, row)),
            );
            self.solve(&rows, &mut corrections);
            for _ in 0..if rows.iter().all(|row| row.holes.is_empty()) { 0 } else { ROUNDS } {
                rows.iter_mut().enumerate().for_each(|(lane, row)| {
                    self.fill_holes(row, |packet| corrections[packet][lane])
                });
                self.solve(&rows, &mut corrections);
            }
            for (lane, Row { means, weights, kept, .. }) in rows.iter().enumerate() {
                let pixels = (start + lane) * width..(start + lane + 1) * width;
                for (pixel, at) in
                    pixels.zip(first..self.mean.length).filter(|&(_, at)| weights[at] > 0.0)
                {
                    // A bright packet has the noise of the weighted mean, at worst.
                    let best = self.factor.variances[at] * self.totals[at];
                    let variance =
                        (best + (1.0 - kept[at]).powi(2) * (1.0 - best).max(0.0)) / weights[at];
                    (planes.means[pixel], planes.corrections[pixel]) =
                        (means[at], corrections[at][lane]);
                    planes.variances[pixel] = variance + self.of_offsets as f32;
                }
            }
        }
        planes
    }

    fn row(&self, block: &Block<'_>, row: usize) -> Row {
        let (mut means, mut weights, mut holes) =
            (vec![0.0; self.mean.length], self.totals.clone(), Vec::new());
        self.mean.sum(block.row(row), &mut means);
        if self.alive.iter().any(|&channel| block.holes(row)[channel] > 0) {
            let (mut values, mut valid) = (Vec::new(), Vec::new());
            block.split(row, &mut values, &mut valid);
            self.mean.sum(&valid, &mut weights);
            for (place, &channel) in self.alive.iter().enumerate() {
                let pixels = block.channel(row, channel).iter().enumerate();
                holes.extend(
                    pixels.filter(|(_, pixel)| pixel.is_nan()).map(|(column, _)| (column, place)),
                );
            }
        }
        means
            .iter_mut()
            .zip(&weights)
            .for_each(|(mean, weight)| *mean /= weight.max(f32::MIN_POSITIVE));
        let kept =
            Vec::from_iter(means.iter().map(|mean| (1.0 + (mean / self.bright).powi(4)).recip()));
        let mut differences = vec![0.0; self.layout.length];
        for &at in &self.alive {
            let (slots, packets) = (self.layout.channels[at].slots.clone(), self.mean.packets(at));
            let pixels = block
                .channel(row, at)
                .iter()
                .zip(means[packets.clone()].iter().zip(&kept[packets]));
            for (difference, (pixel, (mean, kept))) in differences[slots].iter_mut().zip(pixels) {
                *difference = or_zero((pixel - mean) * kept);
            }
        }
        Row { means, weights, kept, differences, holes }
    }

    /// What the differences of some rows add to their means.
    fn solve(&self, rows: &[Row], corrections: &mut [Lanes]) {
        let slots =
            Vec::from_iter(self.alive.iter().map(|&at| self.layout.channels[at].slots.start));
        let (mut weighted, mut sums) = (vec![0.0; self.layout.length], vec![0.0; self.mean.length]);
        let mixing = Mixing::new(slots.len(), |to, from| self.inverse[to * slots.len() + from]);
        corrections.fill([0.0; VECTOR]);
        for (lane, row) in rows.iter().enumerate() {
            let runs = (&slots[..], self.layout.channels[0].window.len());
            multiply_runs(&mixing, runs, [&row.differences, &self.layout.ones], &mut weighted);
            self.plain.sum(&weighted, &mut sums);
            corrections.iter_mut().zip(&sums).for_each(|(lanes, sum)| lanes[lane] = *sum);
        }
        self.factor.solve(corrections);
    }

    /// Gives each hole the difference that the others of its instant foretell, under a `correction`.
    fn fill_holes(&self, row: &mut Row, correction: impl Fn(usize) -> f32) {
        for &(column, place) in &row.holes {
            let slot = |at: usize| self.layout.channels[at].slot(column);
            let inverse = &self.inverse[place * self.alive.len()..][..self.alive.len()];
            let residual = |(&at, weight): (&usize, &f32)| {
                weight * (row.differences[slot(at)] - correction(self.mean.starts[at] + column))
            };
            let misfit: f32 = self.alive.iter().zip(inverse).map(residual).sum();
            row.differences[slot(self.alive[place])] -= misfit / inverse[place];
        }
    }
}
