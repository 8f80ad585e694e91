//! The thresholds of a pool. Rates of false alarms are for one pool.
//!
//! [`crate::threshold`] explains the last sentence of each.

use crate::threshold::{THREE_SIGMA, Threshold};

// Frames that disagree.

/// The frames of a pool differ. Chosen: a night has far fewer pools than frames.
pub(super) const FRAMES_DISAGREE: Threshold = Threshold::false_alarms(1e-3);
/// One frame's charge differs from that of others, as a share of the charge. Chosen: rare, since to leave out a
/// sound frame moves the value; a frame that is 3 % off, and outvoted, moves it by about 1 %.
pub(super) const CHARGE_OF_A_FRAME: Threshold = Threshold::false_alarms(1e-4).with_slack(0.03);
/// The mean charges of two kinds of frame differ, as a share of the charge. Chosen: three errors, as the kinds were
/// told apart by something other than their charge; the gains are seldom known better than the slack.
pub(super) const CHARGE_OF_A_KIND: Threshold =
    Threshold::false_alarms(2.0 * THREE_SIGMA).with_slack(0.01);
/// The variances of two frames' read noise differ, as a share. Chosen: a gain that is 2 % off makes a kind of its
/// own. A false alarm leaves nothing out, unless the charges differ too.
pub(super) const READ_NOISE: Threshold = Threshold::false_alarms(1e-3).with_slack(0.04);
/// Under this share of the others' variance, frames may be means of frames. Derived: a mean of two has 1/2, and this
/// lies halfway to 1 in the logarithm.
pub(super) const FAR_QUIETER: f64 = std::f64::consts::FRAC_1_SQRT_2;
/// The e⁻ in an active pixel at which frames are parted into fainter and brighter ones. Chosen: decades, from a level
/// that leaves no trace in the overscan to one that is below any full well.
pub(super) const LIGHT_LEVELS: [f64; 3] = [1e2, 1e3, 1e4];
/// The fainter frames that it takes to overrule the brighter ones. Chosen: one alone may be the odd one.
pub(super) const LEAST_FAINT_FRAMES: usize = 2;
/// A frame with this many times the usual weight is also compared with the mean of the rest. Chosen: lighter ones
/// are about as precise as any other frame, to which they are compared anyway.
pub(super) const HEAVY_FRAME: f64 = 2.0;

// Darks in pairs.

/// Two frames differ in exposure, by a share of their dark current. Chosen: the steps of a series are larger, and what
/// tracks leave in one frame is smaller. Such frames keep an eighth of a pattern's variance in their difference, and
/// raise [`FRAMES_DISAGREE`] long before.
pub(super) const EXPOSURE: Threshold = Threshold::false_alarms(1e-5).with_slack(0.5);
/// The share of a pool's frames that must be in pairs, for these to give the dark current. Chosen: it lets a pair
/// speak for a frame or two beside it, and not for a whole pool that was made without pairs.
pub(super) const LEAST_SHARE_IN_PAIRS: f64 = 0.5;
/// Single frames give more dark current than their differences. Chosen: three errors, as a check of the active area
/// has suspected a pattern already.
pub(super) const PATTERN: Threshold = Threshold::false_alarms(THREE_SIGMA);
/// The pixels that are masked on each side of a track or a hot pixel. Chosen: four times the half pixel by which
/// charge diffuses.
pub(super) const HALO: usize = 2;
/// A column is compared with so many on each side. Chosen: their median stands a few hot ones, and follows a
/// baseline that settles.
pub(super) const NEIGHBOURING_COLUMNS: usize = 8;
/// The rounds in which the mask and the variance of what it leaves are found from each other. Chosen: with a third
/// of the pixels masked, two rounds leave about half an error in the dark current.
pub(super) const MASKING_ROUNDS: usize = 3;
/// The variance, in e⁻², that a median deviation may miss. Derived: Poisson counts have a median of 0 up to a mean
/// of ln 2.
pub(super) const UNSEEN_BY_MEDIAN: f64 = std::f64::consts::LN_2;
