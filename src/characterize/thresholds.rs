//! The numbers that decide something in a datasheet. See [`crate::threshold`].

use crate::threshold::{FOUR_SIGMA, THREE_SIGMA, TWO_AND_A_HALF_SIGMA, Threshold};

/// The frames of one figure scatter by more than their errors. Chosen: it only widens an error.
pub(super) const FRAMES_SCATTER: Threshold = Threshold::false_alarms(TWO_AND_A_HALF_SIGMA);

/// The rows that give an error from their scatter. Derived: that error is then good to a fifth.
pub(super) const LEAST_ROWS: usize = 16;

// Deferred charge.

/// The packets behind the last active one that always count as its deferred charge.
/// Derived: if a share δ falls behind, the third holds δ³/6, which is 2 % of δ for a δ of a third.
pub(super) const NEAR_PACKETS: usize = 2;

/// The packets that count if they show a tail, as traps leave one. Chosen: each one adds its read noise.
pub(super) const FAR_PACKETS: usize = 12;

/// The least and the most columns of the baseline behind those packets.
/// Chosen: with more than the most, its noise no longer matters and a slope in it does.
pub(super) const BASELINE_COLUMNS: [usize; 2] = [4, 16];

/// There is charge behind the near packets. Chosen: a false alarm adds three errors of the tail, once in 740 times.
pub(super) const HAS_A_TAIL: Threshold = Threshold::false_alarms(THREE_SIGMA);

/// A stage has less deferred charge than the one before it. Chosen: a sensor has some tens of gaps.
pub(super) const NEGATIVE_LOSS: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(2e-5);

/// The flats that are read. Chosen: two already reach the errors at which the readout's faults show.
pub(super) const MOST_FLATS: usize = 6;

/// A flat is read down to this share of the brightest. Derived: it then has 4 % of that one's weight.
pub(super) const FAINTEST_FLAT: f64 = 0.2;

/// A flat is read up to this multiple of the highest sound level.
/// Chosen: that level is the mean of a pair, whose frames may differ.
pub(super) const BRIGHTEST_FLAT: f64 = 1.15;

/// The readings at one highest value that show the converter's top.
/// Chosen: shot noise spreads a flat over so many values that three seldom meet there.
pub(super) const PILE_AT_THE_TOP: usize = 5;

/// The e⁻ that the last active column must hold. Chosen: below it, an error of 0.1 e⁻ in the baseline passes for a
/// bad gap.
pub(super) const LEAST_LIGHT: f64 = 100.0;

/// The share of the usual light that makes a row lit. Chosen: more than the smear past the active area.
pub(super) const ROW_IS_LIT: f64 = 0.1;

// Dark charge.

/// The rows of darks that are read, if there are so many.
/// Derived: with 500 columns and 1 e⁻ of stacked noise, they give a charge of 1 e⁻ to 0.3 %, below the gains' error.
pub(super) const LEAST_DARK_ROWS: f64 = 3000.0;

/// The share of a setting's rows that is read for them, if that is more.
/// Chosen: it keeps a datasheet within 1.5 times the time of the spurious charge alone.
pub(super) const SHARE_OF_ROWS: f64 = 0.2;

/// The active columns that are left out at each end, and the first ones of the overscan.
/// Chosen: edge columns can be bright, and deferred charge follows the last.
pub(super) const MARGIN: usize = 3;

/// The packets of overscan that all stages of a dark should share, and the most that are read.
/// Chosen: a late stage with fewer than the first costs more than it brings.
pub(super) const OVERSCAN_PACKETS: [usize; 2] = [48, 256];

/// The packets that a row must keep in each area. Chosen: with fewer, its noise outweighs that of many rows.
pub(super) const LEAST_PACKETS: usize = 8;

/// The share by which two times of exposure may differ and be one. Chosen: controllers record the time that they
/// measured, and a pattern leaves 10⁻⁴ of its variance in such a pair.
pub(super) const SAME_EXPOSURE: f64 = 0.01;

/// A frame's level leaves the line of the others, in e⁻.
/// Chosen: a baseline's shape changes by less from frame to frame, and smaller scatter only widens the error.
pub(super) const OFF_THE_LINE: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.15);

/// The share of its dark charge by which a frame may leave that line besides. Chosen: what half a kelvin does.
pub(super) const DARK_CURRENT_DRIFTS: f64 = 0.1;

/// The frames whose pairs are tried as that line. Chosen: it bounds the time for thousands of frames.
pub(super) const MOST_SEEDS: usize = 24;

/// The share of a dark's charge that its covariance may lack. Chosen: what the gaps lose between two stages.
pub(super) const COVARIANCE_SLACK: f64 = 0.005;

/// The darks' shot noise does not grow as their level does.
/// Chosen: rare, as the precise way is then given up.
pub(super) const WAYS_DIFFER: Threshold = Threshold::false_alarms(1e-3);

/// The last rows hold less dark charge than the others. Chosen: the best of some hundred places is taken.
pub(super) const ROWS_END: Threshold = Threshold::false_alarms(1e-7);

/// They hold none, or a rate is not negative. Chosen: the slack is a share of the others' charge, for its trail.
pub(super) const IS_EMPTY: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.03);

// The decision.

/// The errors within which a limit or a rival is too close to call. Chosen: the usual 95 %.
pub(super) const TOO_CLOSE: f64 = 2.0;
