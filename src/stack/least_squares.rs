//! The generalised least-squares sum of a block's rows, which is the unbiased one of least variance.
//!
//! It is taken in two steps: the weighted mean of each packet's readings, and then a *correction*, which
//! is the [solution](super) for what the readings differ by from that mean. Both together are the solution
//! for the pixels themselves, but the differences can be treated first.
//!
//! A gain that is 1 % off makes a bright packet's reading differ by hundreds of electrons. That would pass
//! for common noise, and leave ghosts in the packets that are read at the same instant. So the
//! differences of bright packets are faded out. A hole has no difference at first, and then the one that
//! the other readings foretell, which converges on the solution without it.

use nalgebra::{DMatrix, DVector};

use super::banded::{Banded, Factor, Lanes};
use super::noise::Noise;
use super::thresholds::{BRIGHT_PACKET, HOLE_FILLING_ROUNDS};
use crate::block::{Block, Coadder, Layout};
use crate::geometry::Sensor;
use crate::simd::{Mixing, VECTOR, multiply_runs, or_zero};

/// The windows that are summed: rows of so many `columns`. In a stream they run on as far as the
/// `overscan` does, so that every stage reads every packet of a row.
pub(super) fn whole_rows(sensor: &Sensor, overscan: &Layout, columns: usize) -> Layout {
    let last_delay = overscan.delay(overscan.channels.len() - 1).unsigned_abs();
    let in_next_row = match overscan.row_break {
        Some(_) => columns.min(sensor.prescan() + last_delay),
        None => 0,
    };
    Layout::new(sensor, |_| 0..columns + in_next_row)
}

/// The solution for one K. Its packets are counted as places in the coadded row.
pub(super) struct LeastSquares<'a> {
    layout: &'a Layout,
    /// The channels that are not left out.
    pub alive: Vec<usize>,
    /// Adds up a packet's readings with their inverse variances for weights.
    weighted: Coadder<'a>,
    /// Adds them up as they are, which is Aᵀ.
    plain: Coadder<'a>,
    /// K⁻¹ of the channels that are alive, row after row.
    inverse: Vec<f32>,
    /// The factors of the normal matrix AᵀK⁻¹A.
    normal: Factor,
    /// For each packet, the sum of the weights of all channels that read it.
    full_weights: Vec<f32>,
    /// The share of each channel's offset that reaches the image.
    pub offset_shares: Vec<f64>,
    /// The variance that the rows' offsets add to each pixel.
    pub offset_variance: f64,
    /// The electrons at which a packet keeps half of its differences.
    bright: f32,
}

/// A block's pixels, row after row. A packet with no reading has NaN for its mean and its variance.
pub(super) struct Planes {
    /// The pixels of a row.
    pub width: usize,
    /// The weighted means.
    pub means: Vec<f32>,
    /// What the solution adds to the means.
    pub corrections: Vec<f32>,
    pub variances: Vec<f32>,
}

/// A row on its way through the solution.
struct Row {
    /// Each packet's weighted mean.
    means: Vec<f32>,
    /// For each packet, the sum of the weights of its valid readings.
    weights: Vec<f32>,
    /// For each packet, the share of its differences that is kept. It falls from 1 as the charge grows.
    kept: Vec<f32>,
    /// A working row of what is kept of each reading less its packet's mean.
    differences: Vec<f32>,
    holes: Vec<Hole>,
}

/// A reading that is missing.
#[derive(Clone, Copy)]
struct Hole {
    column: usize,
    /// The place of its channel among those that are alive.
    place: usize,
}

