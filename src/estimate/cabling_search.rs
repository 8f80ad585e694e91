//! Whether to read a frame's pixels again, to seek its charge peak at another spacing or order.
//!
//! It follows the measuring, while the pixels are at hand, and the sums carry what it found. The search is
//! slow, so it is made only if the sums show a symptom. That test takes the pairs as independent, and so
//! needs no Σ.

use super::checks::is_shared_noise_left;
use super::pair_charges::{PairCharge, mean};
use super::solve::{Quantity, System};
use super::thresholds::{CABLING_PEAK, CABLING_UNEVEN};
use crate::block::Layout;
use crate::covariance::Region;
use crate::discover::{KeptSurvey, MisplacedPeak, Symptom, recheck, recheck_kept};
use crate::error::Result;
use crate::frame::Frame;
use crate::measurement::Measurement;
use crate::settings::Settings;
use crate::sums::{FrameSums, RegionSums, Totals};

#[derive(Default)]
pub(super) struct Searched {
    pub misplaced_peak: Option<MisplacedPeak>,
    /// What a frame with no clear peak leaves for a pool to search.
    pub survey: KeptSurvey,
}

/// Searches a region of `part`, whose rows start at `first_row` of their frame, if its `sums` give cause.
/// Only one part of each frame is searched: that with the first chosen row.
pub(super) fn of_part(
    settings: &Settings,
    sums: &RegionSums,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<Searched> {
    let chosen = region.row_span().within(first_row + part.extent().rows);
    if chosen.is_empty() || chosen.start < first_row {
        return Ok(Searched::default());
    }
    let region = region.clone().rows(chosen.start - first_row..chosen.end - first_row);
    let layout = region.layout(part.extent())?;
    let quantity = match region.is_overscan() {
        true => Quantity::Spurious,
        false => Quantity::Uniform { spurious: 0.0 },
    };
    log::debug!("the sums are looked over for a symptom of a wrong cabling");
    let totals = sums.close(&layout);
    let Some(symptom) = (Pairs { settings, sums: &totals, layout: &layout, quantity }).symptom()
    else {
        return Ok(Searched::default());
    };
    let (misplaced_peak, survey) =
        recheck(part, &region.without_row_start(), settings.columns, symptom)?;
    log::debug!(
        "the cabling was searched for the symptom {symptom:?}, and gave {misplaced_peak:?}"
    );
    Ok(Searched { misplaced_peak, survey })
}

/// What the frames of a pool show together, if none of them showed it clearly alone.
pub(super) fn of_pool(
    settings: &Settings,
    frames: &FrameSums<Totals>,
    layout: &Layout,
) -> Option<MisplacedPeak> {
    let is_open = frames.misplaced_peak.as_ref().is_none_or(|found| found.ambiguous);
    let pairs = Pairs { settings, sums: &frames.overscan, layout, quantity: Quantity::Spurious };
    if is_open
        && frames.survey.frames > 1
        && pairs.symptom().is_some()
        && let Some(found) = recheck_kept(&frames.survey, &settings.sensor)
    {
        return Some(found);
    }
    frames.misplaced_peak.clone()
}

/// The pairs of a region.
struct Pairs<'a> {
    settings: &'a Settings,
    sums: &'a RegionSums<Totals>,
    layout: &'a Layout,
    quantity: Quantity,
}

impl Pairs<'_> {
    fn symptom(&self) -> Option<Symptom> {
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

    // One misplaced amplifier, or two that are swapped, spoil too few pairs for that χ² to notice.
    let singles = (0..channels).map(|channel| [channel; 2]);
    let suspects = Vec::from_iter(singles.chain(pairs.iter().map(|pair| pair.channels)));
    let contrasts = suspects.iter().filter_map(|&suspect| contrast(pairs, suspect));
    let worst = contrasts.map(|contrast| uneven.chi_square(contrast)).fold(0.0, f64::max);
    let some_stand_out = uneven.among(suspects.len() as f64).rejects_chi_square(worst, 1.0);
    (all_scatter || some_stand_out).then_some(Symptom::PairsDisagree)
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
