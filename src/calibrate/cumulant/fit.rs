//! From the classes' sums to each channel's gain, over the one that it was measured with.
//!
//! The [ratios](super::ratios) are fitted first. Each area then gives their common scale by its third
//! cumulant.

use nalgebra::DMatrix;

use super::classes::{Class, noise_variance, system};
use super::ratios::Ratios;
use super::scales::{Source, lowest};
use crate::calibrate::areas::Areas;
use crate::calibrate::thresholds::{
    BLIND_BELOW, CHARGE_IS_CLEAR, CHARGE_IS_SPREAD, RARE_CHARGE, RESOLVED_NOISE, SCALE_HAS_SETTLED,
    SPREAD_SHARE,
};
use crate::clean::median;
use crate::doubt::Doubt;
use crate::estimate::solve::{Scale, System};
use crate::measurement::Measurement;
use crate::settings::Settings;

#[derive(Debug, Clone)]
pub(in crate::calibrate) struct Fit {
    /// For each channel, r. It is `None` for one that has no pixels, or is blind to the charge.
    pub ratios: Vec<Option<Measurement>>,
    pub scale: Option<Measurement>,
    /// Of the logarithms of the channels' gains, if there is a scale.
    pub covariance: DMatrix<f64>,
    /// The stage charge over the charge, in the faintest areas.
    pub growth: Option<Measurement>,
    /// Whether the cleaning has left out pixels.
    pub has_outliers: bool,
    pub doubts: Vec<Doubt>,
}

impl Fit {
    /// The widest frame has so many `columns`. `None` if the fit does not settle.
    pub fn of(
        classes: &[Class],
        settings: &Settings,
        areas: &Areas,
        columns: usize,
    ) -> Option<Self> {
        let channels = settings.sensor.amplifiers_in_use().len();
        let (mut fit, mut has_pixels) = (Ratios::new(channels), vec![false; channels]);
        let (mut thirds, mut growths) = (Vec::new(), Vec::new());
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
            for system in systems.iter().flatten() {
                let alive = system.sums.covariances.channels.iter().map(|one| one.is_alive());
                has_pixels.iter_mut().zip(alive).for_each(|(any, own)| *any |= own);
                has_outliers |= system.sums.findings.channels.iter().any(|one| one.outliers > 0);
                thirds.extend(electrons(system, noise).map(|scale| (scale, system.charges[0])));
            }
        }
        let fit = fit.solve()?;

        let typical = f64::from(median(
            (0..channels).filter(|&at| has_pixels[at]).map(|at| fit.values[at].abs() as f32),
        ));
        let is_blind = |r: &Measurement| {
            r.value.abs() < BLIND_BELOW * typical && r.standard_error < 0.5 * BLIND_BELOW * typical
        };
        let ratios = (0..channels)
            .map(|at| Some(fit.get(at)).filter(|r| has_pixels[at] && !is_blind(r)))
            .collect();
        let thirds = Vec::from_iter(
            thirds.iter().filter_map(|(scale, charge)| Source::of_third(&fit, scale, *charge)),
        );
        let mut doubts = Vec::new();
        let scale = lowest(thirds, &fit, &mut doubts);
        Some(Self {
            ratios,
            scale: scale.as_ref().map(|scale| scale.measurement(&fit)),
            covariance: scale.map_or(DMatrix::zeros(0, 0), |scale| scale.of_gains(&fit, channels)),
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
    let is_spread = at(0).zip(at(-1)).is_some_and(|(peak, before)| {
        CHARGE_IS_SPREAD.is_above(before.over(SPREAD_SHARE * peak.value))
    });
    let least = (scale.ratio.value.abs() - 2.0 * scale.ratio.standard_error).max(1e-30);
    let (noise, charge) = (noise / least, system.charges[0] / least.powi(2));
    // The tilts tell nothing until the gains are nearly right.
    let is_steady = scale.is_steady || (scale.ratio.value - 1.0).abs() > SCALE_HAS_SETTLED;
    (charge > RARE_CHARGE && (noise > RESOLVED_NOISE || is_steady && !is_spread)).then_some(scale)
}

/// The weighted mean of the stage charges over their areas' charges, given the places of both.
fn growth(fit: &Ratios, places: &[(usize, usize)]) -> Option<Measurement> {
    let (mut sum, mut weights) = (0.0, 0.0);
    for (step, level) in places.iter().map(|&(step, level)| (fit.get(step), fit.get(level))) {
        if CHARGE_IS_CLEAR.is_above(level) {
            let weight = (level.value / step.standard_error).powi(2);
            (sum, weights) = (sum + weight * step.value / level.value, weights + weight);
        }
    }
    Measurement::new(sum / weights, weights.sqrt().recip()).ok()
}
