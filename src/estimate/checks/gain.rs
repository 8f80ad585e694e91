//! A gain that the size of the electrons contradicts.

use crate::doubt::Doubt;
use crate::estimate::solve::Solved;
use crate::estimate::thresholds::{
    INVERSE_GAIN_FACTOR, INVERSE_GAIN_SHARE, MISFIT_ON_ONE_SIDE, WRONG_GAIN,
};
use crate::measurement::Measurement;

pub(super) fn wrong_gain(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let scale = system.scale()?;
    let gains = system.layout.channels.iter().map(|channel| channel.amplifier.gain());
    let given: f64 = gains.zip(&scale.shares).map(|(gain, share)| gain * share).sum();
    contradiction(given, scale.ratio)
}

/// `ratio` is the true gain over the `given` one. It is negative if all images are inverted, which does no harm.
fn contradiction(given: f64, ratio: Measurement) -> Option<Doubt> {
    let ratio = Measurement { value: ratio.value.abs(), ..ratio };
    let found = Measurement::new(ratio.value * given, ratio.standard_error * given).ok()?;
    let inverse_fits = inverse_fits(given, found);
    contradicts(ratio).then_some(Doubt::WrongGain { given, found, inverse_fits })
}

/// Whether the true gain over the given one is clearly not 1.
pub(super) fn contradicts(ratio: Measurement) -> bool {
    WRONG_GAIN.is_off(ratio.over(1.0))
}

/// Whether the gain seems to be given in electrons per ADU.
fn inverse_fits(given: f64, found: Measurement) -> bool {
    let inverse = given.recip();
    let is_measured = MISFIT_ON_ONE_SIDE.is_above(found);
    let is_too_small = MISFIT_ON_ONE_SIDE.is_below(found.over(inverse / INVERSE_GAIN_FACTOR));
    let is_too_large = MISFIT_ON_ONE_SIDE.is_above(found.over(inverse * INVERSE_GAIN_FACTOR));
    let distance = |gain: f64| (gain / inverse).ln().abs();
    let is_much_nearer = distance(found.value) < INVERSE_GAIN_SHARE * distance(given);
    is_measured && !is_too_small && !is_too_large && is_much_nearer
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_is_wrong_beyond_chance_and_three_per_cent() {
        let is_wrong = |value, standard_error| {
            contradiction(50.0, Measurement { value, standard_error }).is_some()
        };
        assert!(is_wrong(1.04, 0.001) && is_wrong(0.5, 0.1));
        assert!(!is_wrong(1.02, 0.001) && !is_wrong(1.4, 0.1) && !is_wrong(-1.0, 0.001));
    }

    #[test]
    fn the_inverse_fits_only_where_it_is_far_from_the_given_gain() {
        let fits = |given, value: f64| {
            inverse_fits(given, Measurement { value, standard_error: 0.02 * value })
        };
        assert!(fits(0.02, 50.0) && fits(0.02, 40.0) && fits(4.0, 0.25));
        assert!(!fits(0.02, 25.0) && !fits(0.02, 100.0) && !fits(1.1, 0.7));
    }
}
