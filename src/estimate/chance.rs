//! How often chance gives as much.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::gamma::checked_gamma_ur;

/// The chance of a larger χ².
pub(super) fn chi_square_tail(chi_square: f64, freedom: f64) -> f64 {
    checked_gamma_ur(freedom / 2.0, chi_square.min(1e12) / 2.0)
        .ok()
        .filter(|chance| !chance.is_nan())
        .unwrap_or(1.0)
}

/// Student's test of a mean of zero.
pub(super) fn chance_of_mean(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let t = mean.abs() / (variance / count).sqrt();
    match StudentsT::new(0.0, 1.0, count - 1.0) {
        Ok(student) if !t.is_nan() => 2.0 * student.sf(t.min(1e100)),
        _ => 1.0,
    }
}
