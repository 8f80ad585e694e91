//! Solving a system: the weights, the value and its error.
//!
//! A new weighting is a variant of `Weighting`, which names it for the flags and JSON, and an entry in the
//! `Literal` of Python's `_call.py`. Compute it in `weights`, and choose it here and in `precision`. Test
//! that `AᵀD = 1` in `tests/library/theory.rs`, and its pulls in `monte_carlo.rs`.

use ndarray::{Array1, Array2};

use super::system::System;
use crate::error::{Error, Result};
use crate::measurement::Measurement;
use crate::options::Weighting;
use crate::sigma::Sigma;
use crate::sums::Scatter;
use crate::weights::Weights;

/// The least part of a pixel's variance that Σ takes for read noise.
const NOISE_FLOOR: f64 = 1e-3;
/// The floor after cleaning, where Σ gives only the weights. With much charge the read noise is a
/// small difference of large numbers, and weights that follow its error cost more than they gain.
const CLEANED_NOISE_FLOOR: f64 = 0.1;

/// Below this many degrees of freedom, an error from the scatter is itself uncertain by over 16 %.
const TRUSTED_FREEDOM: f64 = 18.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ErrorFrom {
    /// The pixel model's Σ.
    Model,
    /// The scatter between rows.
    Scatter,
    /// The larger of those two, since the rows are too few to trust their scatter.
    FewRows,
}

pub(crate) struct Solution {
    pub charge: Measurement,
    /// The weighting that was used.
    pub weighting: Weighting,
    pub weights: Weights,
    /// Of each pair's covariance.
    pub variances: Array1<f64>,
    pub error_from: ErrorFrom,
}

impl System<'_> {
    pub(super) fn solve(&self, weighting: Weighting) -> Result<Solution> {
        let (empirical, cleaned) = (weighting == Weighting::Empirical, self.settings.recipe());
        let scatter = self.sums.scatter.as_ref().filter(|_| empirical || cleaned.is_some());
        if empirical {
            let too_late = "empirical weights must be chosen before the frame is measured";
            let scatter = scatter.ok_or_else(|| Error::setting("weights", too_late))?;
            if scatter.freedom >= self.rows_to_fit() as f64
                && let Ok(solution) = self.fit_empirical(scatter)
            {
                return Ok(solution);
            }
        }
        let sigma = self.weighting_sigma();
        let (weighting, weights) = match weighting {
            Weighting::Simple => (weighting, Weights::simple(self.distances.view())?),
            _ => (Weighting::Optimal, Weights::optimal(sigma.view(), self.distances.view())?),
        };
        let (mut variance, mut error_from) = (weights.variance(sigma.view())?, ErrorFrom::Model);
        let mut variances = sigma.diag().to_owned();
        drop(sigma);
        if let Some(scatter) = scatter {
            let sigma = self.empirical_sigma(scatter);
            let seen = weights.variance(sigma.view()).unwrap_or(0.0) * student(scatter.freedom);
            if scatter.freedom >= TRUSTED_FREEDOM && seen > 0.0 {
                (variance, variances, error_from) =
                    (seen, sigma.diag().to_owned(), ErrorFrom::Scatter);
            } else {
                (variance, error_from) = (variance.max(seen), ErrorFrom::FewRows);
            }
        }
        let charge = self.charge(&weights, variance)?;
        Ok(Solution { charge, weighting, weights, variances, error_from })
    }

    /// The Σ behind the weights of a solution, scaled so that `AᵀΣA` is its variance.
    pub fn sigma(&self, weighting: Weighting) -> Result<Sigma> {
        let Solution { charge, weighting, weights, .. } = self.solve(weighting)?;
        let fitted = self.sums.scatter.as_ref().filter(|_| weighting == Weighting::Empirical);
        let matrix =
            fitted.map_or_else(|| self.weighting_sigma(), |rows| self.empirical_sigma(rows));
        let scale = charge.standard_error.powi(2) / weights.variance(matrix.view())?;
        let (pairs, matrix) = (self.settings.sensor.pairs(), matrix * scale);
        if !matrix.iter().all(|element| element.is_finite()) {
            return Err(Error::numerical("Σ holds a value that is not finite"));
        }
        let pairs = self.used.iter().map(|&u| pairs[u]).collect();
        Ok(Sigma { pairs, distances: self.distances.clone(), matrix })
    }

    /// The degrees of freedom that a fit of empirical weights needs.
    pub fn rows_to_fit(&self) -> usize {
        4 * self.used.len() + 20
    }

    pub fn weighting_sigma(&self) -> Array2<f64> {
        let cleaned = self.settings.recipe().is_some();
        self.model_sigma(if cleaned { CLEANED_NOISE_FLOOR } else { NOISE_FLOOR })
    }

    pub(super) fn empirical_sigma(&self, scatter: &Scatter) -> Array2<f64> {
        Array2::from_shape_fn([self.used.len(); 2], |(u, v)| self.shared.element(scatter, u, v))
    }

    /// Σ from the scatter between rows, if those are enough to trust it.
    pub fn sigma_of_rows(&self) -> Option<Array2<f64>> {
        let scatter = self.sums.scatter.as_ref().filter(|rows| rows.freedom >= TRUSTED_FREEDOM)?;
        Some(self.empirical_sigma(scatter) * student(scatter.freedom))
    }

    fn fit_empirical(&self, scatter: &Scatter) -> Result<Solution> {
        let sigma = self.empirical_sigma(scatter);
        let weights = Weights::optimal(sigma.view(), self.distances.view())?;
        // Weights that are fitted to the rows they combine seem better than the true optimum, and
        // are really worse than it. Wishart's distribution gives both factors.
        let (all, left) = (scatter.freedom, scatter.freedom - self.used.len() as f64 + 1.0);
        let overfit = all / left * (all - 1.0) / (left - 1.0);
        let variance = weights.variance(sigma.view())? * overfit * student(left);
        let (charge, variances) = (self.charge(&weights, variance)?, sigma.diag().to_owned());
        let (weighting, error_from) = (Weighting::Empirical, ErrorFrom::Scatter);
        Ok(Solution { charge, weighting, weights, variances, error_from })
    }

    /// `AᵀC`: Eq. (23) for spurious charge, and Eq. (43) for uniform charge.
    fn charge(&self, weights: &Weights, variance: f64) -> Result<Measurement> {
        let charge = Measurement::from_variance(weights.values().dot(&self.covariances), variance);
        (charge.value.is_finite() && charge.standard_error.is_normal())
            .then_some(charge)
            .ok_or_else(|| {
                Error::numerical("the pixels give no finite value and error: check the gain")
            })
    }
}

/// The variance of Student's t, by which an estimated variance must grow for pulls of width 1.
pub(super) fn student(freedom: f64) -> f64 {
    let freedom = freedom.max(3.0);
    freedom / (freedom - 2.0)
}
