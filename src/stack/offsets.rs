//! Each row's offset, from its empty packets.
//!
//! In a stream those lie at the row's start too, where the baseline may still be settling. They tell how
//! the offset changes from row to row, and the settled columns tell its level.
//!
//! Where most of a row's overscan is masked, as under the [trail](super::trails) of a bright star, what
//! is left of it holds charge too. Such a row borrows its offset from the rows beside it.

use std::ops::Range;

use crate::block::Block;
use crate::clean::{MIN_COLUMNS, median};

/// The share of a usual row's empty packets that a row must keep for an offset of its own. Its noise is
/// then at most twice the usual one.
const LEAST_KEPT: f64 = 0.25;
/// The rows on which borrowing must be tried to tell its error. Ten give that error to about a fifth.
const LEAST_TRIALS: usize = 10;
/// The share of a block's rows that must show its drift, where no trial can. A random walk over the whole
/// block goes only twice as far as over so many.
const LEAST_COMPARED: f64 = 0.25;
/// The rounds that fit a settling curve. Each leaves of its error about the share of rows that lack a side.
const SETTLING_ROUNDS: usize = 2;

/// The offsets of one channel in a block.
pub(super) struct Offsets {
    channel: usize,
    /// In e⁻, for each row that has its own. A block of joined rows reaches one row further.
    own: Vec<Option<f64>>,
    /// For each row, whether it has readings and no offset of its own.
    borrows: Vec<bool>,
    /// The pixels that a usual row's offset rests on.
    pub pixels: f64,
}

/// How far the nearest rows with their own offsets lie from a row that has none.
#[derive(Clone, Copy)]
struct Lenders {
    before: Option<usize>,
    after: Option<usize>,
}

impl Offsets {
    /// Subtracts a channel's offsets from `whole` rows. `clean` has the holes of their clean overscan, and
    /// loses the rows that borrow. `None` if no row has an offset.
    pub fn subtract(whole: &mut Block<'_>, clean: &mut Block<'_>, channel: usize) -> Option<Self> {
        let empty = EmptyPackets::new(whole, clean, channel);
        let valid = (0..clean.rows).map(|row| clean.valid(row, channel) as f32);
        let pixels = f64::from(median(valid.filter(|&valid| valid > 0.0)));
        let shapes = empty.settling(pixels);
        let own = empty.offsets(&shapes, pixels);
        own.iter().flatten().next()?;
        // The offset from an uncleaned start serves the first row alone: no other row borrows it.
        let first = own[0].or_else(|| empty.uncleaned_offset(&shapes, pixels));
        let has_none = |row: usize| if row == 0 { first.is_none() } else { own[row].is_none() };
        let borrows = (0..own.len()).map(|row| has_none(row) && empty.has_readings(row)).collect();
        let EmptyPackets { sides, row_length, .. } = empty;

        let offsets = Self { channel, own, borrows, pixels };
        offsets.take_off(whole, first, row_length);
        for row in (0..offsets.own.len()).filter(|&row| offsets.borrows[row]) {
            for side in &sides {
                if let Some(joined) = side.joined_row(row, clean.rows) {
                    clean.mask(joined, channel, side.pixels.clone());
                }
            }
        }
        Some(offsets)
    }

    /// `first` is the first row's offset. The second half of a joined row begins at `row_length`, and has the next row's offset.
    fn take_off(&self, whole: &mut Block<'_>, first: Option<f64>, row_length: usize) {
        let offset = |row: usize| self.own[row].or_else(|| self.borrowed(row, self.lenders(row)));
        let mut offsets = Vec::from_iter((0..self.own.len()).filter_map(offset));
        offsets[0] = first.unwrap_or(offsets[0]);
        for row in 0..whole.rows {
            let centre = whole.centres(row)[self.channel];
            let halves = whole.channel_mut(row, self.channel).chunks_mut(row_length);
            for (pixels, offset) in halves.zip(&offsets[row..]) {
                let offset = (offset - centre) as f32;
                pixels.iter_mut().for_each(|pixel| *pixel -= offset);
            }
        }
    }

    fn lenders(&self, row: usize) -> Lenders {
        let distance = |passed: usize| passed + 1;
        Lenders {
            before: self.own[..row].iter().rev().position(Option::is_some).map(distance),
            after: self.own[row + 1..].iter().position(Option::is_some).map(distance),
        }
    }

