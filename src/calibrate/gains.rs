//! From the classes' sums to each channel's gain, over the one that it was measured with.
//!
//! The [ratios](super::ratios) are fitted first. Each area of faint frames then gives their common
//! scale by its third cumulant, and each class of paired flats by its photon transfer.

use nalgebra::{DMatrix, DVector};

use super::classes::{Class, Kind, system};
use super::ratios::Ratios;
use super::task::Areas;
use crate::clean::median;
use crate::estimate::solve::{Scale, System};
use crate::measurement::Measurement;
use crate::settings::Settings;

/// The changes of the scale and of a ratio that need no further pass.
pub(super) const SETTLED: (f64, f64) = (0.1, 0.05);
/// The standard errors from which two scales disagree, if they differ by more than the tolerance.
const DISAGREE: f64 = 3.5;
const TOLERANCE: f64 = 0.005;
/// The rms of the pixels' own dark current or response, as a share of the mean. It adds twice its
/// square, times the charge, to the third cumulant's scale.
const RESPONSE: f64 = 0.01;
/// The e⁻ in a packet under which the charge may be all tracks or hot pixels, each taken for one electron.
const RARE: f64 = 0.004;
/// The read noise in e⁻ under which it must also show that its electrons are all of one size.
const RESOLVED: f64 = 0.6;
/// A channel is dead if its r lies below this share of the typical one.
const DEAD: f64 = 0.15;

/// One measure of the scale.
#[derive(Debug, Clone)]
struct Source {
    value: f64,
    /// Its variance if the ratios' fit were exact, and its derivatives by the unknowns of that.
    variance: f64,
    slopes: DVector<f64>,
    /// The charge that it rests on.
    charge: f64,
}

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
    pub warnings: Vec<String>,
}

impl Gains {
    /// The frames have at least so many `columns`. `None` if the fit does not settle.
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
            let noise = read_noise(faintest);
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
        let mut warnings = Vec::new();
        let (third, transfer) =
            (lowest(thirds, &fit, &mut warnings), faintest(transfers, &fit, &mut warnings));
        let both = match (&third, &transfer) {
            (Some(third), Some(transfer)) if !third.agrees_with(transfer, &fit) => {
                warnings.push(format!(
                    "the third cumulant gives gains {} times those from the flats, which are used: if it is the larger, the charge of the faint frames comes in clusters or from hot pixels, and their covariance overstates it; or the gains differ between the frames",
                    Measurement::from_variance(third.value / transfer.value, third.total_variance(&fit) / transfer.value.powi(2))
                ));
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
            warnings,
        })
    }
}

/// The rms over the channels, in the electrons that they were measured in.
fn read_noise(system: &System<'_>) -> f64 {
    let variances =
        || system.sums.covariances.channels.iter().filter_map(|one| one.squares.covariance());
    let variance = variances().sum::<f64>() / variances().count() as f64;
    (variance - system.charges[0]).max(1e-4 * variance).sqrt()
}

