//! Readouts that stop, and leave the rest of a row and the rows after it at one value.
//!
//! Any value will do, and any of the amplifiers. Equal pixels also come by chance, and are the rule
//! where there is no read noise. So a stretch of them is held against how often a pixel repeats its
//! neighbour elsewhere in the block.

use std::ops::Range;

use super::layout::Channel;
use crate::error::Result;
use crate::frame::{Frame, LONG_REPEAT};

/// The chance below which a stretch of equal pixels is no accident. The chance is rough, and a frame
/// has many rows.
const NO_ACCIDENT: f64 = 1e-20;
/// The pixels that show the level of a row before a stretch.
const NEIGHBOURS: usize = 32;
/// More than spurious charge puts into a packet at once.
const FEW_ELECTRONS: f64 = 10.0;
/// The pairs of neighbours that tell well enough how often pixels repeat.
const ENOUGH_PAIRS: usize = 2000;

/// One channel of one block.
pub(super) struct Readout<'a> {
    pub frame: &'a dyn Frame,
    pub channel: &'a Channel,
    /// The rows of the block.
    pub block: Range<usize>,
    /// It is found when it is first needed.
    pub usual: &'a mut Option<Usual>,
}

/// What a window's pixels are like, leaving aside the equal ones that end each row.
#[derive(Debug, Clone, Copy)]
pub(super) struct Usual {
    /// The share that equal their neighbour. It is 0 if every row is constant, which no working
    /// amplifier gives.
    repeats: f64,
    level: Level,
}

/// The lowest and the highest of some pixels.
#[derive(Debug, Clone, Copy)]
struct Level(f64, f64);

impl Level {
    const EMPTY: Self = Self(f64::INFINITY, f64::NEG_INFINITY);

    /// That of the pixels just before a column.
    fn before(row: &[f64], column: usize) -> Self {
        finite(&row[..column]).rev().take(NEIGHBOURS).fold(Self::EMPTY, Self::with)
    }

    fn with(self, pixel: f64) -> Self {
        Self(self.0.min(pixel), self.1.max(pixel))
    }

    /// Whether a value lies further from them than they do from each other, and further than a few
    /// electrons would put it.
    fn is_far_from(self, value: f64, channel: &Channel) -> bool {
        let reach = (self.1 - self.0).max(FEW_ELECTRONS * channel.amplifier.gain());
        self.0 <= self.1 && !(self.0 - reach..=self.1 + reach).contains(&value)
    }
}

impl Readout<'_> {
    /// Puts NaN for what was never read out into `raw`, which is the window of these rows. Only the
    /// `suspects` among them are looked at. Tells whether it changed anything.
    pub fn mask_stopped(
        &mut self,
        rows: Range<usize>,
        suspects: &[bool],
        raw: &mut [f64],
    ) -> Result<bool> {
        let (image, window) = (self.channel.amplifier.image(), &self.channel.window);
        let (mut whole, mut masked) = (vec![], false);
        // From the last row up, since a row that is all one value vouches for the end of the one before.
        let mut next_is_stopped = false;
        for ((row, raw), &suspect) in
            rows.zip(raw.chunks_exact_mut(window.len())).zip(suspects).rev()
        {
            let Some(last) = raw.iter().rposition(|pixel| pixel.is_finite()) else { continue };
            if !suspect && !next_is_stopped {
                continue;
            }
            whole.resize(self.frame.extent().columns, 0.0);
            self.frame.read(image, row..row + 1, 0..whole.len(), &mut whole)?;
            let stretch = stretch_around(&whole, window.start + last);
            let is_vouched = std::mem::take(&mut next_is_stopped) && stretch.end == whole.len();
            if !(is_vouched && self.stands_apart(&whole, stretch.start)
                || self.is_stopped(&whole, &stretch, raw[last])?)
            {
                continue;
            }
            // Where a raw frame stops among a pixel's samples, their mean is neither one nor the other.
            let is_mixed =
                stretch.start > window.start && self.stands_apart(&whole, stretch.start - 1);
            raw[stretch.start.saturating_sub(window.start) - usize::from(is_mixed)..]
                .fill(f64::NAN);
            (masked, next_is_stopped) = (true, stretch.start == 0);
        }
        Ok(masked)
    }

    fn is_stopped(&mut self, row: &[f64], stretch: &Range<usize>, value: f64) -> Result<bool> {
        let (length, Level(low, high)) =
            (finite(&row[stretch.clone()]).count(), Level::before(row, stretch.start));
        // Zeros are what most controllers leave, so they need only lie outside the pixels before them.
        let is_zeros = value == 0.0 && stretch.end == row.len() && !(low..=high).contains(&value);
        // A stretch that fills the window may be an empty overscan with no noise, after a lit area.
        let jumps =
            stretch.start > self.channel.window.start && self.stands_apart(row, stretch.start);
        if is_zeros && stretch.start == 0 || (is_zeros || jumps) && length >= 2 {
            return Ok(true);
        }
        if length < LONG_REPEAT {
            return Ok(false);
        }
        let Usual { repeats, level } = self.usual()?;
        Ok(repeats.powi(length as i32) < NO_ACCIDENT || level.is_far_from(value, self.channel))
    }

    /// Whether the first pixel from this column on is far from those before it.
    fn stands_apart(&self, row: &[f64], column: usize) -> bool {
        let first = finite(&row[column..]).next();
        first.is_some_and(|value| Level::before(row, column).is_far_from(value, self.channel))
    }

    fn usual(&mut self) -> Result<Usual> {
        if let Some(known) = *self.usual {
            return Ok(known);
        }
        let (image, whole) = (self.channel.amplifier.image(), &self.channel.window);
        // Lit pixels repeat far less often than the empty ones that end a row.
        let empty = whole.start.max(self.channel.amplifier.transfers())..whole.end;
        let window = if empty.len() >= LONG_REPEAT { &empty } else { whole };
        let (mut pixels, mut level) = (vec![0.0; window.len()], Level::EMPTY);
        let (mut pairs, mut equal) = (0, 0);
        for row in self.block.clone() {
            self.frame.read(image, row..row + 1, window.clone(), &mut pixels)?;
            let Some(last) = pixels.iter().rposition(|pixel| pixel.is_finite()) else { continue };
            let earlier = || finite(&pixels[..stretch_around(&pixels, last).start]);
            level = earlier().fold(level, Level::with);
            for (a, b) in earlier().zip(earlier().skip(1)) {
                (pairs, equal) = (pairs + 1, equal + usize::from(a == b));
            }
            if pairs >= ENOUGH_PAIRS {
                break;
            }
        }
        Ok(*self.usual.insert(Usual { repeats: equal as f64 / pairs.max(1) as f64, level }))
    }
}

fn finite(pixels: &[f64]) -> impl DoubleEndedIterator<Item = f64> {
    pixels.iter().copied().filter(|pixel| pixel.is_finite())
}

/// The columns on both sides of one that hold its value, or no value.
fn stretch_around(row: &[f64], column: usize) -> Range<usize> {
    let differs = |pixel: &f64| pixel.is_finite() && *pixel != row[column];
    let start = row[..column].iter().rposition(differs).map_or(0, |at| at + 1);
    start..row[column..].iter().position(differs).map_or(row.len(), |after| column + after)
}