    /// The offset on the line between the lenders. `None` if one of them has no offset of its own.
    fn borrowed(&self, row: usize, lenders: Lenders) -> Option<f64> {
        let earlier = |distance: usize| self.own[row.checked_sub(distance)?];
        let later = |distance: usize| *self.own.get(row + distance)?;
        match (lenders.before, lenders.after) {
            (Some(before), Some(after)) => {
                let share = before as f64 / (before + after) as f64;
                Some((1.0 - share) * earlier(before)? + share * later(after)?)
            }
            (Some(before), None) => earlier(before),
            (None, after) => later(after?),
        }
    }
}

/// The variance that borrowed offsets give to a row of the image, in which each channel's offset has
/// these `shares`. It is 0 if no channel borrows, and `None` if too few rows can tell it.
///
/// It is measured by borrowing in the same way for the rows that have their own offsets. Where the gap is
/// too wide to be tried elsewhere, the row is taken to be like any of those rows.
pub(super) fn variance_of_borrowing(all: &[Offsets], shares: &[f64], row: usize) -> Option<f64> {
    let borrowers = all.iter().filter(|one| one.borrows.get(row) == Some(&true));
    let borrowers = Vec::from_iter(borrowers.map(|one| (one, one.lenders(row))));
    if borrowers.is_empty() {
        return Some(0.0);
    }
    // What the image would be off by, if it had the offsets borrowed for one row and the truth were another's.
    let error = |borrowed_for: usize, truth: usize| -> Option<f64> {
        let of_channel = |&(one, lenders): &(&Offsets, Lenders)| {
            Some(shares[one.channel] * (one.borrowed(borrowed_for, lenders)? - one.own[truth]?))
        };
        borrowers.iter().map(of_channel).sum()
    };
    let rows = all[0].own.len();
    let tried = (0..rows).filter_map(|other| error(other, other));
    let compared = (0..rows).filter_map(|other| error(row, other));
    let many = LEAST_TRIALS.max((LEAST_COMPARED * rows as f64) as usize);
    mean_square(tried, LEAST_TRIALS).or_else(|| mean_square(compared, many))
}

/// `None` of fewer than the `least` values.
fn mean_square(values: impl Iterator<Item = f64>, least: usize) -> Option<f64> {
    let (count, squares) = values.fold((0, 0.0), |(count, sum), x| (count + 1, sum + x * x));
    (count >= least).then(|| squares / count as f64)
}

/// The empty packets on one side of a break.
struct Side {
    /// Counted from the start of the channel's window.
    pixels: Range<usize>,
    /// 1 if they lie in the second half of a joined row.
    rows_ahead: usize,
}

impl Side {
    /// The row, in a block of so many `rows`, that holds this side of one of the frame's rows.
    fn joined_row(&self, row: usize, rows: usize) -> Option<usize> {
        row.checked_sub(self.rows_ahead).filter(|&joined| joined < rows)
    }
}

/// One channel's empty packets, by the frame's own rows.
struct EmptyPackets<'a> {
    whole: &'a Block<'a>,
    clean: &'a Block<'a>,
    channel: usize,
    sides: Vec<Side>,
    /// The columns of one of the frame's rows.
    row_length: usize,
}

impl<'a> EmptyPackets<'a> {
    fn new(whole: &'a Block<'a>, clean: &'a Block<'a>, channel: usize) -> Self {
        let (layout, own) = (clean.layout, &clean.layout.channels[channel]);
        // A stack cuts no columns, so the break has no gap.
        let width = whole.layout.channels[channel].window.len();
        let row_length = layout.row_break.as_ref().map_or(width, |gap| gap.end);
        let side = |pixels: Range<usize>| {
            let rows_ahead = usize::from(own.window.start + pixels.start >= row_length);
            Side { pixels, rows_ahead }
        };
        Self { whole, clean, channel, sides: layout.sides(own).map(side).collect(), row_length }
    }

    fn is_stream(&self) -> bool {
        self.clean.layout.row_break.is_some()
    }

    fn has_readings(&self, row: usize) -> bool {
        let pixels = match row < self.whole.rows {
            true => &self.whole.channel(row, self.channel)[..self.row_length],
            false => &self.whole.channel(row - 1, self.channel)[self.row_length..],
        };
        pixels.iter().any(|pixel| !pixel.is_nan())
    }

    /// A side's pixels in e⁻, from a row of the block that holds them so many columns earlier than the
    /// clean overscan does.
    fn stored(&self, row: usize, side: &Side, earlier: usize) -> impl Iterator<Item = f64> {
        let first = self.clean.layout.channels[self.channel].window.start + side.pixels.start;
        let pixels = &self.whole.channel(row, self.channel)[first - earlier..][..side.pixels.len()];
        let centre = self.whole.centres(row)[self.channel];
        pixels.iter().map(move |&pixel| f64::from(pixel) + centre)
    }

