//! The thresholds by which noise is found to be clipped, or to wrap round. None moves a value.
//!
//! [`crate::threshold`] explains the last sentence of each.

use crate::threshold::Threshold;

// Clipping.

/// The pixels that a tail should have beyond its last value, from which their absence is no accident.
/// Chosen: chance never leaves out so many, even if the histogram is extrapolated badly.
pub(super) const MISSING_FROM_TAIL: f32 = 40.0;
/// The pixels at the last value from which that is worked out. Chosen: fewer give no slope.
pub(super) const LEAST_PILE: f32 = MISSING_FROM_TAIL / 3.0;
/// Those among them that do not lie below an equal one. Chosen: more than a few stuck columns give.
pub(super) const LEAST_ARRIVALS: f32 = MISSING_FROM_TAIL / 5.0;
/// The pixels two levels in, from which the histogram's curvature is used. Chosen: their count is then good to a
/// quarter.
pub(super) const LEAST_THIRD_LEVEL: f32 = MISSING_FROM_TAIL / 2.0;
/// An end that lies this many times farther from the centre than the other is no end of the noise.
/// Chosen: noise reaches about as far to each side, and tracks much farther.
pub(super) const FARTHEST_END_OF_NOISE: f32 = 8.0;
/// A pixel lies on a level if it is within this share of a step. Chosen: room for rounding.
pub(super) const ON_A_LEVEL: f32 = 0.01;
/// The levels are fine if the second holds under this share of the pixels. Chosen: no level of noise over
/// 3.3 ADU holds so many.
pub(super) const SHARE_OF_A_FINE_LEVEL: f32 = 0.12;
/// The pixels that are added to the second level. Chosen: it may be low by chance, and is divided by.
pub(super) const LOW_LEVEL_ALLOWANCE: f32 = 5.0;
/// The e⁻ between two levels of counted electrons. Chosen: room for a gain that is well off.
pub(super) const STEP_OF_COUNTS: std::ops::Range<f32> = 0.7..1.4;
/// The most that their first level times their third is of the square of their second. Chosen: Poisson's law
/// gives a half, and uneven charge more.
pub(super) const CURVATURE_OF_COUNTS: f32 = 1.25;

// Wrapping. The seam is where the two ends of the range would join.

/// The values in the smallest range. Chosen: no converter has under 8 bits.
pub(super) const LEAST_RANGE: f64 = 256.0;
/// The share of the range within which the typical pixel lies from the seam. Chosen: noise is far narrower.
pub(super) const CENTRE_FROM_SEAM: f64 = 1.0 / 16.0;
/// The share that may be empty about the seam. Chosen: noise that crosses it leaves next to no gap.
pub(super) const WIDEST_GAP: f64 = 1.0 / 32.0;
/// The ADU within which a pixel lies right on the seam. Derived: that is nearer to it than to the next code.
pub(super) const ON_THE_SEAM: f64 = 0.5;
/// The ADU of a gap from which a pixel right on the seam is a saturated one. Chosen: more than an unused code.
pub(super) const GAP_BELOW_SATURATION: f64 = 2.0;
/// The largest share of the pixels that may lie within [`PEAK_IN_GAPS`] of the seam. Chosen: the typical pixel
/// must lie farther out.
pub(super) const SHARE_BESIDE_GAP: f32 = 0.5;
/// That distance, in gaps. Chosen: the noise is then wider than the gap, and so would have filled it.
pub(super) const PEAK_IN_GAPS: f64 = 3.0;
/// The share of the pixels that must lie in the half of the range about the seam. Chosen: room for tracks.
pub(super) const SHARE_NEAR_SEAM: f32 = 0.95;
/// The pixels of the far half of the range crowd as near to the seam as the centre may lie. Chosen: it takes four
/// pixels, and fewer in a run of rows are masked at no cost. The gap must be small too, which makes it far rarer.
pub(super) const CROWD_AT_SEAM: Threshold = Threshold::false_alarms(1e-3);
