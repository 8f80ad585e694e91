//! Solving a system: the weights, the value and its error.
//!
//! A new weighting is a variant of `Weighting`, which names it for the flags and JSON, and an entry in the
//! `Literal` of Python's `_call.py`. Compute it in `weights`, and choose it here and in `precision`. Test
//! that `AᵀD = 1` in `tests/library/theory.rs`, and its pulls in `monte_carlo.rs`.

use ndarray::{Array1, Array2};

use super::student::student;
use super::system::System;
use super::thresholds::{
    FREEDOM_BESIDE_WEIGHTS, FREEDOM_FOR_EACH_WEIGHT, LEAST_NOISE_SHARE,
    LEAST_NOISE_SHARE_OF_WEIGHTS, TRUSTED_FREEDOM,
};
use crate::error::{Error, Result};
use crate::measurement::Measurement;
use crate::options::Weighting;
use crate::sigma::Sigma;
use crate::sums::Scatter;
use crate::weights::Weights;

/// The source of a solution's error.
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
    /// The variance of each used pair's covariance.
    pub variances: Array1<f64>,
    pub error_from: ErrorFrom,
}

impl System<'_> {
    pub(super) fn solve(&self, weighting: Weighting) -> Result<Solution> {
        let scatter = self.sums.scatter.as_ref();
        if weighting != Weighting::Empirical {
            // The paper's estimators keep the paper's error, even if the scatter was measured.
            let is_cleaned = self.settings.recipe().is_some();
            return self.with_model_weights(weighting, scatter.filter(|_| is_cleaned));
        }
        let too_late = "empirical weights must be chosen before the frame is measured";
        let scatter = scatter.ok_or_else(|| Error::setting("weights", too_late))?;
        let (freedom, needed) = (scatter.freedom, self.rows_to_fit());
        if freedom >= needed as f64 {
            match self.with_empirical_weights(scatter) {
                Ok(solution) => return Ok(solution),
                Err(error) => log::debug!("optimal weights replace the empirical ones: {error}"),
            }
        } else {
            log::debug!(
                "optimal weights replace the empirical ones, which need {needed} degrees of freedom and have {freedom:.0}"
            );
        }
        self.with_model_weights(Weighting::Optimal, Some(scatter))
    }

    /// Simple or optimal weights. The error is the pixel model's, unless a `scatter` is given.
    fn with_model_weights(
        &self,
        weighting: Weighting,
        scatter: Option<&Scatter>,
    ) -> Result<Solution> {
        let sigma = self.weighting_sigma();
        let weights = match weighting {
            Weighting::Simple => Weights::simple(self.distances.view())?,
            _ => Weights::optimal(sigma.view(), self.distances.view())?,
        };
        let mut variance = weights.variance(sigma.view())?;
        let mut variances = sigma.diag().to_owned();
        let mut error_from = ErrorFrom::Model;
        // With many amplifiers Σ is large, so only one is held at a time.
        drop(sigma);
        if let Some(scatter) = scatter {
            let sigma = self.empirical_sigma(scatter);
            let of_rows = weights.variance(sigma.view()).unwrap_or(0.0) * student(scatter.freedom);
            let ratio = (of_rows / variance).sqrt();
            let taken = if scatter.freedom >= TRUSTED_FREEDOM && of_rows > 0.0 {
                variance = of_rows;
                variances = sigma.diag().to_owned();
                error_from = ErrorFrom::Scatter;
                "it is taken"
            } else {
                variance = variance.max(of_rows);
                error_from = ErrorFrom::FewRows;
                "the larger of the two is taken"
            };
            log::debug!(
                "the scatter between rows gives {ratio:.2} times the pixel model's error, and with {:.0} degrees of freedom {taken}",
                scatter.freedom
            );
        }
        let charge = self.charge(&weights, variance)?;
        Ok(Solution { charge, weighting, weights, variances, error_from })
    }

    fn with_empirical_weights(&self, scatter: &Scatter) -> Result<Solution> {
        let sigma = self.empirical_sigma(scatter);
        let weights = Weights::optimal(sigma.view(), self.distances.view())?;
        // Weights that are fitted to the rows they combine seem better than the true optimum, and
        // are really worse than it. Wishart's distribution gives both factors.
        let freedom = scatter.freedom;
        let left_by_fit = freedom - self.used.len() as f64 + 1.0;
        let overfit = freedom / left_by_fit * (freedom - 1.0) / (left_by_fit - 1.0);
        let variance = weights.variance(sigma.view())? * overfit * student(left_by_fit);
        Ok(Solution {
            charge: self.charge(&weights, variance)?,
            weighting: Weighting::Empirical,
            weights,
            variances: sigma.diag().to_owned(),
            error_from: ErrorFrom::Scatter,
        })
    }

    /// The Σ behind the weights of a solution, scaled so that `AᵀΣA` is its variance.
    pub fn sigma(&self, weighting: Weighting) -> Result<Sigma> {
        let Solution { charge, weighting, weights, .. } = self.solve(weighting)?;
        let mut matrix = match &self.sums.scatter {
            Some(scatter) if weighting == Weighting::Empirical => self.empirical_sigma(scatter),
            _ => self.weighting_sigma(),
        };
        matrix *= charge.standard_error.powi(2) / weights.variance(matrix.view())?;
        if !matrix.iter().all(|element| element.is_finite()) {
            return Err(Error::numerical("Σ holds a value that is not finite"));
        }
        let all_pairs = self.settings.sensor.pairs();
        let pairs = self.used.iter().map(|&u| all_pairs[u]).collect();
        Ok(Sigma { pairs, distances: self.distances.clone(), matrix })
    }

    /// The degrees of freedom that a fit of empirical weights needs.
    pub fn rows_to_fit(&self) -> usize {
        FREEDOM_FOR_EACH_WEIGHT * self.used.len() + FREEDOM_BESIDE_WEIGHTS
    }

    /// The pixel model's Σ, as it gives the optimal weights.
    pub fn weighting_sigma(&self) -> Array2<f64> {
        let cleaned = self.settings.recipe().is_some();
        self.model_sigma(if cleaned { LEAST_NOISE_SHARE_OF_WEIGHTS } else { LEAST_NOISE_SHARE })
    }

    /// Σ from the scatter between rows, with what the shared noise adds to it.
    pub(super) fn empirical_sigma(&self, scatter: &Scatter) -> Array2<f64> {
        Array2::from_shape_fn([self.used.len(); 2], |(u, v)| self.shared.element(scatter, u, v))
    }

    /// Σ from the scatter between rows, if those are enough to trust it.
    pub fn sigma_of_rows(&self) -> Option<Array2<f64>> {
        let scatter = self.sums.scatter.as_ref().filter(|rows| rows.freedom >= TRUSTED_FREEDOM)?;
        Some(self.empirical_sigma(scatter) * student(scatter.freedom))
    }

    /// `AᵀC`: Eq. (23) for spurious charge, and Eq. (43) for uniform charge.
    fn charge(&self, weights: &Weights, variance: f64) -> Result<Measurement> {
        let charge = Measurement::from_variance(weights.values().dot(&self.covariances), variance);
        if charge.value.is_finite() && charge.standard_error.is_normal() {
            Ok(charge)
        } else {
            Err(Error::numerical("the pixels give no finite value and error: check the gain"))
        }
    }
}
