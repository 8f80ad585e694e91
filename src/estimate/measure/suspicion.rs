//! A glance at the sums, to tell whether the peak should be sought elsewhere. It takes the pairs
//! as independent, and so needs no matrix.

use super::totals::Totals;
use crate::chance::chi_square_tail;
use crate::covariance::{Layout, Region, Term};
use crate::discover::{Elsewhere, Suspicion, recheck};
use crate::error::Result;
use crate::estimate::settings::Settings;
use crate::frame::Frame;

/// The standard errors from which a peak is clear.
const CLEAR: f64 = 5.0;
/// Each of the two tests of agreement fails once in so many clean frames.
const CHANCE: f64 = 1e-3;
/// A misplaced amplifier loses all its charge; a wrong gain, a small share.
const TOLERANCE: f64 = 0.05;

/// One pair's own spurious charge.
struct Reading {
    term: Term,
    mean: Mean,
}

/// Seeks the peak elsewhere in a region of a frame, if its totals give cause.
pub(crate) fn second_look(
    settings: &Settings,
    (totals, layout): (&Totals, &Layout),
    region: &Region,
    frame: &dyn Frame,
) -> Result<Option<Elsewhere>> {
    match suspect(settings, totals, layout, region.is_overscan()) {
        Some(suspicion) => recheck(frame, region, settings.columns, suspicion),
        None => Ok(None),
    }
}

/// Charge grows with the transfers in the `overscan`, and is taken as uniform elsewhere.
fn suspect(
    settings: &Settings,
    totals: &Totals,
    layout: &Layout,
    overscan: bool,
) -> Option<Suspicion> {
    let reading = |(term, u): (Term, usize)| {
        let pair = &totals.pairs[u];
        let covariance = pair.corrected(settings.measures_noise_phase())?;
        let mut per_count = pair.charge_phase.count.recip();
        if settings.measures_noise_phase() {
            per_count += pair.noise_phase.count.recip();
        }
        let noise = totals.lanes[term.x].working_variance * totals.lanes[term.y].working_variance;
        let transfers = if overscan { layout.transfers(term.x) } else { 1.0 };
        let variance = noise * per_count * settings.noise_gain() / transfers.powi(2);
        let mean = Mean { sum: covariance / transfers / variance, weight: variance.recip() };
        (variance > 0.0).then_some(Reading { term, mean })
    };
    let readings: Vec<_> = layout.charge_terms().into_iter().zip(0..).filter_map(reading).collect();
    if readings.is_empty() {
        return None;
    }
    let all = readings.iter().fold(Mean::default(), |all, pair| all.with(pair.mean, 1.0));
    let charge = all.charge();
    // Shared noise that the estimator keeps can make a peak, and the pairs differ, by itself.
    if charge * all.weight.sqrt() < CLEAR || totals.unremoved.beside_peak {
        return Some(Suspicion::NoClearPeak);
    }
    let square = |difference: f64, variance: f64| {
        difference.powi(2) / (variance + (TOLERANCE * charge).powi(2))
    };
    let (mut chi_square, mut lanes) = (0.0, vec![Mean::default(); layout.lanes.len()]);
    for &Reading { term, mean } in &readings {
        chi_square += square(mean.charge() - charge, mean.weight.recip());
        for lane in [term.x, term.y] {
            lanes[lane] = lanes[lane].with(mean, 1.0);
        }
    }
    // The pairs of one amplifier, or of two that are swapped, against all the rest.
    let of_two =
        |pair: &Reading| lanes[pair.term.x].with(lanes[pair.term.y], 1.0).with(pair.mean, -1.0);
    let contrast = |own: Mean| {
        let rest = all.with(own, -1.0);
        (own.weight > 0.0 && rest.weight > 1e-9 * all.weight)
            .then(|| square(own.charge() - rest.charge(), own.weight.recip() + rest.weight.recip()))
    };
    let groups = lanes.iter().copied().chain(readings.iter().map(of_two));
    let worst = groups.filter_map(contrast).fold(0.0, f64::max);
    (chi_square_tail(chi_square, readings.len() as f64 - 1.0) < CHANCE
        || chi_square_tail(worst, 1.0) * ((lanes.len() + readings.len()) as f64) < CHANCE)
        .then_some(Suspicion::PairsDisagree)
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
