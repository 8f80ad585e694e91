//! The offset that a row's own empty packets give.
//!
//! In a stream those packets lie at the row's start too, where the baseline may still be settling. They tell
//! how the offset changes from row to row, and the settled columns tell its level.

use std::ops::Range;

use super::thresholds::{SETTLING_ROUNDS, SHARE_KEPT_FOR_OFFSET, SHARE_STILL_SETTLING};
use crate::block::Block;
use crate::clean::{MIN_COLUMNS, median};

/// One channel's empty packets in a block, by the frame's own rows. A block of joined rows reaches one of
/// those rows further than it has working rows.
pub(super) struct EmptyPackets<'a> {
    /// The pixels as they were read.
    whole: &'a Block<'a>,
    /// The overscan, which has holes for what the cleaning has not kept.
    clean: &'a Block<'a>,
    channel: usize,
    pub sides: Vec<Side>,
    /// The columns of one of the frame's rows.
    pub row_length: usize,
    /// The pixels that a usual row keeps.
    pub usual_pixels: f64,
}

/// The empty packets on one side of a break.
pub(super) struct Side {
    /// Counted from the start of the channel's window.
    pub pixels: Range<usize>,
    /// Whether they open a row, and so lie in the second half of the joined row before it.
    is_row_start: bool,
    /// What each of their columns lies above the settled level. It is 0 except in a stream.
    settling: Vec<f64>,
}

/// The mean of the values so far, without those that are NaN.
#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f64,
    count: f64,
}

impl Side {
    /// The working row, in a block of so many `rows`, that holds this side of one of the frame's rows.
    pub fn working_row(&self, row: usize, rows: usize) -> Option<usize> {
        row.checked_sub(usize::from(self.is_row_start)).filter(|&working| working < rows)
    }
}

impl<'a> EmptyPackets<'a> {
    pub fn new(whole: &'a Block<'a>, clean: &'a Block<'a>, channel: usize) -> Self {
        let (layout, own) = (clean.layout, &clean.layout.channels[channel]);
        let row_length = match &layout.row_break {
            // A stack cuts no columns, so the gap is empty.
            Some(gap) => gap.end,
            None => whole.layout.channels[channel].window.len(),
        };
        let side = |pixels: Range<usize>| Side {
            is_row_start: own.window.start + pixels.start >= row_length,
            settling: vec![0.0; pixels.len()],
            pixels,
        };
        let sides = layout.sides(own).map(side).collect();
        let valid = (0..clean.rows).map(|row| clean.valid(row, channel) as f32);
        let usual_pixels = median(valid.filter(|&valid| valid > 0.0)).into();
        let mut packets = Self { whole, clean, channel, sides, row_length, usual_pixels };
        if packets.is_stream() {
            // The columns do not all keep the same rows, so the curve and the offsets are fitted in turn.
            for _ in 0..SETTLING_ROUNDS {
                packets.fit_settling(&packets.offsets());
            }
        }
        packets
    }

    fn is_stream(&self) -> bool {
        self.clean.layout.row_break.is_some()
    }

    /// Whether a row has any valid pixel, be its packet empty or not.
    pub fn has_readings(&self, row: usize) -> bool {
        let pixels = if row < self.whole.rows {
            &self.whole.channel(row, self.channel)[..self.row_length]
        } else {
            &self.whole.channel(row - 1, self.channel)[self.row_length..]
        };
        pixels.iter().any(|pixel| !pixel.is_nan())
    }

    /// Each row's own offset in e⁻, or `None` where it keeps too few empty packets.
    pub fn offsets(&self) -> Vec<Option<f64>> {
        let rows = self.whole.rows + usize::from(self.is_stream());
        (0..rows).map(|row| self.offset(row)).collect()
    }

    fn offset(&self, row: usize) -> Option<f64> {
        let mut mean = Mean::default();
        for side in &self.sides {
            for (pixel, settling) in self.kept(row, side).zip(&side.settling) {
                mean.add(pixel - settling);
            }
        }
        self.are_enough(mean.count).then(|| mean.value())
    }

    /// The offset of a stream's first row, from the median of its start. That start is in no joined row's
    /// second half, so it was never cleaned.
    pub fn uncleaned_first_offset(&self) -> Option<f64> {
        let start = self.sides.iter().find(|side| side.is_row_start)?;
        let pixels = self.electrons(0, self.first_column(start) - self.row_length, start);
        let levels = pixels.zip(&start.settling).map(|(pixel, settling)| pixel - settling);
        let mut levels = Vec::from_iter(levels.filter(|level| !level.is_nan()));
        levels.sort_unstable_by(f64::total_cmp);
        self.are_enough(levels.len() as f64).then(|| levels[levels.len() / 2])
    }

    /// Whether so many pixels give a row an offset of its own.
    fn are_enough(&self, pixels: f64) -> bool {
        pixels > 0.0 && pixels >= SHARE_KEPT_FOR_OFFSET * self.usual_pixels
    }

    fn first_column(&self, side: &Side) -> usize {
        self.clean.layout.channels[self.channel].window.start + side.pixels.start
    }

