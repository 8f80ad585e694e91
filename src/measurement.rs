//! A value with its error.

use std::fmt;

use crate::error::{Error, Result};

/// A value and its standard error, in one unit.
///
/// It prints to two digits of the error: `(1.020 ± 0.021)e-4`, or `0.2010 ± 0.0040`, whatever
/// precision the format asks for.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Measurement {
    /// The estimate. It may be negative, and is never clamped.
    pub value: f64,
    /// One standard deviation of it.
    pub standard_error: f64,
}

impl Measurement {
    /// A value of your own with its error, to be printed or compared like this crate's.
    ///
    /// ```
    /// let charge = masccd_cov::Measurement::new(1.0204e-4, 2.13e-6)?;
    /// assert_eq!(charge.to_string(), "(1.020 ± 0.021)e-4");
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Setting`] unless both are finite and the error is positive.
    pub fn new(value: f64, standard_error: f64) -> Result<Self> {
        match (value.is_finite(), standard_error.is_normal() && standard_error > 0.0) {
            (true, true) => Ok(Self { value, standard_error }),
            (false, _) => Err(Error::setting("value", format!("must be finite, not {value}"))),
            (_, false) => {
                let reason = format!("must be positive and finite, not {standard_error:?}");
                Err(Error::setting("standard_error", reason))
            }
        }
    }

    pub(crate) fn from_variance(value: f64, variance: f64) -> Self {
        Self { value, standard_error: variance.sqrt() }
    }

    /// Its difference from an independent measurement.
    pub(crate) fn less(self, other: Self) -> Self {
        let standard_error = self.standard_error.hypot(other.standard_error);
        Self { value: self.value - other.value, standard_error }
    }

    /// What it has over an exact number.
    pub(crate) fn over(self, exact: f64) -> Self {
        Self { value: self.value - exact, ..self }
    }

    /// It times an exact factor.
    pub(crate) fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, standard_error: self.standard_error * factor.abs() }
    }

    /// It with an error that is larger by a factor.
    pub(crate) fn widened(self, factor: f64) -> Self {
        Self { standard_error: self.standard_error * factor, ..self }
    }

    /// It with an independent error added in quadrature.
    pub(crate) fn with_further_error(self, error: f64) -> Self {
        Self { standard_error: self.standard_error.hypot(error), ..self }
    }

    /// How many standard errors the value lies above `truth`.
    pub fn pull(self, truth: f64) -> f64 {
        (self.value - truth) / self.standard_error
    }
}

impl fmt::Display for Measurement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { value, standard_error: error } = *self;
        if !(value.is_finite() && error.is_normal() && error > 0.0) {
            return pad(f, &format!("{value:e} ± {error:e}"));
        }
        let order = |number: f64| number.log10().floor() as i32;
        // An error of 9.97 rounds to 10, which has its two digits one place earlier.
        let last_digit = order(error * (100.0 / 99.5)) - 1;
        let leading = order(value.abs().max(error));
        let exponent = if (-2..=1).contains(&leading) { 0 } else { leading };
        let decimals = (exponent - last_digit).clamp(0, 15) as usize;
        let (value, error) = (value / 10f64.powi(exponent), error / 10f64.powi(exponent));
        pad(
            f,
            &match exponent {
                0 => format!("{value:.decimals$} ± {error:.decimals$}"),
                _ => format!("({value:.decimals$} ± {error:.decimals$})e{exponent}"),
            },
        )
    }
}

/// Heeds the width alone: a precision would cut the text short, and the exponent with it.
fn pad(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    let (width, align) = (f.width().unwrap_or(0), f.align());
    match align {
        Some(fmt::Alignment::Right) => write!(f, "{text:>width$}"),
        Some(fmt::Alignment::Center) => write!(f, "{text:^width$}"),
        _ => write!(f, "{text:<width$}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prints_two_digits_of_the_error() {
        let text = |value, standard_error| Measurement { value, standard_error }.to_string();
        assert_eq!(text(1.0204e-4, 2.13e-6), "(1.020 ± 0.021)e-4");
        assert_eq!(text(0.20096, 0.004), "0.2010 ± 0.0040");
        assert_eq!(text(-3e-7, 5.2e-6), "(-0.3 ± 5.2)e-6");
        assert_eq!(text(1.234e-3, 9.97e-5), "(1.23 ± 0.10)e-3");
        assert_eq!(text(0.0, 0.0), "0e0 ± 0e0");
    }

    #[test]
    fn a_precision_cuts_nothing_off() {
        let charge = Measurement { value: 9.85e-5, standard_error: 4.6e-6 };
        assert_eq!(format!("{charge:.3}"), "(9.85 ± 0.46)e-5");
        assert_eq!(format!("{charge:>18.3}"), "  (9.85 ± 0.46)e-5");
    }
}
