//! The measures of the gains' common scale, and which of them to believe.

use nalgebra::{DMatrix, DVector};

use super::ratios::Ratios;
use crate::calibrate::thresholds::{SCALE_OUSTS, SCALES_DIFFER, USUAL_PATTERN};
use crate::doubt::Doubt;
use crate::estimate::solve::Scale;
use crate::measurement::Measurement;
use crate::threshold::Threshold;

/// One measure of the scale.
#[derive(Debug, Clone)]
pub(super) struct Source {
    pub value: f64,
    /// Its variance if the ratios' fit were exact, and its derivatives by the unknowns of that.
    variance: f64,
    slopes: DVector<f64>,
    /// The charge that it rests on.
    charge: f64,
}

/// Clusters and hot pixels can only raise the third cumulant, so the areas that lie well above the
/// lowest are left out.
pub(super) fn lowest(
    mut sources: Vec<Source>,
    fit: &Ratios,
    doubts: &mut Vec<Doubt>,
) -> Option<Source> {
    let best = sources.iter().min_by(|a, b| a.variance.total_cmp(&b.variance))?.clone();
    // A scale of the other sign counts no electrons. Darks with hot columns can give one.
    sources
        .retain(|one| one.value * best.value > 0.0 || one.agrees_with(SCALES_DIFFER, &best, fit));
    let bound = |source: &Source| source.value.abs() + 3.0 * source.variance.sqrt();
    let lowest = sources.iter().min_by(|a, b| bound(a).total_cmp(&bound(b)))?;
    // One that is low by chance must not oust a better one.
    let trusted = if lowest.agrees_with(SCALE_OUSTS, &best, fit) { best } else { lowest.clone() };
    let is_kept = |one: &Source| {
        one.value.abs() < trusted.value.abs() || one.agrees_with(SCALES_DIFFER, &trusted, fit)
    };
    let (kept, others): (Vec<_>, Vec<_>) = sources.into_iter().partition(is_kept);
    let mut mean = Source::mean(&kept, fit)?;
    if let Some(other) = Source::mean(&others, fit) {
        doubts.push(Doubt::ThirdCumulantsDiffer { ratio: (other.value / mean.value).abs() });
        // Clusters in a fainter area lie in the brighter too, and the pattern of a brighter one in the fainter.
        let share = (other.charge / mean.charge).min(mean.charge / other.charge);
        mean.variance += ((other.value - mean.value) * share).powi(2);
    }
    Some(mean)
}

impl Source {
    /// The third cumulant measures a weighted mean of r times the scale.
    pub fn of_third(fit: &Ratios, scale: &Scale, charge: f64) -> Option<Self> {
        let shares = DVector::from_fn(fit.values.len(), |at, _| {
            scale.shares.get(at).copied().unwrap_or(0.0)
        });
        let (ratio, mean) = (scale.ratio, shares.dot(&fit.values));
        let value = ratio.value / mean;
        // The charge is in the wrong electrons by the square of the scale, but a chance value of that is no guide.
        let response = 2.0 * USUAL_PATTERN.powi(2) * charge
            / ratio.value.abs().max(3.0 * ratio.standard_error);
        let variance = (ratio.standard_error.powi(2) + response * response) / (mean * mean);
        Self { value, variance, slopes: -value / mean * shares, charge }.finite()
    }

    fn finite(self) -> Option<Self> {
        (self.value.is_finite() && self.variance.is_normal()).then_some(self)
    }

    pub fn total_variance(&self, fit: &Ratios) -> f64 {
        self.variance + self.slopes.dot(&(&fit.covariance * &self.slopes)).max(0.0)
    }

    pub fn measurement(&self, fit: &Ratios) -> Measurement {
        Measurement::from_variance(self.value, self.total_variance(fit))
    }

    fn agrees_with(&self, threshold: Threshold, other: &Self, fit: &Ratios) -> bool {
        !threshold
            .relative_to(other.value)
            .is_off(self.measurement(fit).less(other.measurement(fit)))
    }

    pub fn mean<'a>(sources: impl IntoIterator<Item = &'a Self>, fit: &Ratios) -> Option<Self> {
        let weighted =
            Vec::from_iter(sources.into_iter().map(|one| (one.total_variance(fit).recip(), one)));
        let all: f64 = weighted.iter().map(|(weight, _)| weight).sum();
        let mut mean = Self {
            value: 0.0,
            variance: 0.0,
            slopes: DVector::zeros(fit.values.len()),
            charge: 0.0,
        };
        for (share, one) in weighted.into_iter().map(|(weight, one)| (weight / all, one)) {
            (mean.value, mean.charge) =
                (mean.value + share * one.value, mean.charge + share * one.charge);
            mean.variance += share * share * one.variance;
            mean.slopes += share * &one.slopes;
        }
        mean.finite()
    }

    /// The covariance of the logarithms of r times this scale.
    pub fn of_gains(&self, fit: &Ratios, channels: usize) -> DMatrix<f64> {
        let slopes = DMatrix::from_fn(channels, fit.values.len(), |channel, at| {
            self.slopes[at] / self.value + if at == channel { fit.values[at].recip() } else { 0.0 }
        });
        (&slopes * &fit.covariance * slopes.transpose())
            .add_scalar(self.variance / self.value.powi(2))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_scale_that_is_clearly_lower_ousts_a_precise_one() {
        let fit = Ratios::new(2).solve().unwrap();
        let of = |scales: [(f64, f64); 2]| {
            let source = |(value, error): (f64, f64)| Source {
                value,
                variance: error * error,
                slopes: DVector::zeros(3),
                charge: 1.0,
            };
            let mut doubts = Vec::new();
            (
                (lowest(scales.map(source).to_vec(), &fit, &mut doubts).unwrap().value * 100.0)
                    .round(),
                doubts.len(),
            )
        };
        assert_eq!(of([(1.0, 0.01), (0.64, 0.08)]), (99.0, 0));
        assert_eq!(of([(1.0, 0.01), (0.5, 0.08)]), (50.0, 1));
        assert_eq!(of([(1.0, 0.01), (1.4, 0.08)]), (100.0, 1));
        assert_eq!(of([(1.0, 0.01), (-4.4, 0.08)]), (100.0, 0));
        assert_eq!(of([(-1.0, 0.01), (0.5, 0.08)]), (-100.0, 0));
    }
}