    /// As many pixels as a side has, from a column of a working row on, in e⁻ with their centre put back.
    fn electrons(&self, row: usize, column: usize, side: &Side) -> impl Iterator<Item = f64> {
        let pixels = &self.whole.channel(row, self.channel)[column..][..side.pixels.len()];
        let centre = self.whole.centres(row)[self.channel];
        pixels.iter().map(move |&pixel| f64::from(pixel) + centre)
    }

    /// A side's pixels in one of the frame's rows, with NaN for those that the cleaning has not kept. There
    /// are none if the block does not hold that side of the row.
    fn kept(&self, row: usize, side: &Side) -> impl Iterator<Item = f64> {
        side.working_row(row, self.whole.rows).into_iter().flat_map(move |working| {
            let cleaned = &self.clean.channel(working, self.channel)[side.pixels.clone()];
            let both = self.electrons(working, self.first_column(side), side).zip(cleaned);
            both.map(|(pixel, cleaned)| if cleaned.is_nan() { f64::NAN } else { pixel })
        })
    }

    /// Takes for the settling curve what these offsets leave in each column, above the settled level.
    fn fit_settling(&mut self, offsets: &[Option<f64>]) {
        let means = Vec::from_iter(self.sides.iter().map(|side| self.column_means(side, offsets)));
        let level = self.settled_level(&means);
        for (side, means) in self.sides.iter_mut().zip(means) {
            side.settling = means.iter().map(|mean| mean - level).collect();
        }
    }

    /// The columns' means above their rows' offsets, with NaN for a column that no row has kept.
    fn column_means(&self, side: &Side, offsets: &[Option<f64>]) -> Vec<f64> {
        let mut columns = vec![Mean::default(); side.pixels.len()];
        for (row, offset) in offsets.iter().enumerate() {
            let Some(offset) = offset else { continue };
            for (mean, pixel) in columns.iter_mut().zip(self.kept(row, side)) {
                mean.add(pixel - offset);
            }
        }
        columns.into_iter().map(Mean::value).collect()
    }

    /// The settled level, from each side's column `means`. It is the overscan's, or with too short an
    /// overscan that of the last columns of the row's start.
    fn settled_level(&self, means: &[Vec<f64>]) -> f64 {
        let known = |means: &[f64]| Vec::from_iter(means.iter().copied().filter(|x| !x.is_nan()));
        let (first_side, last_side) = (known(&means[0]), known(&means[means.len() - 1]));
        let has_overscan = !self.sides[0].is_row_start && first_side.len() >= MIN_COLUMNS;
        let settled = if has_overscan || last_side.is_empty() {
            &first_side[..]
        } else {
            &last_side[(SHARE_STILL_SETTLING * last_side.len() as f64) as usize..]
        };
        settled.iter().sum::<f64>() / settled.len() as f64
    }
}

impl Mean {
    fn add(&mut self, value: f64) {
        if !value.is_nan() {
            self.sum += value;
            self.count += 1.0;
        }
    }

    /// NaN of no values.
    fn value(self) -> f64 {
        self.sum / self.count
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use ndarray::Array3;

    use super::*;
    use crate::block::by_hand::{loaded, overscan_layout, sensor, whole_layout, zigzag};
    use crate::block::{Joined, Layout};

    #[test]
    fn a_row_needs_a_quarter_of_the_usual_pixels() {
        let (rows, overscan) = (whole_layout(2, 34), overscan_layout(2, 34));
        let pixels = zigzag((2, 5, 34)) + 70.0;
        let (whole, mut clean) = (loaded(&rows, &pixels), loaded(&overscan, &pixels));
        // Of 24 pixels these rows keep 6 and 5.
        clean.mask(1, 0, 0..18);
        clean.mask(2, 0, 0..19);
        let offsets = EmptyPackets::new(&whole, &clean, 0).offsets();
        assert_eq!(offsets, [Some(70.0), Some(70.0), None, Some(70.0), Some(70.0)]);
    }

    /// The first row lacks its start and the last its overscan, and yet the curve must be in no offset.
    #[test]
    fn the_settling_curve_of_a_stream_stays_out_of_the_offsets() {
        const ROWS: usize = 100;
        const COLUMNS: usize = 30;
        let offset = |row: usize| (row % 7) as f64;
        let settling = |column: usize| 8.0 - column.min(8) as f64;
        let pixels = zigzag((2, ROWS + 1, COLUMNS))
            + Array3::from_shape_fn((2, ROWS + 1, COLUMNS), |(_, row, at)| {
                offset(row) + settling(at)
            });
        let joined = Joined { frame: &pixels, gap: COLUMNS..COLUMNS };
        let rows = whole_layout(2, COLUMNS + 8);
        let mut overscan = Layout::new(&sensor(2), |_| 10..COLUMNS + 8);
        overscan.row_break = Some(joined.gap.clone());
        let [mut whole, mut clean] = [&rows, &overscan].map(Block::new);
        whole.load(&joined, 0..ROWS).unwrap();
        clean.load(&joined, 0..ROWS).unwrap();

        let packets = EmptyPackets::new(&whole, &clean, 0);
        let offsets = packets.offsets();
        assert_eq!(offsets.len(), ROWS + 1);
        for (row, found) in offsets.into_iter().enumerate() {
            assert_abs_diff_eq!(found.unwrap(), offset(row), epsilon = 1e-3);
        }
        assert_abs_diff_eq!(packets.uncleaned_first_offset().unwrap(), offset(0), epsilon = 1e-3);
    }
}
