//! The one form of the channels' covariance at one instant, and the test of whether they share noise.
//!
//! At lag 0 the amplifiers hold different packets, so they share noise and no charge. Each user
//! chooses the pixels that suit it (filtered rows, plain rows, some columns) and sums their products here.

use nalgebra::DMatrix;
use ndarray::ArrayView2;

use crate::block::Term;
use crate::geometry::Pairs;
use crate::measurement::Measurement;
use crate::simd::{Buffer, overlaps};
use crate::threshold::Threshold;

/// The sums of the products at lag 0, as symmetric matrices of channels × channels.
#[derive(Debug, Clone)]
pub(crate) struct SameInstant {
    sums: DMatrix<f64>,
    /// What each sum would be for a covariance of 1.
    counts: DMatrix<f64>,
}

/// How the correlations ρ of all pairs lie about 0.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct PairCorrelations {
    /// The pairs that were measured, which are the degrees of freedom.
    pub pairs: f64,
    /// `Σ n·ρ²`, where n counts a pair's products.
    pub chi_square: f64,
    /// `Σ (ρ² − 1/n)`: the squares, less what chance gives them.
    squares: f64,
}

/// When the χ² of [`PairCorrelations`] counts. With f pairs, that is from
/// `inflation·(f + z·√(2f)) + room` on, where z is the standard errors of `chance`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CorrelationLimit {
    /// Its rate holds for many pairs, whose χ² is nearly Gaussian.
    pub chance: Threshold,
    /// By how much χ² may be too large because a pair's products are not independent.
    pub inflation: f64,
    /// What is added for the long tail that χ² has with few pairs.
    pub room: f64,
}

impl SameInstant {
    pub fn zeros(channels: usize) -> Self {
        let zeros = DMatrix::zeros(channels, channels);
        Self { sums: zeros.clone(), counts: zeros }
    }

    /// From the sums and the counts of a kernel's `terms`, which all lie at lag 0.
    pub fn of_terms(channels: usize, terms: &[Term], sums: &[f64], counts: &[f64]) -> Self {
        let mut this = Self::zeros(channels);
        for ((term, &sum), &count) in terms.iter().zip(sums).zip(counts) {
            this.set(term.x, term.y, sum, count);
        }
        this
    }

    /// From each channel's centred pixels at the same instants, which have so many degrees of `freedom`.
    pub fn of_pixels(pixels: &[Buffer], freedom: f64) -> Self {
        let mut this = Self::zeros(pixels.len());
        let mut sums = vec![0.0; pixels.len()];
        for a in 0..pixels.len() {
            overlaps(&pixels[a], &pixels[..=a], &mut sums);
            for (b, &sum) in sums[..=a].iter().enumerate() {
                this.set(a, b, sum.into(), freedom);
            }
        }
        this
    }

    /// The same from a table of channels × instants, as one product of matrices.
    pub fn of_table(pixels: ArrayView2<'_, f32>, freedom: f64) -> Self {
        let (products, channels) = (pixels.dot(&pixels.t()), pixels.nrows());
        let sums = DMatrix::from_fn(channels, channels, |a, b| products[[a, b]].into());
        Self { sums, counts: DMatrix::from_element(channels, channels, freedom) }
    }

    fn set(&mut self, a: usize, b: usize, sum: f64, count: f64) {
        for place in [(a, b), (b, a)] {
            self.sums[place] = sum;
            self.counts[place] = count;
        }
    }

    /// Adds the products of other instants, among whose channels these lie at the given `places`.
    pub fn add(&mut self, other: &Self, places: &[usize]) {
        for (b, &column) in places.iter().enumerate() {
            for (a, &row) in places.iter().enumerate() {
                self.sums[(a, b)] += other.sums[(row, column)];
                self.counts[(a, b)] += other.counts[(row, column)];
            }
        }
    }

    /// The products that the covariance of two channels rests on.
    pub fn count(&self, a: usize, b: usize) -> f64 {
        self.counts[(a, b)]
    }

    /// The covariances in e⁻², with 0 where two channels have no instant in common.
    pub fn covariances(&self) -> DMatrix<f64> {
        self.sums.zip_map(&self.counts, |sum, count| if count > 0.0 { sum / count } else { 0.0 })
    }

    /// The correlations of channels that have these `variances`, or 0 if they are left out. What an
    /// earlier step has `taken` from two channels' covariance is put back first.
    pub fn correlations(
        &self,
        variances: &[f64],
        taken: impl Fn(usize, usize) -> f64,
    ) -> PairCorrelations {
        let mut found = PairCorrelations::default();
        for (a, b) in Pairs::indices(variances.len()) {
            let (count, both_variances) = (self.count(a, b), variances[a] * variances[b]);
            if count > 0.0 && both_variances > 0.0 {
                let square = (self.sums[(a, b)] / count + taken(a, b)).powi(2) / both_variances;
                found.pairs += 1.0;
                found.chi_square += count * square;
                found.squares += square - count.recip();
            }
        }
        found
    }
}

impl PairCorrelations {
    /// The mean of ρ² over the pairs, without what chance gives. It is NaN of no pairs.
    pub fn mean_square(self) -> f64 {
        self.squares / self.pairs
    }

    pub fn exceeds(self, limit: CorrelationLimit) -> bool {
        let excess = (self.chi_square - limit.room) / limit.inflation - self.pairs;
        limit.chance.is_above(Measurement::from_variance(excess, 2.0 * self.pairs))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::threshold::THREE_SIGMA;

    #[test]
    fn pixels_of_other_instants_add_to_the_channels_that_both_have() {
        let pixels = |value: f32| Buffer::from(&[value; 16][..]);
        let mut two = SameInstant::of_pixels(&[pixels(1.0), pixels(2.0)], 16.0);
        let three = SameInstant::of_pixels(&[pixels(3.0), pixels(9.0), pixels(-1.0)], 16.0);
        two.add(&three, &[0, 2]);
        assert_eq!(two.covariances(), DMatrix::from_row_slice(2, 2, &[5.0, -0.5, -0.5, 2.5]));
        assert_eq!(two.count(0, 1), 32.0);
    }

    #[test]
    fn chi_square_counts_only_the_pairs_that_were_measured() {
        let terms = [Term::new(0, 1, 0), Term::new(0, 2, 0), Term::new(0, 3, 0)];
        let seen = SameInstant::of_terms(4, &terms, &[50.0, 0.0, 70.0], &[100.0, 0.0, 100.0]);
        // The one pair has ρ = (0.5 + 0.1)/√(4·9) = 0.1.
        let found = seen.correlations(&[4.0, 9.0, 1.0, 0.0], |_, _| 0.1);
        assert_eq!(found.pairs, 1.0);
        assert_relative_eq!(found.chi_square, 1.0, epsilon = 1e-12);
        assert_relative_eq!(found.mean_square(), 0.0, epsilon = 1e-12);
    }

    #[test]
    fn the_limit_lies_where_its_formula_says() {
        let chance = Threshold::false_alarms(THREE_SIGMA);
        let limit = CorrelationLimit { chance, inflation: 1.5, room: 10.0 };
        let exceeds =
            |pairs, chi_square| PairCorrelations { pairs, chi_square, squares: 0.0 }.exceeds(limit);
        // 1.5·(8 + 3·4) + 10 = 40.
        assert!(exceeds(8.0, 40.1) && !exceeds(8.0, 39.9) && !exceeds(0.0, 0.0));
    }
}
