//! The thresholds of the search for a slip. [`crate::threshold`] explains the last sentence of each.

use crate::threshold::{FIVE_SIGMA, THREE_SIGMA, Threshold};

/// The most columns of a row that are read at once. Chosen: it bounds the memory, and real rows are far shorter.
pub(super) const WIDEST_ROW: usize = 1 << 15;

// The amplifiers' offsets.

/// The quantile of a row's pixels that stands for its offset. Chosen: over a tenth of a row is empty.
pub(super) const OFFSET_QUANTILE: f64 = 0.05;
/// The most pixels of a row that it is taken from. Chosen: it is then good to a quarter of the noise.
pub(super) const OFFSET_PIXELS: usize = 96;
/// The first rows that are passed over. Chosen: a video chain settles in the first row or two.
pub(super) const SETTLING_ROWS: usize = 2;
/// Offsets have changed places if, in another order, they fit with under this share of the misfit. Chosen: noise
/// alone leaves about a third, with 16 images.
pub(super) const MISFIT_IN_ANOTHER_ORDER: f64 = 0.2;
/// They must also have moved by so many times what they do from row to row. Chosen: the scatter comes from a few
/// rows, and with two images may be a fifth of the true one in one frame of 10,000.
pub(super) const OFFSETS_MOVE: f64 = 20.0;
/// The rows on each side of a slip that give this scatter. Chosen: enough for that.
pub(super) const ROWS_BESIDE_A_SLIP: usize = 6;

// The charge of each row.

/// The blocks of rows differ, with an rms that is a share of the charge. Chosen: one image of 16 that slips in
/// mid-frame gives 6 %.
pub(super) const BLOCKS_DIFFER: Threshold = Threshold::false_alarms(1e-3).harmless_below(0.03);
/// A row with under this share of the usual weight is not used. Chosen: the rest then count alike.
pub(super) const LEAST_ROW_WEIGHT: f64 = 0.5;
/// The charge steps at some row, by a share of its mean. Chosen: the best of all rows is some 30 independent
/// trials, and a smaller step biases the value less than an error of the gain does.
pub(super) const CHARGE_STEPS: Threshold =
    Threshold::false_alarms(30.0 * FIVE_SIGMA).among(30.0).harmless_below(0.1);
/// A step fits better than a smooth curve does. Chosen: either answer leaves the value as it is.
pub(super) const STEP_BEATS_CURVE: Threshold = Threshold::false_alarms(THREE_SIGMA);
/// The step may lie at any row whose χ² is within this of the best. Derived: a change point lies outside such an
/// interval about 2·exp(−χ²/2) of the time, which is 0.2 %.
pub(super) const STEP_WITHIN_CHI_SQUARE: f64 = 14.0;
