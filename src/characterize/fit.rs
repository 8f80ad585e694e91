//! Weighted means and straight lines, whose errors take in any scatter beyond chance.

use super::thresholds::FRAMES_SCATTER;
use crate::measurement::Measurement;

/// The factor by which errors must grow for this χ², if it is beyond chance, and otherwise 1.
pub(super) fn widening(chi_square: f64, freedom: f64) -> f64 {
    let scatters = freedom > 0.0 && FRAMES_SCATTER.rejects_chi_square(chi_square, freedom);
    if scatters { (chi_square / freedom).sqrt() } else { 1.0 }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Mean {
    /// With the error from chance alone.
    pub value: Measurement,
    pub chi_square: f64,
    pub freedom: f64,
}

impl Mean {
    /// `None` of nothing.
    pub fn of(values: impl Iterator<Item = Measurement> + Clone) -> Option<Self> {
        let weight = |one: Measurement| one.standard_error.powi(-2);
        let total: f64 = values.clone().map(weight).sum();
        let mean = values.clone().map(|one| weight(one) * one.value).sum::<f64>() / total;
        Some(Self {
            value: Measurement::new(mean, total.sqrt().recip()).ok()?,
            chi_square: values.clone().map(|one| one.pull(mean).powi(2)).sum(),
            freedom: values.count() as f64 - 1.0,
        })
    }

    pub fn widening(self) -> f64 {
        widening(self.chi_square, self.freedom)
    }

    pub fn widened(self) -> Measurement {
        self.value.widened(self.widening())
    }
}

/// A charge in e⁻ after so many seconds.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timed {
    pub seconds: f64,
    pub charge: Measurement,
}

/// A line by least squares. Its slope and its height at the `centre` have independent errors.
#[derive(Debug, Clone, Copy)]
pub(super) struct Line {
    pub slope: Measurement,
    pub centre: Timed,
    /// The errors include it.
    pub widening: f64,
}

impl Line {
    /// `None` unless the points are of two times at least.
    pub fn of(points: &[Timed]) -> Option<Self> {
        points.iter().find(|point| point.seconds != points[0].seconds)?;
        let sum = |of: &dyn Fn(&Timed) -> f64| -> f64 {
            points.iter().map(|point| of(point) / point.charge.standard_error.powi(2)).sum()
        };
        let total = sum(&|_| 1.0);
        let (seconds, charge) =
            (sum(&|one| one.seconds) / total, sum(&|one| one.charge.value) / total);
        let spread = sum(&|one| (one.seconds - seconds).powi(2));
        let slope = sum(&|one| (one.seconds - seconds) * one.charge.value) / spread;
        let chi_square =
            sum(&|one| (one.charge.value - charge - slope * (one.seconds - seconds)).powi(2));
        let widening = widening(chi_square, points.len() as f64 - 2.0);
        Some(Self {
            slope: Measurement::new(slope, widening / spread.sqrt()).ok()?,
            centre: Timed {
                seconds,
                charge: Measurement::new(charge, widening / total.sqrt()).ok()?,
            },
            widening,
        })
    }

    pub fn at(self, seconds: f64) -> Measurement {
        self.centre.charge.less(self.slope.times(self.centre.seconds - seconds))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    fn line(charges: [f64; 3]) -> Line {
        let point = |(seconds, value)| Timed {
            seconds,
            charge: Measurement { value, standard_error: 0.1 },
        };
        Line::of(&Vec::from_iter([0.0, 1.0, 2.0].into_iter().zip(charges).map(point))).unwrap()
    }

    #[test]
    fn a_line_has_the_textbooks_errors_until_its_points_scatter() {
        let exact = line([1.0, 3.0, 5.0]);
        assert_relative_eq!(exact.slope.value, 2.0, epsilon = 1e-12);
        assert_relative_eq!(exact.slope.standard_error, 0.1 / 2f64.sqrt(), epsilon = 1e-12);
        assert_relative_eq!(exact.at(0.0).value, 1.0, epsilon = 1e-12);
        assert_relative_eq!(
            exact.at(0.0).standard_error,
            0.1 * (5.0f64 / 6.0).sqrt(),
            epsilon = 1e-12
        );
        // The residuals are −1/3, 2/3 and −1/3.
        assert_relative_eq!(
            line([1.0, 4.0, 5.0]).widening,
            (2.0f64 / 3.0).sqrt() / 0.1,
            epsilon = 1e-9
        );
    }
}
