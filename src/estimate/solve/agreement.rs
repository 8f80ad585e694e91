//! Whether the pairs show one common charge, and if not, what spoils it.
//!
//! One charge is fitted to all pairs by generalised least squares, which leaves a χ². Each explanation
//! of a large χ² is a pattern over the pairs. It is judged by how far χ² falls once the fit may add any
//! multiple of that pattern: a likelihood-ratio test with one degree of freedom.

use std::ops::Range;

use ndarray::{Array1, Array2};

use super::system::System;
use super::thresholds::{
    CULPRIT_BEATS_REGISTER, LEAST_AMPLIFIERS_TO_BLAME, LEAST_NOISE_SHARE_OF_WEIGHTS,
    LEAST_OWN_INFORMATION, PAIRS_DISAGREE, SHARE_THAT_A_CULPRIT_EXPLAINS,
    SHARE_THAT_THE_REGISTER_EXPLAINS, SLACK_OF_A_PAIR,
};
use crate::block::Term;
use crate::linalg::Factor;
use crate::p_value::chi_square_p_value;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Agreement {
    pub chi_square: f64,
    pub freedom: u64,
    pub p_value: f64,
    pub verdict: Verdict,
    pub explanation: Explanation,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    Agree,
    /// χ² is beyond chance, or the pairs of one channel stand out from the rest.
    Disagree {
        /// The channel whose pairs make most of the disagreement.
        culprit: Option<usize>,
    },
}

/// What best explains the differences between the pairs, whether or not those are beyond chance.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Explanation {
    /// One channel, or a few at either end, explain more of χ² than the register's fit does.
    Amplifiers,
    /// The register's fit explains most of χ², or leaves no more than chance does.
    Register,
    Neither,
}

/// The used pairs.
struct Pairs<'a> {
    /// C.
    covariances: &'a Array1<f64>,
    /// D.
    distances: &'a Array1<f64>,
    /// The two channels of each pair.
    terms: &'a [Term],
    /// The number of all channels.
    channels: usize,
}

impl Agreement {
    /// `None` for a single pair. `register` is what the register's fit expects of each pair.
    pub fn of(system: &System<'_>, charge: f64, register: Option<&Array1<f64>>) -> Option<Self> {
        if system.used.len() < 2 {
            return None;
        }
        let pairs = Pairs {
            covariances: &system.covariances,
            distances: &system.distances,
            terms: &system.used_terms(),
            channels: system.layout.channels.len(),
        };
        let agreement = Self::test(&pairs, sigma_of_sound_pairs(system, charge), register)?;
        let Self { chi_square, freedom, verdict, .. } = agreement;
        let words = if verdict == Verdict::Agree { "agree" } else { "disagree" };
        log::debug!(
            "the pairs {words}, with χ² = {chi_square:.1} for {freedom} degrees of freedom"
        );
        if let Verdict::Disagree { culprit: Some(channel) } = verdict {
            let image = system.layout.channels[channel].amplifier.image();
            log::debug!("the pairs of image {image} make most of the disagreement");
        }
        Some(agreement)
    }

    fn test(pairs: &Pairs<'_>, sigma: Array2<f64>, register: Option<&Array1<f64>>) -> Option<Self> {
        let fit = CommonCharge::fit(pairs, sigma)?;
        let suspects = (0..pairs.channels).filter_map(|channel| fit.suspect(channel..channel + 1));
        let suspects = Vec::from_iter(suspects);
        let by_register = match register {
            Some(expected) => fit.with_pattern(expected)?.explains,
            None => 0.0,
        };
        Some(Self {
            chi_square: fit.chi_square,
            freedom: fit.freedom() as u64,
            p_value: chi_square_p_value(fit.chi_square, fit.freedom()),
            verdict: verdict(&fit, &suspects),
            explanation: explanation(&fit, &suspects, by_register),
        })
    }
}

/// The `suspects` are the single channels.
fn verdict(fit: &CommonCharge<'_>, suspects: &[Suspect]) -> Verdict {
    let among_suspects = PAIRS_DISAGREE.among(suspects.len() as f64);
    let worst = suspects.iter().max_by(|a, b| a.explains.total_cmp(&b.explains));
    if let Some(worst) = worst.filter(|one| among_suspects.rejects_chi_square(one.explains, 1.0)) {
        let is_to_blame = suspects.len() >= LEAST_AMPLIFIERS_TO_BLAME
            && worst.explains > SHARE_THAT_A_CULPRIT_EXPLAINS * fit.excess();
        Verdict::Disagree { culprit: is_to_blame.then_some(worst.channels.start) }
    } else if PAIRS_DISAGREE.rejects_chi_square(fit.chi_square, fit.freedom()) {
        Verdict::Disagree { culprit: None }
    } else {
        Verdict::Agree
    }
}