impl<'a> LeastSquares<'a> {
    /// The windows of the `layout` are whole rows. `None` if no channel is left, or K has no inverse.
    pub fn new(layout: &'a Layout, noise: &Noise) -> Option<Self> {
        let variances =
            Vec::from_iter(noise.covariance.diagonal().iter().map(|&variance| variance as f32));
        let alive = Vec::from_iter((0..variances.len()).filter(|&at| variances[at].is_normal()));
        if alive.is_empty() {
            return None;
        }
        let covariance = noise.covariance.select_rows(&alive).select_columns(&alive);
        let bright = BRIGHT_PACKET * (alive.len() as f64 * covariance.trace()).sqrt() as f32;
        let inverse = covariance.cholesky()?.inverse();

        let ones = Vec::from_iter(variances.iter().map(|variance| f32::from(variance.is_normal())));
        let plain = Coadder::new(layout, &ones);
        let weighted = Coadder::new(layout, &variances);
        let mut full_weights = vec![0.0; weighted.length];
        weighted.sum(&layout.ones, &mut full_weights);

        // An offset is the same all along its row, so no reading at another instant can take it out.
        let shares = inverse.column_sum() / inverse.sum();
        let mut offset_shares = vec![0.0; variances.len()];
        alive.iter().zip(&shares).for_each(|(&at, &share)| offset_shares[at] = share);
        Some(Self {
            layout,
            normal: normal_matrix(layout, &plain, &alive, &inverse).factor(),
            offset_variance: offset_variance(noise, &alive, &shares),
            inverse: inverse.iter().map(|&element| element as f32).collect(),
            alive,
            weighted,
            plain,
            full_weights,
            offset_shares,
            bright,
        })
    }

    /// The packet that stage 1 records in a column.
    fn packet(&self, column: usize) -> usize {
        column.wrapping_add_signed(-self.weighted.first)
    }

    /// Whether a channel has a reading of the packet that stage 1 records in a column.
    pub fn reads(&self, channel: usize, column: usize) -> bool {
        self.weighted.packets(channel).contains(&self.packet(column))
    }

    /// The variance of a column's faint packets that have all their readings, without that of the offsets.
    /// `None` if no channel reads them.
    pub fn variance(&self, column: usize) -> Option<f64> {
        let variance = *self.normal.variances.get(self.packet(column))?;
        (variance > 0.0).then_some(variance.into())
    }

    /// The variance that a spurious charge of 1 gives to the weighted mean of these channels. What is made
    /// between two stages counts by the square of the weight that the later ones have.
    pub fn effective_transfers(&self, channels: impl Iterator<Item = usize> + Clone) -> f64 {
        let weight = |at: usize| f64::from(self.weighted.weights[at]);
        let total_weight: f64 = channels.clone().map(weight).sum();
        let mut later_weight = total_weight;
        let mut earlier_transfers = 0.0;
        let mut variance = 0.0;
        for at in channels {
            let transfers = self.layout.transfers(at);
            variance += (transfers - earlier_transfers) * (later_weight / total_weight).powi(2);
            later_weight -= weight(at);
            earlier_transfers = transfers;
        }
        variance
    }

    /// Sums the rows of a block, whose offsets are subtracted.
    pub fn planes(&self, block: &Block<'_>) -> Planes {
        let width = self.layout.channels[0].window.len();
        let mut planes = Planes {
            width,
            means: vec![f32::NAN; block.rows * width],
            corrections: vec![0.0; block.rows * width],
            variances: vec![f32::NAN; block.rows * width],
        };
        let mut corrections = vec![[0.0; VECTOR]; self.weighted.length];
        // A batch of rows is solved together, each in one lane of a vector.
        for start in (0..block.rows).step_by(VECTOR) {
            let batch = start..block.rows.min(start + VECTOR);
            let mut rows = Vec::from_iter(batch.map(|row| self.row(block, row)));
            self.solve_with_holes(&mut rows, &mut corrections);
            for (lane, row) in rows.iter().enumerate() {
                let pixels = (start + lane) * width..(start + lane + 1) * width;
                let packets = self.packet(0)..self.weighted.length;
                for (pixel, at) in pixels.zip(packets).filter(|&(_, at)| row.weights[at] > 0.0) {
                    planes.means[pixel] = row.means[at];
                    planes.corrections[pixel] = corrections[at][lane];
                    planes.variances[pixel] = self.variance_in_row(row, at);
                }
            }
        }
        planes
    }

