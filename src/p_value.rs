//! The p-values that the checks go by.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::gamma::checked_gamma_ur;

/// The probability of a larger χ².
pub(crate) fn chi_square_p_value(chi_square: f64, freedom: f64) -> f64 {
    let tail = checked_gamma_ur(freedom / 2.0, chi_square.min(1e12) / 2.0);
    tail.ok().filter(|p_value| !p_value.is_nan()).unwrap_or(1.0)
}

/// Student's two-sided test of whether the values have a mean of zero.
pub(crate) fn mean_p_value(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let t = mean.abs() / (variance / count).sqrt();
    match StudentsT::new(0.0, 1.0, count - 1.0) {
        Ok(student) if !t.is_nan() => 2.0 * student.sf(t.min(1e100)),
        _ => 1.0,
    }
}