/// The register's fit lowers χ² `by_register`.
fn explanation(fit: &CommonCharge<'_>, suspects: &[Suspect], by_register: f64) -> Explanation {
    let count = fit.pairs.channels;
    if count >= LEAST_AMPLIFIERS_TO_BLAME {
        // The first or the last few stages, if they are faulty, look most like a register's trend.
        let ends = (2..=count / 2).flat_map(|few| [0..few, count - few..count]);
        let by_ends = ends.filter_map(|channels| fit.suspect(channels)).map(|end| end.explains);
        let mut by_amplifiers = suspects.iter().map(|one| one.explains).chain(by_ends);
        if by_amplifiers.any(|explains| explains > by_register + CULPRIT_BEATS_REGISTER) {
            return Explanation::Amplifiers;
        }
    }
    let explains_most = by_register > SHARE_THAT_THE_REGISTER_EXPLAINS * fit.excess();
    let leaves_chance =
        !PAIRS_DISAGREE.rejects_chi_square(fit.chi_square - by_register, fit.freedom());
    if explains_most || leaves_chance { Explanation::Register } else { Explanation::Neither }
}

/// Σ of the pixel model, with room for all that may set sound pairs apart.
fn sigma_of_sound_pairs(system: &System<'_>, charge: f64) -> Array2<f64> {
    let mut sigma = system.model_sigma(LEAST_NOISE_SHARE_OF_WEIGHTS);
    if let Some(scatter) = &system.sums.scatter {
        // Real noise may scatter the pairs more than the model says, which is no disagreement.
        let added = |u, v| system.shared.added_to_model(scatter, u, v);
        let seen_over_model =
            |u: usize| (system.shared.element(scatter, u, u) - added(u, u)) / sigma[[u, u]];
        let pairs = system.used.len();
        let mean_ratio = (0..pairs).map(seen_over_model).sum::<f64>() / pairs as f64;
        sigma *= mean_ratio.max(1.0);
        for ((u, v), element) in sigma.indexed_iter_mut() {
            *element += added(u, v);
        }
    }
    for (variance, distance) in sigma.diag_mut().iter_mut().zip(&system.distances) {
        *variance += (SLACK_OF_A_PAIR * charge * distance).powi(2);
    }
    sigma
}

/// The fit of one charge to all pairs.
struct CommonCharge<'a> {
    pairs: &'a Pairs<'a>,
    /// The Cholesky factor of Σ.
    factor: Factor,
    /// `Σ⁻¹D`.
    weights: Array1<f64>,
    /// `Σ⁻¹r`, for the residuals r of the fit.
    weighted_residuals: Array1<f64>,
    chi_square: f64,
}

/// What a pattern over the pairs adds to the fit.
struct Pattern {
    /// The inverse variance of its fitted multiple.
    information: f64,
    /// How far χ² falls.
    explains: f64,
}

/// Some channels whose pairs are given a charge of their own.
struct Suspect {
    channels: Range<usize>,
    /// How far χ² then falls.
    explains: f64,
}

impl<'a> CommonCharge<'a> {
    /// `None` if Σ cannot be solved, or χ² is not finite.
    fn fit(pairs: &'a Pairs<'a>, sigma: Array2<f64>) -> Option<Self> {
        let factor = Factor::new(sigma).ok()?;
        let weights = factor.solve(pairs.distances.view()).ok()?;
        let residuals = residuals(pairs.covariances, pairs.distances, &weights);
        let weighted_residuals = factor.solve(residuals.view()).ok()?;
        let chi_square = weighted_residuals.dot(&residuals);
        if !chi_square.is_finite() {
            return None;
        }
        Some(Self { pairs, factor, weights, weighted_residuals, chi_square: chi_square.max(0.0) })
    }

    fn freedom(&self) -> f64 {
        self.pairs.terms.len() as f64 - 1.0
    }

    /// What χ² has beyond the mean that chance gives it.
    fn excess(&self) -> f64 {
        self.chi_square - self.freedom()
    }

    fn with_pattern(&self, pattern: &Array1<f64>) -> Option<Pattern> {
        // Only the part of it counts that the common charge cannot imitate.
        let own = residuals(pattern, self.pairs.distances, &self.weights);
        let information = self.factor.solve(own.view()).ok()?.dot(&own);
        let score = self.weighted_residuals.dot(&own);
        // A pattern that is only the common charge explains nothing, not 0 / 0.
        let explains = if information > 0.0 { score.powi(2) / information } else { 0.0 };
        Some(Pattern { information, explains })
    }

    /// `None` if these channels are in none of the pairs, or in all.
    fn suspect(&self, channels: Range<usize>) -> Option<Suspect> {
        let Pairs { terms, distances, .. } = *self.pairs;
        let has_one = |term: &Term| channels.contains(&term.x) || channels.contains(&term.y);
        let pattern = Array1::from_iter(terms.iter().map(has_one).map(f64::from)) * distances;
        let Pattern { information, explains } = self.with_pattern(&pattern)?;
        let is_distinct = information > LEAST_OWN_INFORMATION * self.weights.dot(distances);
        is_distinct.then_some(Suspect { channels, explains })
    }
}

