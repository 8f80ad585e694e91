//! What the sums show of misplaced images. These tests take the pairs as independent, and so need no Σ.

use nalgebra::{Matrix2, Vector2};

use super::thresholds::BLOCKS_DIFFER;
use crate::block::Layout;
use crate::discover::Survey;
use crate::estimate::checks::is_shared_noise_left;
use crate::estimate::pair_charges::{PairCharge, mean};
use crate::estimate::solve::{Quantity, System, WholeRow};
use crate::estimate::thresholds::{CABLING_PEAK, CABLING_UNEVEN, LEAST_GROWTH};
use crate::measurement::Measurement;
use crate::settings::Settings;
use crate::sums::{RegionSums, Totals};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Symptom {
    /// This is also what a sound frame without charge shows.
    NoClearPeak,
    /// Something is certainly wrong.
    PairsDisagree,
}

/// The pairs of a region.
pub(super) struct Pairs<'a> {
    pub settings: &'a Settings,
    pub sums: &'a RegionSums<Totals>,
    pub layout: &'a Layout,
    pub quantity: Quantity,
}

impl Pairs<'_> {
    pub fn symptom(&self) -> Option<Symptom> {
        let plain = self.charges(&[]);
        if plain.is_empty() {
            return None;
        }
        // The noise that the controls show would mislead the search, so a symptom must outlast them.
        let channels = self.layout.channels.len();
        let symptom = symptom_of(&plain, channels)
            .and_then(|_| symptom_of(&self.charges(&self.sums.controls.noise), channels));
        // Shared noise that is left can make a peak alone, and makes the pairs differ. So neither tells anything.
        if symptom == Some(Symptom::NoClearPeak) || self.has_shared_noise_left() {
            return Some(Symptom::NoClearPeak);
        }
        symptom
    }

    /// Whether the light lies as in mirrored images of so many `columns`. It then ends as far from the last packet that
    /// all stages read as it should start from the first.
    pub fn has_light_elsewhere(&self, columns: usize) -> Option<bool> {
        let sensor = &self.settings.sensor;
        let active = sensor.amplifiers()[0].active();
        let packets = columns.checked_sub((sensor.amplifiers().len() - 1) * sensor.spacing())?;
        let mirrored = packets.saturating_sub(active.end)..packets.saturating_sub(active.start);
        Some(WholeRow::new(self.sums, self.layout.edge())?.is_lit_instead(mirrored, active))
    }

    pub fn change_with_row(&self) -> bool {
        let blocks = self.sums.trend.blocks;
        let differ = BLOCKS_DIFFER.relative_to(blocks.moments.mean_x);
        differ.rejects(blocks.p_value()) && differ.matters(blocks.rms())
    }

    /// A survey with each pair's own lag alone, unless shared noise is left that moves many pairs together.
    pub fn survey(&self) -> Option<Survey> {
        let Layout { channels, spacing, .. } = self.layout;
        let mut survey =
            Survey::empty(self.settings.sensor.amplifiers().len(), self.layout.lags() * spacing);
        for PairCharge { channels: [x, y], charge, weight } in
            self.charges(&self.sums.controls.noise)
        {
            let [a, b] = [x, y].map(|channel| channels[channel].amplifier.image().index());
            survey.set(
                a,
                b,
                self.layout.delay(y) - self.layout.delay(x),
                (charge * weight.sqrt()) as f32,
            );
        }
        let has_both_signs = survey.pulls.iter().flatten().any(|&pull| pull < 0.0);
        (has_both_signs && !self.has_shared_noise_left()).then_some(survey)
    }

    /// How the pairs' charge grows along the stages: 1 as the model has it, and −1 as it would in the reverse order.
    /// There is none if errors of the gains could make as much.
    pub fn growth(&self) -> Option<Measurement> {
        let last = self.settings.sensor.amplifiers().last()?.transfers() as f64;
        // Least squares for the mean of the two models, and for half of their difference.
        let (mut normal, mut right) = (Matrix2::zeros(), Vector2::zeros());
        for PairCharge { channels: [x, y], charge, weight } in
            self.charges(&self.sums.controls.noise)
        {
            let backwards = (self.layout.edge() as f64 + last - self.layout.transfers(y))
                / self.layout.transfers(x);
            let shapes = Vector2::new(1.0 + backwards, 1.0 - backwards) / 2.0;
            normal += weight * shapes * shapes.transpose();
            right += weight * charge * shapes;
        }
        let inverse = normal.try_inverse()?;
        let fit = inverse * right;
        let growth = Measurement::from_variance(fit.y / fit.x, inverse.m22 / fit.x.powi(2));
        (fit.x > 0.0 && growth.value.abs() > LEAST_GROWTH).then_some(growth)
    }

    fn has_shared_noise_left(&self) -> bool {
        System::new(self.settings, self.sums, self.layout.clone(), self.quantity)
            .is_ok_and(|system| is_shared_noise_left(&system))
    }

    /// The charge of each pair that has one, once its `noise` is taken off its products.
    fn charges(&self, noise: &[f64]) -> Vec<PairCharge> {
        let (totals, noise_phase) = (&self.sums.covariances, self.settings.measures_noise_phase());
        let noise_gain = self.settings.noise_gain(&self.sums.findings);
        let mut charges = Vec::new();
        for (u, (term, pair)) in
            self.layout.charge_terms().into_iter().zip(&totals.pairs).enumerate()
        {
            let Some(covariance) = pair.corrected(noise_phase) else { continue };
            let covariance = covariance - noise.get(u).unwrap_or(&0.0) / pair.charge_phase.divisor;
            let of_noise_phase = if noise_phase { pair.noise_phase.count.recip() } else { 0.0 };
            let per_product = pair.charge_phase.count.recip() + of_noise_phase;
            let [x, y] = [term.x, term.y].map(|channel| totals.channels[channel].working_variance);
            let transfers = match self.quantity {
                Quantity::Spurious => self.layout.transfers(term.x),
                Quantity::Uniform { .. } => 1.0,
            };
            let variance = x * y * per_product * noise_gain / transfers.powi(2);
            if variance > 0.0 {
                let (charge, weight) = (covariance / transfers, variance.recip());
                charges.push(PairCharge { channels: [term.x, term.y], charge, weight });
            }
        }
        charges
    }
}

