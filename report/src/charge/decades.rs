//! How a scan whose charge spans decades is put on a logarithmic axis, which has no zero.

use masccd_cov::Measurement;

/// A scan spans decades if its significant values differ by this factor.
const SPAN: f64 = 30.0;
/// A value is significant at so many standard errors from zero.
const SIGNIFICANT: f64 = 3.0;
/// An upper limit lies so many standard errors up. A value that is nearer to zero than this is
/// drawn as a limit, since its bar could reach down over any number of decades.
const LIMIT: f64 = 2.0;

/// Goes above a chart that has limits. It must fit half a figure's width.
pub const KEY: &str = "Limits are drawn at max(value, 0) + 2 errors";
pub const CAPTION: &str = "On a logarithmic axis, a value under 2 errors is drawn as an upper \
    limit: a triangle at 2 errors above the value, or above zero if it is negative. It is a cross \
    if the value is 3 errors or more below zero, which no charge explains.";

/// What a logarithmic axis can show of a measurement.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Shown {
    Value,
    Limit,
    /// Too far below zero for chance, so that a plain limit would hide a fault.
    Negative,
}

impl Shown {
    pub fn of(Measurement { value, standard_error, .. }: Measurement) -> Self {
        if value >= LIMIT * standard_error && value > 0.0 {
            Self::Value
        } else if value > -SIGNIFICANT * standard_error {
            Self::Limit
        } else {
            Self::Negative
        }
    }
}

pub fn upper_limit(measured: Measurement) -> f64 {
    measured.value.max(0.0) + LIMIT * measured.standard_error
}

/// Whether the values span decades, and each has a place on a logarithmic axis.
pub fn are_spanned(values: impl Iterator<Item = Measurement> + Clone) -> bool {
    let significant = values.clone().filter(|one| one.value >= SIGNIFICANT * one.standard_error);
    let (least, most) = significant.fold((f64::INFINITY, 0.0), |(least, most), one| {
        (one.value.min(least), one.value.max(most))
    });
    most >= SPAN * least && values.map(upper_limit).all(|limit| limit > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn measured(value: f64) -> Measurement {
        Measurement::new(value, 1.0).unwrap()
    }

    #[test]
    fn only_significant_values_make_the_span() {
        let spanned = |values: &[f64]| are_spanned(values.iter().copied().map(measured));
        assert!(spanned(&[4.0, 120.0]) && spanned(&[-50.0, 0.0, 120.0, 4.0]));
        for values in [&[][..], &[1e6], &[4.0, 119.0], &[2.9, 1e6], &[-4.0, -400.0, 5.0]] {
            assert!(!spanned(values), "{values:?}");
        }
    }

    #[test]
    fn a_value_near_or_below_zero_has_a_positive_limit() {
        for (value, shown, limit) in
            [(1.5, Shown::Limit, 3.5), (-2.5, Shown::Limit, 2.0), (-9.0, Shown::Negative, 2.0)]
        {
            assert_eq!((Shown::of(measured(value)), upper_limit(measured(value))), (shown, limit));
        }
        assert_eq!(Shown::of(measured(2.0)), Shown::Value);
    }
}