/// What is left of `values` once the multiple of D is taken off that fits best, for `weights` = `Σ⁻¹D`.
fn residuals(values: &Array1<f64>, distances: &Array1<f64>, weights: &Array1<f64>) -> Array1<f64> {
    values - weights.dot(values) / weights.dot(distances) * distances
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    fn terms(channels: usize) -> Vec<Term> {
        let pairs = crate::geometry::Pairs::indices(channels);
        pairs.map(|(x, y)| Term::new(x, y, (y - x) as isize)).collect()
    }

    /// Each pair's covariance, if it shows this charge. The distances grow with the first stage.
    fn showing(channels: usize, mut charge: impl FnMut(Term) -> f64) -> Array1<f64> {
        terms(channels).into_iter().map(|term| charge(term) * (10 + term.x) as f64).collect()
    }

    /// The pairs are independent, and each gives the charge with an error of 1.
    fn test(
        channels: usize,
        covariances: &Array1<f64>,
        register: Option<&Array1<f64>>,
    ) -> Agreement {
        let distances = &showing(channels, |_| 1.0);
        let pairs = Pairs { covariances, distances, terms: &terms(channels), channels };
        Agreement::test(&pairs, Array2::from_diag(&(distances * distances)), register).unwrap()
    }

    /// A charge of 100, which the pairs of some channels overstate.
    fn with_faulty(channels: usize, faulty: &[usize], excess: f64) -> Array1<f64> {
        let is_faulty = |term: Term| faulty.contains(&term.x) || faulty.contains(&term.y);
        showing(channels, |term| 100.0 + excess * f64::from(is_faulty(term)))
    }

    #[test]
    fn chi_square_is_the_scatter_about_the_mean() {
        let mut charges = [4.0, 5.0, 9.0].into_iter();
        let found = test(3, &showing(3, |_| charges.next().unwrap()), None);
        assert_relative_eq!(found.chi_square, 4.0 + 1.0 + 9.0, epsilon = 1e-9);
        assert_relative_eq!(found.p_value, (-7.0f64).exp(), epsilon = 1e-9);
        assert_eq!(found.freedom, 2);
    }

    #[test]
    fn sound_pairs_have_the_chi_square_of_their_freedom_and_seldom_fail() {
        const FRAMES: usize = 500;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut noise = |_| -> f64 { StandardNormal.sample(&mut random) };
        let found = Vec::from_iter((0..FRAMES).map(|_| test(4, &showing(4, &mut noise), None)));
        let mean = found.iter().map(|one| one.chi_square).sum::<f64>() / FRAMES as f64;
        assert!((mean - 5.0).abs() < 4.0 * (10.0 / FRAMES as f64).sqrt(), "{mean}");
        // At most 0.4 are expected, and five come once in ten thousand seeds.
        assert!(found.iter().filter(|one| one.verdict != Verdict::Agree).count() < 5);
    }

    #[test]
    fn one_amplifier_is_named_even_where_chi_square_passes() {
        // Its 7 pairs against the other 21 give χ² = 5.25·excess². One of 8 passes 16.4 at the stated rate.
        for faulty in 0..8 {
            let found = test(8, &with_faulty(8, &[faulty], -1.8), None);
            assert_relative_eq!(found.chi_square, 5.25 * 1.8 * 1.8, epsilon = 1e-9);
            assert!(found.p_value > 0.5);
            assert_eq!(found.verdict, Verdict::Disagree { culprit: Some(faulty) });
            assert_eq!(test(8, &with_faulty(8, &[faulty], -1.7), None).verdict, Verdict::Agree);
        }
    }

    #[test]
    fn none_is_named_among_three_or_where_many_are_at_fault() {
        let of_three = test(3, &with_faulty(3, &[1], 20.0), None);
        let of_many = test(8, &with_faulty(8, &[1, 3, 6], 20.0), None);
        assert_eq!([of_three.verdict, of_many.verdict], [Verdict::Disagree { culprit: None }; 2]);
    }

    #[test]
    fn the_register_is_believed_only_if_it_explains_the_pairs_best() {
        let trend = showing(8, |term| 100.0 + 5.0 * term.x as f64);
        let explanation =
            |covariances: &Array1<f64>| test(8, covariances, Some(&trend)).explanation;
        assert_eq!(explanation(&trend), Explanation::Register);
        assert_eq!(explanation(&with_faulty(8, &[4], 20.0)), Explanation::Amplifiers);
        // The trend explains these better than any single channel does.
        assert_eq!(explanation(&with_faulty(8, &[0, 1, 2], -20.0)), Explanation::Amplifiers);
        // Among three, no amplifier can be blamed.
        let of_three = test(3, &with_faulty(3, &[1], 20.0), None);
        assert_eq!(of_three.explanation, Explanation::Neither);
    }

    #[test]
    fn a_register_that_expects_no_charge_explains_nothing() {
        let found = test(8, &with_faulty(8, &[4], 20.0), Some(&showing(8, |_| 0.0)));
        assert_eq!(found.explanation, Explanation::Amplifiers);
    }
}
