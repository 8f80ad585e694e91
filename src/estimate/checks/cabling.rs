//! The cabling check: whether the charge peak sits at another spacing or order than the sensor's.
//!
//! It alone needs the pixels, so it runs right after a frame is measured, and the sums carry what it
//! found. The search is slow, and is made only if the sums show a symptom. That first test takes the
//! pairs as independent, and so needs no Σ.

use crate::block::{Layout, Term};
use crate::covariance::Region;
use crate::discover::{MisplacedPeak, Symptom, recheck};
use crate::error::Result;
use crate::frame::Frame;
use crate::p_value::chi_square_p_value;
use crate::settings::Settings;
use crate::sums::{RegionSums, Totals};

/// The standard errors from which a peak is clear.
const CLEAR: f64 = 5.0;
/// The share of sound frames that fail each of the two tests of agreement.
const FALSE_ALARMS: f64 = 1e-3;
/// Pairs may differ by this share of their charge. That allows for wrong gains, while a misplaced
/// amplifier loses all of it.
const TOLERANCE: f64 = 0.05;

/// One pair's own spurious charge.
struct Reading {
    term: Term,
    mean: Mean,
}

/// Checks the `sums` of a region of `part`, whose rows start at `first_row` of their frame. Only one
/// part of each frame is searched: that with the first chosen row.
pub(crate) fn misplaced_peak(
    settings: &Settings,
    sums: &RegionSums,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<Option<MisplacedPeak>> {
    let chosen = region.row_span().within(first_row + part.extent().rows);
    if chosen.is_empty() || chosen.start < first_row {
        return Ok(None);
    }
    let region = region.clone().rows(chosen.start - first_row..chosen.end - first_row);
    let layout = region.layout(part.extent())?;
    let symptom = symptom(settings, &sums.close(&layout), &layout, region.is_overscan());
    symptom.map_or(Ok(None), |symptom| recheck(part, &region, settings.columns, symptom))
}

/// Charge grows with the transfers in the `overscan`, and is taken as uniform elsewhere.
fn symptom(
    settings: &Settings,
    sums: &RegionSums<Totals>,
    layout: &Layout,
    overscan: bool,
) -> Option<Symptom> {
    let totals = &sums.covariances;
    let reading = |(term, u): (Term, usize)| {
        let pair = &totals.pairs[u];
        let covariance = pair.corrected(settings.measures_noise_phase())?;
        let mut per_count = pair.charge_phase.count.recip();
        if settings.measures_noise_phase() {
            per_count += pair.noise_phase.count.recip();
        }
        let [x, y] = [term.x, term.y].map(|channel| totals.channels[channel].working_variance);
        let transfers = if overscan { layout.transfers(term.x) } else { 1.0 };
        let variance = x * y * per_count * settings.noise_gain() / transfers.powi(2);
        let mean = Mean { sum: covariance / transfers / variance, weight: variance.recip() };
        (variance > 0.0).then_some(Reading { term, mean })
    };
    let readings: Vec<_> = layout.charge_terms().into_iter().zip(0..).filter_map(reading).collect();
    if readings.is_empty() {
        return None;
    }
    let all = readings.iter().fold(Mean::default(), |all, pair| all.with(pair.mean, 1.0));
    let charge = all.charge();
    // Where shared noise is left in, it alone can make a peak, so that peak confirms nothing.
    if charge * all.weight.sqrt() < CLEAR || sums.residual_noise.beside_peak {
        return Some(Symptom::NoClearPeak);
    }
    let square = |difference: f64, variance: f64| {
        difference.powi(2) / (variance + (TOLERANCE * charge).powi(2))
    };
    let (mut chi_square, mut channels) = (0.0, vec![Mean::default(); layout.channels.len()]);
    for &Reading { term, mean } in &readings {
        chi_square += square(mean.charge() - charge, mean.weight.recip());
        for channel in [term.x, term.y] {
            channels[channel] = channels[channel].with(mean, 1.0);
        }
    }
    // The pairs of one amplifier, or of two that are swapped, against all the rest.
    let of_two = |pair: &Reading| {
        channels[pair.term.x].with(channels[pair.term.y], 1.0).with(pair.mean, -1.0)
    };
    let contrast = |own: Mean| {
        let rest = all.with(own, -1.0);
        (own.weight > 0.0 && rest.weight > 1e-9 * all.weight)
            .then(|| square(own.charge() - rest.charge(), own.weight.recip() + rest.weight.recip()))
    };
    let groups = channels.iter().copied().chain(readings.iter().map(of_two));
    let worst = groups.filter_map(contrast).fold(0.0, f64::max);
    (chi_square_p_value(chi_square, readings.len() as f64 - 1.0) < FALSE_ALARMS
        || chi_square_p_value(worst, 1.0) * ((channels.len() + readings.len()) as f64)
            < FALSE_ALARMS)
        .then_some(Symptom::PairsDisagree)
}

/// Charges weighted by their inverse variances.
#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    /// Adds other pairs, or with a `sign` of −1 takes them out.
    fn with(self, other: Self, sign: f64) -> Self {
        Self { sum: self.sum + sign * other.sum, weight: self.weight + sign * other.weight }
    }

    fn charge(self) -> f64 {
        self.sum / self.weight
    }
}
