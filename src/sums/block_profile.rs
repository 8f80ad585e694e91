//! The [profile](super::profile) of one clean block.
//!
//! The later packets of a row are read by the first stages only, so anything that sets the pairs apart
//! would bend a plain profile: a wrong gain, shared noise, or charge that is made between the stages.
//! Each pair's own mean is therefore taken off its products, and the mean of all pairs put back.

use super::control_pairs::{FittedNoise, SourcePair};
use super::multiplier::Multiplier;
use super::profile::Bin;
use super::response::Response;
use crate::clean::{Ground, Mask};
use crate::simd::Buffer;

/// What the rows of a block have added to each packet of its coadded row.
pub(super) struct PacketSums {
    pub products: Buffer,
    /// The weights of the products in rows that have holes of their own.
    with_holes: Buffer,
    usual_rows: f64,
}

/// What is known of the whole block.
pub(super) struct BlockTotals<'a> {
    /// For each pair, its sum of products.
    pub pairs: &'a [f64],
    /// For each pair, the usual rows that this sum is worth.
    pub rows: &'a [f64],
    /// For each pair, its response in a usual row.
    pub responses: &'a [Response],
    /// The shared noise in a usual row.
    pub noise: &'a FittedNoise<'a>,
    /// The variance of the sum over all packets, from the scatter between rows.
    pub variance: f64,
}

/// The weighted products that each packet of a usual row should have.
struct ExpectedProducts {
    /// By the pairs' own means.
    by_own_means: Vec<f64>,
    /// For a charge of 1 e⁻.
    per_electron: Vec<f64>,
}

/// A packet of the coadded row that has products.
struct Packet {
    at: usize,
    /// The usual rows that its products are worth.
    rows: f64,
    /// The sum of the weights of its pairs, in a usual row.
    pair_weights: f64,
    /// The sum of the weights of its channels.
    channel_weights: f64,
}

impl PacketSums {
    pub fn new(multiplier: &Multiplier<'_>) -> Self {
        let zeros = Buffer::zeros(multiplier.coadder.length);
        Self { products: zeros.clone(), with_holes: zeros, usual_rows: 0.0 }
    }

    /// Counts a row whose products have been added.
    pub fn count(&mut self, multiplier: &Multiplier<'_>, mask: &Mask) {
        if mask.is_usual {
            self.usual_rows += 1.0;
        } else {
            multiplier.coadder.pair_sums([&mask.valid, &mask.own], &[], &mut self.with_holes);
        }
    }

    pub fn profile(&self, multiplier: &Multiplier<'_>, totals: &BlockTotals<'_>) -> Vec<Bin> {
        let Multiplier { clean, coadder, scale, .. } = multiplier;
        let ExpectedProducts { by_own_means, per_electron } =
            ExpectedProducts::of(multiplier, totals);
        let mut packets = self.packets(multiplier);
        packets.retain(|packet| per_electron[packet.at] > 0.0);

        let products: f64 = packets.iter().map(|one| f64::from(self.products[one.at])).sum();
        let response: f64 = packets.iter().map(|one| one.rows * per_electron[one.at]).sum();
        let mean_charge = products / response;

        let variances = model_variances(multiplier, &packets, mean_charge);
        // Real noise scatters the products more than the model says, and the filter does too.
        let seen_over_model = totals.variance / variances.iter().sum::<f64>();
        let inflation = seen_over_model.max(clean.operator().noise_gain());

        let origin = if clean.ground == Ground::Overscan { clean.block.layout.edge() } else { 0 };
        let (mut bins, first) = (Vec::new(), coadder.first - origin as isize);
        for (Packet { at, rows, .. }, variance) in packets.into_iter().zip(variances) {
            let levelling = rows * (mean_charge * per_electron[at] - by_own_means[at]);
            let bin = Bin {
                sum: scale * (f64::from(self.products[at]) + levelling),
                weight: scale * rows * per_electron[at],
                variance: inflation * variance,
                packets: rows,
            };
            bin.add_to(&mut bins, at.saturating_add_signed(first));
        }
        bins
    }