/// An area's scale, unless its charge does not look like electrons. With none of those, the tracks that
/// the cleaning has missed would give one.
fn electrons(system: &System<'_>, noise: f64) -> Option<Scale> {
    let scale = system.scale()?;
    let at = |offset: isize| {
        Some(system.shared.scan.iter().find(|point| point.offset == offset)?.covariance)
    };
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

/// Clusters and hot pixels can only raise the third cumulant, so the areas that lie well above the
/// lowest are left out.
fn lowest(sources: Vec<Source>, fit: &Ratios, warnings: &mut Vec<String>) -> Option<Source> {
    let bound = |source: &Source| source.value.abs() + 3.0 * source.variance.sqrt();
    let lowest = sources.iter().min_by(|a, b| bound(a).total_cmp(&bound(b)))?.clone();
    let (kept, others): (Vec<_>, Vec<_>) =
        sources.into_iter().partition(|one| one.agrees_with(&lowest, fit));
    let mut mean = Source::mean(&kept, fit)?;
    if let Some(other) = Source::mean(&others, fit) {
        warnings.push(format!(
            "the third cumulant gives gains {:.2} times larger in some frames or columns than in the rest, which are used: the charge there comes in clusters, or the gains differ between the frames; two flats would tell",
            other.value / mean.value
        ));
        // Spurious charge lies in the active area too.
        mean.variance +=
            ((other.value - mean.value) * (other.charge / mean.charge).min(1.0)).powi(2);
    }
    Some(mean)
}

/// A full well smooths a flat, so the classes are taken from the faintest on, for as long as they agree.
fn faintest(mut sources: Vec<Source>, fit: &Ratios, warnings: &mut Vec<String>) -> Option<Source> {
    sources.sort_by(|a, b| a.charge.total_cmp(&b.charge));
    let agrees = |&at: &usize| {
        Source::mean(&sources[..at], fit).is_none_or(|mean| sources[at].agrees_with(&mean, fit))
    };
    let (kept, rest) = sources.split_at((0..sources.len()).take_while(agrees).count());
    let mut mean = Source::mean(kept, fit)?;
    if let Some(next) = rest.first() {
        warnings.push(format!(
            "flats of about {:.0} e⁻ give gains {:.3} times those of the fainter ones, and were left out with any that are brighter: they are past the linear range, or the gains differ between the frames",
            next.charge / mean.value.powi(2) / 2.0,
            next.value / mean.value
        ));
        mean.variance += ((next.value - mean.value) * mean.charge / next.charge).powi(2);
    }
    Some(mean)
}

impl Source {
    /// The third cumulant measures a weighted mean of r times the scale.
    fn of_third(fit: &Ratios, scale: &Scale, charge: f64) -> Option<Self> {
        let shares = DVector::from_fn(fit.values.len(), |at, _| {
            scale.shares.get(at).copied().unwrap_or(0.0)
        });
        let (ratio, mean) = (scale.ratio, shares.dot(&fit.values));
        let value = ratio.value / mean;
        // The charge is in the wrong electrons by the square of the scale, but a chance value of that is no guide.
        let response =
            2.0 * RESPONSE * RESPONSE * charge / ratio.value.abs().max(3.0 * ratio.standard_error);
        let variance = (ratio.standard_error.powi(2) + response * response) / (mean * mean);
        Self { value, variance, slopes: -value / mean * shares, charge }.finite()
    }

    /// The spurious charge is in the covariance and not in the light, so that of the overscan comes off.
    fn of_flats(
        fit: &Ratios,
        (active, empty, (light, baseline)): (usize, Option<usize>, (usize, f64)),
    ) -> Option<Self> {
        let (level, mut slopes) = (fit.values[light], DVector::zeros(fit.values.len()));
        slopes[active] = level.recip();
        empty.into_iter().for_each(|empty| slopes[empty] = -level.recip());
        let value = slopes.dot(&fit.values);
        slopes[light] = -value / level;
        Self {
            value,
            variance: (value * baseline / level).powi(2),
            slopes,
            charge: fit.values[active],
        }
        .finite()
    }

    fn finite(self) -> Option<Self> {
        (self.value.is_finite() && self.variance.is_normal()).then_some(self)
    }

    fn total_variance(&self, fit: &Ratios) -> f64 {
        self.variance + self.slopes.dot(&(&fit.covariance * &self.slopes)).max(0.0)
    }

    fn agrees_with(&self, other: &Self, fit: &Ratios) -> bool {
        let error = (self.total_variance(fit) + other.total_variance(fit)).sqrt();
        (self.value - other.value).abs() <= (DISAGREE * error).hypot(TOLERANCE * other.value)
    }

    fn mean<'a>(sources: impl IntoIterator<Item = &'a Self>, fit: &Ratios) -> Option<Self> {
        let weighted =
            Vec::from_iter(sources.into_iter().map(|one| (one.total_variance(fit).recip(), one)));
        let all: f64 = weighted.iter().map(|(weight, _)| weight).sum();
        let mut mean = Self {
            value: 0.0,
            variance: 0.0,
            slopes: DVector::zeros(fit.values.len()),
            charge: 0.0,
        };
        for (share, one) in weighted.into_iter().map(|(weight, one)| (weight / all, one)) {
            (mean.value, mean.charge) =
                (mean.value + share * one.value, mean.charge + share * one.charge);
            mean.variance += share * share * one.variance;
            mean.slopes += share * &one.slopes;
        }
        mean.finite()
    }

    /// The covariance of the logarithms of r times this scale.
    fn of_gains(&self, fit: &Ratios, channels: usize) -> DMatrix<f64> {
        let slopes = DMatrix::from_fn(channels, fit.values.len(), |channel, at| {
            self.slopes[at] / self.value + if at == channel { fit.values[at].recip() } else { 0.0 }
        });
        (&slopes * &fit.covariance * slopes.transpose())
            .add_scalar(self.variance / self.value.powi(2))
    }
}
