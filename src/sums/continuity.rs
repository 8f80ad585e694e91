//! The charge in each [part](crate::block::Part) of a stream's products, and how it differs from the rest.
//!
//! Distant pairs have more products across the break, and late stages more at the row's start. A
//! transfer loss or a wrong gain would therefore set the parts apart, so they are compared pair by pair.
//! Products are weighted by their inverse variance, so a pool need not weigh them again.

use ndarray::Array1;

use super::by_part::ByPart;
use super::measured_block::MeasuredBlock;
use super::sum::Sum;
use crate::block::{PARTS, by_pair};
use crate::covariance::RowScatter;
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
    /// The variance of the sum, from the scatter between rows.
    pub variance: f64,
}

merge_fields!(Continuity: charges, excesses);
merge_fields!(Weighted: sum, noise, weight, variance);

impl Sum for Continuity {}

impl Continuity {
    pub(super) fn of(block: &MeasuredBlock<'_>) -> Self {
        let Some(parts) = &block.by_part else { return Self::default() };
        let information = information(parts, &block.covariances.variances());
        let pairs = information.len() / PARTS.len();
        let of_pair = by_pair(&information, pairs);
        let mut this = Self::default();
        for (part, of_part) in information.chunks(pairs).enumerate() {
            let is_in_part = |term: usize| f64::from(term / pairs == part);
            // The share of its pair's information that this part has.
            let share =
                |term: usize| of_part[term % pairs] / of_pair[term % pairs].max(f64::MIN_POSITIVE);
            let terms = 0..information.len();
            let charge = terms.clone().map(|term| information[term] * is_in_part(term));
            this.charges.push(Weighted::of(parts, &charge.collect()));
            // These weights add up to 0 within each pair, which sets this part against the other two.
            let excess = terms.map(|term| information[term] * (is_in_part(term) - share(term)));
            this.excesses.push(Weighted::of(parts, &excess.collect()));
        }
        this
    }
}

/// The inverse variance of the spurious charge that each term gives, or 0. `noises` are the channels'
/// variances.
fn information(parts: &ByPart, noises: &[Option<f64>]) -> Vec<f64> {
    let pairs = Vec::from_iter(Pairs::indices(noises.len()));
    let of_term = |term: usize| {
        let ((i, j), serial) = (pairs[term % pairs.len()], parts.serial[term]);
        let variance = noises[i]? * noises[j]? * parts.variances[term];
        (serial > 0.0 && variance > 0.0).then(|| serial * serial / variance)
    };
    (0..parts.sums.len()).map(|term| of_term(term).unwrap_or(0.0)).collect()
}

impl Weighted {
    /// The sum of the terms' spurious charges with these weights. Its weight is that of the positive ones.
    fn of(parts: &ByPart, weights: &Array1<f64>) -> Self {
        let factors = Array1::from_shape_fn(weights.len(), |term| match weights[term] {
            0.0 => 0.0,
            weight => weight / parts.serial[term],
        });
        let sum = |terms: &[f64]| factors.iter().zip(terms).map(|(a, b)| a * b).sum();
        let by_row = parts.residuals.dot(&factors);
        // A scrap of two rows is counted with one degree of freedom.
        let fitted = RowScatter::MEAN_AND_COLUMN_MEANS.min(by_row.len().saturating_sub(1));
        let scatter = RowScatter::new(by_row.len(), fitted);
        Self {
            sum: sum(&parts.sums),
            noise: sum(&parts.noise),
            weight: weights.iter().filter(|&&weight| weight > 0.0).sum(),
            variance: scatter.map_or(0.0, |scatter| scatter.variance(by_row.dot(&by_row))),
        }
    }
}
