//! The measures of the gains' common scale, and which of them to believe.

use nalgebra::{DMatrix, DVector};

use super::ratios::Ratios;
use crate::doubt::Doubt;
use crate::estimate::solve::Scale;

/// The standard errors from which two scales disagree, if they differ by more than the tolerance.
const DISAGREE: f64 = 4.0;
const TOLERANCE: f64 = 0.005;
/// Those by which a scale must lie below the most precise one to take its place.
const OUSTS: f64 = 5.0;
/// The rms of the pixels' own dark current or response, as a share of the mean. It adds twice its
/// square, times the charge, to the third cumulant's scale.
const RESPONSE: f64 = 0.01;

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
    sources: Vec<Source>,
    fit: &Ratios,
    doubts: &mut Vec<Doubt>,
) -> Option<Source> {
    let bound = |source: &Source| source.value.abs() + 3.0 * source.variance.sqrt();
    let lowest = sources.iter().min_by(|a, b| bound(a).total_cmp(&bound(b)))?;
    let best = sources.iter().min_by(|a, b| a.variance.total_cmp(&b.variance))?;
    // One that is low by chance must not oust a better one.
    let trusted = if lowest.is_within(OUSTS, best, fit) { best } else { lowest }.clone();
    let is_kept =
        |one: &Source| one.value.abs() < trusted.value.abs() || one.agrees_with(&trusted, fit);
    let (kept, others): (Vec<_>, Vec<_>) = sources.into_iter().partition(is_kept);
    let mut mean = Source::mean(&kept, fit)?;
    if let Some(other) = Source::mean(&others, fit) {
        doubts.push(Doubt::ThirdCumulantsDiffer { ratio: other.value / mean.value });
        // Spurious charge lies in the active area too.
        mean.variance +=
            ((other.value - mean.value) * (other.charge / mean.charge).min(1.0)).powi(2);
    }
    Some(mean)
}

/// A full well smooths a flat, so the classes are taken from the faintest on, for as long as they agree.
pub(super) fn faintest(
    mut sources: Vec<Source>,
    fit: &Ratios,
    doubts: &mut Vec<Doubt>,
) -> Option<Source> {
    sources.sort_by(|a, b| a.charge.total_cmp(&b.charge));
    let agrees = |&at: &usize| {
        Source::mean(&sources[..at], fit).is_none_or(|mean| sources[at].agrees_with(&mean, fit))
    };
    let (kept, rest) = sources.split_at((0..sources.len()).take_while(agrees).count());
    let mut mean = Source::mean(kept, fit)?;
    if let Some(next) = rest.first() {
        doubts.push(Doubt::FlatsPastLinearRange {
            charge: next.charge / mean.value.powi(2) / 2.0,
            ratio: next.value / mean.value,
        });
        mean.variance += ((next.value - mean.value) * mean.charge / next.charge).powi(2);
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
        let response =
            2.0 * RESPONSE * RESPONSE * charge / ratio.value.abs().max(3.0 * ratio.standard_error);
        let variance = (ratio.standard_error.powi(2) + response * response) / (mean * mean);
        Self { value, variance, slopes: -value / mean * shares, charge }.finite()
    }

    /// The spurious charge is in the covariance and not in the light, so that of the overscan comes off.
    pub fn of_flats(
        fit: &Ratios,
        (active, empty, (light, baseline)): (usize, Option<usize>, (usize, f64)),
    ) -> Option<Self> {
        let (level, mut slopes) = (fit.values[light], DVector::zeros(fit.values.len()));
        slopes[active] = level.recip();
        empty.into_iter().for_each(|empty| slopes[empty] = -level.recip());
        let value = slopes.dot(&fit.values);
        slopes[light] = -value / level;
        Self {
            value,
            variance: (value * baseline / level).powi(2),
            slopes,
            charge: fit.values[active],
        }
        .finite()
    }

    fn finite(self) -> Option<Self> {
        (self.value.is_finite() && self.variance.is_normal()).then_some(self)
    }

    pub fn total_variance(&self, fit: &Ratios) -> f64 {
        self.variance + self.slopes.dot(&(&fit.covariance * &self.slopes)).max(0.0)
    }

    pub fn agrees_with(&self, other: &Self, fit: &Ratios) -> bool {
        self.is_within(DISAGREE, other, fit)
    }

    fn is_within(&self, errors: f64, other: &Self, fit: &Ratios) -> bool {
        let error = (self.total_variance(fit) + other.total_variance(fit)).sqrt();
        (self.value - other.value).abs() <= (errors * error).hypot(TOLERANCE * other.value)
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
    }

    #[test]
    fn flats_count_from_the_faintest_on_for_as_long_as_they_agree() {
        let fit = Ratios::new(2).solve().unwrap();
        let source =
            |value, charge| Source { value, variance: 1e-4, slopes: DVector::zeros(3), charge };
        let (flats, mut doubts) =
            (vec![source(1.0, 9e4), source(0.5, 4e4), source(1.0, 2e3)], Vec::new());
        assert_eq!(faintest(flats, &fit, &mut doubts).unwrap().value, 1.0);
        // The charge of a pair is that of both flats.
        assert_eq!(doubts, [Doubt::FlatsPastLinearRange { charge: 2e4, ratio: 0.5 }]);
    }
}
