//! The two edges of the active area, from the charge that the amplifiers share in each column.
//!
//! That charge is blind to the electronics' baseline. A lit area is a plateau in it, which may be
//! uneven, with a step at each end.

use std::ops::Range;

use crate::block::{Grid, Layout, fold_blocks};
use crate::clean::{Cleaner, Ground, Recipe, median, quantile};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::Sensor;
use crate::merge::merge_fields;
use crate::sums::packet_charges;
use crate::sums::profile::Bin;

/// The packets that are kept before stage 1's first. They show an edge in its first column.
const BEFORE: usize = 16;
/// The columns whose median is taken for a level.
const PIECE: usize = 12;
/// The standard errors from which there is a plateau.
const LIT: f64 = 8.0;
/// The log-likelihood by which an edge must beat every other to be exact.
const LOG_ODDS: f64 = 4.0;
const LEAST_ROWS: usize = 6;

/// Each has a bin for every packet, from [`BEFORE`] before the first. A flat may light only a part of
/// the area that dark current fills, so the two are kept apart.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Profiles {
    pub faint: Vec<Bin>,
    pub bright: Vec<Bin>,
}

merge_fields!(Profiles: faint, bright);

/// A column, as stage 1 records it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Edge {
    pub column: isize,
    pub is_exact: bool,
}

impl Profiles {
    pub(super) fn of(
        frame: &dyn Frame,
        sensor: &Sensor,
        rows: Range<usize>,
        is_bright: bool,
    ) -> Result<Self> {
        let width = frame.extent().columns;
        let layout = Layout::new(sensor, |_| 0..width);
        let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::PartlyLit);
        let blocks = Grid::through(rows.start).blocks(rows).filter(|rows| rows.len() >= LEAST_ROWS);
        let mut bins =
            fold_blocks(&layout, blocks, Vec::new(), width * size_of::<Bin>(), |rows, block| {
                block.load(frame, rows)?;
                let mut bins = vec![Bin::default(); BEFORE + width];
                for (packet, bin) in packet_charges(&cleaner, block).all() {
                    BEFORE.checked_add_signed(packet).into_iter().for_each(|at| bins[at] = bin);
                }
                Ok(bins)
            })?;
        // A frame counts by its contrast over its noise. Chance alone gives each a little.
        let levels = levels(&bins);
        let contrast = f64::from(quantile(levels.clone(), 0.85) - quantile(levels, 0.1));
        let noise = quantile(bins.iter().filter_map(noise), 0.75);
        let weight = contrast.max(0.0) / f64::from(noise);
        for bin in &mut bins {
            *bin = Bin {
                sum: weight * bin.sum,
                weight: weight * bin.weight,
                variance: weight * weight * bin.variance,
                ..*bin
            };
        }
        bins.retain(|_| weight.is_normal());
        Ok(if is_bright {
            Self { bright: bins, ..Self::default() }
        } else {
            Self { faint: bins, ..Self::default() }
        })
    }

    /// The first active column and the first past them, if some are lit.
    pub(super) fn edges(&self) -> Option<[Edge; 2]> {
        let rank =
            |[start, end]: &[Edge; 2]| (start.is_exact && end.is_exact, end.column - start.column);
        let of_profile = |bins: &Vec<Bin>| {
            let tries = [0.5, 0.0].map(|share| edges(bins, share));
            tries.iter().flatten().find(|[_, end]| end.is_exact).or(tries[0].as_ref()).copied()
        };
        [&self.faint, &self.bright].into_iter().filter_map(of_profile).max_by_key(rank)
    }
}

fn charge(bin: &Bin) -> Option<f32> {
    bin.charge().map(|charge| charge.value as f32)
}

/// The variance that a bin's charge would have from one row.
fn noise(bin: &Bin) -> Option<f32> {
    bin.charge().map(|charge| (charge.standard_error.powi(2) * bin.packets) as f32)
}

fn levels(bins: &[Bin]) -> Vec<f32> {
    let pieces = bins.chunks(PIECE).map(|piece| Vec::from_iter(piece.iter().filter_map(charge)));
    pieces.filter(|piece| 2 * piece.len() > PIECE).map(median).collect()
}

/// The median charge of some bins, and its error.
fn level<'a>(bins: impl Iterator<Item = &'a Bin> + Clone) -> (f64, f64) {
    let precision: f64 =
        bins.clone().filter_map(|bin| Some(bin.charge()?.standard_error.powi(-2))).sum();
    (median(bins.filter_map(charge)).into(), 1.25 / precision.sqrt())
}

