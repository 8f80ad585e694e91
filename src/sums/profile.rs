//! The column profile: the charge of each packet of a region, from the pairs' products.
//!
//! Spurious charge is flat along the overscan. The active area, deferred charge and glow are not. Unlike a
//! column's mean, it is blind to the baseline of the electronics. Products are weighted by their
//! inverse variance, so a pool need not weigh them again.

use std::ops::Range;

use super::sum::Sum;
use super::thresholds::LEAST_READ_NOISE_SHARE;
use crate::measurement::Measurement;
use crate::merge::merge_fields;

/// Each of the first packets has a bin. From there the bins double in width after every half as many.
const SINGLE: usize = 512;

/// Packets lie in [bins](bin_of). They are counted from the first of the overscan, and in any other region from
/// column 0 of stage 1.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Profile {
    /// The bins of the pixels that the value rests on.
    pub used: Vec<Bin>,
    /// The bins of the columns that their block cut, as they were before.
    pub cut: Vec<Bin>,
    /// The columns before the overscan. The overscan's sums have their [outline](mod@super::outline), counted
    /// backwards. Those of the active area have one bin, for the [step](super::edge_step) at its end.
    pub active: Vec<Bin>,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Bin {
    /// The weighted sum of products.
    pub sum: f64,
    /// What that would be for a charge of 1 e⁻.
    pub weight: f64,
    /// The variance of the sum, if the charge is no more than elsewhere.
    pub variance: f64,
    /// The columns times the rows.
    pub packets: f64,
}

merge_fields!(Profile: used, cut, active);
merge_fields!(Bin: sum, weight, variance, packets);

impl Sum for Profile {}

impl Bin {
    /// The charge of a packet in e⁻, if any was measured.
    pub fn charge(self) -> Option<Measurement> {
        let charge = Measurement::new(self.sum / self.weight, self.variance.sqrt() / self.weight);
        charge.ok().filter(|_| self.packets > 0.0)
    }

    /// Puts it among `bins`, for this packet.
    pub fn add_to(self, bins: &mut Vec<Self>, packet: usize) {
        bins.resize(bins.len().max(bin_of(packet) + 1), Self::default());
        crate::merge::Merge::merge(&mut bins[bin_of(packet)], &self);
    }

    /// The variance of a `charge` that the median deviation of so many `rows` has given.
    pub fn variance_from_median(charge: f64, rows: f64) -> f64 {
        /// A Gaussian's sample variance has a relative variance of 2/n, and the median deviation is 37 % efficient.
        const RELATIVE_VARIANCE: f64 = 5.4;
        RELATIVE_VARIANCE * charge * charge / rows
    }

    /// The variance of one packet's products, `Σ_pairs w_i·w_j·x_i·x_j`, under the pixel model.
    ///
    /// `pairs` is the sum of `w_i·w_j`, `all` that of the channels' weights, and `one` a typical
    /// weight. The weights are inverse variances.
    pub fn variance_of_packet(pairs: f64, all: f64, one: f64, charge: f64) -> f64 {
        // This is the read noise's share of a pixel's variance.
        let noise = (1.0 - charge * one).clamp(LEAST_READ_NOISE_SHARE, 1.0);
        let charge = charge.max(0.0);
        pairs * noise * (noise + 2.0 * charge * (all - one).max(0.0))
            + pairs * pairs * charge * (2.0 * charge + 1.0)
    }
}

/// The bins do not depend on the frame's width, so those of any frames can be merged.
pub(crate) fn bin_of(packet: usize) -> usize {
    let doublings = (packet / SINGLE).checked_ilog2().map_or(0, |log| log as usize + 1);
    (packet >> doublings) + doublings * SINGLE / 2
}

/// The packets of some bins.
pub(crate) fn packets_of(bins: Range<usize>) -> Range<usize> {
    let first = |bin: usize| {
        let doublings = (bin / (SINGLE / 2)).saturating_sub(1);
        (bin - doublings * SINGLE / 2) << doublings
    };
    first(bins.start)..first(bins.end)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_packet_lies_in_its_bin() {
        for packet in 0..20_000 {
            let bin = bin_of(packet);
            assert!(packets_of(bin..bin + 1).contains(&packet), "{packet}");
        }
        assert_eq!([511, 512, 513, 514, 1024].map(bin_of), [511, 512, 512, 513, 768]);
    }
}
