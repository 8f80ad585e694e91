//! Measuring one region of a frame, block by block.

use std::ops::Range;

use super::clean_pass::CleanPass;
use super::cut::Cut;
use super::edge_step::edge_step;
use super::measured_block::MeasuredBlock;
use super::plain_pass::PlainPass;
use super::region::RegionSums;
use super::thresholds::RESIDUAL_NOISE_EVERY;
use crate::block::{BLOCK_ROWS, Block, Joined, Layout, fold_blocks};
use crate::clean::{BrightPackets, Cleaner, Ground, MIN_ROWS, Recipe};
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::frame::{Frame, Tally};
use crate::geometry::overlap;
use crate::settings::Settings;

/// Measures what `part`, whose rows start at `first_row` of their frame, holds of a region.
pub(crate) fn measure(
    settings: &Settings,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<RegionSums> {
    let layout = region.layout(part.extent())?;
    let end = (first_row.checked_add(part.extent().rows))
        .ok_or_else(|| Error::setting("first_row", "is too large"))?;
    let chosen = region.row_span().within(end);
    let rows = overlap(&chosen, &(first_row..end));
    log::debug!(
        "rows {rows:?}: {} measured, and each block's rows are counted from row {first_row}",
        if region.is_overscan() {
            "the overscan is"
        } else {
            "other columns than the overscan are"
        }
    );
    let purpose =
        if region.is_overscan() { "rows of the overscan" } else { "rows of other columns" };
    let tally = Tally::begin(part.watched_by(), purpose, rows.len());
    let pass = Pass::new(settings, region, &layout);
    let has_edge_step = settings.measures_controls() && settings.active().as_ref() == Some(region);
    let nothing = || RegionSums::of(MeasuredBlock::empty(settings));
    let joined = layout.row_break.clone().map(|gap| Joined { frame: part, gap });
    let part = joined.as_ref().map_or(part, |joined| joined as &dyn Frame);
    let of_block = |rows: Range<usize>, block: &mut Block<'_>| {
        let sampled = is_searched_for_noise(settings, chosen.start, rows.start);
        // A block's last row is not joined to the next block, which another part or a cut may hold.
        let rows = rows.start - first_row..rows.end - usize::from(joined.is_some()) - first_row;
        if rows.len() < pass.least_rows(&layout) {
            log::debug!("rows {rows:?}: they are not used, since they are too few for a block");
            return Ok(nothing());
        }
        match &pass {
            Pass::Plain(pass) => Ok(RegionSums::of(pass.measure(part, rows, block, sampled)?)),
            Pass::Clean(cleaner, pass) => {
                let mut cut = Cut::new(rows.clone(), layout.edge());
                let bright = match region.is_overscan() && settings.recipe() == Some(Recipe::Full) {
                    true => BrightPackets::read(part, &settings.sensor, &layout, rows.clone())?,
                    false => BrightPackets::default(),
                };
                loop {
                    block.load(part, rows.clone())?;
                    let clean = cleaner.clean(block, &cut.columns(), &bright);
                    let mut measured = pass.measure(&clean, sampled);
                    let to_cut =
                        if region.is_overscan() { &measured.profile.used[..] } else { &[] };
                    if !cut.grow(&clean.bright, to_cut) {
                        measured.profile.cut = cut.bins;
                        if has_edge_step {
                            measured.profile.active = edge_step(settings, &clean, part)?;
                        }
                        return Ok(RegionSums::of(measured));
                    }
                }
            }
        }
    };
    // About what one block's sums take: half a matrix of the pairs in `f64`, or else eight numbers a pair.
    let pairs = settings.sensor.pairs().len();
    let bytes = pairs * if settings.measures_scatter() { 4 * pairs } else { 64 };
    fold_blocks(&layout, settings.grid().blocks(rows), nothing(), bytes, |rows, block| {
        tally.count(rows.len(), || of_block(rows, block))
    })
}

/// Whether the block that starts at `row` is searched for [residual noise](super::residual_noise), where
/// the chosen rows start at `first`.
fn is_searched_for_noise(settings: &Settings, first: usize, row: usize) -> bool {
    // The dark rows may begin within a block. Then the first whole one is searched too.
    let first_whole = first.saturating_add(settings.grid().rest(first) % BLOCK_ROWS);
    let is_due = row.checked_sub(first_whole).is_some_and(|past| past % RESIDUAL_NOISE_EVERY == 0);
    settings.recipe() != Some(Recipe::Full) && (row == first || is_due)
}

enum Pass<'a> {
    Plain(PlainPass<'a>),
    Clean(Box<Cleaner>, Box<CleanPass<'a>>),
}

impl<'a> Pass<'a> {
    fn new(settings: &'a Settings, region: &Region, layout: &Layout) -> Self {
        let Some(recipe) = settings.recipe() else {
            return Self::Plain(PlainPass::new(settings, layout));
        };
        let ground = if region.is_overscan() { Ground::Overscan } else { Ground::Even };
        Self::Clean(
            Cleaner::new(layout, recipe, ground).into(),
            CleanPass::new(settings, layout).into(),
        )
    }

    /// The fewest rows of a block that it can measure.
    fn least_rows(&self, layout: &Layout) -> usize {
        match self {
            Self::Clean(..) => MIN_ROWS,
            // Joined rows lose their column means, which would leave nothing of one row.
            Self::Plain(_) if layout.row_break.is_some() => 2,
            Self::Plain(_) => 0,
        }
    }
}
