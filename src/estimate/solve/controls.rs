//! The shared noise that the [control pairs](crate::sums::controls) measure in the weighted mean of the
//! pairs, and how much both scatter from row to row.

use super::student::student;
use crate::sums::Scatter;

/// A sum of products in the [`Scatter`].
#[derive(Debug, Clone, Copy)]
pub(super) struct Entry {
    pub index: usize,
    /// What turns the sum into a covariance.
    pub divisor: f64,
}

impl Entry {
    /// The covariance of the errors of two entries, in e⁻⁴.
    pub fn covariance(self, other: Self, scatter: &Scatter) -> f64 {
        scatter.get(self.index, other.index) / (self.divisor * other.divisor)
    }
}

/// A pair that is used.
#[derive(Debug, Clone, Copy)]
pub(super) struct UsedPair {
    /// Its own products. Their index is its place in u order.
    pub products: Entry,
    /// The controls, which all pairs of its lag have together.
    pub controls: Entry,
    /// Its place in a list by lag.
    pub lag: usize,
    /// Its share of the weighted mean.
    pub weight: f64,
}

/// What the controls show. Values are in e⁻², and variances in e⁻⁴.
#[derive(Debug, Clone)]
pub(super) struct Controls {
    /// The shared noise in the weighted mean of the pairs.
    pub noise: f64,
    /// The variance of that measure.
    pub variance: f64,
    /// The variance of the weighted mean of the pairs itself.
    pub variance_of_pairs: f64,
    /// The squared pull of the shared noise at each lag that has any pairs.
    pub squared_pulls: Vec<f64>,
    /// The variance of the weighted mean, if each lag had an independent error of 1.
    pub variance_of_unit_lags: f64,
}

impl Controls {
    /// `noise` is the shared noise in each pair's sum of products, in u order.
    pub fn new(pairs: &[UsedPair], noise: &[f64], scatter: &Scatter) -> Self {
        let student = student(scatter.freedom);
        let lags = pairs.iter().map(|pair| pair.lag + 1).max().unwrap_or(0);
        let mut controls = Self {
            noise: 0.0,
            variance: student * variance_of_mean(pairs, |pair| pair.controls, scatter),
            variance_of_pairs: student * variance_of_mean(pairs, |pair| pair.products, scatter),
            squared_pulls: Vec::new(),
            variance_of_unit_lags: 0.0,
        };
        for lag in 0..lags {
            let at_lag = || pairs.iter().filter(|pair| pair.lag == lag);
            let Some(entry) = at_lag().next().map(|pair| pair.controls) else { continue };
            let weight: f64 = at_lag().map(|pair| pair.weight).sum();
            let weighted_noise: f64 = at_lag()
                .map(|pair| pair.weight * noise[pair.products.index] / pair.products.divisor)
                .sum();
            controls.noise += weighted_noise;
            controls.variance_of_unit_lags += weight * weight;

            let variance_of_sum = student * scatter.get(entry.index, entry.index);
            if variance_of_sum > 0.0 && weight > 0.0 {
                let sum = weighted_noise / weight * entry.divisor;
                controls.squared_pulls.push(sum.powi(2) / variance_of_sum);
            }
        }
        controls
    }
}

/// `AᵀΣA` for the weighted mean of one entry of each pair.
fn variance_of_mean(pairs: &[UsedPair], entry: fn(&UsedPair) -> Entry, scatter: &Scatter) -> f64 {
    let entries = Vec::from_iter(pairs.iter().map(entry));
    let factors = pairs.iter().zip(&entries).map(|(pair, entry)| pair.weight / entry.divisor);
    let factors = Vec::from_iter(factors);
    let mut variance = 0.0;
    for (u, a) in entries.iter().zip(&factors) {
        let row = entries.iter().zip(&factors).map(|(v, b)| a * b * scatter.get(u.index, v.index));
        variance += row.sum::<f64>();
    }
    variance
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// Three amplifiers: two pairs at the first lag and one at the second, of 10 products each.
    #[test]
    fn the_controls_of_a_lag_are_shared_by_its_pairs() {
        let pair = |index, lag: usize, weight| UsedPair {
            products: Entry { index, divisor: 10.0 },
            controls: Entry { index: 3 + lag, divisor: [20.0, 10.0][lag] },
            lag,
            weight,
        };
        let pairs = [pair(0, 0, 0.4), pair(1, 1, 0.2), pair(2, 0, 0.4)];
        // Every covariance has a variance of 1, and the controls have 0.25 and 4. Student's t adds a half.
        let scatter = Scatter {
            lower: vec![100.0, 0.0, 100.0, 0.0, 0.0, 100.0],
            controls: vec![0.0, 0.0, 0.0, 100.0, 0.0, 0.0, 0.0, 0.0, 400.0],
            freedom: 6.0,
        };
        let controls = Controls::new(&pairs, &[30.0, -60.0, 30.0], &scatter);
        assert_relative_eq!(controls.noise, 0.8 * 3.0 - 0.2 * 6.0, epsilon = 1e-12);
        assert_relative_eq!(controls.variance_of_pairs, 1.5 * 0.36, epsilon = 1e-12);
        assert_relative_eq!(controls.variance, 1.5 * (0.64 * 0.25 + 0.04 * 4.0), epsilon = 1e-12);
        assert_relative_eq!(controls.variance_of_unit_lags, 0.68, epsilon = 1e-12);
        assert_relative_eq!(controls.squared_pulls[..], [24.0, 6.0][..], epsilon = 1e-12);
    }
}
