//! The gains of pairs that agree.
//!
//! Fuller pixels push charge to their neighbours (brighter-fatter), so the gain that a pair shows falls
//! with its level: `ln gain − slope·level`. Flats of unlike levels show the slope. At one level the
//! neighbours do, since the variance that a pixel loses becomes its covariance with them.

use super::curve::PairGain;
use super::thresholds::{
    FARTHER_NEIGHBOURS, LEVELS_ARE_PREFERRED, PAIRS_SCATTER, RATIO_PER_ELECTRON, USUAL_SLOPE,
};
use crate::measurement::Measurement;

/// Over the gains that the pairs were measured with.
#[derive(Debug, Clone)]
pub(in crate::calibrate) struct FlatGains {
    /// The channels' mean.
    pub scale: Measurement,
    /// Each channel's over that.
    pub ratios: Vec<Measurement>,
    /// The rms by which the pairs differ beyond chance, as a share. The error of the scale holds it.
    pub scatter: f64,
}

impl FlatGains {
    /// There is one pair at least.
    pub(super) fn of(pairs: &[&PairGain]) -> Self {
        let weights = Vec::from_iter(pairs.iter().map(|pair| pair.error().powi(-2)));
        let total: f64 = weights.iter().sum();
        let mean = |figure: &dyn Fn(&PairGain) -> f64| {
            pairs.iter().zip(&weights).map(|(pair, weight)| weight * figure(pair)).sum::<f64>()
                / total
        };
        let (level, log_gain) = (mean(&|pair| pair.level), mean(&|pair| pair.log_gain.value));
        // The slope, by least squares. Its usual size only makes up for what the pairs cannot tell, since a
        // prior would pull a slope that they do tell towards zero.
        let spread = total * mean(&|pair| (pair.level - level).powi(2));
        let pull = total * mean(&|pair| (level - pair.level) * pair.log_gain.value);
        let by_neighbours = slope_by_neighbours(pairs)
            .filter(|slope| slope.standard_error * LEVELS_ARE_PREFERRED < spread.sqrt().recip());
        let weight = by_neighbours.map_or(0.0, |slope| slope.standard_error.powi(-2));
        let precision = (spread + weight).max(USUAL_SLOPE.powi(-2));
        let slope = (pull + by_neighbours.map_or(0.0, |slope| weight * slope.value)) / precision;
        let at_zero = log_gain + slope * level;

        // The baselines of all pairs err alike, so their part does not fall with the number of pairs.
        let leverage = |pair: &PairGain| 1.0 + total * level * (level - pair.level) / precision;
        let baseline = mean(&|pair| leverage(pair) * pair.baseline_error);
        let counted =
            mean(&|pair| (leverage(pair) * pair.baseline_error / pair.error()).powi(2)) / total;
        let chance = total.recip() + level * level / precision - counted;

        let chi_square =
            total * mean(&|pair| (pair.log_gain.value + slope * pair.level - at_zero).powi(2));
        let freedom = (pairs.len() - 1) as f64;
        let scatters = freedom > 0.0 && PAIRS_SCATTER.rejects_chi_square(chi_square, freedom);
        let scatter = if scatters { ((chi_square - freedom) / total).sqrt() } else { 0.0 };

        let error = (chance.max(0.0) + baseline * baseline + scatter * scatter).sqrt();
        log::debug!(
            "{} pairs of flats give a slope of {slope:.1e} per electron, and gains to {error:.4}",
            pairs.len()
        );
        let ratios = (0..pairs[0].ratios.len()).map(|channel| ratio(pairs, channel)).collect();
        Self {
            scale: Measurement { value: 1.0, standard_error: error }.times(at_zero.exp()),
            ratios,
            scatter,
        }
    }
}

impl PairGain {
    /// That of its logarithm, as a point of a straight line. The true curve bends in the second order.
    pub(super) fn error(&self) -> f64 {
        let bend = (USUAL_SLOPE * self.level).powi(2) / 2.0;
        self.log_gain.standard_error.hypot(self.baseline_error).hypot(bend)
    }

