//! The [triples](super::triples) of one row, about that row's own centre.
//!
//! A [tilt](super::tilt) lowers a row's mean in proportion to its charge. Where the level changes from row
//! to row, the block's centres therefore miss each row's by some δ, and the sums hold
//!
//! ```text
//! first = δ        second = κ₂ + δ²        third = κ₃ + 3·δ·κ₂ + δ³
//! ```
//!
//! for each packet. To put the row's own mean in for δ would leave a bias of the order of 1/packets, with
//! the read noise in it. So every product of sums takes its factors from different lanes of the row, which
//! share no packet. That is a U-statistic, as Fisher's k-statistics are, and has no bias.

use crate::merge::merge_fields;
use crate::simd::{ByLane, VECTOR};

/// Weighted sums over the packets of a row, or of several.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct RowTriples {
    /// Of the products of three readings.
    pub third: f64,
    /// Of the same with 1 for the middle reading.
    pub second: f64,
    /// Of the shares of the packet's valid readings, which add up to 1 if it has them all.
    pub packets: f64,
}

merge_fields!(RowTriples: third, second, packets);

/// The same sums for each lane of one row.
pub(super) struct Lanes {
    third: [f64; VECTOR],
    second: [f64; VECTOR],
    /// Of the packet's mean reading.
    first: [f64; VECTOR],
    packets: [f64; VECTOR],
    /// The second sum without the filter, which the third does not pass either.
    unfiltered: [f64; VECTOR],
}

/// What is needed to move a row's sums to its own centre.
#[derive(Debug, Clone, Copy)]
pub(super) struct Centring {
    /// What a packet adds to the third sum, and to the second, if all its readings are 1.
    pub triple_weight: f64,
    /// The mean weight of a packet under the tilt, in the whole block. The row's own would bring the bias back.
    pub mean_weight: f64,
    /// The packets of the row that have a weight.
    pub packets: f64,
    /// The variance of their mean readings, with no tilt.
    pub variance: f64,
}

impl Lanes {
    pub fn new(sums: [ByLane; 5]) -> Self {
        let [third, second, first, packets, unfiltered] = sums.map(|lanes| lanes.map(f64::from));
        Self { third, second, first, packets, unfiltered }
    }

    /// The plain sums. They do for a row with no tilt, whose baseline has taken its mean.
    pub fn total(&self) -> RowTriples {
        let [third, second, packets] =
            [&self.third, &self.second, &self.packets].map(|lanes| lanes.iter().sum());
        RowTriples { third, second, packets }
    }

    /// The sums about the row's own centre. All three have one more factor, which is near 1.
    pub fn centred(&self, row: Centring) -> RowTriples {
        let Self { third, second, first, packets, unfiltered } = self;
        let lanes = row.packets.min(VECTOR as f64);
        if lanes < 3.0 {
            return RowTriples::default();
        }
        let third = across_lanes(third, packets, packets)
            - 3.0 * across_lanes(unfiltered, first, packets)
            + 2.0 * row.triple_weight * across_lanes(first, first, first);
        // The baseline has made the row's packets add up to 0, which gives any two a negative covariance.
        let weights = across_lanes(packets, packets, packets);
        let squared_shift =
            across_lanes(first, first, packets) + weights * row.variance / row.packets;
        let second = across_lanes(second, packets, packets) - row.triple_weight * squared_shift;

        let other_two =
            (row.mean_weight * row.packets / lanes).powi(2) * (lanes - 1.0) * (lanes - 2.0);
        RowTriples {
            third: third / other_two,
            second: second / other_two,
            packets: weights / other_two,
        }
    }
}

/// The sum of `a[i]·b[j]·c[k]` over all different lanes i, j and k, by inclusion and exclusion.
fn across_lanes(a: &[f64; VECTOR], b: &[f64; VECTOR], c: &[f64; VECTOR]) -> f64 {
    let [all_b, all_c]: [f64; 2] = [b, c].map(|lanes| lanes.iter().sum());
    let same_lane: f64 = b.iter().zip(c).map(|(b, c)| b * c).sum();
    let of_others = |i: usize| (all_b - b[i]) * (all_c - c[i]) - (same_lane - b[i] * c[i]);
    (0..VECTOR).map(|i| a[i] * of_others(i)).sum()
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn one_packet_in_each_lane_gives_fishers_k_statistics_at_any_level() {
        let readings: [f32; VECTOR] = std::array::from_fn(|at| (at * at % 7) as f32);
        let (n, mean) = (VECTOR as f64, f64::from(readings.iter().sum::<f32>()) / VECTOR as f64);
        let about_mean =
            |power| readings.iter().map(|&x| (f64::from(x) - mean).powi(power)).sum::<f64>();
        for level in [0.0, -5.0, 20.0] {
            let lanes = Lanes::new([3, 2, 1, 0, 2].map(|k| readings.map(|x| (x + level).powi(k))));
            let row = Centring { triple_weight: 1.0, mean_weight: 1.0, packets: n, variance: 0.0 };
            let RowTriples { third, second, packets } = lanes.centred(row);
            assert_relative_eq!(packets, n);
            assert_relative_eq!(second / n, about_mean(2) / (n - 1.0), epsilon = 1e-9);
            let k3 = n * about_mean(3) / ((n - 1.0) * (n - 2.0));
            assert_relative_eq!(third / n, k3, epsilon = 1e-9);
        }
    }
}