    /// The variance of a packet as bright as it is in this row, with the readings that it has there.
    fn variance_in_row(&self, row: &Row, packet: usize) -> f32 {
        // These are shares of the weighted mean's variance, which a bright packet has at worst.
        let when_faint = self.normal.variances[packet] * self.full_weights[packet];
        let from_fading = (1.0 - row.kept[packet]).powi(2) * (1.0 - when_faint).max(0.0);
        (when_faint + from_fading) / row.weights[packet] + self.offset_variance as f32
    }

    /// A row's weighted means, and what its readings differ by from them.
    fn row(&self, block: &Block<'_>, row: usize) -> Row {
        let holes = self.holes(block, row);
        let mut weights = self.full_weights.clone();
        if !holes.is_empty() {
            let (mut values, mut valid) = (Vec::new(), Vec::new());
            block.split(row, &mut values, &mut valid);
            self.weighted.sum(&valid, &mut weights);
        }
        let mut means = vec![0.0; self.weighted.length];
        self.weighted.sum(block.row(row), &mut means);
        for (sum, weight) in means.iter_mut().zip(&weights) {
            *sum /= weight.max(f32::MIN_POSITIVE);
        }
        let kept =
            Vec::from_iter(means.iter().map(|mean| (1.0 + (mean / self.bright).powi(4)).recip()));

        let mut differences = vec![0.0; self.layout.length];
        for &at in &self.alive {
            let packets = self.weighted.packets(at);
            let of_packets = means[packets.clone()].iter().zip(&kept[packets]);
            let readings = block.channel(row, at).iter().zip(of_packets);
            let out = differences[self.layout.channels[at].slots.clone()].iter_mut();
            for (difference, (pixel, (mean, kept))) in out.zip(readings) {
                *difference = or_zero((pixel - mean) * kept);
            }
        }
        Row { means, weights, kept, differences, holes }
    }

    fn holes(&self, block: &Block<'_>, row: usize) -> Vec<Hole> {
        let mut holes = Vec::new();
        for (place, &channel) in self.alive.iter().enumerate() {
            if block.holes(row)[channel] > 0 {
                let pixels = block.channel(row, channel).iter().enumerate();
                let missing = pixels.filter(|(_, pixel)| pixel.is_nan());
                holes.extend(missing.map(|(column, _)| Hole { column, place }));
            }
        }
        holes
    }

    /// Solves a batch of rows. If any has holes, it then fills those and solves again, some rounds over.
    fn solve_with_holes(&self, rows: &mut [Row], corrections: &mut [Lanes]) {
        self.solve(rows, corrections);
        if rows.iter().all(|row| row.holes.is_empty()) {
            return;
        }
        for _ in 0..HOLE_FILLING_ROUNDS {
            for (lane, row) in rows.iter_mut().enumerate() {
                self.fill_holes(row, |packet| corrections[packet][lane]);
            }
            self.solve(rows, corrections);
        }
    }

    /// The corrections `(AᵀK⁻¹A)⁻¹·AᵀK⁻¹·d` that the differences d of a batch of rows give.
    fn solve(&self, rows: &[Row], corrections: &mut [Lanes]) {
        let layout = self.layout;
        let starts = Vec::from_iter(self.alive.iter().map(|&at| layout.channels[at].slots.start));
        let windows = (&starts[..], layout.channels[0].window.len());
        let inverse = Mixing::new(starts.len(), |to, from| self.inverse[to * starts.len() + from]);
        let mut mixed = vec![0.0; layout.length];
        let mut by_packet = vec![0.0; self.weighted.length];
        corrections.fill([0.0; VECTOR]);
        for (lane, row) in rows.iter().enumerate() {
            multiply_runs(&inverse, windows, [&row.differences, &layout.ones], &mut mixed);
            self.plain.sum(&mixed, &mut by_packet);
            corrections.iter_mut().zip(&by_packet).for_each(|(lanes, sum)| lanes[lane] = *sum);
        }
        self.normal.solve(corrections);
    }

