//! The sums for the gains, pooled in classes of like charge.
//!
//! One pool would weigh a long dark and a bias alike. So each class is solved on its own, and they are few.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::calibrate::areas::Areas;
use crate::calibrate::thresholds::CHARGED_ACTIVE_AREA;
use crate::covariance::Region;
use crate::error::Result;
use crate::estimate::Estimator;
use crate::estimate::solve::{Quantity, System};
use crate::frame::Frame;
use crate::geometry::{Sensor, Span};
use crate::merge::Merge;
use crate::settings::Settings;
use crate::sums::{RegionSums, Totals, measure};

/// The charge over the read noise's variance in the lowest class. Less is too uncertain to sort frames by.
const LOWEST_CLASS: f64 = 0.01;

/// How a frame is to be read.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Reading {
    /// The number of its group of like read noise.
    pub mode: usize,
    /// Under light, the pixels' response spoils the third cumulant, and only the overscan is read.
    pub has_active_area: bool,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Class {
    pub mode: usize,
    /// The charge over the read noise's variance, in powers of 3.
    pub step: i64,
    /// It is `None` if it was left out.
    pub active: Option<RegionSums<Totals>>,
    pub overscan: Option<RegionSums<Totals>>,
}

/// The settings that all areas are measured with.
pub(in crate::calibrate) fn settings(sensor: &Sensor, rows: Span) -> Settings {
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
    pub(in crate::calibrate) fn of(
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Span,
        areas: &Areas,
        Reading { mode, has_active_area }: Reading,
    ) -> Result<Self> {
        let (settings, columns) = (settings(sensor, rows), frame.extent().columns);
        let measure = |packets: Option<&Range<usize>>| {
            packets.map_or(Ok(None), |packets| measure_area(frame, &settings, packets))
        };
        let active = measure(has_active_area.then_some(&areas.active))?;
        let of_active =
            active.as_ref().and_then(|sums| system(&settings, sums, &areas.active, columns));
        let is_charged =
            |system: &System<'_>| system.charges[0] > CHARGED_ACTIVE_AREA * noise_variance(system);
        let areas = match of_active.as_ref().is_some_and(is_charged) {
            true => &areas.with_short_overscan(),
            false => areas,
        };
        let overscan = measure(areas.overscan.as_ref())?;
        let of_overscan = overscan
            .as_ref()
            .zip(areas.overscan.as_ref())
            .and_then(|(sums, packets)| system(&settings, sums, packets, columns));
        let charge =
            of_active.as_ref().or(of_overscan.as_ref()).map_or(0.0, |system| system.charges[0]);
        let noise = of_overscan.as_ref().or(of_active.as_ref()).map_or(1.0, noise_variance);
        let step = (charge / noise).max(LOWEST_CLASS).log(3.0).round() as i64;
        Ok(Self { mode, step, active, overscan })
    }

    /// Merges it into a list of classes, which stays in order.
    pub(in crate::calibrate) fn add_to(&self, classes: &mut Vec<Self>) {
        let key = |class: &Self| {
            (class.mode, class.step, class.active.is_some(), class.overscan.is_some())
        };
        match classes.binary_search_by_key(&key(self), key) {
            Ok(at) => {
                classes[at].active.merge(&self.active);
                classes[at].overscan.merge(&self.overscan);
            }
            Err(at) => classes.insert(at, self.clone()),
        }
    }

    /// Those of some `modes`, as if that were one.
    pub(super) fn pooled(classes: &[Self], modes: &BTreeSet<usize>) -> Vec<Self> {
        let mut pooled = Vec::new();
        for class in classes.iter().filter(|class| modes.contains(&class.mode)) {
            Self { mode: 0, ..class.clone() }.add_to(&mut pooled);
        }
        pooled
    }
}

/// `None` if the frame has none of these packets to use, as one that is narrower than the rest may not.
fn measure_area(
    frame: &dyn Frame,
    settings: &Settings,
    packets: &Range<usize>,
) -> Result<Option<RegionSums<Totals>>> {
    let region = region(settings, packets);
    let Ok(layout) = region.layout_for(frame.extent().columns) else { return Ok(None) };
    let sums = measure(settings, &region, frame, 0)?;
    let mut totals = sums.close(&layout);
    // What one frame alone has too few rows for must not spoil the weight of the others.
    if !totals.covariances.channels.iter().any(|channel| channel.is_alive()) {
        return Ok(None);
    }
    totals.weigh();
    Ok(Some(totals))
}
