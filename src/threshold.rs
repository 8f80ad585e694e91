//! The one way to ask whether a finding is beyond chance, and large enough to matter.
//!
//! Each layer keeps all its thresholds, of this type or plain numbers, in its own `thresholds.rs`.
//! The comment on each ends with where the value comes from:
//!
//! - `Derived:` it follows from a formula, which is given.
//! - `Simulated:` simulated frames set it, and the test or the run that holds it is named.
//! - `Chosen:` it is a judgement, and the reason is given. Look at these first with a new sensor.

use std::f64::consts::SQRT_2;

use statrs::function::erf::erfc_inv;

use crate::measurement::Measurement;
use crate::p_value::chi_square_p_value;

// The shares of Gaussian noise that lie more than so many standard errors above its mean.
pub(crate) const ONE_AND_A_HALF_SIGMA: f64 = 6.680_720_126_885_807e-2;
pub(crate) const TWO_SIGMA: f64 = 2.275_013_194_817_921e-2;
pub(crate) const TWO_AND_A_HALF_SIGMA: f64 = 6.209_665_325_776_135e-3;
pub(crate) const THREE_SIGMA: f64 = 1.349_898_031_630_094_5e-3;
pub(crate) const FOUR_SIGMA: f64 = 3.167_124_183_311_992e-5;
pub(crate) const FIVE_SIGMA: f64 = 2.866_515_718_791_939e-7;
pub(crate) const SIX_SIGMA: f64 = 9.865_876_450_376_98e-10;
pub(crate) const EIGHT_SIGMA: f64 = 6.220_960_574_271_78e-16;
pub(crate) const TEN_SIGMA: f64 = 7.619_853_024_160_53e-24;

/// When a finding counts. NaN never does.
///
/// A constant states the rate of false alarms and the tolerance. The place of use adds what only it
/// knows: the number of trials, and the scale of a tolerance that is a share.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Threshold {
    /// How often sound data pass it, in any of the trials.
    false_alarms: f64,
    /// The places that were looked at.
    trials: f64,
    /// How far our model of sound data may be off. It adds to chance in quadrature.
    slack: f64,
    /// The size below which a finding does no harm, however clear it is.
    harmless: f64,
}

impl Threshold {
    /// Sound data pass it this often, in one trial and with no tolerance.
    pub const fn false_alarms(rate: f64) -> Self {
        Self { false_alarms: rate, trials: 1.0, slack: 0.0, harmless: 0.0 }
    }

    /// For the most striking of so many trials, which share the false alarms (Bonferroni).
    pub const fn among(self, trials: f64) -> Self {
        Self { trials: self.trials * trials.max(1.0), ..self }
    }

    /// Allows for a systematic error of this size in what sound data should show.
    pub const fn with_slack(self, slack: f64) -> Self {
        Self { slack, ..self }
    }

    /// Passes over any finding up to this size.
    pub const fn harmless_below(self, harmless: f64) -> Self {
        Self { harmless, ..self }
    }

    /// Takes the slack and the harmless size as shares of `scale`.
    pub const fn relative_to(self, scale: f64) -> Self {
        Self { slack: self.slack * scale.abs(), harmless: self.harmless * scale.abs(), ..self }
    }

    /// The standard errors by which chance exceeds the truth, on one side, at this rate.
    /// It takes some 50 ns, so a loop over pixels asks once.
    pub fn errors(self) -> f64 {
        SQRT_2 * erfc_inv(2.0 * (self.false_alarms / self.trials).min(0.5))
    }

    /// The value above which a figure with this standard error counts.
    pub fn limit(self, standard_error: f64) -> f64 {
        let limit = (self.errors() * standard_error).hypot(self.slack);
        // Unlike `max`, this keeps NaN.
        if limit < self.harmless { self.harmless } else { limit }
    }

    /// Whether a figure that should be zero lies above it.
    pub fn is_above(self, figure: Measurement) -> bool {
        figure.value > self.limit(figure.standard_error)
    }

    /// Whether a figure that should be zero lies below it.
    pub fn is_below(self, figure: Measurement) -> bool {
        -figure.value > self.limit(figure.standard_error)
    }

    /// Whether a figure that should be zero lies on either side. The sides share the false alarms.
    pub fn is_off(self, figure: Measurement) -> bool {
        figure.value.abs() > self.among(2.0).limit(figure.standard_error)
    }

    /// Whether a figure may truly be no larger than `size`, on either side. NaN is not.
    pub fn is_within(self, figure: Measurement, size: f64) -> bool {
        figure.value.abs() < size + self.among(2.0).limit(figure.standard_error)
    }