/// Shared noise differs in the last packets, which few stages read. So it looks only as far as the bins
/// have this `share` of the greatest weight.
fn edges(bins: &[Bin], share: f64) -> Option<[Edge; 2]> {
    let least = share * f64::from(quantile(bins.iter().map(|bin| bin.packets as f32), 0.8));
    let read = bins.iter().position(|bin| bin.packets > 0.0)?
        ..bins.iter().rposition(|bin| bin.packets > least)? + 1;
    let (first, bins) = (read.start as isize - BEFORE as isize, &bins[read]);
    let levels = levels(bins);
    let (mut base, mut top) =
        (f64::from(quantile(levels.clone(), 0.05)), f64::from(quantile(levels, 0.9)));
    let (mut lit, mut error) = (0..0, 0.0);
    for _ in 0..3 {
        lit = best_run(bins, base, top - base);
        let outside = bins[..lit.start].iter().chain(&bins[lit.end..]);
        let (inside, outside) = (level(bins[lit.clone()].iter()), level(outside));
        (top, base, error) = (inside.0, outside.0, inside.1.hypot(outside.1));
    }
    // Where a stage's window ends, the unequal gains make a small step in the spurious charge.
    let fullness = |at: Range<usize>| median(bins[at].iter().map(|bin| bin.packets as f32));
    let has_fewer = lit.end > 2
        && fullness(lit.end..bins.len().min(lit.end + 3)) < 0.8 * fullness(lit.end - 3..lit.end);
    let least = base.abs() * if has_fewer { 3.0 } else { 0.2 };
    // The packets before the first may have been emptied between the rows.
    let is_whole_row =
        first + lit.start as isize == 0 && (has_fewer || lit.end + PIECE > bins.len());
    if lit.len() < PIECE || is_whole_row || !(top - base).gt(&least.max(LIT * error)) {
        return None;
    }
    // Uneven light reaches past that run, so the level with no light is taken from the darker columns.
    let outside = [&bins[..lit.start], &bins[lit.end..]].concat();
    let darkest = f64::from(quantile(self::levels(&outside), 0.1));
    let base = if base - darkest > 0.1 * (top - base) + 20.0 * error { darkest } else { base };
    let backwards = Vec::from_iter(bins.iter().rev().copied());
    let (start, end) =
        (end_of(&backwards, bins.len() - lit.start, base), end_of(bins, lit.end, base));
    let column = first + (bins.len() - start.0) as isize;
    // Two amplifiers share no packet before stage 1's first.
    Some([
        Edge { column, is_exact: start.1 || column == 0 && first == 0 },
        Edge { column: first + past_deferred(bins, end.0, top, base) as isize, is_exact: end.1 },
    ])
}

/// The run of bins that is most likely to lie `height` above the `base`.
fn best_run(bins: &[Bin], base: f64, height: f64) -> Range<usize> {
    let (mut best, mut highest, mut start, mut sum) = (0..0, 0.0, 0, 0.0);
    for (at, bin) in bins.iter().enumerate() {
        let excess = bin.charge().map_or(0.0, |charge| {
            (charge.value - base).min(height + 3.0 * charge.standard_error) - height / 2.0
        });
        sum += excess * bin.packets;
        if sum < 0.0 {
            (start, sum) = (at + 1, 0.0);
        } else if sum > highest {
            (best, highest) = (start..at + 1, sum);
        }
    }
    best
}

/// Where the light ends, which has a `rough` end, and whether that is exact.
fn end_of(bins: &[Bin], mut rough: usize, base: f64) -> (usize, bool) {
    let before = |end: usize, count: usize| &bins[end.saturating_sub(count)..end];
    let after =
        |start: usize, count: usize| &bins[start.min(bins.len())..bins.len().min(start + count)];
    let above = |bins: &[Bin]| (level(bins.iter()).0 - base, level(bins.iter()).1);
    // Light that falls off is followed. Deferred charge lies far below the columns before it.
    while rough < bins.len()
        && above(after(rough, PIECE)).0
            > (0.3 * above(before(rough, PIECE)).0).max(5.0 * above(after(rough, PIECE)).1)
    {
        rough = bins.len().min(rough + PIECE / 3);
    }
    let mut heights = (0..5).map(|doublings| above(before(rough, PIECE << doublings)));
    let height = heights
        .clone()
        .find(|(height, error)| *height > 10.0 * error)
        .or(heights.next_back())
        .map_or(0.0, |found| found.0);
    let packets = f64::from(median(before(rough, PIECE).iter().map(|bin| bin.packets as f32)));
    // Where electrons are few, some lit columns have none by chance.
    let lit = before(rough, 4 * PIECE);
    let [low, middle] = [0.16, 0.5].map(|share| quantile(lit.iter().filter_map(charge), share));
    let scatter = f64::from(middle - low).powi(2) * packets;
    let [inside, outside] =
        [lit, after(rough, 2 * PIECE)].map(|side| f64::from(median(side.iter().filter_map(noise))));
    let noise = (inside.max(0.7 * scatter) + outside) / 2.0;

    // An edge column may be dim, so where the errors allow it, less than half of the height will do.
    let bar = (5.0 * (noise / packets).sqrt()).max(0.25 * height).min(0.5 * height);
    let odds = |bin: &Bin| {
        let Some(charge) = bin.charge() else { return 0.0 };
        let variance = noise / bin.packets + (0.1 * bar).powi(2);
        2.0 * bar * ((charge.value - base).min(height + 3.0 * variance.sqrt()) - bar) / variance
    };
    let near = rough.saturating_sub(3 * PIECE)..bins.len().min(rough + 3 * PIECE);
    let mut ends = vec![(0.0, near.start)];
    near.for_each(|at| ends.push((ends[ends.len() - 1].0 + odds(&bins[at]), at + 1)));
    ends.sort_by(|a, b| b.0.total_cmp(&a.0));
    let end = ends[0].1;
    let (inside, outside) = (above(before(end, 5)), above(after(end, 5)));
    let is_step =
        inside.0 + 3.0 * inside.1 > 0.6 * height && outside.0 - 3.0 * outside.1 < 0.1 * height;
    (
        end,
        is_step
            && end < bins.len()
            && height > 0.0
            && ends.get(1).is_some_and(|next| ends[0].0 - next.0 > LOG_ODDS),
    )
}

/// A very bright last column defers enough charge to make the next few look lit.
fn past_deferred(bins: &[Bin], end: usize, top: f64, base: f64) -> usize {
    let height = |at: usize| charge(&bins[at]).map_or(0.0, |charge| f64::from(charge) - base);
    let brightest = (end.saturating_sub(4)..end).max_by(|&a, &b| height(a).total_cmp(&height(b)));
    let is_deferred = |from: usize| {
        height(from + 1) > 1.5 * (top - base)
            && (from + 1..end).all(|at| height(at) < 0.1 * height(from))
    };
    brightest.filter(|&at| at + 1 < end && is_deferred(at)).map_or(end, |at| at + 1)
}