    /// Gives each hole the difference that the other readings of its instant foretell, under each packet's
    /// `correction`. That is a Gauss–Seidel step: it puts the hole's element of `K⁻¹·residuals` to zero.
    fn fill_holes(&self, row: &mut Row, correction: impl Fn(usize) -> f32) {
        for &Hole { column, place } in &row.holes {
            let slot = |at: usize| self.layout.channels[at].slot(column);
            let inverse = &self.inverse[place * self.alive.len()..][..self.alive.len()];
            let mut misfit = 0.0;
            for (&at, weight) in self.alive.iter().zip(inverse) {
                let packet = self.weighted.starts[at] + column;
                misfit += weight * (row.differences[slot(at)] - correction(packet));
            }
            row.differences[slot(self.alive[place])] -= misfit / inverse[place];
        }
    }
}

/// AᵀK⁻¹A, where K⁻¹ is the `inverse` of the channels that are `alive`. Each element of K⁻¹ joins the two
/// packets that its channels read at one instant.
fn normal_matrix(
    layout: &Layout,
    coadder: &Coadder<'_>,
    alive: &[usize],
    inverse: &DMatrix<f64>,
) -> Banded {
    let mut matrix = Banded::zeros(coadder.length, layout.spacing, layout.lags() + 1);
    for (a, &later) in alive.iter().enumerate() {
        for (b, &earlier) in alive[..=a].iter().enumerate() {
            let band = layout.delay(later).abs_diff(layout.delay(earlier)) / layout.spacing;
            matrix.add(coadder.packets(later), band, inverse[(a, b)]);
        }
    }
    matrix
}

/// The variance of the sum of the offsets of the channels that are `alive`, with these `shares`.
///
/// An offset is the mean of some pixels. Of two channels the narrower window lies in the wider one, and the
/// later stage reads all the charge that the earlier one does.
fn offset_variance(noise: &Noise, alive: &[usize], shares: &DVector<f64>) -> f64 {
    let covariance = DMatrix::from_fn(alive.len(), alive.len(), |a, b| {
        let (a, b) = (alive[a], alive[b]);
        let shot_noise = noise.charges[a].min(noise.charges[b]);
        (noise.covariance[(a, b)] + shot_noise) / noise.offset_pixels[a].max(noise.offset_pixels[b])
    });
    shares.dot(&(covariance * shares))
}

#[cfg(test)]
mod tests {
    use approx::{assert_abs_diff_eq, assert_relative_eq};
    use ndarray::{Array3, s};

    use super::*;
    use crate::block::by_hand::{SPACING, uncentred, white_noise, whole_layout};

    const COLUMNS: usize = 20;
    /// The packets that only the later stages read, before the one in stage 1's first column.
    const EARLY: usize = 2 * SPACING;

    /// Three amplifiers with their own variances, one common source, and offsets without error.
    fn noise(own: [f64; 3], common: f64) -> Noise {
        Noise {
            covariance: DMatrix::from_diagonal(&own.to_vec().into()).add_scalar(common),
            own: own.to_vec(),
            offset_pixels: vec![f64::INFINITY; 3],
            charges: vec![0.0; 3],
        }
    }

    struct Dense {
        charges: DVector<f64>,
        covariance: DMatrix<f64>,
    }

    /// Generalised least squares with dense matrices, on the valid readings of the first row.
    fn dense(pixels: &Array3<f64>, noise: &Noise) -> Dense {
        let valid = Vec::from_iter(pixels.indexed_iter().filter(|(_, pixel)| !pixel.is_nan()));
        let design = DMatrix::from_fn(valid.len(), COLUMNS + EARLY, |reading, packet| {
            let (stage, _, column) = valid[reading].0;
            f64::from(column + EARLY == packet + stage * SPACING)
        });
        let covariance = DMatrix::from_fn(valid.len(), valid.len(), |x, y| {
            let [(a, _, instant), (b, _, other_instant)] = [valid[x].0, valid[y].0];
            noise.covariance[(a, b)] * f64::from(instant == other_instant)
        });
        let weighted = design.transpose() * covariance.try_inverse().unwrap();
        let covariance = (&weighted * design).try_inverse().unwrap();
        let readings = DVector::from_iterator(valid.len(), valid.iter().map(|(_, pixel)| **pixel));
        Dense { charges: &covariance * (weighted * readings), covariance }
    }

