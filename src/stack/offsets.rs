//! Each row's offset, from its empty packets.
//!
//! In a stream those lie at the row's start too, where the baseline may still be settling. They tell how
//! the offset changes from row to row, and the settled columns tell its level.

use std::ops::Range;

use crate::block::Block;
use crate::clean::{MIN_COLUMNS, median};

/// The empty packets on one side of a break, as columns of a joined row.
struct Side {
    columns: Range<usize>,
    /// 1 if they lie in the next row.
    rows_ahead: usize,
}

/// Subtracts a channel's offsets from `whole` rows. `clean` has the holes of their clean overscan.
/// Returns the pixels that a typical row's offset rests on.
pub(super) fn subtract(whole: &mut Block<'_>, clean: &Block<'_>, channel: usize) -> f64 {
    let (layout, own) = (clean.layout, &clean.layout.channels[channel]);
    // A stack cuts no columns, so the break has no gap.
    let columns = layout.row_break.as_ref().map_or(usize::MAX, |gap| gap.end);
    let sides = Vec::from_iter(layout.sides(own).map(|side| {
        let side = own.window.start + side.start..own.window.start + side.end;
        Side { rows_ahead: usize::from(side.start >= columns), columns: side }
    }));
    // A side's pixels in e⁻, as one of the frame's rows holds them, and whether the cleaning has kept each.
    // The start of the first row is in no joined row's second half, and so was not cleaned.
    let pixels = |row: usize, side: &Side| {
        let joined = row.saturating_sub(side.rows_ahead);
        let is_cleaned = row >= side.rows_ahead;
        let first = side.columns.start - if is_cleaned { 0 } else { columns };
        let kept = &clean.channel(joined, channel)[side.columns.start - own.window.start..];
        let pixels = &whole.channel(joined, channel)[first..][..side.columns.len()];
        let centre = whole.centres(joined)[channel];
        let both = pixels.iter().zip(kept);
        both.map(move |(&pixel, kept)| (f64::from(pixel) + centre, is_cleaned && !kept.is_nan()))
    };
    let shape = match layout.row_break {
        Some(_) => settling(&sides, whole.rows, pixels),
        None => vec![vec![0.0; own.window.len()]],
    };
    let valid = (0..clean.rows).map(|row| clean.valid(row, channel) as f32);
    let usual = f64::from(median(valid.filter(|&valid| valid > 0.0)));
    let offset = |row: usize| {
        let held = sides.iter().zip(&shape).filter(|(side, _)| row < whole.rows + side.rows_ahead);
        let of_sides = held.map(|(side, shape)| {
            pixels(row, side).zip(shape).map(|((pixel, kept), shape)| (pixel - shape, kept))
        });
        let all = || of_sides.clone().flatten();
        let (count, sum) = all().fold((0.0, 0.0), |(count, sum), (pixel, kept)| match kept {
            true => (count + 1.0, sum + pixel),
            false => (count, sum),
        });
        if count >= usual / 4.0 {
            return Some(sum / count);
        }
        // A row that the cleaning has given up still needs an offset.
        let first = all().map(|(pixel, _)| pixel).find(|pixel| !pixel.is_nan())?;
        Some(first + f64::from(median(all().map(|(pixel, _)| (pixel - first) as f32))))
    };
    let offsets = Vec::from_iter((0..=whole.rows).map(offset));
    let mean = offsets.iter().flatten().sum::<f64>() / offsets.iter().flatten().count() as f64;
    for row in 0..whole.rows {
        let (centre, pixels) = (whole.centres(row)[channel], whole.channel_mut(row, channel));
        let halves = <[_; 2]>::from(pixels.split_at_mut(columns.min(pixels.len())));
        for (pixels, offset) in halves.into_iter().zip(&offsets[row..]) {
            let offset = (offset.unwrap_or(mean) - centre) as f32;
            pixels.iter_mut().for_each(|pixel| *pixel -= offset);
        }
    }
    usual
}

/// For each side, what its columns' means lie above the settled level. That is the overscan's, or
/// without one that of the last columns of the row's start.
fn settling<'s, P: Iterator<Item = (f64, bool)>>(
    sides: &'s [Side],
    rows: usize,
    pixels: impl Fn(usize, &'s Side) -> P,
) -> Vec<Vec<f64>> {
    let means = |side: &'s Side| {
        let mut sums = vec![(0.0, 0.0); side.columns.len()];
        for row in 0..rows {
            let kept =
                sums.iter_mut().zip(pixels(row + side.rows_ahead, side)).filter(|(_, one)| one.1);
            kept.for_each(|(sums, (pixel, _))| *sums = (sums.0 + pixel, sums.1 + 1.0));
        }
        Vec::from_iter(sums.into_iter().map(|(sum, count)| sum / count))
    };
    let means = Vec::from_iter(sides.iter().map(means));
    let known = |side: usize| Vec::from_iter(means[side].iter().filter(|mean| !mean.is_nan()));
    let has_overscan = sides[0].rows_ahead == 0 && known(0).len() >= MIN_COLUMNS;
    let mut settled = known(if has_overscan { 0 } else { sides.len() - 1 });
    if !has_overscan {
        settled.drain(..settled.len() * 3 / 4);
    }
    if settled.is_empty() {
        settled = known(0);
    }
    let level = settled.iter().copied().sum::<f64>() / settled.len() as f64;
    means.iter().map(|means| means.iter().map(|mean| mean - level).collect()).collect()
}
