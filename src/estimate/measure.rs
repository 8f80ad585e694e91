//! Measuring one region of a frame, block by block.

use std::ops::Range;

use ndarray::{Axis, s};

use super::scatter::{Scatter, residuals};
use super::settings::Settings;
use crate::covariance::{Block, Layout, Moments, Region, RowProducts, Tally, fold_blocks};
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::overlap;

/// The pixels of one amplifier's window.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct LaneSums {
    pub moments: Moments,
    pub invalid: u64,
}

/// All that is kept of one region.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct RegionSums {
    pub rows: u64,
    pub lanes: Vec<LaneSums>,
    pub charge_phase: Vec<Moments>,
    /// Empty unless the correction needs it.
    pub noise_phase: Vec<Moments>,
    pub scatter: Option<Scatter>,
}

impl RegionSums {
    pub fn zeros(settings: &Settings) -> Self {
        let (lanes, pairs) = (settings.sensor.used().len(), settings.sensor.pairs().len());
        let moments = |count| vec![Moments::default(); count];
        Self {
            rows: 0,
            lanes: vec![LaneSums::default(); lanes],
            charge_phase: moments(pairs),
            noise_phase: moments(if settings.measures_noise_phase() { pairs } else { 0 }),
            scatter: settings.measures_scatter().then(|| Scatter::zeros(pairs)),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.rows = self.rows.saturating_add(other.rows);
        for (mine, theirs) in self.lanes.iter_mut().zip(&other.lanes) {
            mine.moments.merge(theirs.moments);
            mine.invalid = mine.invalid.saturating_add(theirs.invalid);
        }
        Moments::merge_all(&mut self.charge_phase, &other.charge_phase);
        Moments::merge_all(&mut self.noise_phase, &other.noise_phase);
        if let (Some(mine), Some(theirs)) = (&mut self.scatter, &other.scatter) {
            mine.merge(theirs);
        }
    }
}

/// Measures what `part`, whose rows start at `first_row` of their frame, holds of a region.
pub(super) fn measure_region(
    settings: &Settings,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<RegionSums> {
    let layout = region.layout(part.extent())?;
    let end = (first_row.checked_add(part.extent().rows))
        .ok_or_else(|| Error::setting("first_row", "is too large"))?;
    let rows = overlap(&region.row_span().within(end), &(first_row..end));
    let blocks =
        settings.grid().blocks(rows).map(|rows| rows.start - first_row..rows.end - first_row);
    let paper = Paper::new(settings, &layout);
    let mut sums = RegionSums::zeros(settings);
    let pairs = sums.charge_phase.len();
    let bytes = pairs * if settings.measures_scatter() { 4 * pairs } else { 64 };
    let measure = |rows, block: &mut Block<'_>| paper.measure(part, rows, block);
    fold_blocks(&layout, blocks, bytes, measure, |block| sums.merge(&block))?;
    Ok(sums)
}

/// The paper's estimators, which take the pixels as they are.
struct Paper<'a> {
    settings: &'a Settings,
    /// The lanes' variances, the charge phase, and then the noise phase if it is needed.
    tally: Tally,
    lanes: usize,
    pairs: usize,
}

impl<'a> Paper<'a> {
    fn new(settings: &'a Settings, layout: &Layout) -> Self {
        let charge = layout.charge_terms();
        let mut terms: Vec<_> = layout.variance_terms().chain(charge.iter().copied()).collect();
        if settings.measures_noise_phase() {
            terms.extend(charge.iter().map(|term| term.mirrored()));
        }
        let (lanes, pairs) = (layout.lanes.len(), charge.len());
        Self { settings, tally: Tally::new(layout, terms), lanes, pairs }
    }

    fn measure(
        &self,
        frame: &dyn Frame,
        rows: Range<usize>,
        block: &mut Block<'_>,
    ) -> Result<RegionSums> {
        let (mut moments, scatter) = if self.settings.measures_scatter() {
            let mut moments = vec![Moments::default(); self.tally.terms.len()];
            let mut by_row = RowProducts::zeros(rows.len(), moments.len());
            block.load(frame, rows.clone())?;
            block.centre_on_means();
            self.tally.add(block, &mut moments, Some(&mut by_row));
            (moments, Some(self.scatter(&by_row)))
        } else {
            (self.tally.stream(frame, rows.clone(), block, |_| ())?, None)
        };
        let noise_phase = moments.split_off(self.lanes + self.pairs);
        let charge_phase = moments.split_off(self.lanes);
        let lane = |(moments, &width): (Moments, &f64)| LaneSums {
            moments,
            invalid: (width * rows.len() as f64 - moments.count) as u64,
        };
        let lanes = moments.into_iter().zip(&self.tally.widths).map(lane).collect();
        Ok(RegionSums { rows: rows.len() as u64, lanes, charge_phase, noise_phase, scatter })
    }

    fn scatter(&self, by_row: &RowProducts) -> Scatter {
        let phase = |first: usize| {
            let terms = s![.., first..first + self.pairs];
            let counts = by_row.counts.slice(terms);
            (residuals(by_row.sums.slice(terms), counts), counts.sum_axis(Axis(0)))
        };
        let (mut residuals, counts) = phase(self.lanes);
        if self.settings.measures_noise_phase() {
            let (noise, noise_counts) = phase(self.lanes + self.pairs);
            residuals -= &(noise * (counts / noise_counts.mapv(|count| count.max(1.0))));
        }
        Scatter::of_block(residuals.view(), 1)
    }
}
