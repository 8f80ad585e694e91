//! Measuring one region of a frame, block by block.

use std::ops::Range;

use ndarray::aview1;

use super::probe::Probe;
use super::region_sums::{LaneSums, RegionSums};
use super::scatter::Scatter;
use super::trend::Trend;
use crate::clean::{CleanedLane, Cleaner, MIN_ROWS, Recipe};
use crate::covariance::{
    BLOCK_ROWS, Block, Layout, Moments, Region, RowProducts, Tally, fold_blocks,
};
use crate::error::{Error, Result};
use crate::estimate::settings::Settings;
use crate::frame::Frame;
use crate::geometry::overlap;

/// The rows from one block that is probed for correlated noise to the next.
const PROBE_EVERY: usize = 32 * BLOCK_ROWS;

/// Measures what `part`, whose rows start at `first_row` of their frame, holds of a region.
pub(crate) fn measure_region(
    settings: &Settings,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<RegionSums> {
    let layout = region.layout(part.extent())?;
    let end = (first_row.checked_add(part.extent().rows))
        .ok_or_else(|| Error::setting("first_row", "is too large"))?;
    let chosen = region.row_span().within(end);
    let blocks = settings.grid().blocks(overlap(&chosen, &(first_row..end)));
    // Rows of their own for the dark current may begin with a scrap of a block.
    let first_whole = chosen.start.saturating_add(settings.grid().rest(chosen.start) % BLOCK_ROWS);
    let method = match settings.recipe() {
        Some(recipe) => {
            Method::Cleaning(Box::new(Cleaner::new(&layout, recipe, region.is_overscan())))
        }
        None => Method::Paper(Paper::new(settings, &layout)),
    };
    let measure = |rows: Range<usize>, block: &mut Block<'_>| {
        let probed = rows.start == chosen.start
            || rows
                .start
                .checked_sub(first_whole)
                .is_some_and(|past| past.is_multiple_of(PROBE_EVERY));
        let rows = rows.start - first_row..rows.end - first_row;
        let mut sums = match &method {
            Method::Paper(paper) => paper.measure(part, rows.clone(), block)?,
            Method::Cleaning(cleaner) => clean(settings, cleaner, part, rows.clone(), block)?,
        };
        let variances: Vec<_> =
            sums.lanes.iter().map(|lane| lane.moments.living_variance()).collect();
        sums.trend = Trend::of_block(&variances, &sums.charge_phase, &sums.responses);
        if probed && sums.rows > 0 && settings.recipe() != Some(Recipe::Full) {
            let mut probe = Probe::new(&layout, settings.measures_noise_phase(), &variances);
            if settings.measures_scatter() {
                // These have left the whole block in place, centred on its means.
                probe.add(block);
            } else {
                let means: Vec<_> = sums.lanes.iter().map(|lane| lane.moments.mean_x).collect();
                block.stream(part, rows, |run| {
                    run.centre_on(&means);
                    probe.add(run);
                })?;
            }
            sums.unremoved = probe.finish();
        }
        Ok(sums)
    };
    let mut sums = RegionSums::zeros(settings);
    let pairs = sums.charge_phase.len();
    let bytes = pairs * if settings.measures_scatter() { 4 * pairs } else { 64 };
    fold_blocks(&layout, blocks, bytes, measure, |block| sums.merge(&block))?;
    Ok(sums)
}

enum Method<'a> {
    Paper(Paper<'a>),
    Cleaning(Box<Cleaner<'a>>),
}

fn clean(
    settings: &Settings,
    cleaner: &Cleaner<'_>,
    frame: &dyn Frame,
    rows: Range<usize>,
    block: &mut Block<'_>,
) -> Result<RegionSums> {
    if rows.len() < MIN_ROWS {
        return Ok(RegionSums::zeros(settings));
    }
    block.load(frame, rows)?;
    let mut largest = vec![0.0; block.layout.lanes.len()];
    let full = settings.recipe() == Some(Recipe::Full);
    if !full {
        note_largest(block, &mut largest);
    }
    let cleaned = cleaner.clean(block);
    let lane = |(lane, largest): (CleanedLane, f64)| LaneSums {
        moments: Moments { count: lane.pixels, product: lane.power, ..Moments::default() },
        invalid: lane.invalid,
        largest,
        freedom: lane.freedom,
        working_squares: lane.working_variance * lane.pixels,
        findings: lane.findings,
    };
    let residuals = cleaned.by_row.residuals(0..cleaned.sums.len());
    let pair = |(product, &count)| Moments { count, product, ..Moments::default() };
    // The column means make rows depend on each other as much as one more mean would.
    let means = if full { 2 } else { 1 };
    Ok(RegionSums {
        rows: block.live_rows().len() as u64,
        lanes: cleaned.lanes.into_iter().zip(largest).map(lane).collect(),
        charge_phase: cleaned.sums.into_iter().zip(&cleaned.counts).map(pair).collect(),
        noise_phase: Vec::new(),
        responses: cleaned.responses,
        scatter: Some(Scatter::of_block(residuals.view(), means)),
        findings: cleaned.findings,
        unremoved: Default::default(),
        trend: Trend::default(),
    })
}

fn note_largest(block: &Block<'_>, largest: &mut [f64]) {
    for row in 0..block.rows {
        largest
            .iter_mut()
            .zip(block.largest(row))
            .for_each(|(all, &one)| *all = all.max(one.into()));
    }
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
        let mut largest = vec![0.0; self.lanes];
        let (mut moments, scatter) = if self.settings.measures_scatter() {
            let mut moments = vec![Moments::default(); self.tally.terms.len()];
            let mut by_row = RowProducts::with_capacity(rows.len(), moments.len());
            block.load(frame, rows.clone())?;
            note_largest(block, &mut largest);
            block.centre_on_means();
            self.tally.add(block, &mut moments, Some(&mut by_row));
            (moments, Some(self.scatter(&by_row)))
        } else {
            (
                self.tally
                    .stream(frame, rows.clone(), block, |run| note_largest(run, &mut largest))?,
                None,
            )
        };
        let noise_phase = moments.split_off(self.lanes + self.pairs);
        let charge_phase = moments.split_off(self.lanes);
        let lane = |lane: usize| LaneSums {
            moments: moments[lane],
            invalid: (self.tally.widths[lane] * rows.len() as f64 - moments[lane].count) as u64,
            largest: largest[lane],
            ..LaneSums::default()
        };
        Ok(RegionSums {
            rows: rows.len() as u64,
            lanes: (0..self.lanes).map(lane).collect(),
            charge_phase,
            noise_phase,
            responses: Vec::new(),
            scatter,
            findings: Default::default(),
            unremoved: Default::default(),
            trend: Trend::default(),
        })
    }

    fn scatter(&self, by_row: &RowProducts) -> Scatter {
        let phase = |first: usize| {
            let terms = first..first + self.pairs;
            (by_row.residuals(terms.clone()), aview1(&by_row.total_counts[terms]))
        };
        let (mut residuals, counts) = phase(self.lanes);
        if self.settings.measures_noise_phase() {
            let (noise, noise_counts) = phase(self.lanes + self.pairs);
            residuals -= &(noise * (&counts / noise_counts.mapv(|count| count.max(1.0))));
        }
        Scatter::of_block(residuals.view(), 1)
    }
}