    /// Whether a test with this p-value is beyond chance. The tolerance plays no part.
    pub fn rejects(self, p_value: f64) -> bool {
        p_value * self.trials < self.false_alarms
    }

    /// Whether this χ² is beyond chance. The tolerance plays no part.
    pub fn rejects_chi_square(self, chi_square: f64, freedom: f64) -> bool {
        self.rejects(chi_square_p_value(chi_square, freedom))
    }

    /// Whether a finding of this size is large enough to matter. Chance plays no part.
    pub fn matters(self, size: f64) -> bool {
        size.abs() > self.harmless
    }

    /// What one figure adds to a χ², with the slack added to its error.
    pub fn chi_square(self, figure: Measurement) -> f64 {
        figure.value.powi(2) / (figure.standard_error.powi(2) + self.slack.powi(2))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn figure(value: f64, standard_error: f64) -> Measurement {
        Measurement { value, standard_error }
    }

    #[test]
    fn the_named_rates_give_their_standard_errors() {
        for (rate, errors) in [
            (ONE_AND_A_HALF_SIGMA, 1.5),
            (TWO_SIGMA, 2.0),
            (TWO_AND_A_HALF_SIGMA, 2.5),
            (THREE_SIGMA, 3.0),
            (FOUR_SIGMA, 4.0),
            (FIVE_SIGMA, 5.0),
            (SIX_SIGMA, 6.0),
            (EIGHT_SIGMA, 8.0),
            (TEN_SIGMA, 10.0),
        ] {
            assert_relative_eq!(Threshold::false_alarms(rate).errors(), errors, epsilon = 1e-9);
        }
    }

    #[test]
    fn noise_passes_at_the_stated_rate_whatever_the_trials_and_sides() {
        const RATE: f64 = 0.02;
        const FRAMES: usize = 20_000;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for test in [Threshold::is_above, Threshold::is_below, Threshold::is_off] {
            for trials in [1, 8] {
                let threshold = Threshold::false_alarms(RATE).among(trials as f64);
                let mut trial =
                    |_| test(threshold, figure(StandardNormal.sample(&mut random), 1.0));
                let alarms = (0..FRAMES).filter(|_| (0..trials).any(&mut trial)).count() as f64;
                let expected = RATE * FRAMES as f64;
                assert!((alarms - expected).abs() < 4.0 * expected.sqrt(), "{alarms} in {trials}");
            }
        }
    }

    #[test]
    fn slack_adds_in_quadrature_and_a_harmless_size_is_a_floor() {
        let chance = Threshold::false_alarms(FOUR_SIGMA);
        let (slack, floor) = (chance.with_slack(0.3), chance.harmless_below(0.5));
        assert_relative_eq!(slack.relative_to(-10.0).limit(1.0), 5.0, epsilon = 1e-9);
        assert_relative_eq!(floor.relative_to(10.0).limit(1.0), 5.0, epsilon = 1e-9);
        assert_relative_eq!(floor.relative_to(10.0).limit(2.0), 8.0, epsilon = 1e-9);
        assert_relative_eq!(slack.chi_square(figure(1.0, 0.4)), 4.0, epsilon = 1e-12);
        let either_side = Threshold::false_alarms(2.0 * FOUR_SIGMA);
        assert!(
            either_side.is_within(figure(-5.9, 1.0), 2.0)
                && !either_side.is_within(figure(6.1, 1.0), 2.0)
        );
        assert!(floor.matters(-0.6) && !floor.matters(0.4));
    }

    #[test]
    fn a_p_value_is_shared_among_the_trials() {
        let threshold = Threshold::false_alarms(1e-3);
        assert!(threshold.rejects(5e-4) && !threshold.among(10.0).rejects(5e-4));
        // With two degrees of freedom the p-value is exp(−χ²/2), which is 10⁻³ at 13.8.
        assert!(
            threshold.rejects_chi_square(13.9, 2.0) && !threshold.rejects_chi_square(13.7, 2.0)
        );
    }

    #[test]
    fn nan_never_counts() {
        let threshold = Threshold::false_alarms(0.1).harmless_below(1.0);
        for figure in [figure(f64::NAN, 1.0), figure(9.0, f64::NAN)] {
            assert!(!threshold.is_above(figure) && !threshold.is_off(figure));
        }
        assert!(!threshold.rejects(f64::NAN) && !threshold.rejects_chi_square(f64::NAN, 3.0));
    }
}
