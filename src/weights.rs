//! Weights A that combine the covariances C into one charge, `AᵀC`.
//!
//! They are admissible when `AᵀD = 1`, where D is the [distance vector](crate::Sensor::distances)
//! for spurious charge, and all ones for the mean charge of a region.

use ndarray::{Array1, ArrayView1, ArrayView2};

use crate::error::{Error, Result, finite, positive};
use crate::geometry::MAX_AMPLIFIERS;
use crate::linalg::Factor;

/// One weight for each pair, in u order.
///
/// ```
/// use masccd_cov::{Sensor, model::PixelModel, weights::Weights};
///
/// let sensor = Sensor::paper();
/// let sigma = PixelModel::new(&sensor, &[4.0], 1e-4)?.sigma();
/// let weights = Weights::optimal(sigma.view(), sensor.distances().view())?;
/// let error = (weights.variance(sigma.view())? / 3e5).sqrt();
/// assert!((error - 4.868e-6).abs() < 1e-9);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Weights {
    values: Array1<f64>,
    multiplier: Option<f64>,
}

impl Weights {
    /// `a_u = 1/(N_c·D_u)`: the plain mean of the pairs' own estimates.
    ///
    /// # Errors
    /// [`Error::Setting`] unless there are 1 to 2016 distances, and all are positive.
    pub fn simple(distances: ArrayView1<'_, f64>) -> Result<Self> {
        check_distances(distances)?;
        let pairs = distances.len() as f64;
        Ok(Self { values: distances.mapv(|distance| 1.0 / (pairs * distance)), multiplier: None })
    }

    /// `A = Σ⁻¹D/(DᵀΣ⁻¹D)`: the admissible weights of least variance. Some may be negative.
    ///
    /// # Errors
    /// As [`simple`](Self::simple); [`Error::Shape`] if Σ is not `N_c × N_c`; [`Error::Numerical`]
    /// if it is not finite, symmetric and positive definite.
    pub fn optimal(sigma: ArrayView2<'_, f64>, distances: ArrayView1<'_, f64>) -> Result<Self> {
        check_distances(distances)?;
        check_square(sigma, distances.len())?;
        let skew = |((u, v), element): ((usize, usize), &f64)| {
            u < v && (element - sigma[[v, u]]).abs() > 1e-9 * (sigma[[u, u]] + sigma[[v, v]]).abs()
        };
        if sigma.indexed_iter().any(skew) {
            return Err(Error::numerical("Σ is not symmetric"));
        }
        let factor = Factor::new(sigma.as_standard_layout().into_owned())?;
        let solution = factor.solve(distances)?;
        let information = solution.dot(&distances);
        if !(information.is_normal() && information > 0.0) {
            return Err(Error::numerical("Σ is too near to singular to be solved"));
        }
        Ok(Self { values: solution / information, multiplier: Some(2.0 / information) })
    }

    /// A.
    pub fn values(&self) -> ArrayView1<'_, f64> {
        self.values.view()
    }

    /// The Lagrange multiplier `β = 2/(DᵀΣ⁻¹D)` of optimal weights: twice their variance.
    pub fn multiplier(&self) -> Option<f64> {
        self.multiplier
    }

    /// `AᵀΣA`, the variance of the combination.
    ///
    /// # Errors
    /// [`Error::Shape`] if Σ is not `N_c × N_c`; [`Error::Numerical`] if it gives no variance.
    pub fn variance(&self, sigma: ArrayView2<'_, f64>) -> Result<f64> {
        check_square(sigma, self.values.len())?;
        Some(sigma.dot(&self.values).dot(&self.values))
            .filter(|variance| (0.0..f64::INFINITY).contains(variance))
            .ok_or_else(|| Error::numerical("Σ is not finite and positive definite"))
    }

    /// `AᵀC`, from covariances in e⁻².
    ///
    /// # Errors
    /// [`Error::Shape`] unless there is one for each weight; [`Error::Setting`] if one is not finite.
    pub fn combine(&self, covariances: ArrayView1<'_, f64>) -> Result<f64> {
        let (given, pairs) = (covariances.len(), self.values.len());
        if given != pairs {
            return Err(Error::shape(format!("{given} covariances are given for {pairs} weights")));
        }
        covariances.iter().try_for_each(|&value| finite("covariances", value).map(drop))?;
        Ok(self.values.dot(&covariances))
    }
}

fn check_distances(distances: ArrayView1<'_, f64>) -> Result<()> {
    if distances.is_empty() {
        return Err(Error::setting("distances", "is empty: give one for each pair"));
    }
    let (given, most) = (distances.len(), MAX_AMPLIFIERS * (MAX_AMPLIFIERS - 1) / 2);
    if given > most {
        let reason = format!("has {given} pairs, and {MAX_AMPLIFIERS} amplifiers make only {most}");
        return Err(Error::setting("distances", reason));
    }
    distances.iter().try_for_each(|&distance| positive("distances", distance).map(drop))
}

fn check_square(sigma: ArrayView2<'_, f64>, pairs: usize) -> Result<()> {
    match sigma.dim() {
        size if size == (pairs, pairs) => Ok(()),
        (rows, columns) => {
            Err(Error::shape(format!("Σ is {rows} × {columns}, but there are {pairs} pairs")))
        }
    }
}
