//! Readouts that stop, and leave the rest of a row and the rows after it at one value.
//!
//! A stop may leave any value, in any of the amplifiers. Equal pixels also come by chance, and are the
//! rule where there is no read noise. So a *stretch* of equal pixels is held against how often a pixel
//! repeats its neighbour elsewhere in the block.

use std::ops::Range;

use log::debug;

use super::layout::Channel;
use super::thresholds::{
    LEAST_ELECTRONS_APART, PAIRS_TO_COUNT_REPEATS, PIXELS_BEFORE_STRETCH, SHORTEST_STRETCH_APART,
    STRETCH_IS_NO_ACCIDENT,
};
use crate::error::Result;
use crate::frame::{Frame, LONG_REPEAT};

/// One channel of one block.
pub(super) struct Readout<'a> {
    pub frame: &'a dyn Frame,
    pub channel: &'a Channel,
    /// The rows of the block.
    pub block: Range<usize>,
    /// What its pixels are usually like. That is measured when it is first needed.
    pub usual: &'a mut Option<Usual>,
}

/// What a window's pixels are like, leaving aside the equal ones that end each row.
#[derive(Debug, Clone, Copy)]
pub(super) struct Usual {
    /// The share of the pixels that equal their neighbour. It is 0 if every row is constant, which no
    /// working amplifier gives.
    repeats: f64,
    level: Level,
}

/// Neighbouring columns of a row that hold one value, or none.
struct Stretch {
    columns: Range<usize>,
    value: f64,
}

/// Why a stretch is taken for a stopped readout.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Evidence {
    RunsIntoStoppedRow,
    Zeros,
    Jump,
    TooLongForChance,
    FarFromBlock,
}

/// A stretch that is taken for a stopped readout.
struct Stop {
    row: usize,
    stretch: Stretch,
    evidence: Evidence,
}

/// The range that some pixels span.
#[derive(Debug, Clone, Copy)]
struct Level {
    lowest: f64,
    highest: f64,
}

