//! Each packet's weighted sum over all its readings, in every row of a block, and the limit on that sum.

use crate::block::{Block, Coadder};
use crate::clean::baseline::Baseline;
use crate::clean::ground::Ground;
use crate::clean::robust::{median, outlier_limit, variance_bound};
use crate::clean::thresholds::CHARGE_MARGIN;
use crate::simd::{Buffer, dot, vectorized};

/// One packet of the coadded row in one row. They sort by row first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct RowPacket {
    pub row: usize,
    pub packet: usize,
}

/// A row's sum of squares.
#[derive(Debug, Clone, Copy)]
pub(super) struct RowPower {
    pub power: f32,
    /// What the power of a sound row is proportional to. It is 0 for a row with no pixels.
    pub size: f32,
}

pub(super) struct Packets<'a> {
    pub coadder: Coadder<'a>,
    /// The coadded rows, one after another.
    sums: Buffer,
    /// For each packet, the sum of the weights of the channels that read it.
    pub weights: Vec<f32>,
    /// For each row, the power of its coadded row. The size is the power that read noise alone would give.
    pub powers: Vec<RowPower>,
    /// A rough mean charge of a packet, in e⁻.
    pub charge: f32,
    /// For each packet, the inverse of the limit on its sum.
    inverse_limits: Vec<f32>,
    /// For each row, the greatest [height](Self::height) of a sum.
    pub peaks: Vec<f32>,
}

impl<'a> Packets<'a> {
    pub fn new(block: &Block<'a>, baseline: &Baseline, variances: &[f32], ground: Ground) -> Self {
        let coadder = Coadder::new(block.layout, variances);
        let mut weights = vec![0.0; coadder.length];
        coadder.sum(&baseline.basis.live, &mut weights);

        let mut sums = Buffer::zeros(block.rows * coadder.length);
        let mut powers = Vec::with_capacity(block.rows);
        for (row, sums) in sums.chunks_exact_mut(coadder.length).enumerate() {
            coadder.sum(block.row(row), sums);
            let channels = baseline.residuals.iter().zip(&coadder.weights);
            let size = channels.map(|(rows, weight)| rows[row].valid * weight).sum();
            powers.push(RowPower { power: dot(sums, sums), size });
        }

        // The charge sets the limits, and those set the peaks.
        let (inverse_limits, peaks) = (Vec::new(), Vec::new());
        let mut this = Self { coadder, sums, weights, powers, charge: 0.0, inverse_limits, peaks };
        // Noise can make the estimate negative, which no charge is.
        this.charge = this.shared_variance(ground).max(0.0);
        this.inverse_limits = this.find_inverse_limits();
        this.peaks = (0..block.rows).map(|row| this.peak(row)).collect();
        this
    }

    pub fn rows(&self) -> usize {
        self.powers.len()
    }

    /// The rows that have a valid pixel.
    pub fn live_rows(&self) -> Vec<usize> {
        (0..self.rows()).filter(|&row| self.powers[row].size > 0.0).collect()
    }

    /// The sum of each packet of a row.
    pub fn row(&self, row: usize) -> &[f32] {
        &self.sums[row * self.coadder.length..][..self.coadder.length]
    }

    /// The e⁻ from which a reading with this variance is an outlier, given the block's charge.
    pub fn limit(&self, noise_variance: f32) -> f32 {
        outlier_limit(noise_variance.into(), CHARGE_MARGIN * f64::from(self.charge)) as f32
    }

    /// The size of a packet's `sum`, in units of its limit.
    pub fn height(&self, packet: usize, sum: f32) -> f32 {
        sum.abs() * self.inverse_limits[packet]
    }

    /// The variance that a packet's readings have in common: its charge, without the outliers.
    fn shared_variance(&self, ground: Ground) -> f32 {
        // A charge λ adds λ·Σ w_i·w_j, over all i ≠ j, to the square of a packet's sum. That sum over
        // the pairs is about W·(W − w), where W is the packet's weight and w a typical channel's.
        // A packet with less weight than w is taken to have one reading, and so no pairs.
        let channels = &self.coadder.weights;
        let squares: f32 = channels.iter().map(|weight| weight * weight).sum();
        let typical_weight = squares / channels.iter().sum::<f32>();
        let of_pairs = |weight: &f32| weight * (weight - typical_weight).max(0.0);
        let pair_weights: f32 = self.weights.iter().map(of_pairs).sum();
        let whole_size: f32 = self.weights.iter().sum();

        // A row with holes keeps a share of its pixels, and the square of that share of the products.
        // An empty row gives no finite charge, and nor does any row if there are no pairs.
        let charge = |row: &RowPower| {
            (row.power - row.size) / (pair_weights * (row.size / whole_size).powi(2))
        };
        let typical = median(self.powers.iter().map(charge).filter(|charge| charge.is_finite()));

        // With a track in most rows that median is too high, and single packets must bound it. A row with
        // no pixels gives NaN here, which the bound skips.
        let mean_reading = |row: usize, packet: usize| {
            self.row(row)[packet] / (self.weights[packet] * self.powers[row].size / whole_size)
        };
        typical.min(variance_bound(self.rows(), self.coadder.length, ground, mean_reading))
    }

    /// The mean of readings with the weight W has the variance 1/W, and their sum is W times that mean. Most
    /// neighbours have the same W. A packet that no channel reads gets 0, so that it is never an outlier.
    fn find_inverse_limits(&self) -> Vec<f32> {
        let mut inverses = Vec::with_capacity(self.weights.len());
        for alike in self.weights.chunk_by(|a, b| a == b) {
            let weight = alike[0];
            let inverse =
                if weight > 0.0 { 1.0 / (weight * self.limit(weight.recip())) } else { 0.0 };
            inverses.extend(std::iter::repeat_n(inverse, alike.len()));
        }
        inverses
    }

    fn peak(&self, row: usize) -> f32 {
        let packets = self.row(row).iter().zip(&self.inverse_limits);
        let heights = packets.map(|(sum, inverse_limit)| sum.abs() * inverse_limit);
        // The bits of positive floats sort as they do, and whole numbers vectorise.
        vectorized(
            #[inline(always)]
            || f32::from_bits(heights.map(f32::to_bits).fold(0, u32::max)),
        )
    }
}
