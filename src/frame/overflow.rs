//! Noise that reaches an end of the analogue-to-digital converter, and is clipped there or wraps round.
//!
//! Both are told from the values alone, since an array does not say what converter it came from.
//!
//! Clipping shows where 1 to 90 % of the pixels pile up at an end, or from 3 % where the noise is under
//! 3 ADU. Counted electrons end at zero too, and are no fault.

use statrs::distribution::{Binomial, DiscreteCDF};

use super::intake::Intake;
use super::thresholds::{
    CENTRE_FROM_SEAM, CROWD_AT_SEAM, CURVATURE_OF_COUNTS, FARTHEST_END_OF_NOISE,
    GAP_BELOW_SATURATION, LEAST_ARRIVALS, LEAST_PILE, LEAST_RANGE, LEAST_THIRD_LEVEL,
    LOW_LEVEL_ALLOWANCE, MISSING_FROM_TAIL, ON_A_LEVEL, ON_THE_SEAM, PEAK_IN_GAPS,
    SHARE_BESIDE_GAP, SHARE_NEAR_SEAM, SHARE_OF_A_FINE_LEVEL, STEP_OF_COUNTS, WIDEST_GAP,
};
use crate::simd::{VECTOR, vectorized};

/// The share of a range by which a reading may be off after it has been an `f32`.
const ROUNDING: f64 = 5e-7;

/// What became of noise that does not fit the converter's range.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Overflow {
    Clipped,
    Wrapped,
}

impl Intake<'_> {
    /// Whether the noise of the rows that were just taken overflows.
    pub(crate) fn overflow(&self) -> Option<Overflow> {
        let (low, high) = (-self.highest(|pixel| -pixel), self.highest(|pixel| pixel));
        // Noise reaches about as far to each side of the centre, which is 0. Tracks reach further.
        let is_clipped = |end: f32, other: f32| {
            end.abs() < FARTHEST_END_OF_NOISE * other.abs() && self.stops_short(end, other)
        };
        if self.wraps(low, high) {
            return Some(Overflow::Wrapped);
        }
        (is_clipped(low, high) || is_clipped(high, low)).then_some(Overflow::Clipped)
    }

    /// Whether the histogram ends abruptly at `end`, where it should tail off. It is extrapolated
    /// from its last levels to the next one, which is empty.
    fn stops_short(&self, end: f32, other: f32) -> bool {
        let pile = self.count(|pixel| pixel == end);
        if pile < LEAST_PILE || self.arrivals_at(end) < LEAST_ARRIVALS {
            return false;
        }
        let inward = (other - end).signum();
        let step =
            -self.highest(|pixel| if pixel == end { f32::NAN } else { -(pixel - end).abs() });
        let level = |steps: f32| {
            self.count(|pixel| (inward * (pixel - end) / step - steps).abs() < ON_A_LEVEL)
        };
        let (second, third) = (level(1.0), level(2.0));
        // Where levels are much finer than the noise, each holds a like share of the one before.
        if second < SHARE_OF_A_FINE_LEVEL * (self.count(|pixel| !pixel.is_nan()) - pile) {
            return pile * pile / (second + LOW_LEVEL_ALLOWANCE) > MISSING_FROM_TAIL;
        }
        // Counted electrons end abruptly at zero too. Their Poisson law makes this ratio 1/2.
        let curvature = pile * third / (second * second);
        let are_counts =
            inward > 0.0 && STEP_OF_COUNTS.contains(&step) && curvature < CURVATURE_OF_COUNTS;
        // Through three levels of a Gaussian, its fourth is exact.
        third >= LEAST_THIRD_LEVEL
            && pile * pile / second * curvature > MISSING_FROM_TAIL
            && !are_counts
    }

    /// Whether the pixels lie at both ends of a range of 2ⁿ values, and would be one narrow peak if
    /// those ends were joined.
    fn wraps(&self, low: f32, high: f32) -> bool {
        let adu = |pixel: f32| self.found.centre + f64::from(pixel) / self.per_adu;
        let range = ((adu(high) - adu(low)) * (1.0 - 2.0 * ROUNDING)).log2().ceil().exp2();
        let bottom = if adu(low) < -range / 4.0 { -range / 2.0 } else { 0.0 };
        // How far a pixel lies from the seam at which the ends join, less the rounding of `f32`.
        let from_seam = |pixel: f32| {
            let (above, below) = (adu(pixel) - bottom, bottom + range - 1.0 - adu(pixel));
            above.abs().min(below.abs()) - ROUNDING * range
        };
        let gap = from_seam(low) + from_seam(high);
        let is_near_seam = from_seam(0.0) < CENTRE_FROM_SEAM * range && gap < WIDEST_GAP * range;
        // A saturated pixel over a low offset sits right on the seam, with a gap up to the noise.
        let is_saturated = from_seam(if high > -low { high } else { low }) < ON_THE_SEAM
            && gap > GAP_BELOW_SATURATION;
        if !(range >= LEAST_RANGE && is_near_seam) || is_saturated {
            return false;
        }
        let valid = self.count(|pixel| !pixel.is_nan());
        let within = |reach: f64| self.count(|pixel| from_seam(pixel) < reach) / valid;
        // The gap must be small beside the peak, and the middle of the range nearly empty.
        let is_one_peak =
            within(PEAK_IN_GAPS * gap) < SHARE_BESIDE_GAP && within(range / 4.0) > SHARE_NEAR_SEAM;
        // Tracks reach the far end too, but lie all along the way to it.
        let is_far = |pixel: f32| (f64::from(pixel) / self.per_adu).abs() > range / 2.0;
        let is_across = |pixel: f32| is_far(pixel) && from_seam(pixel) < CENTRE_FROM_SEAM * range;
        is_one_peak && crowd_at_the_seam(self.count(is_across), self.count(is_far))
    }

    fn taken(&self) -> impl Iterator<Item = &[f32]> {
        self.out.chunks(self.out_stride).take(self.rows).map(|row| &row[..self.columns])
    }

    /// The pixels of this value that do not lie below one of it, as those of a stuck column do.
    fn arrivals_at(&self, value: f32) -> f32 {
        let pixels =
            self.taken().zip(self.taken().skip(1)).flat_map(|(above, row)| above.iter().zip(row));
        pixels.filter(|&(&above, &pixel)| pixel == value && above != value).count() as f32
    }

    /// The highest value that is not NaN.
    fn highest(&self, value: impl Fn(f32) -> f32) -> f32 {
        let higher = |best: f32, pixel: f32| if value(pixel) > best { value(pixel) } else { best };
        let mut best = [f32::NEG_INFINITY; VECTOR];
        vectorized(
            #[inline(always)]
            || {
                for (vectors, rest) in self.taken().map(|row| row.as_chunks::<VECTOR>()) {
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
            || self.taken().map(of_row).sum::<u32>() as f32,
        )
    }
}

/// Whether so many pixels right `across` the seam are too many for chance, of all that lie in the `far` half of
/// the range. Tracks are spread evenly over that half at worst, since bright ones are the rarer.
fn crowd_at_the_seam(across: f32, far: f32) -> bool {
    let Ok(by_chance) = Binomial::new(2.0 * CENTRE_FROM_SEAM, far as u64) else { return false };
    (across as u64).checked_sub(1).is_some_and(|fewer| CROWD_AT_SEAM.rejects(by_chance.sf(fewer)))
}