impl Readout<'_> {
    /// Puts NaN for what was never read out into `raw`, which is the window of these rows. Only the
    /// `suspects` among the rows are looked at. Tells whether it changed anything.
    pub fn mask_stopped(
        &mut self,
        rows: Range<usize>,
        suspects: &[bool],
        raw: &mut [f64],
    ) -> Result<bool> {
        let (image, window) = (self.channel.amplifier.image(), &self.channel.window);
        let mut whole_row = Vec::new();
        let mut stops = Vec::new();
        // The search goes from the last row up, since a stopped row vouches for the end of the one before.
        let mut next_row_is_stopped = false;
        for ((row, raw), &is_suspect) in
            rows.zip(raw.chunks_exact_mut(window.len())).zip(suspects).rev()
        {
            let Some(last) = last_finite(raw) else { continue };
            if !is_suspect && !next_row_is_stopped {
                continue;
            }
            whole_row.resize(self.frame.extent().columns, 0.0);
            self.frame.read(image, row..row + 1, 0..whole_row.len(), &mut whole_row)?;
            let stretch = Stretch::around(&whole_row, window.start + last);
            let evidence = if next_row_is_stopped && self.ends_row_apart(&whole_row, &stretch) {
                Some(Evidence::RunsIntoStoppedRow)
            } else {
                self.evidence_in_row(&whole_row, &stretch)?
            };
            next_row_is_stopped = evidence.is_some() && stretch.columns.start == 0;
            if let Some(evidence) = evidence {
                raw[self.first_spoilt_pixel(&whole_row, &stretch)..].fill(f64::NAN);
                stops.push(Stop { row, stretch, evidence });
            }
        }
        if let Some(Stop { row, stretch, evidence }) = stops.last() {
            debug!(
                "image {image}: {} rows lose their end to a stopped readout, first row {row} from column {}, whose value of {} ADU {}",
                stops.len(),
                stretch.columns.start,
                stretch.value,
                evidence.words()
            );
        }
        Ok(!stops.is_empty())
    }

    /// What shows, without the next row's help, that a stretch of this whole row is a stopped readout.
    fn evidence_in_row(&mut self, row: &[f64], stretch: &Stretch) -> Result<Option<Evidence>> {
        let Range { start, end } = stretch.columns;
        let length = finite(&row[start..end]).count();
        let is_more_than_a_glitch = length >= SHORTEST_STRETCH_APART;

        // Zeros are what most controllers leave, so they need only lie outside the pixels before them.
        let ends_in_zeros =
            stretch.value == 0.0 && end == row.len() && !Level::before(row, start).contains(0.0);
        if ends_in_zeros && (start == 0 || is_more_than_a_glitch) {
            return Ok(Some(Evidence::Zeros));
        }
        // A jump counts only inside the window, since a lit area may end in an overscan with no noise.
        let starts_in_window = start > self.channel.window.start;
        if starts_in_window && is_more_than_a_glitch && self.stands_apart(row, start) {
            return Ok(Some(Evidence::Jump));
        }
        if length < LONG_REPEAT {
            return Ok(None);
        }
        let Usual { repeats, level } = self.usual()?;
        if STRETCH_IS_NO_ACCIDENT.rejects(repeats.powi(length as i32)) {
            return Ok(Some(Evidence::TooLongForChance));
        }
        Ok(level.is_far_from(stretch.value, self.channel).then_some(Evidence::FarFromBlock))
    }

    /// Whether a stretch reaches the end of its row, and is far from the pixels before it.
    fn ends_row_apart(&self, row: &[f64], stretch: &Stretch) -> bool {
        stretch.columns.end == row.len() && self.stands_apart(row, stretch.columns.start)
    }

    /// Whether the first pixel from this column on is far from those before it.
    fn stands_apart(&self, row: &[f64], column: usize) -> bool {
        let first = finite(&row[column..]).next();
        first.is_some_and(|value| Level::before(row, column).is_far_from(value, self.channel))
    }

    /// The first pixel of the window that a stop has spoilt. Where a raw frame stops among a pixel's
    /// samples, their mean lies between the two levels, so that pixel goes too.
    fn first_spoilt_pixel(&self, row: &[f64], stretch: &Stretch) -> usize {
        let start = stretch.columns.start;
        let first_equal = start.saturating_sub(self.channel.window.start);
        let follows_a_mixed_pixel = first_equal > 0 && self.stands_apart(row, start - 1);
        first_equal - usize::from(follows_a_mixed_pixel)
    }

    fn usual(&mut self) -> Result<Usual> {
        if let Some(known) = *self.usual {
            return Ok(known);
        }
        let (image, window) = (self.channel.amplifier.image(), &self.channel.window);
        // Lit pixels repeat far less often than the empty ones that end a row.
        let empty = window.start.max(self.channel.amplifier.transfers())..window.end;
        let columns = if empty.len() >= LONG_REPEAT { &empty } else { window };
        let mut pixels = vec![0.0; columns.len()];
        let mut level = Level::EMPTY;
        let (mut pairs, mut equal_pairs) = (0, 0);
        for row in self.block.clone() {
            self.frame.read(image, row..row + 1, columns.clone(), &mut pixels)?;
            let Some(last) = last_finite(&pixels) else { continue };
            let earlier = &pixels[..Stretch::around(&pixels, last).columns.start];
            level = finite(earlier).fold(level, Level::with);
            for (pixel, next) in finite(earlier).zip(finite(earlier).skip(1)) {
                pairs += 1;
                equal_pairs += usize::from(pixel == next);
            }
            if pairs >= PAIRS_TO_COUNT_REPEATS {
                break;
            }
        }
        let repeats = equal_pairs as f64 / pairs.max(1) as f64;
        Ok(*self.usual.insert(Usual { repeats, level }))
    }
}

impl Stretch {
    /// The stretch that a column lies in.
    fn around(row: &[f64], column: usize) -> Self {
        let value = row[column];
        let differs = |pixel: &f64| pixel.is_finite() && *pixel != value;
        let start = row[..column].iter().rposition(differs).map_or(0, |at| at + 1);
        let end = row[column..].iter().position(differs).map_or(row.len(), |after| column + after);
        Self { columns: start..end, value }
    }
}

impl Evidence {
    /// What the stretch's value does.
    fn words(self) -> &'static str {
        match self {
            Self::RunsIntoStoppedRow => "stands apart just before a stopped row",
            Self::Zeros => "fills the rest of the row",
            Self::Jump => "lies far from the pixels before it",
            Self::TooLongForChance => "repeats more often than chance allows",
            Self::FarFromBlock => "lies far from the block's other pixels",
        }
    }
}

impl Level {
    const EMPTY: Self = Self { lowest: f64::INFINITY, highest: f64::NEG_INFINITY };

    /// The level of the pixels just before a column.
    fn before(row: &[f64], column: usize) -> Self {
        finite(&row[..column]).rev().take(PIXELS_BEFORE_STRETCH).fold(Self::EMPTY, Self::with)
    }

    fn with(self, pixel: f64) -> Self {
        Self { lowest: self.lowest.min(pixel), highest: self.highest.max(pixel) }
    }

    fn contains(self, value: f64) -> bool {
        (self.lowest..=self.highest).contains(&value)
    }

