//! The cabling check: whether the charge peak sits at another spacing or order than the sensor's.
//!
//! It alone needs the pixels, so it runs right after a frame is measured, and the sums carry what it
//! found. The search is slow, and is made only if the sums show a symptom. That first test takes the
//! pairs as independent, and so needs no Σ.

use crate::block::{Layout, Term};
use crate::covariance::Region;
use crate::discover::{KeptSurvey, MisplacedPeak, Symptom, recheck, recheck_kept};
use crate::error::Result;
use crate::estimate::report::Doubt;
use crate::frame::Frame;
use crate::p_value::chi_square_p_value;
use crate::settings::Settings;
use crate::sums::{FrameSums, PairTotals, RegionSums, Totals};

/// The standard errors from which a peak is clear.
const CLEAR: f64 = 5.0;
/// The share of sound frames that fail each of the two tests of agreement.
const FALSE_ALARMS: f64 = 1e-3;
/// Pairs may differ by this share of their charge. That allows for wrong gains, while a misplaced
/// amplifier loses all of it.
const TOLERANCE: f64 = 0.05;

/// Checks the `sums` of a region of `part`, whose rows start at `first_row` of their frame. Only one
/// part of each frame is searched: that with the first chosen row.
pub(crate) fn misplaced_peak(
    settings: &Settings,
    sums: &RegionSums,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<(Option<MisplacedPeak>, KeptSurvey)> {
    let chosen = region.row_span().within(first_row + part.extent().rows);
    if chosen.is_empty() || chosen.start < first_row {
        return Ok(Default::default());
    }
    let region = region.clone().rows(chosen.start - first_row..chosen.end - first_row);
    let layout = region.layout(part.extent())?;
    let symptom = symptom(settings, &sums.close(&layout), &layout, region.is_overscan());
    let region = region.without_row_start();
    symptom
        .map_or(Ok(Default::default()), |symptom| recheck(part, &region, settings.columns, symptom))
}

/// What the frames of a pool show together, if none of them did alone.
pub(crate) fn of_pool(
    settings: &Settings,
    frames: &FrameSums<Totals>,
    layout: &Layout,
) -> Option<MisplacedPeak> {
    let is_new = frames.survey.frames > 1
        && frames.misplaced_peak.as_ref().is_none_or(|found| found.ambiguous);
    let pooled = || {
        symptom(settings, &frames.overscan, layout, true)
            .and_then(|_| recheck_kept(&frames.survey, &settings.sensor))
    };
    is_new.then(pooled).flatten().or_else(|| frames.misplaced_peak.clone())
}

pub(super) fn doubts(found: MisplacedPeak, settings: &Settings) -> Vec<Doubt> {
    let is_recabled = found.is_recabled(&settings.sensor);
    let MisplacedPeak {
        spacing,
        stages,
        significance,
        ambiguous,
        mirrored,
        aligned,
        may_be_mirrored,
    } = found;
    let doubts = [
        (!mirrored.is_empty()).then_some(Doubt::Mirrored { images: mirrored, stages: None }),
        (!aligned.is_empty()).then_some(Doubt::Aligned { images: aligned }),
        is_recabled.then_some(Doubt::PeakElsewhere {
            spacing,
            stages,
            significance,
            ambiguous,
            may_be_mirrored,
        }),
    ];
    doubts.into_iter().flatten().collect()
}

/// Shared noise at the lags of the charge makes symptoms too, and would mislead the search. So one
/// counts only if it is still there once the controls are subtracted.
fn symptom(
    settings: &Settings,
    sums: &RegionSums<Totals>,
    layout: &Layout,
    overscan: bool,
) -> Option<Symptom> {
    symptom_less(&[], settings, sums, layout, overscan)?;
    symptom_less(&sums.controls.noise, settings, sums, layout, overscan)
}

/// `noise` is taken off each pair's products. Charge grows with the transfers in the `overscan`, and is
/// taken as uniform elsewhere.
fn symptom_less(
    noise: &[f64],
    settings: &Settings,
    sums: &RegionSums<Totals>,
    layout: &Layout,
    overscan: bool,
) -> Option<Symptom> {
    let (totals, noise_phase) = (&sums.covariances, settings.measures_noise_phase());
    // A pair's own charge, and the inverse of its variance.
    let reading = |(u, (term, pair)): (usize, (Term, &PairTotals))| {
        let of_noise = if noise_phase { pair.noise_phase.count.recip() } else { 0.0 };
        let per_count = pair.charge_phase.count.recip() + of_noise;
        let [x, y] = [term.x, term.y].map(|channel| totals.channels[channel].working_variance);
        let transfers = if overscan { layout.transfers(term.x) } else { 1.0 };
        let variance = x * y * per_count * settings.noise_gain(&sums.findings) / transfers.powi(2);
        (variance > 0.0).then_some((
            term,
            (pair.corrected(noise_phase)?
                - noise.get(u).unwrap_or(&0.0) / pair.charge_phase.divisor)
                / transfers,
            variance.recip(),
        ))
    };
    let pairs = Vec::from_iter(
        layout.charge_terms().into_iter().zip(&totals.pairs).enumerate().filter_map(reading),
    );
    // The weighted mean and its variance: of the pairs with none of these channels, and of the rest.
    let means = |channels: &[usize]| {
        let mut sums = [(0.0, 0.0); 2];
        for &(Term { x, y, .. }, charge, weight) in &pairs {
            let sums = &mut sums[usize::from(channels.iter().any(|&one| one == x || one == y))];
            *sums = (sums.0 + weight * charge, sums.1 + weight);
        }
        sums.map(|(sum, weight): (f64, f64)| {
            (weight > 0.0).then_some((sum / weight, weight.recip()))
        })
    };
    let (charge, variance) = means(&[])[0]?;
    // Where shared noise is left in, it alone can make a peak, so that peak confirms nothing.
    if charge < CLEAR * variance.sqrt() || sums.residual_noise.beside_peak {
        return Some(Symptom::NoClearPeak);
    }
    let square = |gap: f64, variance: f64| gap * gap / (variance + (TOLERANCE * charge).powi(2));
    let chi_square =
        pairs.iter().map(|(_, own, weight)| square(own - charge, weight.recip())).sum();
    // The pairs of one amplifier, or of two that are swapped, against all the rest.
    let singles = (0..layout.channels.len()).map(|one| [one, one]);
    let groups: Vec<_> = singles.chain(pairs.iter().map(|(term, ..)| [term.x, term.y])).collect();
    let contrast = |group: &[usize; 2]| {
        let [Some(rest), Some(own)] = means(group) else { return 0.0 };
        square(own.0 - rest.0, own.1 + rest.1)
    };
    let worst = groups.iter().map(contrast).fold(0.0, f64::max);
    let of_groups = chi_square_p_value(worst, 1.0) * groups.len() as f64;
    let of_pairs = chi_square_p_value(chi_square, pairs.len() as f64 - 1.0);
    (of_pairs.min(of_groups) < FALSE_ALARMS).then_some(Symptom::PairsDisagree)
}
