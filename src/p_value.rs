//! The p-values that the checks go by.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::function::gamma::checked_gamma_ur;

/// Any tail from here on is 0, and `statrs` refuses infinity.
const LARGEST_CHI_SQUARE: f64 = 1e12;
/// The same for Student's t, whose square must stay finite.
const LARGEST_T: f64 = 1e100;

/// The probability of a larger χ². It is 1 for NaN, which is no evidence of a fault. So a caller that
/// takes a high value as proof of a good fit must rule out NaN itself.
pub(crate) fn chi_square_p_value(chi_square: f64, freedom: f64) -> f64 {
    // `clamp` keeps NaN, where `min` would give the bound.
    let tail = checked_gamma_ur(freedom / 2.0, chi_square.clamp(0.0, LARGEST_CHI_SQUARE) / 2.0);
    tail.ok().filter(|p_value| !p_value.is_nan()).unwrap_or(1.0)
}

/// Student's two-sided test of whether the values have a mean of zero. It is 1 if t is NaN.
pub(crate) fn mean_p_value(values: &[f64]) -> f64 {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let t = mean.abs() / (variance / count).sqrt();
    match StudentsT::new(0.0, 1.0, count - 1.0) {
        Ok(student) if !t.is_nan() => 2.0 * student.sf(t.min(LARGEST_T)),
        _ => 1.0,
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn a_chi_square_of_nan_raises_no_alarm_and_an_infinite_one_does() {
        assert_relative_eq!(chi_square_p_value(6.0, 2.0), (-3f64).exp(), max_relative = 1e-12);
        for (chi_square, p_value) in
            [(f64::NAN, 1.0), (-1.0, 1.0), (0.0, 1.0), (f64::INFINITY, 0.0)]
        {
            assert_eq!(chi_square_p_value(chi_square, 5.0), p_value, "{chi_square}");
        }
        assert_eq!(chi_square_p_value(6.0, f64::NAN), 1.0);
    }

    #[test]
    fn a_mean_that_cannot_be_tested_raises_no_alarm() {
        // With one degree of freedom t = 1 is the median of |t|.
        assert_relative_eq!(mean_p_value(&[0.0, 2.0]), 0.5, max_relative = 1e-12);
        for values in [&[][..], &[1.0], &[0.0, 0.0], &[1.0, f64::NAN], &[1.0, f64::INFINITY]] {
            assert_eq!(mean_p_value(values), 1.0, "{values:?}");
        }
        assert!(mean_p_value(&[1.0, 1.0]) < 1e-90);
    }
}