    /// Whether a value lies further from the pixels than they do from each other, and further than a few
    /// electrons would put it. Nothing is far from no pixels.
    fn is_far_from(self, value: f64, channel: &Channel) -> bool {
        let span = self.highest - self.lowest;
        let reach = span.max(LEAST_ELECTRONS_APART * channel.amplifier.gain());
        let widened = Self { lowest: self.lowest - reach, highest: self.highest + reach };
        span >= 0.0 && !widened.contains(value)
    }
}

fn finite(pixels: &[f64]) -> impl DoubleEndedIterator<Item = f64> {
    pixels.iter().copied().filter(|pixel| pixel.is_finite())
}

fn last_finite(pixels: &[f64]) -> Option<usize> {
    pixels.iter().rposition(|pixel| pixel.is_finite())
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;
    use crate::block::by_hand::{overscan_layout, zigzag};

    const COLUMNS: usize = 120;
    const ROWS: usize = 4;

    /// Pixels of 99 and 101 ADU, none of which repeats its neighbour.
    fn sound() -> Array3<f64> {
        zigzag((2, ROWS, COLUMNS)) + 100.0
    }

    /// Pixels of 100 ADU but for every tenth one, so that eight in ten repeat their neighbour.
    fn coarse() -> Array3<f64> {
        Array3::from_shape_fn((2, ROWS, COLUMNS), |(_, _, at)| 100.0 + f64::from(at % 10 == 9))
    }

    fn with_readout<T>(pixels: &Array3<f64>, look: impl FnOnce(Readout<'_>) -> T) -> T {
        let channel = &overscan_layout(2, COLUMNS).channels[0];
        look(Readout { frame: pixels, channel, block: 0..ROWS, usual: &mut None })
    }

    /// The evidence if the first row ends in so many pixels of one value.
    fn evidence(mut pixels: Array3<f64>, length: usize, value: f64) -> Option<Evidence> {
        pixels.slice_mut(s![0, 0, COLUMNS - length..]).fill(value);
        let row = pixels.slice(s![0, 0, ..]).to_vec();
        let stretch = Stretch::around(&row, COLUMNS - 1);
        with_readout(&pixels, |mut readout| readout.evidence_in_row(&row, &stretch).unwrap())
    }

    /// The pixels that each row loses.
    fn lost(pixels: &Array3<f64>) -> Vec<usize> {
        with_readout(pixels, |mut readout| {
            let window = readout.channel.window.clone();
            let mut raw = Vec::from_iter(pixels.slice(s![0, .., window.clone()]).iter().copied());
            readout.mask_stopped(0..ROWS, &[true; ROWS], &mut raw).unwrap();
            raw.chunks(window.len()).map(|row| row.len() - finite(row).count()).collect()
        })
    }

    #[test]
    fn two_pixels_that_stand_apart_are_a_stop_and_one_is_a_glitch() {
        // The pixels before reach 101 ADU, and ten electrons more are still near them.
        assert_eq!(evidence(sound(), 2, 111.5), Some(Evidence::Jump));
        assert_eq!(evidence(sound(), 2, 110.5), None);
        assert_eq!(evidence(sound(), 1, 500.0), None);
    }

    #[test]
    fn zeros_need_only_lie_outside_the_pixels_before_them() {
        assert_eq!(evidence(sound() - 98.0, 2, 0.0), Some(Evidence::Zeros));
        assert_eq!(evidence(sound() - 100.0, 2, 0.0), None);
    }

    #[test]
    fn a_stretch_at_the_usual_level_is_held_against_how_often_pixels_repeat() {
        assert_eq!(evidence(sound(), LONG_REPEAT, 100.0), Some(Evidence::TooLongForChance));
        assert_eq!(evidence(sound(), LONG_REPEAT - 1, 100.0), None);
        // A whole row repeats by a chance of 0.8¹²⁰, which is 10⁻¹².
        assert_eq!(evidence(coarse(), COLUMNS, 100.0), None);
        assert_eq!(evidence(coarse(), COLUMNS, 500.0), Some(Evidence::FarFromBlock));
    }

    #[test]
    fn a_stopped_row_vouches_for_one_pixel_before_it_and_a_mixed_pixel_goes_too() {
        let mut pixels = sound();
        pixels.slice_mut(s![0, ..3, COLUMNS - 1]).fill(500.0);
        pixels.slice_mut(s![0, 3, ..]).fill(500.0);
        assert_eq!(lost(&pixels), [0, 0, 1, 110]);

        pixels.slice_mut(s![0, 0, COLUMNS - 5..]).fill(500.0);
        pixels[[0, 0, COLUMNS - 6]] = 150.0;
        assert_eq!(lost(&pixels), [6, 0, 1, 110]);
    }
}
