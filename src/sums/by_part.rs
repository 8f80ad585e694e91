//! A block's sums for each [part](crate::block::Part) of each pair, before the parts are added up.

use ndarray::Array2;

/// Each list has all pairs of one part, and then of the next.
pub(crate) struct ByPart {
    pub sums: Vec<f64>,
    /// The shared noise in the sums. It is empty without control pairs.
    pub noise: Vec<f64>,
    /// What the sums would be for a spurious charge of 1.
    pub serial: Vec<f64>,
    /// The variances of the sums under white noise of 1 e⁻.
    pub variances: Vec<f64>,
    /// Rows × terms.
    pub residuals: Array2<f64>,
}
