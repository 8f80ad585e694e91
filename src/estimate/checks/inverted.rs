//! Amplifiers whose signal has the other sign. Their pairs with the rest show the charge negated.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;
use crate::measurement::Measurement;

/// The logarithm of the odds against a false alarm.
const LOG_ODDS: f64 = 9.0;

pub(super) fn inverted(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let (terms, channels) = (system.layout.charge_terms(), system.layout.channels.len());
    // Each pair's channels, its own charge, and the inverse of that one's variance.
    let pair = |(at, &u): (usize, &usize)| {
        let distance = system.distances[at];
        (
            terms[u].x,
            terms[u].y,
            system.covariances[at] / distance,
            distance.powi(2) / solution.variances[at],
        )
    };
    let pairs =
        Vec::from_iter(system.used.iter().enumerate().map(pair).filter(|pair| pair.3.is_finite()));
    let agreement = |signs: &[bool]| -> f64 {
        pairs
            .iter()
            .map(
                |&(x, y, charge, weight)| {
                    if signs[x] == signs[y] { charge * weight } else { -charge * weight }
                },
            )
            .sum()
    };
    // Each channel in turn gives a first guess by its own pairs, which single changes then improve.
    let climb = |first: usize| {
        let mut signs = vec![false; channels];
        for &(x, y, charge, _) in pairs.iter().filter(|pair| pair.0 == first || pair.1 == first) {
            signs[x + y - first] = charge < 0.0;
        }
        for channel in (0..channels).cycle().take(3 * channels) {
            let support = |&(x, y, charge, weight): &(usize, usize, f64, f64)| {
                if signs[x + y - channel] { -charge * weight } else { charge * weight }
            };
            let own = pairs.iter().filter(|pair| pair.0 == channel || pair.1 == channel);
            signs[channel] = own.map(support).sum::<f64>() < 0.0;
        }
        (agreement(&signs), signs)
    };
    let signs = (0..channels.min(4)).map(climb).max_by(|a, b| a.0.total_cmp(&b.0))?.1;
    let mean = |across: bool| {
        let pairs = pairs.iter().filter(|pair| (signs[pair.0] != signs[pair.1]) == across);
        let (sum, weight) =
            pairs.fold((0.0, 0.0), |(sum, all), pair| (sum + pair.2 * pair.3, all + pair.3));
        Measurement::new(sum / weight, weight.sqrt().recip()).ok()
    };
    let (across, within) = (mean(true)?, mean(false)?);
    let used = || {
        (0..channels)
            .filter(|&channel| pairs.iter().any(|pair| pair.0 == channel || pair.1 == channel))
    };
    let (all, turned) =
        (used().count() as f64, used().filter(|&channel| signs[channel]).count() as f64);
    let choices =
        libm::lgamma(all + 1.0) - libm::lgamma(turned + 1.0) - libm::lgamma(all - turned + 1.0);
    let is_clear = across.pull(0.0) < -(2.0 * (choices + all.ln() + LOG_ODDS)).sqrt();
    let is_mirror = (across.value + within.value).abs()
        < 0.3 * within.value + 3.0 * across.standard_error.hypot(within.standard_error);
    // The sign of all together does no harm, so the fewer are named.
    let fewer = if 2.0 * turned == all { !signs[used().next()?] } else { 2.0 * turned < all };
    let image = |channel: usize| system.layout.channels[channel].amplifier.image().number();
    let mut images = Vec::from_iter(used().filter(|&channel| signs[channel] == fewer).map(image));
    images.sort_unstable();
    // A line whose sign changes from one stage to the next looks the same, so none may be left.
    (is_clear && is_mirror && within.value > 0.0 && !system.sums.residual_noise.beside_peak)
        .then_some(Doubt::Inverted { images })
}
