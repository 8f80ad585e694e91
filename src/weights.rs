//! The weights that combine the pairs' covariances into one charge.
//!
//! Each covariance is the spurious charge times a known distance, `C = SC·D` (Eq. 24). So any
//! weights with `AᵀD = 1` (Eq. 25) give an unbiased estimate:
//!
//! ```text
//! SC = AᵀC                 Eq. (23)        simple:   a_u = 1/(N_c·D_u)      Eq. (26)
//! Var(SC) = AᵀΣA           Eq. (28)        optimal:  A = Σ⁻¹D/(DᵀΣ⁻¹D)      Eq. (36)
//! ```
//!
//! | Symbol | Is | From |
//! | --- | --- | --- |
//! | C | the `N_c` covariances in charge phase, in [u order](crate::pairs) | [`covariance`](crate::covariance) |
//! | D | for each pair, the transfers up to its first stage; all ones for the mean charge of a region | [`Sensor::distances`](crate::Sensor::distances) |
//! | Σ | the covariance matrix of the measured C | [`sigma`](crate::sigma) |
//! | A | a weight `a_u` for each pair | [`Weights`] |
//!
//! The printed Eq. (26) lacks the factor `1/N_c`, and would give `N_c` times the charge.
//!
//! ```
//! use masccd_cov::{Sensor, model::PixelModel, weights::Weights};
//!
//! let sensor = Sensor::paper();
//! let model = PixelModel::new(&sensor, &[4.0], 1e-4)?;
//! let sigma = model.sigma() / 3e5;
//! let weights = Weights::optimal(sigma.view(), sensor.distances().view())?;
//! assert!((weights.combine(model.covariances().view())? - 1e-4).abs() < 1e-15);
//! assert!((weights.variance(sigma.view())?.sqrt() - 4.868e-6).abs() < 1e-9);
//! # Ok::<(), masccd_cov::Error>(())
//! ```

use ndarray::{Array1, ArrayView1, ArrayView2};

use crate::error::{Error, Result, finite, positive};
use crate::geometry::MAX_AMPLIFIERS;
use crate::linalg::Factor;

/// The vector A of Eq. (22): one weight for each pair, in u order. The [module](self) has an example.
#[derive(Debug, Clone, PartialEq)]
pub struct Weights {
    values: Array1<f64>,
    multiplier: Option<f64>,
}

impl Weights {
    /// `a_u = 1/(N_c·D_u)`: the plain mean of the pairs' own estimates. This is Eq. (26), with the
    /// factor `1/N_c` that Eq. (25) demands.
    ///
    /// # Errors
    /// [`Error::Setting`] unless there are 1 to 2016 distances, and all are positive.
    pub fn simple(distances: ArrayView1<'_, f64>) -> Result<Self> {
        check_distances(distances)?;
        let pairs = distances.len() as f64;
        Ok(Self { values: distances.mapv(|distance| 1.0 / (pairs * distance)), multiplier: None })
    }

    /// `A = Σ⁻¹D/(DᵀΣ⁻¹D)`, Eq. (36): the unbiased weights of least variance. Some may be negative.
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

    /// The Lagrange multiplier `β = 2/(DᵀΣ⁻¹D)` of optimal weights, Eq. (35): twice their variance.
    pub fn multiplier(&self) -> Option<f64> {
        self.multiplier
    }

    /// `AᵀΣA`, the variance of the combination: Eq. (28).
    ///
    /// # Errors
    /// [`Error::Shape`] if Σ is not `N_c × N_c`; [`Error::Numerical`] if it gives no variance.
    pub fn variance(&self, sigma: ArrayView2<'_, f64>) -> Result<f64> {
        check_square(sigma, self.values.len())?;
        Some(sigma.dot(&self.values).dot(&self.values))
            .filter(|variance| (0.0..f64::INFINITY).contains(variance))
            .ok_or_else(|| Error::numerical("Σ is not finite and positive definite"))
    }

    /// `AᵀC`, from covariances in e⁻²: Eq. (23).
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
