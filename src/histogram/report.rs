//! The choice of a fit, and its result.

use std::fmt;
use std::iter::Sum;

use crate::choices::choices;
use crate::measurement::Measurement;

choices!(
    /// How a [`Histogram`](super::Histogram) is fitted.
    Method, "method", {
        /// Least χ², with each bin's variance taken from the fitted curve.
        ChiSquare = "chi-square",
        /// The greatest Poisson likelihood, on ten times the bins.
        Likelihood = "likelihood",
    }
);

impl Method {
    /// The fine bins in one of its own.
    pub(super) const fn merged(self) -> usize {
        match self {
            Self::ChiSquare => 10,
            Self::Likelihood => 1,
        }
    }

    pub(super) fn merge<T: Copy + Sum>(self, fine: &[T]) -> Vec<T> {
        fine.chunks(self.merged()).map(|bins| bins.iter().copied().sum()).collect()
    }
}

/// A fit that converged and describes its histogram. It prints as a report.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Fit {
    /// How it was made.
    pub method: Method,
    /// In e⁻ per pixel per transfer: `mean_charge` over `transfers`. Where the noise hides single
    /// electrons it may be negative, as the histogram's skewness may.
    pub spurious_charge: Measurement,
    /// The mean charge of the averaged image, in e⁻ per pixel.
    pub mean_charge: Measurement,
    /// The mean of the averaged stages' transfers `T_i`.
    pub transfers: f64,
    /// The read noise of the averaged image, in e⁻: `σ/√N_a` for equal amplifiers.
    pub read_noise: Measurement,
    /// Where a packet without charge lies on the histogram's axis, in e⁻.
    pub offset: Measurement,
    /// Pearson's χ², on the bins of [`Method::ChiSquare`] joined until each expects 20 packets.
    pub chi_square: f64,
    /// Its degrees of freedom.
    pub degrees_of_freedom: u64,
    /// The chance of a larger χ² if the model is right.
    pub probability: f64,
    /// The fitted packets in each of the method's [bins](super::Histogram::edges).
    pub curve: Vec<f64>,
}

impl fmt::Display for Fit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "spurious charge  {} e⁻/pixel/transfer", self.spurious_charge)?;
        writeln!(f, "mean charge      {} e⁻ after {} transfers", self.mean_charge, self.transfers)?;
        writeln!(f, "read noise       {} e⁻", self.read_noise)?;
        writeln!(f, "offset           {} e⁻", self.offset)?;
        write!(
            f,
            "{} fit: χ² = {:.1} for {} degrees of freedom, p = {:.2e}",
            self.method, self.chi_square, self.degrees_of_freedom, self.probability
        )
    }
}
