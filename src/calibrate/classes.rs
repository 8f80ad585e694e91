//! The sums for the gains, pooled in classes of like charge.
//!
//! One pool would weigh a flat and a dark alike. So each class is solved on its own, and they are few.

use std::ops::Range;

use super::areas::Areas;
use super::combined::Combined;
use super::light::Light;
use crate::covariance::Region;
use crate::error::Result;
use crate::estimate::Estimator;
use crate::estimate::solve::{Quantity, System};
use crate::frame::Frame;
use crate::geometry::{Sensor, Span};
use crate::merge::Merge;
use crate::settings::Settings;
use crate::sums::{RegionSums, Totals, measure_with};

/// A flat has at least so many electrons in a pixel, and at least this multiple of the read noise's
/// variance. With fewer, a step in the baseline could pass for light.
const FLAT: (f64, f64) = (30.0, 2.0);
/// The share of a flat's pixels that may be saturated. Leaving out more would narrow the rest.
const MOST_INVALID: f64 = 0.02;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) enum Kind {
    /// Biases and darks.
    Faint,
    /// Single flats. The pixels' response spoils their third cumulant.
    Flat,
    /// Differences of two flats.
    Pair,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Class {
    pub kind: Kind,
    /// The charge over the read noise's variance, in powers of 3.
    pub step: i64,
    /// It is `None` if it was left out.
    pub active: Option<RegionSums<Totals>>,
    pub overscan: Option<RegionSums<Totals>>,
    /// For each channel, weighted as the active area is. Only pairs keep it.
    pub light: Vec<Light>,
}

/// The settings that all areas are measured with.
pub(super) fn settings(sensor: &Sensor, rows: Span) -> Settings {
    Estimator::new(sensor).rows(rows).settings
}

/// The equations of an area's sums, or `None` if no pair has any.
pub(super) fn system<'a>(
    settings: &'a Settings,
    sums: &'a RegionSums<Totals>,
    packets: &Range<usize>,
    columns: usize,
) -> Option<System<'a>> {
    let layout = region(settings, packets).layout_for(columns).ok()?;
    System::new(settings, sums, layout, Quantity::Uniform { spurious: 0.0 }).ok()
}

/// The read noise's mean over the channels, in the electrons that they were measured in.
pub(super) fn noise_variance(system: &System<'_>) -> f64 {
    let variances =
        || system.sums.covariances.channels.iter().filter_map(|one| one.squares.covariance());
    let variance = variances().sum::<f64>() / variances().count() as f64;
    (variance - system.charges[0]).max(1e-4 * variance)
}

fn region(settings: &Settings, packets: &Range<usize>) -> Region {
    Region::aligned(&settings.sensor).rows(settings.rows).columns(packets.clone())
}

impl Class {
    /// It comes with the frame's light, if that is a flat that could be paired.
    pub(super) fn of_frame(
        frame: &dyn Frame,
        (sensor, rows): (&Sensor, Span),
        areas: &Areas,
        [is_paired, is_bright]: [bool; 2],
    ) -> Result<(Self, Option<f64>)> {
        let settings = settings(sensor, rows);
        let (mut class, charge, noise) = Self::of([frame; 2], &settings, areas, !is_paired)?;
        let lights = Vec::from_iter(class.light.drain(..).filter_map(Light::mean));
        let level = lights.iter().sum::<f64>() / lights.len() as f64;
        // Without an overscan, only the first glance tells how bright it is.
        let is_lit = if lights.is_empty() { is_bright } else { level * level > FLAT.0 * charge };
        if is_lit && charge > FLAT.1 * noise {
            class.kind = Kind::Flat;
        }
        let is_whole = class.active.as_ref().is_some_and(|sums| {
            let channels = sums.findings.channels.iter().zip(&sums.covariances.channels);
            let mut alive = channels.filter(|(_, totals)| totals.is_alive());
            alive
                .all(|(found, totals)| (found.invalid as f64) < MOST_INVALID * totals.squares.count)
                && sums.converter == Default::default()
        });
        let is_flat = class.kind == Kind::Flat && is_whole && level.is_normal();
        Ok((class, is_flat.then_some(level)))
    }

    /// The first flat has `ratio` times the light of the second.
    pub(super) fn of_flats(
        flats: [&dyn Frame; 2],
        ratio: f64,
        (sensor, rows): (&Sensor, Span),
        areas: &Areas,
    ) -> Result<Self> {
        let [difference, sum] =
            [-ratio, ratio * ratio].map(|factor| Combined::new(flats, factor, sensor));
        let settings = settings(&sensor.without_saturation(), rows);
        let (class, ..) = Self::of([&difference, &sum], &settings, areas, true)?;
        Ok(Self { kind: Kind::Pair, ..class })
    }

    /// Measures a `frame`, and the light of `lit`. It comes with the active area's charge, and the
    /// variance of the read noise.
    fn of(
        [frame, lit]: [&dyn Frame; 2],
        settings: &Settings,
        areas: &Areas,
        with_active: bool,
    ) -> Result<(Self, f64, f64)> {
        let (columns, mut light) = (frame.extent().columns, Vec::new());
        let mut measure = |packets: &Range<usize>, with_light: bool| -> Result<_> {
            let region = region(settings, packets);
            // A frame that is narrower than the rest may miss an area.
            let Ok(layout) = region.layout_for(columns) else { return Ok(None) };
            let (sums, own) = measure_with(settings, &region, (frame, 0), |clean, rows| {
                if with_light { Light::of(lit, clean, rows) } else { Ok(Vec::new()) }
            })?;
            let mut totals = sums.close(&layout);
            // What one frame alone has too few rows for must not spoil the weight of the others.
            if !totals.covariances.channels.iter().any(|channel| channel.is_alive()) {
                return Ok(None);
            }
            let weight = totals.weigh();
            light.extend(own.into_iter().map(|light| light.times(weight)));
            Ok(Some(totals))
        };
        let active = with_active
            .then(|| measure(&areas.active, areas.overscan.is_some()))
            .transpose()?
            .flatten();
        let overscan =
            areas.overscan.as_ref().map(|packets| measure(packets, false)).transpose()?.flatten();

        let levels = |sums: &Option<RegionSums<Totals>>, packets: &Range<usize>| {
            let system = system(settings, sums.as_ref()?, packets, columns)?;
            Some((system.charges[0], noise_variance(&system)))
        };
        let empty = areas.overscan.as_ref().and_then(|packets| levels(&overscan, packets));
        let (charge, noise) = levels(&active, &areas.active).or(empty).unwrap_or((0.0, 1.0));
        let noise = empty.map_or(noise, |(_, noise)| noise);
        // The lowest class takes all frames whose charge is too uncertain to sort them by.
        let step = (charge / noise).max(0.01).log(3.0).round() as i64;
        Ok((Self { kind: Kind::Faint, step, active, overscan, light }, charge, noise))
    }

    /// Merges it into a list of classes, which stays in order.
    pub(super) fn add_to(&self, classes: &mut Vec<Self>) {
        let key = |class: &Self| {
            (class.kind, class.step, class.active.is_some(), class.overscan.is_some())
        };
        match classes.binary_search_by_key(&key(self), key) {
            Ok(at) => {
                classes[at].active.merge(&self.active);
                classes[at].overscan.merge(&self.overscan);
                classes[at].light.merge(&self.light);
            }
            Err(at) => classes.insert(at, self.clone()),
        }
    }
}