    /// Its logarithm at level 0, if the curve has this `slope`.
    pub(super) fn at_zero(&self, slope: f64) -> Measurement {
        Measurement {
            value: self.log_gain.value + slope * self.level,
            standard_error: self.error(),
        }
    }

    /// A channel's ratio, as it stands for level 0. No two amplifiers are quite alike in their linearity.
    pub(super) fn ratio(&self, channel: usize) -> Measurement {
        let ratio = self.ratios[channel];
        let standard_error = ratio.standard_error.hypot(RATIO_PER_ELECTRON * self.level);
        Measurement { standard_error, ..ratio }
    }
}

fn slope_by_neighbours(pairs: &[&PairGain]) -> Option<Measurement> {
    let (mut sum, mut precision) = (0.0, 0.0_f64);
    for pair in pairs {
        let slope = pair.neighbours.times(pair.level.recip());
        sum += slope.value / slope.standard_error.powi(2);
        precision += slope.standard_error.powi(-2);
    }
    let slope = sum / precision;
    Measurement::new(slope, precision.sqrt().recip().hypot(FARTHER_NEIGHBOURS * slope)).ok()
}

/// A channel's mean ratio. Its errors are systematic, so more pairs do not lessen them.
fn ratio(pairs: &[&PairGain], channel: usize) -> Measurement {
    let ratios = || pairs.iter().map(|pair| pair.ratio(channel));
    let total: f64 = ratios().map(|ratio| ratio.standard_error.powi(-2)).sum();
    let mean = |figure: &dyn Fn(Measurement) -> f64| {
        ratios().map(|ratio| figure(ratio) / ratio.standard_error.powi(2)).sum::<f64>() / total
    };
    let value = mean(&|ratio| ratio.value);
    let scatter = mean(&|ratio| (ratio.value - value).powi(2)).sqrt();
    Measurement { value, standard_error: mean(&|ratio| ratio.standard_error).max(scatter) }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// A true gain of 2, which falls by 2 % for each 10,000 e⁻.
    fn pair(level: f64, neighbours_error: f64) -> PairGain {
        PairGain {
            frames: [0, 1],
            level,
            log_gain: Measurement { value: 2f64.ln() - 2e-6 * level, standard_error: 1e-3 },
            baseline_error: 0.5 / level,
            ratios: vec![Measurement { value: 1.0, standard_error: 1e-3 }],
            neighbours: Measurement { value: 2e-6 * level, standard_error: neighbours_error },
        }
    }

    #[test]
    fn the_slope_comes_from_the_levels_or_else_from_the_neighbours() {
        let by_levels = FlatGains::of(&[&pair(1000.0, 1.0), &pair(20_000.0, 1.0)]).scale;
        assert_relative_eq!(by_levels.value, 2.0, max_relative = 1e-4);
        assert!(by_levels.standard_error < 0.003);
        let by_neighbours = FlatGains::of(&[&pair(20_000.0, 2e-3)]).scale;
        assert_relative_eq!(by_neighbours.value, 2.0, max_relative = 2e-4);
        let by_neither = FlatGains::of(&[&pair(20_000.0, 1.0)]).scale;
        assert_relative_eq!(by_neither.pull(2.0), -2e-6 / USUAL_SLOPE, max_relative = 0.05);
    }

    #[test]
    fn more_pairs_lessen_neither_the_baselines_error_nor_a_drift() {
        let faint = pair(50.0, 1.0);
        let scale = FlatGains::of(&[&faint; 40]).scale;
        assert_relative_eq!(scale.standard_error / scale.value, 0.01, max_relative = 0.01);
        let drifted = |by: f64| PairGain {
            log_gain: pair(1000.0, 1.0).log_gain.over(by),
            ..pair(1000.0, 1.0)
        };
        let found = FlatGains::of(&[&drifted(0.01), &drifted(-0.01)].repeat(20));
        assert_relative_eq!(found.scatter, 0.01, max_relative = 0.01);
    }
}
