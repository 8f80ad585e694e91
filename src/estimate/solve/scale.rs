//! The true gains over the given ones, from a region's [triples](crate::sums::triples).

use super::system::System;
use super::thresholds::{
    CHARGE_GIVES_A_RATIO, CONTROLS_NOISE_IN_TRIPLES, ERROR_OF_A_TILT_STEP,
    ERROR_OF_TRIPLES_RESPONSE, HOT_PIXELS_FADE_TO, HOT_PIXELS_LEFT, LAST_TILT_STILL_MOVES,
    TILT_SHOWS_HOT_PIXELS,
};
use crate::measurement::Measurement;
use crate::sums::triples::Cumulants;

#[derive(Debug, Clone)]
pub(crate) struct Scale {
    /// The true gains over the given ones. It is negative if all images are inverted.
    pub ratio: Measurement,
    /// Whether the ratio holds under the strongest tilts. It does if the charge is made of equal
    /// electrons.
    pub is_steady: bool,
    /// The share that each channel's gain has in the ratio.
    pub shares: Vec<f64>,
}

impl System<'_> {
    /// `None` without three amplifiers, or without a clear charge.
    pub fn scale(&self) -> Option<Scale> {
        let triples = &self.sums.triples;
        let by_tilt = self.ratios_by_tilt();
        let ratio = without_hot_pixels(&by_tilt)?;
        let is_steady = by_tilt.len() == triples.tilts.len() && has_settled(&by_tilt, ratio.value);
        let all: f64 = triples.middles.iter().sum();
        let shares = triples.middles.iter().map(|weight| weight / all).collect();
        (all > 0.0).then_some(Scale { ratio, is_steady, shares })
    }

    /// The third cumulant over the second, with no tilt and then with ever more, while the charge is clear.
    pub fn ratios_by_tilt(&self) -> Vec<Measurement> {
        let share = self.shared.share;
        // The controls have noise of their own, and the null test may doubt them.
        let of_controls = share * CONTROLS_NOISE_IN_TRIPLES / self.layout.channels.len() as f64;
        let added = of_controls + self.shared.widening.powi(2) - 1.0;
        let tilts = self.sums.triples.tilts.iter();
        tilts.map_while(|sums| ratio_of_cumulants(sums, share, added)).collect()
    }
}

/// The third cumulant over the second, if the second is clear.
///
/// A `share` of the shared noise is taken off the second, whose variance grows by the share `added`.
fn ratio_of_cumulants(sums: &Cumulants, share: f64, added: f64) -> Option<Measurement> {
    let second = sums.second - share * sums.noise;
    let variance_of_second = sums.of_second + sums.of_second * added;
    if !CHARGE_GIVES_A_RATIO.is_above(Measurement::from_variance(second, variance_of_second)) {
        return None;
    }
    let ratio = sums.third / second;
    // The errors propagate to the first order.
    let variance = sums.of_third - 2.0 * ratio * sums.of_both + ratio * ratio * variance_of_second;
    let error = (variance.sqrt() / second).hypot(ERROR_OF_TRIPLES_RESPONSE * ratio);
    Measurement::new(ratio, error).ok()
}

/// How far the ratio moves from one tilt to the next.
fn step(from: Measurement, to: Measurement) -> Measurement {
    let standard_error = ERROR_OF_A_TILT_STEP * from.standard_error.max(to.standard_error);
    Measurement { value: to.value - from.value, standard_error }
}

/// The ratio under the best tilt. A stronger tilt has more noise and less of the hot pixels, so each
/// error is widened by what those may still add, and the least error wins.
fn without_hot_pixels(by_tilt: &[Measurement]) -> Option<Measurement> {
    let untilted = *by_tilt.first()?;
    // Inverted images are tilted the wrong way.
    if untilted.value <= 0.0 {
        return Some(untilted);
    }
    let mut widened = Vec::new();
    let mut still_added = 0.0f64;
    for (&weaker, &tilted) in by_tilt.iter().zip(&by_tilt[1..]) {
        let step = step(weaker, tilted);
        let by_chance = TILT_SHOWS_HOT_PIXELS.limit(step.standard_error);
        let taken_off = (step.value.powi(2) - by_chance.powi(2)).max(0.0).sqrt();
        still_added = (HOT_PIXELS_LEFT * taken_off).max(HOT_PIXELS_FADE_TO * still_added);
        let standard_error = tilted.standard_error.hypot(still_added);
        widened.push(Measurement { standard_error, ..tilted });
    }
    let best = widened.into_iter().min_by(|a, b| a.standard_error.total_cmp(&b.standard_error));
    Some(best.unwrap_or(untilted))
}

/// Whether the strongest tilt leaves the ratio where the one before it did.
fn has_settled(by_tilt: &[Measurement], ratio: f64) -> bool {
    let Some(&[weaker, strongest]) = by_tilt.last_chunk() else { return true };
    let step = step(weaker, strongest);
    let size = Measurement { value: step.value.abs(), ..step };
    !LAST_TILT_STILL_MOVES.relative_to(ratio).is_above(size)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// Each tilt has a tenth more noise than the one before it.
    fn by_tilt(values: &[f64]) -> Vec<Measurement> {
        let ratio =
            |(tilt, &value)| Measurement { value, standard_error: 0.01 * 1.1f64.powi(tilt) };
        (0..).zip(values).map(ratio).collect()
    }

    #[test]
    fn the_ratio_needs_a_clear_charge_and_has_the_errors_of_both_cumulants() {
        let sums = Cumulants {
            third: 200.0,
            second: 120.0,
            noise: 40.0,
            of_third: 9.0,
            of_second: 2.0,
            of_both: 0.0,
        };
        let ratio = ratio_of_cumulants(&sums, 0.5, 1.0).unwrap();
        assert_eq!(ratio.value, 2.0);
        assert_relative_eq!(ratio.standard_error, 0.05f64.hypot(2.0 * ERROR_OF_TRIPLES_RESPONSE));
        assert_eq!(ratio_of_cumulants(&Cumulants { second: 31.0, ..sums }, 0.5, 1.0), None);
    }

    #[test]
    fn the_weakest_tilt_is_taken_under_which_the_hot_pixels_have_faded() {
        let best = |values: &[f64]| without_hot_pixels(&by_tilt(values)).unwrap();
        assert_eq!(best(&[1.0, 1.001, 1.002]), by_tilt(&[1.0, 1.001])[1]);
        let hot = best(&[1.5, 1.1, 1.01, 1.0]);
        assert!(hot.value == 1.0 && hot.standard_error > 0.03, "{hot}");
        assert_eq!([best(&[-1.0, -2.0]).value, best(&[1.2]).value], [-1.0, 1.2]);
        assert_eq!(without_hot_pixels(&[]), None);
    }

    #[test]
    fn only_the_last_step_tells_whether_the_ratio_has_settled() {
        assert!(has_settled(&by_tilt(&[1.5, 1.02, 1.0]), 1.0));
        assert!(!has_settled(&by_tilt(&[1.04, 1.04, 1.0]), 1.0));
        assert!(!has_settled(&by_tilt(&[1.0, 1.0, 1.04]), 1.0));
        assert!(has_settled(&by_tilt(&[1.5]), 1.5));
    }
}
