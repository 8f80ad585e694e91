//! Noise that reaches an end of the analogue-to-digital converter, and is clipped there or wraps round.
//!
//! Both are told from the values alone, since an array does not say what converter it came from.

use std::collections::BTreeSet;

use super::layout::Channel;
use crate::frame::Intake;
use crate::merge::merge_fields;
use crate::simd::{VECTOR, vectorized};

/// One run of rows in this many is looked at, and every run with a leap that could be a wrap.
const EVERY: usize = 8;
/// Most of the range of 16 bits, in ADU.
const LEAP: f64 = 57_000.0;
/// The expected pixels beyond the extreme, from which their absence is no accident.
const MISSING: f32 = 40.0;
/// Where one value holds more than this share of the pixels, their levels are too coarse to judge.
const COARSE: f32 = 0.12;

/// The numbers of the images in which each was seen.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Converter {
    pub clipped: BTreeSet<usize>,
    pub wrapped: BTreeSet<usize>,
}

merge_fields!(Converter: clipped, wrapped);

impl Converter {
    /// Looks at the run of a channel that has just been taken in. `run` counts from the block's first.
    pub(super) fn watch(&mut self, channel: &Channel, run: usize, taken: &Intake<'_>) {
        let leaps = taken.found.largest.iter().any(|&far| f64::from(far) > LEAP * taken.per_adu);
        if !leaps && !run.is_multiple_of(EVERY) {
            return;
        }
        let (pixels, image) = (Pixels(taken), channel.amplifier.image().number());
        let (low, high) = (-pixels.highest(|pixel| -pixel), pixels.highest(|pixel| pixel));
        // Pixels are counted from a typical one. An end that is far beyond the other is a track's.
        let is_clipped =
            |end: f32, other: f32| end.abs() < 8.0 * other.abs() && pixels.pile_up_at(end, other);
        if is_clipped(low, high) || is_clipped(high, low) {
            self.clipped.insert(image);
        }
        if pixels.wrap(low, high) {
            self.wrapped.insert(image);
        }
    }
}

struct Pixels<'a>(&'a Intake<'a>);

impl Pixels<'_> {
    fn rows(&self) -> impl Iterator<Item = &[f32]> {
        let Intake { out, out_stride, rows, columns, .. } = self.0;
        out.chunks(*out_stride).take(*rows).map(|row| &row[..*columns])
    }

    /// The highest value that is not NaN.
    fn highest(&self, value: impl Fn(f32) -> f32) -> f32 {
        let higher = |best: f32, pixel: f32| if value(pixel) > best { value(pixel) } else { best };
        let mut best = [f32::NEG_INFINITY; VECTOR];
        vectorized(
            #[inline(always)]
            || {
                for (vectors, rest) in self.rows().map(|row| row.as_chunks::<VECTOR>()) {
                    for vector in vectors {
                        best = std::array::from_fn(|at| higher(best[at], vector[at]));
                    }
                    best[0] = rest.iter().copied().fold(best[0], higher);
                }
            },
        );
        best.into_iter().fold(f32::NEG_INFINITY, f32::max)
    }

    fn count(&self, holds: impl Fn(f32) -> bool) -> f32 {
        let of_row =
            |row: &[f32]| row.iter().fold(0u32, |sum, &x| sum.wrapping_add(holds(x).into()));
        vectorized(
            #[inline(always)]
            || self.rows().map(of_row).sum::<u32>() as f32,
        )
    }

    /// Whether the values stop short at this `end`. A tail that falls from `beside` pixels to `pile` in
    /// one level would have about `pile²/beside` in the next, which is empty.
    fn pile_up_at(&self, end: f32, other: f32) -> bool {
        // It is added to `beside`, which may be small by chance.
        const CAUTION: f32 = 5.0;
        let pile = self.count(|pixel| pixel == end);
        if pile * pile < MISSING * CAUTION {
            return false;
        }
        let outward = (end - other).signum();
        let next =
            outward * self.highest(|pixel| if pixel == end { f32::NAN } else { outward * pixel });
        let (beside, valid) =
            (self.count(|pixel| pixel == next), self.count(|pixel| !pixel.is_nan()));
        pile * pile > MISSING * (beside + CAUTION) && beside < COARSE * (valid - pile)
    }

    /// Whether the pixels lie at both ends of a range of 2ⁿ values, and would be one narrow peak if
    /// those ends were joined.
    fn wrap(&self, low: f32, high: f32) -> bool {
        let adu = |pixel: f32| self.0.found.centre + f64::from(pixel) / self.0.per_adu;
        let (low, high) = (adu(low), adu(high));
        let range = ((high - low) * (1.0 - 1e-6)).log2().ceil().exp2();
        let bottom = if low < -range / 4.0 { -range / 2.0 } else { 0.0 };
        let from_an_end = |adu: f64| (adu - bottom).abs().min((bottom + range - adu).abs());
        // What is missing between the two ends, less the rounding of working rows.
        let gap = from_an_end(low) + from_an_end(high) - 1.0 - 1e-6 * range;
        let typical = from_an_end(self.0.found.centre);
        if !(range >= 256.0 && typical < range / 16.0 && gap < range / 32.0) {
            return false;
        }
        let valid = self.count(|pixel| !pixel.is_nan());
        let within = |reach: f64| self.count(|pixel| from_an_end(adu(pixel)) < reach) / valid;
        // A saturated track over a low offset leaves a gap that is as wide as the peak is far.
        within(3.0 * gap) < 0.5 && within(range / 4.0) > 0.95
    }
}