fn symptom_of(pairs: &[PairCharge], channels: usize) -> Option<Symptom> {
    let common = mean(pairs)?;
    if !CABLING_PEAK.is_above(common) {
        return Some(Symptom::NoClearPeak);
    }
    let uneven = CABLING_UNEVEN.relative_to(common.value);
    let off_the_mean = |pair: &PairCharge| {
        uneven
            .chi_square(Measurement::from_variance(pair.charge - common.value, pair.weight.recip()))
    };
    let all_scatter =
        uneven.rejects_chi_square(pairs.iter().map(off_the_mean).sum(), pairs.len() as f64 - 1.0);

    // A few misplaced amplifiers spoil too few pairs for that χ² to notice.
    let of_suspect = |suspect| Some(uneven.chi_square(contrast(pairs, suspect)?));
    let singles = Vec::from_iter((0..channels).filter_map(|channel| of_suspect([channel; 2])));
    let amplifiers_scatter =
        singles.len() > 2 && uneven.rejects_chi_square(singles.iter().sum(), singles.len() as f64);
    let swaps = pairs.iter().filter_map(|pair| of_suspect(pair.channels));
    let worst = swaps.chain(singles).fold(0.0, f64::max);
    let some_stand_out =
        uneven.among((channels + pairs.len()) as f64).rejects_chi_square(worst, 1.0);
    (all_scatter || amplifiers_scatter || some_stand_out).then_some(Symptom::PairsDisagree)
}

/// The charge of the pairs that have either of two channels, less that of the rest.
fn contrast(pairs: &[PairCharge], [a, b]: [usize; 2]) -> Option<Measurement> {
    let own = mean(pairs.iter().filter(|pair| pair.has(a) || pair.has(b)))?;
    let rest = mean(pairs.iter().filter(|pair| !pair.has(a) && !pair.has(b)))?;
    Some(own.less(rest))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::estimate::pair_charges::by_hand;

    #[test]
    fn even_pairs_need_no_search_once_their_peak_is_clear() {
        // The mean of 120 pairs has an error of 0.091.
        assert_eq!(symptom_of(&by_hand(16, |_, _| 0.44), 16), Some(Symptom::NoClearPeak));
        assert_eq!(symptom_of(&by_hand(16, |_, _| 0.47), 16), None);
    }

    #[test]
    fn an_amplifier_without_the_charge_shows_and_one_with_a_wrong_gain_does_not() {
        let with_share = |charge: f64, share: f64| {
            let of_pair = |x, y| if x == 3 || y == 3 { share * charge } else { charge };
            symptom_of(&by_hand(16, of_pair), 16)
        };
        // Its contrast is 5.4 errors, and the χ² of all pairs is 29 for 119 degrees of freedom.
        assert_eq!(with_share(1.5, 0.0), Some(Symptom::PairsDisagree));
        assert_eq!(with_share(1e4, 0.9), None);
    }
}
