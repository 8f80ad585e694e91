//! A gain that the size of the electrons contradicts.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;
use crate::measurement::Measurement;

/// The standard errors by which the pixels must contradict the gain.
const CLEAR: f64 = 4.2;
/// Gains are seldom known better than to this share.
const TOLERANCE: f64 = 0.03;
/// What the cleaning takes for a track depends on the gain, so one that is far off is told only to
/// within this factor.
const ROUGHLY: f64 = 1.5;

pub(super) fn wrong_gain(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let scale = system.scale()?;
    let (ratio, error) = (scale.ratio.value.abs(), scale.ratio.standard_error);
    let gains = || system.layout.channels.iter().map(|channel| channel.amplifier.gain());
    let given: f64 = gains().zip(&scale.shares).map(|(gain, share)| gain * share).sum();
    let found = Measurement::new(ratio * given, error * given).ok()?;
    let inverse = given.recip();
    let inverse_fits = found.pull(0.0) > 3.0
        && found.pull(inverse / ROUGHLY) > -3.0
        && found.pull(inverse * ROUGHLY) < 3.0
        && (found.value / inverse).ln().abs() < 0.25 * (given / inverse).ln().abs();
    ((ratio - 1.0).abs() > (CLEAR * error).hypot(TOLERANCE)).then_some(Doubt::WrongGain {
        given,
        found,
        inverse_fits,
    })
}
