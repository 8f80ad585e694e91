//! Amplifiers whose signal has the other sign. Their pairs with the rest show the charge negated.
//!
//! The signs sᵢ that fit best make `Σ sᵢ·sⱼ·weight·charge` largest. That is the ground state of an Ising
//! model, and coordinate ascent from a few first guesses finds it wherever the charge is clear.

use statrs::function::factorial::binomial;

use crate::doubt::Doubt;
use crate::estimate::pair_charges::{PairCharge, mean};
use crate::estimate::solve::Solved;
use crate::estimate::thresholds::{INVERSION, INVERSION_ASYMMETRY, MISFIT};

/// The channels that each give a first guess. A dead one gives none worth having.
const FIRST_GUESSES: usize = 4;
/// The times that each channel's sign is chosen anew.
const SWEEPS: usize = 3;

pub(super) fn inverted(solved: &Solved<'_>) -> Option<Doubt> {
    let channels = &solved.system.layout.channels;
    let inverted = inverted_channels(&pair_charges(solved), channels.len())?;
    let mut images =
        Vec::from_iter(inverted.iter().map(|&at| channels[at].amplifier.image().number()));
    images.sort_unstable();
    Some(Doubt::Inverted { images })
}

fn pair_charges(Solved { system, solution, .. }: &Solved<'_>) -> Vec<PairCharge> {
    let terms = system.layout.charge_terms();
    // Shared noise that is left moves many pairs together, which their own variances do not tell.
    let for_shared_noise = system.shared.widening.powi(2);
    let pairs = system.used.iter().enumerate().map(|(at, &u)| PairCharge {
        channels: [terms[u].x, terms[u].y],
        charge: system.covariances[at] / system.distances[at],
        weight: system.distances[at].powi(2) / solution.variances[at] / for_shared_noise,
    });
    pairs.filter(|pair| pair.weight.is_finite()).collect()
}

/// The channels to invert, if the pairs clearly call for it.
fn inverted_channels(pairs: &[PairCharge], channels: usize) -> Option<Vec<usize>> {
    let guesses = (0..channels.min(FIRST_GUESSES)).map(|first| ascend(pairs, channels, first));
    let signs = guesses.max_by(|a, b| fit(pairs, a).total_cmp(&fit(pairs, b)))?;
    let across = mean(pairs.iter().filter(|pair| sign_of(pair, &signs) < 0.0))?;
    let within = mean(pairs.iter().filter(|pair| sign_of(pair, &signs) > 0.0))?;

    // The sign of all together does no harm, so the smaller group is named, or else that without the first.
    let used =
        Vec::from_iter((0..channels).filter(|&channel| pairs.iter().any(|pair| pair.has(channel))));
    let (like_first, others): (Vec<_>, Vec<_>) =
        used.iter().partition(|&&channel| signs[channel] == signs[used[0]]);
    let group = if like_first.len() < others.len() { like_first } else { others };

    // The group was the best of all with its size, and that size the best of all sizes.
    let trials = binomial(used.len() as u64, group.len() as u64) * used.len() as f64;
    let is_clear = INVERSION.among(trials).is_below(across);
    let asymmetry = across.less(within.times(-1.0));
    let is_mirror_image =
        within.value > 0.0 && MISFIT.is_within(asymmetry, INVERSION_ASYMMETRY * within.value);
    (is_clear && is_mirror_image).then_some(group)
}

/// Each channel's sign, as ±1. The first guess is the sign of its pair with the channel `first`.
fn ascend(pairs: &[PairCharge], channels: usize, first: usize) -> Vec<f64> {
    let sign = |value: f64| if value < 0.0 { -1.0 } else { 1.0 };
    let mut signs = vec![1.0; channels];
    for pair in pairs {
        if let Some(partner) = pair.partner_of(first) {
            signs[partner] = sign(pair.charge);
        }
    }
    for channel in (0..channels).cycle().take(SWEEPS * channels) {
        let vote =
            |pair: &PairCharge| Some(signs[pair.partner_of(channel)?] * pair.charge * pair.weight);
        signs[channel] = sign(pairs.iter().filter_map(vote).sum());
    }
    signs
}

fn sign_of(pair: &PairCharge, signs: &[f64]) -> f64 {
    signs[pair.channels[0]] * signs[pair.channels[1]]
}

fn fit(pairs: &[PairCharge], signs: &[f64]) -> f64 {
    pairs.iter().map(|pair| sign_of(pair, signs) * pair.charge * pair.weight).sum()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::estimate::pair_charges::by_hand;

    fn named(inverted: &[usize], within: f64, across: f64) -> Option<Vec<usize>> {
        let charge =
            |x, y| if inverted.contains(&x) == inverted.contains(&y) { within } else { across };
        inverted_channels(&by_hand(8, charge), 8)
    }

    #[test]
    fn the_smaller_group_is_named() {
        assert_eq!(named(&[0, 5], 3.0, -3.0), Some(vec![0, 5]));
        assert_eq!(named(&[1, 2, 3, 4, 6, 7], 3.0, -3.0), Some(vec![0, 5]));
        assert_eq!(named(&[0, 2, 4, 6], 3.0, -3.0), Some(vec![1, 3, 5, 7]));
    }

    #[test]
    fn the_charge_across_must_be_clear_and_mirror_that_within() {
        assert_eq!(named(&[], 3.0, -3.0), None);
        // Twelve pairs give 4.8 errors, and the 28 · 8 trials ask for 5.3.
        assert_eq!(named(&[0, 5], 1.4, -1.4), None);
        assert_eq!(named(&[0, 5], 30.0, -5.0), None);
    }

    #[test]
    fn noise_alone_inverts_nothing() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..300 {
            let mut pairs = by_hand(8, |_, _| 0.0);
            pairs.iter_mut().for_each(|pair| pair.charge = StandardNormal.sample(&mut random));
            assert_eq!(inverted_channels(&pairs, 8), None);
        }
    }
}
