//! Subtracting each row's offset, which comes from its [empty packets](super::empty_packets).
//!
//! Where most of a row's overscan is masked, as under the [trail](super::trails) of a bright star, what
//! is left of it holds charge too. Such a row borrows its offset from the rows beside it.

use log::debug;

use super::empty_packets::{EmptyPackets, Side};
use super::thresholds::{LEAST_BORROWING_TRIALS, SHARE_OF_ROWS_SHOWING_DRIFT};
use crate::block::Block;

/// The offsets of one channel in a block.
pub(super) struct Offsets {
    channel: usize,
    /// The offset in e⁻ of each row that has its own. A block of joined rows reaches one row further.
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

/// A channel that borrows its offset in some row.
struct Borrower<'a> {
    offsets: &'a Offsets,
    lenders: Lenders,
    /// The share of its offset that reaches the image.
    share: f64,
}

impl Offsets {
    /// Subtracts a channel's offsets from `whole` rows. `clean` has the holes of their clean overscan, and
    /// loses the rows that borrow. `None` if no row has an offset.
    pub fn subtract(whole: &mut Block<'_>, clean: &mut Block<'_>, channel: usize) -> Option<Self> {
        let empty = EmptyPackets::new(whole, clean, channel);
        let own = empty.offsets();
        if own.iter().all(Option::is_none) {
            return None;
        }
        // The offset from an uncleaned start serves the first row alone: no other row borrows it.
        let first = own[0].or_else(|| empty.uncleaned_first_offset());
        let has_none = |row: usize| if row == 0 { first.is_none() } else { own[row].is_none() };
        let borrows = (0..own.len()).map(|row| has_none(row) && empty.has_readings(row)).collect();
        let EmptyPackets { sides, row_length, usual_pixels, .. } = empty;

        let offsets = Self { channel, own, borrows, pixels: usual_pixels };
        offsets.take_off(whole, first, row_length);
        offsets.mask_borrowing_rows(clean, &sides);
        if let Some(row) = offsets.borrowing_rows().next() {
            debug!(
                "rows {:?}: in image {}, {} rows from row {} on keep too few of the usual {usual_pixels} empty packets, and borrow their offsets",
                whole.frame_rows(),
                whole.layout.channels[channel].amplifier.image(),
                offsets.borrowing_rows().count(),
                whole.frame_rows().start + row
            );
        }
        Some(offsets)
    }

