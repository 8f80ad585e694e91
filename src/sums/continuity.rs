//! The charge in each [part](crate::block::Part) of a stream's products, and how it differs from the rest.
//!
//! Distant pairs have more products across the break, and late stages more at the row's start. A
//! transfer loss or a wrong gain would therefore set the parts apart, so they are compared pair by pair.
//! Products are weighted by their inverse variance, so a pool need not weigh them again.

use ndarray::{Array1, Array2};

use super::sum::{MeasuredBlock, Sum};
use crate::block::PARTS;
use crate::geometry::Pairs;
use crate::merge::merge_fields;

/// Both lists are by part, or empty where the rows are not one stream.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Continuity {
    pub charges: Vec<Weighted>,
    /// What each part has more than the other two.
    pub excesses: Vec<Weighted>,
}

/// A weighted sum of the pairs' spurious charges.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Weighted {
    pub sum: f64,
    /// The shared noise in it, as the control pairs measure that.
    pub noise: f64,
    pub weight: f64,
    /// Of the sum, from the scatter between rows.
    pub variance: f64,
}

merge_fields!(Continuity: charges, excesses);
merge_fields!(Weighted: sum, noise, weight, variance);

/// What a block has measured of each part of each pair.
pub(crate) struct ByPart {
    pub sums: Vec<f64>,
    /// It is empty without control pairs.
    pub noise: Vec<f64>,
    /// What the sums would be for a spurious charge of 1.
    pub serial: Vec<f64>,
    /// The variances of the sums under white noise of 1 e⁻.
    pub variances: Vec<f64>,
    /// Rows × terms.
    pub residuals: Array2<f64>,
}

impl Sum for Continuity {
    fn of(block: &MeasuredBlock<'_>) -> Self {
        let Some(parts) = &block.by_part else { return Self::default() };
        let noises = block.covariances.variances();
        let pairs = Vec::from_iter(Pairs::indices(noises.len()));
        // The inverse variance of the spurious charge that each term gives.
        let information = |term: usize| {
            let ((i, j), serial) = (pairs[term % pairs.len()], parts.serial[term]);
            let variance = noises[i]? * noises[j]? * parts.variances[term];
            (serial > 0.0 && variance > 0.0).then(|| serial * serial / variance)
        };
        let own = Array1::from_shape_fn(parts.sums.len(), |term| information(term).unwrap_or(0.0));
        let of_pair = crate::block::by_pair(&own.to_vec(), pairs.len());
        // The share of its pair's information that one part has.
        let share = |part: usize, term: usize| {
            let pair = term % pairs.len();
            own[part * pairs.len() + pair] / of_pair[pair].max(f64::MIN_POSITIVE)
        };
        let is_in = |part: usize, term: usize| f64::from(term / pairs.len() == part);
        let sums = |factor: &dyn Fn(usize, usize) -> f64| {
            let weights = |part| Array1::from_shape_fn(own.len(), |at| own[at] * factor(part, at));
            (0..PARTS.len()).map(|part| parts.weighted(&weights(part))).collect()
        };
        Self {
            charges: sums(&is_in),
            excesses: sums(&|part, term| is_in(part, term) - share(part, term)),
        }
    }
}

impl ByPart {
    /// The sum of the terms' spurious charges with these weights. Its weight is that of the positive ones.
    fn weighted(&self, weights: &Array1<f64>) -> Weighted {
        let factors = Array1::from_shape_fn(weights.len(), |term| match weights[term] {
            0.0 => 0.0,
            weight => weight / self.serial[term],
        });
        let sum = |terms: &[f64]| factors.iter().zip(terms).map(|(a, b)| a * b).sum();
        let by_row = self.residuals.dot(&factors);
        // The residuals' own mean and the column means each cost a row.
        let rows = by_row.len() as f64;
        Weighted {
            sum: sum(&self.sums),
            noise: sum(&self.noise),
            weight: weights.iter().filter(|&&weight| weight > 0.0).sum(),
            variance: by_row.dot(&by_row) * rows / (rows - 2.0).max(1.0),
        }
    }
}
