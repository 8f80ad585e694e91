//! How often chance gives as much.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::gamma::checked_gamma_ur;

use crate::covariance::Moments;
use crate::measurement::Measurement;

/// The chance of a larger χ².
pub(crate) fn chi_square_tail(chi_square: f64, freedom: f64) -> f64 {
    checked_gamma_ur(freedom / 2.0, chi_square.min(1e12) / 2.0)
        .ok()
        .filter(|chance| !chance.is_nan())
        .unwrap_or(1.0)
}

/// Student's test of a mean of zero.
pub(crate) fn chance_of_mean(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let t = mean.abs() / (variance / count).sqrt();
    match StudentsT::new(0.0, 1.0, count - 1.0) {
        Ok(student) if !t.is_nan() => 2.0 * student.sf(t.min(1e100)),
        _ => 1.0,
    }
}

/// How values with known errors lie about their weighted mean.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Spread {
    count: f64,
    /// Of the values with themselves, each counted by its inverse variance.
    moments: Moments,
}

impl Spread {
    pub fn of(one: Measurement) -> Self {
        let Measurement { value, standard_error } = one;
        Self {
            count: 1.0,
            moments: Moments {
                count: standard_error.powi(-2),
                mean_x: value,
                mean_y: value,
                product: 0.0,
            },
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.count += other.count;
        self.moments.merge(other.moments);
    }

    /// χ² and its degrees of freedom, from two values on.
    pub fn chi_square(self) -> Option<(f64, f64)> {
        (self.count > 1.0).then_some((self.moments.product, self.count - 1.0))
    }

    pub fn probability(self) -> f64 {
        self.chi_square().map_or(1.0, |(chi_square, freedom)| chi_square_tail(chi_square, freedom))
    }

    /// The weighted rms of the values about their mean.
    pub fn rms(self) -> f64 {
        (self.moments.product / self.moments.count).sqrt()
    }
}