    /// `first` is the first row's offset, if it has one. The second half of a joined row begins at
    /// `row_length`, and has the next row's offset.
    fn take_off(&self, whole: &mut Block<'_>, first: Option<f64>, row_length: usize) {
        // Some row has its own offset, so every row gets one.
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

    /// Keeps what is left of those rows' empty packets out of the noise.
    fn mask_borrowing_rows(&self, clean: &mut Block<'_>, sides: &[Side]) {
        for row in self.borrowing_rows() {
            for side in sides {
                if let Some(working) = side.working_row(row, clean.rows) {
                    clean.mask(working, self.channel, side.pixels.clone());
                }
            }
        }
    }

    fn borrowing_rows(&self) -> impl Iterator<Item = usize> {
        (0..self.borrows.len()).filter(|&row| self.borrows[row])
    }

    fn lenders(&self, row: usize) -> Lenders {
        let distance = |passed: usize| passed + 1;
        Lenders {
            before: self.own[..row].iter().rev().position(Option::is_some).map(distance),
            after: self.own[row + 1..].iter().position(Option::is_some).map(distance),
        }
    }

    /// The offset by linear interpolation between the lenders, or that of the only one. `None` if one of
    /// them has no offset of its own.
    fn borrowed(&self, row: usize, lenders: Lenders) -> Option<f64> {
        let earlier = |distance: usize| self.own[row.checked_sub(distance)?];
        let later = |distance: usize| *self.own.get(row + distance)?;
        match (lenders.before, lenders.after) {
            (Some(before), Some(after)) => {
                let share = before as f64 / (before + after) as f64;
                Some((1.0 - share) * earlier(before)? + share * later(after)?)
            }
            (Some(before), None) => earlier(before),
            (None, Some(after)) => later(after),
            (None, None) => None,
        }
    }
}

/// The variance that borrowed offsets give to a row of the image, in which each channel's offset has
/// these `shares`. It is 0 if no channel borrows, and `None` if too few rows can tell it.
///
/// It is measured by cross-validation: the rows that have their own offsets borrow in the same way. Where
/// the gap is too wide to be tried elsewhere, the row is taken to be like any of those rows.
pub(super) fn variance_of_borrowing(all: &[Offsets], shares: &[f64], row: usize) -> Option<f64> {
    let borrowers = Vec::from_iter(
        all.iter().filter(|offsets| offsets.borrows.get(row) == Some(&true)).map(|offsets| {
            Borrower { offsets, lenders: offsets.lenders(row), share: shares[offsets.channel] }
        }),
    );
    if borrowers.is_empty() {
        return Some(0.0);
    }
    let rows = all[0].own.len();
    let trials = (0..rows).filter_map(|other| image_error(&borrowers, other, other));
    mean_square(trials, LEAST_BORROWING_TRIALS).or_else(|| {
        let drifts = (0..rows).filter_map(|other| image_error(&borrowers, row, other));
        let showing_drift = (SHARE_OF_ROWS_SHOWING_DRIFT * rows as f64) as usize;
        mean_square(drifts, showing_drift.max(LEAST_BORROWING_TRIALS))
    })
}

/// What the image would be off by, if it had the offsets that are `borrowed_for` one row while those of the
/// row `truth` were right. `None` if any of the rows that this takes has no offset of its own.
fn image_error(borrowers: &[Borrower<'_>], borrowed_for: usize, truth: usize) -> Option<f64> {
    let mut error = 0.0;
    for Borrower { offsets, lenders, share } in borrowers {
        error += share * (offsets.borrowed(borrowed_for, *lenders)? - offsets.own[truth]?);
    }
    Some(error)
}

/// `None` of fewer than the `least` values.
fn mean_square(values: impl Iterator<Item = f64>, least: usize) -> Option<f64> {
    let (mut count, mut squares) = (0, 0.0);
    for value in values {
        count += 1;
        squares += value * value;
    }
    (count >= least).then(|| squares / count as f64)
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use approx::assert_abs_diff_eq;
    use ndarray::Array3;

    use super::*;
    use crate::block::by_hand::{loaded, overscan_layout, whole_layout, zigzag};

    /// The offsets of so many rows, of which those in the `gap` borrow.
    fn offsets(rows: usize, gap: Range<usize>, offset: impl Fn(f64) -> f64) -> [Offsets; 1] {
        let borrows = Vec::from_iter((0..rows).map(|row| gap.contains(&row)));
        let own = (0..rows).map(|row| (!borrows[row]).then(|| offset(row as f64))).collect();
        [Offsets { channel: 0, own, borrows, pixels: 1.0 }]
    }

    #[test]
    fn rows_without_an_overscan_follow_the_drift_and_leave_the_clean_block() {
        let (rows, overscan) = (whole_layout(2, 30), overscan_layout(2, 30));
        let drift = Array3::from_shape_fn((2, 7, 30), |(_, row, _)| 50.0 + 3.0 * row as f64);
        let pixels = zigzag((2, 7, 30)) + drift;
        let (mut whole, mut clean) = (loaded(&rows, &pixels), loaded(&overscan, &pixels));
        for row in [1, 2, 6] {
            clean.mask(row, 0, 0..18);
        }
        Offsets::subtract(&mut whole, &mut clean, 0).unwrap();
        // The last row has no lender after it, and keeps one row's drift.
        let left = Vec::from_iter((0..7).map(|row| whole.channel(row, 0)[0] - 1.0));
        assert_abs_diff_eq!(left[..], [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.0], epsilon = 1e-5);
        assert_eq!(
            Vec::from_iter((0..7).map(|row| clean.valid(row, 0))),
            [20, 0, 0, 20, 20, 20, 0]
        );
    }

    /// A chord of r² lies a·b above it, at a and b rows from the chord's ends.
    #[test]
    fn the_error_of_borrowing_is_that_of_the_same_gap_elsewhere() {
        let offsets = offsets(40, 20..23, |row| row * row);
        let variance = |row| variance_of_borrowing(&offsets, &[0.5], row).unwrap();
        let errors = [19, 20, 21].map(|row| variance(row).sqrt());
        assert_abs_diff_eq!(errors[..], [0.0, 0.5 * 3.0, 0.5 * 4.0], epsilon = 1e-9);
    }

    #[test]
    fn a_gap_too_wide_to_try_is_held_against_a_quarter_of_the_rows_or_not_known() {
        let variance =
            |known| variance_of_borrowing(&offsets(80, known..80, |row| row), &[1.0], 79);
        // The mean of 0², 1², … 19².
        assert_eq!((variance(20), variance(19)), (Some(123.5), None));
    }
}
