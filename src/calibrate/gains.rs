//! From the classes' sums to each channel's gain, over the one that it was measured with.
//!
//! The [ratios](super::ratios) are fitted first. Each area of faint frames then gives their common
//! scale by its third cumulant, and each class of paired flats by its photon transfer.

use nalgebra::DMatrix;

use super::areas::Areas;
use super::classes::{Class, Kind, noise_variance, system};
use super::ratios::Ratios;
use super::scales::{Source, faintest, lowest};
use crate::clean::median;
use crate::doubt::Doubt;
use crate::estimate::solve::{Scale, System};
use crate::measurement::Measurement;
use crate::settings::Settings;

/// The changes of the scale and of a ratio that need no further pass.
pub(super) const SETTLED: (f64, f64) = (0.1, 0.05);
/// The e⁻ in a packet under which the charge may be all tracks or hot pixels, each taken for one electron.
const RARE: f64 = 0.004;
/// The read noise in e⁻ under which it must also show that its electrons are all of one size.
const RESOLVED: f64 = 0.6;
/// A channel is dead if its r lies below this share of the typical one.
const DEAD: f64 = 0.15;

#[derive(Debug, Clone)]
pub(super) struct Gains {
    /// For each channel, r. It is `None` for one that has no pixels, or is blind to the charge.
    pub ratios: Vec<Option<Measurement>>,
    /// The scale that is used, and that of each way.
    pub scale: Option<Measurement>,
    pub third_cumulant: Option<Measurement>,
    pub photon_transfer: Option<Measurement>,
    /// Of the logarithms of the channels' gains, if there is a scale.
    pub covariance: DMatrix<f64>,
    /// The stage charge over the charge, in the faintest areas.
    pub growth: Option<Measurement>,
    /// Whether the cleaning has left out pixels of faint frames.
    pub has_outliers: bool,
    pub doubts: Vec<Doubt>,
}

impl Gains {
    /// The widest frame has so many `columns`. `None` if the fit does not settle.
    pub fn of(
        classes: &[Class],
        settings: &Settings,
        areas: &Areas,
        columns: usize,
    ) -> Option<Self> {
        let channels = settings.sensor.amplifiers_in_use().len();
        let (mut fit, mut has_pixels) = (Ratios::new(channels), vec![false; channels]);
        let (mut thirds, mut transfers, mut growths) = (Vec::new(), Vec::new(), Vec::new());
        let mut has_outliers = false;
        for class in classes {
            let both =
                [(&class.active, Some(&areas.active)), (&class.overscan, areas.overscan.as_ref())];
            let systems =
                both.map(|(sums, packets)| system(settings, sums.as_ref()?, packets?, columns));
            let Some(faintest) = systems.iter().flatten().next_back() else { continue };
            let noise = noise_variance(faintest).sqrt();
            let stage_charge = fit.unknown(0.0, faintest.charges[0] + 0.1 * noise * noise);
            let levels =
                systems.each_ref().map(|system| fit.add_pairs(system.as_ref()?, stage_charge));
            growths.extend(levels.iter().flatten().next_back().map(|&level| (stage_charge, level)));
            for (at, system) in
                systems.iter().enumerate().filter_map(|(at, one)| Some((at, one.as_ref()?)))
            {
                let alive = system.sums.covariances.channels.iter().map(|one| one.is_alive());
                has_pixels.iter_mut().zip(alive).for_each(|(any, own)| *any |= own);
                if class.kind == Kind::Faint || class.kind == Kind::Flat && at == 1 {
                    has_outliers |=
                        system.sums.findings.channels.iter().any(|one| one.outliers > 0);
                    thirds.extend(electrons(system, noise).map(|scale| (scale, system.charges[0])));
                }
            }
            if let (Kind::Pair, [Some(active), empty]) = (class.kind, levels) {
                transfers
                    .extend(fit.add_light(&class.light, noise).map(|light| (active, empty, light)));
            }
        }
        let fit = fit.solve()?;

        let typical = f64::from(median(
            (0..channels).filter(|&at| has_pixels[at]).map(|at| fit.values[at].abs() as f32),
        ));
        let is_blind = |r: &Measurement| {
            r.value.abs() < DEAD * typical && r.standard_error < 0.5 * DEAD * typical
        };
        let ratios = (0..channels)
            .map(|at| Some(fit.get(at)).filter(|r| has_pixels[at] && !is_blind(r)))
            .collect();
        let thirds = Vec::from_iter(
            thirds.iter().filter_map(|(scale, charge)| Source::of_third(&fit, scale, *charge)),
        );
        let transfers = Vec::from_iter(
            transfers.into_iter().filter_map(|places| Source::of_flats(&fit, places)),
        );
        let mut doubts = Vec::new();
        let (third, transfer) =
            (lowest(thirds, &fit, &mut doubts), faintest(transfers, &fit, &mut doubts));
        let both = match (&third, &transfer) {
            (Some(third), Some(transfer)) if !third.agrees_with(transfer, &fit) => {
                let variance = third.total_variance(&fit) / transfer.value.powi(2);
                let ratio = Measurement::from_variance(third.value / transfer.value, variance);
                doubts.push(Doubt::GainScalesDiffer { ratio });
                Some(transfer.clone())
            }
            _ => Source::mean(third.iter().chain(&transfer), &fit),
        };
        let measure = |source: &Option<Source>| {
            source
                .as_ref()
                .map(|one| Measurement::from_variance(one.value, one.total_variance(&fit)))
        };
        Some(Self {
            ratios,
            scale: measure(&both),
            third_cumulant: measure(&third),
            photon_transfer: measure(&transfer),
            covariance: both.map_or(DMatrix::zeros(0, 0), |scale| scale.of_gains(&fit, channels)),
            growth: growth(&fit, &growths),
            has_outliers,
            doubts,
        })
    }
}

/// An area's scale, unless its charge does not look like electrons. With none of those, the tracks that
/// the cleaning has missed would give one.
fn electrons(system: &System<'_>, noise: f64) -> Option<Scale> {
    let scale = system.scale()?;
    let at = |offset| system.shared.at(offset);
    let is_spread =
        at(0).zip(at(-1)).is_some_and(|(peak, before)| before.pull(0.2 * peak.value) > 3.0);
    let least = (scale.ratio.value.abs() - 2.0 * scale.ratio.standard_error).max(1e-30);
    let (noise, charge) = (noise / least, system.charges[0] / least.powi(2));
    // The tilts tell nothing until the gains are nearly right.
    let is_steady = scale.is_steady || (scale.ratio.value - 1.0).abs() > SETTLED.0;
    (charge > RARE && (noise > RESOLVED || is_steady && !is_spread)).then_some(scale)
}

/// The weighted mean of the stage charges over their areas' charges, given the places of both.
fn growth(fit: &Ratios, places: &[(usize, usize)]) -> Option<Measurement> {
    let (mut sum, mut weights) = (0.0, 0.0);
    for (step, level) in places.iter().map(|&(step, level)| (fit.get(step), fit.get(level))) {
        if level.pull(0.0) > 5.0 {
            let weight = (level.value / step.standard_error).powi(2);
            (sum, weights) = (sum + weight * step.value / level.value, weights + weight);
        }
    }
    Measurement::new(sum / weights, weights.sqrt().recip()).ok()
}