    fn planes(pixels: &Array3<f64>, noise: &Noise) -> Planes {
        let layout = whole_layout(3, COLUMNS);
        LeastSquares::new(&layout, noise).unwrap().planes(&uncentred(&layout, pixels))
    }

    /// The largest distance of a pixel from the dense solution.
    fn distance(planes: &Planes, dense: &Dense) -> f64 {
        let found = planes.means.iter().zip(&planes.corrections).map(|(a, b)| f64::from(a + b));
        let expected = dense.charges.iter().skip(EARLY);
        found.zip(expected).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn faint_pixels_and_their_variances_are_those_of_the_dense_solution() {
        let (pixels, noise) = (white_noise((3, 1, COLUMNS), 1.0, 1), noise([1.0, 2.0, 4.0], 3.0));
        let (planes, dense) = (planes(&pixels, &noise), dense(&pixels, &noise));
        assert_abs_diff_eq!(distance(&planes, &dense), 0.0, epsilon = 1e-4);
        for (packet, &variance) in (EARLY..).zip(&planes.variances) {
            let expected = dense.covariance[(packet, packet)] as f32;
            assert_relative_eq!(variance, expected, max_relative = 1e-5);
        }
    }

    #[test]
    fn filling_a_hole_converges_on_the_dense_solution_without_that_reading() {
        let noise = noise([1.0, 2.0, 4.0], 3.0);
        let mut pixels = white_noise((3, 1, COLUMNS), 1.0, 1);
        // The hole lies at an instant of strong common noise.
        pixels.slice_mut(s![.., .., 12]).mapv_inplace(|pixel| pixel + 5.0);
        pixels[[2, 0, 12]] = f64::NAN;
        let dense = dense(&pixels, &noise);
        let error = dense.covariance.diagonal().min().sqrt();
        assert!(distance(&planes(&pixels, &noise), &dense) < 0.05 * error);

        let layout = whole_layout(3, COLUMNS);
        let solution = LeastSquares::new(&layout, &noise).unwrap();
        let mut rows = [solution.row(&uncentred(&layout, &pixels), 0)];
        let mut corrections = vec![[0.0; VECTOR]; solution.weighted.length];
        (0..5).for_each(|_| solution.solve_with_holes(&mut rows, &mut corrections));
        for (packet, &expected) in dense.charges.iter().enumerate() {
            let found = rows[0].means[packet] + corrections[packet][0];
            assert_abs_diff_eq!(f64::from(found), expected, epsilon = 1e-3);
        }
    }

    #[test]
    fn a_bright_packet_with_wrong_gains_gets_the_weighted_mean_and_leaves_no_ghost() {
        let noise = noise([1.0; 3], 3.0);
        let mut pixels = white_noise((3, 1, COLUMNS), 1e-3, 1);
        for (stage, reading) in [10_100.0, 10_000.0, 9_900.0].into_iter().enumerate() {
            pixels[[stage, 0, 7 + stage * SPACING]] = reading;
        }
        let planes = planes(&pixels, &noise);
        assert_relative_eq!(planes.means[7], 10_000.0);
        assert_relative_eq!(planes.variances[7], 4.0 / 3.0, max_relative = 1e-5);
        assert!(planes.corrections.iter().all(|ghost| ghost.abs() < 0.01));
    }

    #[test]
    fn offsets_and_spurious_charge_add_what_their_closed_forms_say() {
        let layout = whole_layout(3, COLUMNS);
        let noise =
            Noise { offset_pixels: vec![50.0; 3], charges: vec![0.5; 3], ..noise([3.0; 3], 2.0) };
        let solution = LeastSquares::new(&layout, &noise).unwrap();
        assert_relative_eq!(
            solution.offset_variance,
            (3.0 / 3.0 + 2.0 + 0.5) / 50.0,
            epsilon = 1e-12
        );
        // All stages see the first 10 transfers, two of them the next 3, and one the last 3.
        let transfers = 10.0 + 3.0 * 4.0 / 9.0 + 3.0 / 9.0;
        assert_relative_eq!(solution.effective_transfers(0..3), transfers, epsilon = 1e-9);
    }
}