    /// A side's pixels in one of the frame's rows, with NaN for those that the cleaning has not kept.
    fn kept(&self, row: usize, side: &Side) -> impl Iterator<Item = f64> {
        side.joined_row(row, self.whole.rows).into_iter().flat_map(move |joined| {
            let cleaned = &self.clean.channel(joined, self.channel)[side.pixels.clone()];
            let both = self.stored(joined, side, 0).zip(cleaned);
            both.map(|(pixel, cleaned)| if cleaned.is_nan() { f64::NAN } else { pixel })
        })
    }

    /// Each row's own offset, where a usual row keeps so many pixels. `shapes` are from [`Self::settling`].
    fn offsets(&self, shapes: &[Vec<f64>], usual: f64) -> Vec<Option<f64>> {
        let rows = self.whole.rows + usize::from(self.is_stream());
        (0..rows).map(|row| self.offset(row, shapes, usual)).collect()
    }

    fn offset(&self, row: usize, shapes: &[Vec<f64>], usual: f64) -> Option<f64> {
        let (mut count, mut sum) = (0.0, 0.0);
        for (side, shape) in self.sides.iter().zip(shapes) {
            let levels = self.kept(row, side).zip(shape).map(|(pixel, shape)| pixel - shape);
            for level in levels.filter(|level| !level.is_nan()) {
                (count, sum) = (count + 1.0, sum + level);
            }
        }
        (count > 0.0 && count >= LEAST_KEPT * usual).then(|| sum / count)
    }

    /// The offset of a stream's first row, from the median of its start. That is in no joined row's second
    /// half, so it was never cleaned.
    fn uncleaned_offset(&self, shapes: &[Vec<f64>], usual: f64) -> Option<f64> {
        let mut sides = self.sides.iter().zip(shapes);
        let (start, shape) = sides.find(|(side, _)| side.rows_ahead > 0)?;
        let pixels = self.stored(0, start, self.row_length);
        let levels = pixels.zip(shape).map(|(pixel, shape)| pixel - shape);
        let mut levels = Vec::from_iter(levels.filter(|level| !level.is_nan()));
        levels.sort_unstable_by(f64::total_cmp);
        let is_enough = levels.len() as f64 >= LEAST_KEPT * usual;
        levels.get(levels.len() / 2).copied().filter(|_| is_enough)
    }

    /// For each side, what its columns lie above the settled level. Only a stream has a curve to follow.
    ///
    /// The columns do not all keep the same rows, so the curve and the offsets are fitted in turn.
    fn settling(&self, usual: f64) -> Vec<Vec<f64>> {
        let mut shapes = Vec::from_iter(self.sides.iter().map(|side| vec![0.0; side.pixels.len()]));
        if self.is_stream() {
            for _ in 0..SETTLING_ROUNDS {
                shapes = self.shapes(&self.offsets(&shapes, usual));
            }
        }
        shapes
    }

    /// The curve that these offsets leave. The settled level is the overscan's, or without one that of the
    /// last quarter of the row's start.
    fn shapes(&self, offsets: &[Option<f64>]) -> Vec<Vec<f64>> {
        let means = Vec::from_iter(self.sides.iter().map(|side| self.column_means(side, offsets)));
        let known = |side: usize| Vec::from_iter(means[side].iter().filter(|mean| !mean.is_nan()));
        let has_overscan = self.sides[0].rows_ahead == 0 && known(0).len() >= MIN_COLUMNS;
        let mut settled = known(if has_overscan { 0 } else { self.sides.len() - 1 });
        if !has_overscan {
            settled.drain(..settled.len() * 3 / 4);
        }
        if settled.is_empty() {
            settled = known(0);
        }
        let level = settled.iter().copied().sum::<f64>() / settled.len() as f64;
        means.iter().map(|means| means.iter().map(|mean| mean - level).collect()).collect()
    }

    /// The columns' means above their rows' offsets, with NaN for a column that no row has kept.
    fn column_means(&self, side: &Side, offsets: &[Option<f64>]) -> Vec<f64> {
        let mut columns = vec![(0.0, 0.0); side.pixels.len()];
        for (row, offset) in offsets.iter().enumerate() {
            let Some(offset) = offset else { continue };
            let pixels = columns.iter_mut().zip(self.kept(row, side));
            for ((sum, count), pixel) in pixels.filter(|(_, pixel)| !pixel.is_nan()) {
                (*sum, *count) = (*sum + pixel - offset, *count + 1.0);
            }
        }
        columns.into_iter().map(|(sum, count)| sum / count).collect()
    }
}
