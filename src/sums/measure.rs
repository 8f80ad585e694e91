//! Measuring one region of a frame, block by block.

use std::ops::Range;

use super::clean_pass::CleanPass;
use super::cut::Cut;
use super::plain_pass::PlainPass;
use super::region::RegionSums;
use super::sum::MeasuredBlock;
use crate::block::{BLOCK_ROWS, Block, Joined, fold_blocks};
use crate::clean::{CleanBlock, Cleaner, Ground, MIN_ROWS, Recipe};
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::overlap;
use crate::merge::Merge;
use crate::settings::Settings;

/// The rows from one block that is searched for residual noise to the next.
const SAMPLE_EVERY: usize = 32 * BLOCK_ROWS;

/// Measures what `part`, whose rows start at `first_row` of their frame, holds of a region.
pub(crate) fn measure(
    settings: &Settings,
    region: &Region,
    part: &dyn Frame,
    first_row: usize,
) -> Result<RegionSums> {
    Ok(measure_with(settings, region, (part, first_row), |_, _| Ok(()))?.0)
}

/// The same, and `also` a sum of the caller's own from each clean block and its rows of the part.
pub(crate) fn measure_with<T: Merge + Default + Send>(
    settings: &Settings,
    region: &Region,
    (part, first_row): (&dyn Frame, usize),
    also: impl Fn(&CleanBlock<'_>, Range<usize>) -> Result<T> + Sync,
) -> Result<(RegionSums, T)> {
    let layout = region.layout(part.extent())?;
    let end = (first_row.checked_add(part.extent().rows))
        .ok_or_else(|| Error::setting("first_row", "is too large"))?;
    let chosen = region.row_span().within(end);
    // The dark rows may begin within a block. Then the first whole one is sampled too.
    let first_whole = chosen.start.saturating_add(settings.grid().rest(chosen.start) % BLOCK_ROWS);
    let is_sample = |row: usize| {
        let is_due = row.checked_sub(first_whole).is_some_and(|past| past % SAMPLE_EVERY == 0);
        settings.recipe() != Some(Recipe::Full) && (row == chosen.start || is_due)
    };
    let ground = if region.is_overscan() { Ground::Overscan } else { Ground::Even };
    let pass = match settings.recipe() {
        Some(recipe) => Pass::Clean(
            Box::new(Cleaner::new(&layout, recipe, ground)),
            Box::new(CleanPass::new(settings, &layout, region.is_overscan())),
        ),
        None => Pass::Plain(PlainPass::new(settings, &layout)),
    };
    let nothing = || (RegionSums::of(MeasuredBlock::empty(settings)), T::default());
    let joined = layout.row_break.clone().map(|gap| Joined { frame: part, gap });
    let part = joined.as_ref().map_or(part, |joined| joined as &dyn Frame);
    let of_block = |rows: Range<usize>, block: &mut Block<'_>| {
        // A block's last row is not joined to the next block, which another part or a cut may hold.
        let end = rows.end - usize::from(joined.is_some());
        let (sampled, rows) = (is_sample(rows.start), rows.start - first_row..end - first_row);
        match &pass {
            // The column means would leave nothing of one joined row.
            _ if joined.is_some() && rows.len() < 2 => Ok(nothing()),
            Pass::Plain(pass) => {
                Ok((RegionSums::of(pass.measure(part, rows, block, sampled)?), T::default()))
            }
            Pass::Clean(..) if rows.len() < MIN_ROWS => Ok(nothing()),
            Pass::Clean(cleaner, pass) => {
                let mut cut = Cut::default();
                loop {
                    block.load(part, rows.clone())?;
                    let clean = cleaner.clean(block, &cut.columns(layout.edge()));
                    let mut measured = pass.measure(&clean, sampled);
                    if !cut.grow(&clean, &measured.profile.used) {
                        measured.profile.cut = cut.bins;
                        return Ok((RegionSums::of(measured), also(&clean, rows)?));
                    }
                }
            }
        }
    };
    let pairs = settings.sensor.pairs().len();
    let bytes = pairs * if settings.measures_scatter() { 4 * pairs } else { 64 };
    let blocks = settings.grid().blocks(overlap(&chosen, &(first_row..end)));
    fold_blocks(&layout, blocks, (nothing(), bytes), of_block)
}

enum Pass<'a> {
    Plain(PlainPass<'a>),
    Clean(Box<Cleaner>, Box<CleanPass<'a>>),
}