    fn packets(&self, multiplier: &Multiplier<'_>) -> Vec<Packet> {
        let (coadder, mask) = (&multiplier.coadder, multiplier.clean.usual_mask());
        let (mut pair_weights, mut channel_weights) =
            (vec![0.0; coadder.length], vec![0.0; coadder.length]);
        coadder.pair_sums([&mask.valid, &mask.own], &[], &mut pair_weights);
        coadder.sum(&mask.valid, &mut channel_weights);
        let packet = |at: usize| Packet {
            at,
            rows: self.usual_rows + f64::from(self.with_holes[at] / pair_weights[at]),
            pair_weights: pair_weights[at].into(),
            channel_weights: channel_weights[at].into(),
        };
        (0..coadder.length)
            .map(packet)
            .filter(|one| one.pair_weights > 0.0 && one.rows > 0.0)
            .collect()
    }
}

/// The variance of each packet's products under the pixel model, if all hold this `charge`.
fn model_variances(multiplier: &Multiplier<'_>, packets: &[Packet], charge: f64) -> Vec<f64> {
    let Multiplier { coadder, scale, .. } = multiplier;
    let alive = coadder.weights.iter().filter(|&&weight| weight > 0.0).count();
    // The root of the scale turns a channel's weight into its inverse variance.
    let unit = scale.sqrt();
    let typical = unit * (f64::from(coadder.weights.iter().sum::<f32>()) / alive as f64);
    let of_packet = |packet: &Packet| {
        let (pairs, all) = (scale * packet.pair_weights, unit * packet.channel_weights);
        packet.rows * Bin::variance_of_packet(pairs, all, typical, charge)
    };
    packets.iter().map(of_packet).collect()
}

impl ExpectedProducts {
    fn of(multiplier: &Multiplier<'_>, totals: &BlockTotals<'_>) -> Self {
        let zeros = vec![0.0; multiplier.coadder.length];
        let mut this = Self { by_own_means: zeros.clone(), per_electron: zeros };
        for pair in (0..totals.rows.len()).filter(|&pair| totals.rows[pair] > 0.0) {
            this.add_pair(multiplier, totals, pair);
        }
        this
    }

    /// Spreads a pair's mean sum of products over its packets, in the shape that charge has there.
    fn add_pair(&mut self, multiplier: &Multiplier<'_>, totals: &BlockTotals<'_>, pair: usize) {
        let (operator, term) = (multiplier.clean.operator(), multiplier.kernel.terms[pair]);
        let (layout, weight) = (operator.layout, multiplier.weight(pair));
        let first = (layout.packets(term).start - multiplier.coadder.first) as usize;
        let (by_own_means, per_electron) =
            (&mut self.by_own_means[first..], &mut self.per_electron[first..]);
        let mut mean = totals.pairs[pair] / totals.rows[pair];

        // The common mode's step leaves more of the shared noise where fewer channels are present, so
        // after it that noise has a shape of its own.
        if operator.mixes_channels() {
            let columns = layout.columns(term);
            let x = layout.channels[term.x].slot(columns.start);
            let y = layout.channels[term.y].slot(columns.start.wrapping_add_signed(term.lag));
            let passed = &operator.mask().own[y..][..columns.len()];
            for SourcePair { left, right, covariance } in totals.noise.by_sources(pair) {
                let couplings = left[x..].iter().zip(&right[y..]).map(|(left, right)| left * right);
                for (expected, (both, passed)) in by_own_means.iter_mut().zip(couplings.zip(passed))
                {
                    *expected += weight * covariance * f64::from(both * passed);
                    mean -= covariance * f64::from(both * passed);
                }
            }
        }

        let shape = operator.charge_by_column(term, &|_| 1.0);
        let whole: f64 = shape.iter().sum();
        if whole > 0.0 {
            add_shape(by_own_means, weight * mean / whole, &shape);
            add_shape(per_electron, weight * totals.responses[pair].uniform / whole, &shape);
        }
    }
}

fn add_shape(sums: &mut [f64], factor: f64, shape: &[f64]) {
    sums.iter_mut().zip(shape).for_each(|(sum, shape)| *sum += factor * shape);
}
