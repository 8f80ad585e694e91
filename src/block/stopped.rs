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
/// The pairs of neighbours that tell well enough how often pixels repeat.
const ENOUGH_PAIRS: usize = 2000;

/// One channel of one block.
pub(super) struct Readout<'a> {
    pub frame: &'a dyn Frame,
    pub channel: &'a Channel,
    /// The rows of the block.
    pub block: Range<usize>,
    /// The chance that a pixel repeats its neighbour, once that has been needed.
    pub repeats: &'a mut Option<f64>,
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
        let (mut whole, mut masked) = (Vec::new(), false);
        let rows = rows.zip(raw.chunks_exact_mut(window.len())).zip(suspects);
        for ((row, raw), _) in rows.filter(|&(_, &suspect)| suspect) {
            let Some(last) = raw.iter().rposition(|pixel| pixel.is_finite()) else { continue };
            whole.resize(self.frame.extent().columns, 0.0);
            self.frame.read(image, row..row + 1, 0..whole.len(), &mut whole)?;
            let stretch = stretch_around(&whole, window.start + last);
            if self.is_stopped(&whole, stretch.clone(), raw[last])? {
                raw[stretch.start.saturating_sub(window.start)..].fill(f64::NAN);
                masked = true;
            }
        }
        Ok(masked)
    }

    fn is_stopped(&mut self, row: &[f64], stretch: Range<usize>, value: f64) -> Result<bool> {
        let length = finite(&row[stretch.clone()]).count();
        let before = finite(&row[..stretch.start]).rev().take(NEIGHBOURS);
        let (low, high) = before.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), pixel| {
            (low.min(pixel), high.max(pixel))
        });
        let gap = (low - value).max(value - high);
        // Zeros are what most controllers leave, so they need only lie outside the pixels before them.
        let ends_in_zeros = value == 0.0 && stretch.end == row.len() && gap > 0.0;
        if ends_in_zeros && (length >= 2 || stretch.start == 0) {
            return Ok(true);
        }
        // Without noise, an empty overscan stands apart from a lit active area too.
        let stands_apart = length >= 2 && low < high && gap > high - low;
        Ok(stands_apart && self.repeats()? < 0.5
            || length >= LONG_REPEAT && self.repeats()?.powi(length as i32) < NO_ACCIDENT)
    }

    /// It is 0 if every row of the window is constant, which no working amplifier gives.
    fn repeats(&mut self) -> Result<f64> {
        if let Some(known) = *self.repeats {
            return Ok(known);
        }
        let (image, window) = (self.channel.amplifier.image(), &self.channel.window);
        let (mut pixels, mut pairs, mut equal) = (vec![0.0; window.len()], 0, 0);
        for row in self.block.clone() {
            self.frame.read(image, row..row + 1, window.clone(), &mut pixels)?;
            let Some(last) = pixels.iter().rposition(|pixel| pixel.is_finite()) else { continue };
            let earlier = || finite(&pixels[..stretch_around(&pixels, last).start]);
            for (a, b) in earlier().zip(earlier().skip(1)) {
                (pairs, equal) = (pairs + 1, equal + usize::from(a == b));
            }
            if pairs >= ENOUGH_PAIRS {
                break;
            }
        }
        Ok(*self.repeats.insert(equal as f64 / pairs.max(1) as f64))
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
