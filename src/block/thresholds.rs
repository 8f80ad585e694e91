//! The numbers that decide, as rows are loaded, which pixels are no measurement.
//! [`crate::threshold`] explains the last sentence of each comment.

use crate::threshold::Threshold;

// A readout that stops (`stopped.rs`)

/// A stretch of equal pixels is a stopped readout if chance repeats so many pixels more rarely than this.
///
/// Chosen: far below any usual rate, since the chance is only roughly known and a frame has many rows.
pub(super) const STRETCH_IS_NO_ACCIDENT: Threshold = Threshold::false_alarms(1e-20);

/// The fewest equal pixels that are a stopped readout when their value stands apart from the row.
///
/// Chosen: a single pixel that stands apart is a glitch, and is left to the cleaning.
pub(super) const SHORTEST_STRETCH_APART: usize = 2;

/// The pixels before a stretch that show the level of its row.
///
/// Chosen: enough to span the noise, and few enough that the baseline is level across them.
pub(super) const PIXELS_BEFORE_STRETCH: usize = 32;

/// The electrons by which a value must at least lie outside other pixels to stand apart from them.
///
/// Chosen: more than spurious charge puts into a packet at once.
pub(super) const LEAST_ELECTRONS_APART: f64 = 10.0;

/// The pairs of neighbours after which a block is not read further to learn how often pixels repeat.
///
/// Chosen: they give a share of one in twenty to a tenth of itself.
pub(super) const PAIRS_TO_COUNT_REPEATS: usize = 2000;

// Noise that overflows the converter (`converter.rs`)

/// One run of rows in this many is searched for clipped or wrapped noise.
///
/// Chosen: to save time. Noise that overflows does so in all rows, so a sample finds it.
pub(super) const RUNS_PER_OVERFLOW_SEARCH: usize = 8;

/// A run is also searched if a pixel lies this many ADU from its centre, as one that has wrapped does.
///
/// Chosen: about seven eighths of the range of 16 bits, which leaves room for the noise.
pub(super) const LEAP_OF_A_WRAP: f64 = 57_000.0;
