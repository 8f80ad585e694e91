//! Solving a system: the weights, the value and its error.

use ndarray::{Array1, Array2};

use super::system::System;
use crate::error::{Error, Result};
use crate::estimate::measure::Scatter;
use crate::estimate::options::Weighting;
use crate::estimate::report::Doubt;
use crate::measurement::Measurement;
use crate::weights::Weights;

/// The least part of a pixel's variance that Σ takes for read noise.
const NOISE_FLOOR: f64 = 1e-3;
/// The same where Σ gives only the weights. With much charge the read noise is a small difference,
/// and weights that follow its error cost more than they gain.
const CLEANED_NOISE_FLOOR: f64 = 0.1;

/// Below so many degrees of freedom, an error from the scatter is itself uncertain by over 16 %.
const TRUSTED_FREEDOM: f64 = 18.0;

pub(crate) struct Solution {
    pub charge: Measurement,
    /// The weighting that could be had.
    pub weighting: Weighting,
    pub weights: Array1<f64>,
    /// Of each pair's covariance.
    pub variances: Array1<f64>,
    /// Whether the error is the pixel model's, and not that of the scatter between rows.
    pub from_model: bool,
    pub doubts: Vec<Doubt>,
}

impl System<'_> {
    fn empirical_sigma(&self, scatter: &Scatter) -> Array2<f64> {
        Array2::from_shape_fn((self.used.len(), self.used.len()), |(u, v)| {
            self.empirical(scatter, u, v)
        })
    }

    pub fn solve(&self, weighting: Weighting) -> Result<Solution> {
        let (mut doubts, cleaned) = (Vec::new(), self.settings.recipe().is_some());
        let scatter =
            self.totals.scatter.as_ref().filter(|_| cleaned || weighting == Weighting::Empirical);
        if weighting == Weighting::Empirical {
            let scatter = scatter.ok_or_else(|| {
                Error::setting(
                    "weights",
                    "empirical weights must be chosen before the frame is measured",
                )
            })?;
            let needed = 4 * self.used.len() + 20;
            match (scatter.freedom >= needed as f64).then(|| self.fit_empirical(scatter)) {
                Some(Ok(solution)) => return Ok(solution),
                _ => doubts.push(Doubt::NoEmpiricalWeights {
                    rows: self.totals.rows,
                    needed: needed as u64,
                }),
            }
        }
        let sigma = self.model_sigma(if cleaned { CLEANED_NOISE_FLOOR } else { NOISE_FLOOR });
        let (weighting, weights) = match weighting {
            Weighting::Simple => (weighting, Weights::simple(self.distances.view())?),
            _ => (Weighting::Optimal, Weights::optimal(sigma.view(), self.distances.view())?),
        };
        let mut variance = weights.variance(sigma.view())?;
        let mut variances = sigma.diag().to_owned();
        drop(sigma);
        if let Some(scatter) = scatter {
            let sigma = self.empirical_sigma(scatter);
            let seen = weights.variance(sigma.view()).unwrap_or(0.0) * student(scatter.freedom);
            if scatter.freedom >= TRUSTED_FREEDOM && seen > 0.0 {
                (variance, variances) = (seen, sigma.diag().to_owned());
            } else {
                doubts.push(Doubt::FewRows { rows: self.totals.rows });
                variance = variance.max(seen);
            }
        }
        let solution = self.solution(weighting, &weights, variance, variances)?;
        Ok(Solution { from_model: scatter.is_none(), doubts, ..solution })
    }

    fn fit_empirical(&self, scatter: &Scatter) -> Result<Solution> {
        let sigma = self.empirical_sigma(scatter);
        let weights = Weights::optimal(sigma.view(), self.distances.view())?;
        // Weights that are fitted to the rows they combine look better than the best, and are worse.
        // Wishart's distribution gives both factors.
        let (all, left) = (scatter.freedom, scatter.freedom - self.used.len() as f64 + 1.0);
        let overfit = all / left * (all - 1.0) / (left - 1.0);
        let variance = weights.variance(sigma.view())? * overfit * student(left);
        self.solution(Weighting::Empirical, &weights, variance, sigma.diag().to_owned())
    }

    fn solution(
        &self,
        weighting: Weighting,
        weights: &Weights,
        variance: f64,
        variances: Array1<f64>,
    ) -> Result<Solution> {
        let charge = Measurement::from_variance(weights.values().dot(&self.covariances), variance);
        if !(charge.value.is_finite() && charge.standard_error.is_normal()) {
            return Err(Error::numerical(
                "the pixels give no finite value and error: check the gain",
            ));
        }
        let weights = weights.values().to_owned();
        Ok(Solution {
            charge,
            weighting,
            weights,
            variances,
            from_model: false,
            doubts: Vec::new(),
        })
    }
}

/// The variance of Student's t, by which an estimated variance must grow for pulls of width 1.
fn student(freedom: f64) -> f64 {
    let freedom = freedom.max(3.0);
    freedom / (freedom - 2.0)
}
