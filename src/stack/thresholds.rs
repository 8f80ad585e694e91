//! The numbers that decide how an image is stacked.
//! [`crate::threshold`] explains the last sentence of each comment.

use crate::threshold::{THREE_SIGMA, Threshold};

// The rows and columns that give a block's noise (`stacker.rs`, `block.rs`)

/// Columns stay out of all offsets if the estimate cut them, for other charge, from this share of the rows.
///
/// Chosen: low, since a column that is left out costs little, while charge in it moves every offset.
pub(super) const SHARE_OF_ROWS_CUT: f64 = 0.03;

/// The fewest rows that a block's noise is taken from. A shorter last block takes in earlier rows.
///
/// Chosen: a quarter of a block, so that the error of K is at most twice the usual one.
pub(super) const LEAST_ROWS_FOR_NOISE: usize = 64;

/// The pixels of a block, unless it would then have too few rows for its noise.
///
/// Chosen: a thread holds three forms of them, which is 200 MB. That keeps whole blocks for 16 images of 4000 columns.
pub(super) const MOST_BLOCK_PIXELS: usize = 1 << 24;

// Trails in the overscan (`trails.rs`)

/// The share of the rows that must be free of trails, in a block or else in the frame. These quiet rows
/// show what is usual.
///
/// Chosen: lower than the median, so that trails may cover most rows.
pub(super) const SHARE_OF_QUIET_ROWS: f64 = 0.25;

/// The rows, spread over the frame, that are read to tell what is usual in it.
///
/// Derived: they give a share p = 1/4 of the rows to √(p·(1 − p)/64), which is 5 % of the rows.
pub(super) const ROWS_SAMPLED_FOR_TRAILS: usize = 64;

/// A step between neighbouring pixels is large from three times the usual rms, and from 3 e⁻.
///
/// Chosen: Gaussian noise makes one step in 370 so large, up or down, which is far below
/// [`SHARE_OF_STEPS_IN_TRAIL`]. Spurious charge seldom puts more than 3 e⁻ into a packet.
pub(super) const LARGE_STEP: Threshold = Threshold::false_alarms(THREE_SIGMA).harmless_below(3.0);

/// A row lies under a trail if more than this share of its steps are large.
///
/// Chosen: a track makes fewer, and the cleaning removes it at the cost of only a patch.
pub(super) const SHARE_OF_STEPS_IN_TRAIL: f32 = 0.15;

/// The fewest large steps that make a trail, however short the overscan.
///
/// Chosen: more than a few glitches make, at two steps each.
pub(super) const LEAST_STEPS_IN_TRAIL: usize = 8;

/// Trails cover even a block's quiet rows if charge adds this many times the frame's usual mean square
/// to their steps.
///
/// Chosen: a doubling is far beyond the scatter between blocks.
pub(super) const STEP_EXCESS_OF_COVERED_BLOCK: f32 = 1.0;

// The rows' offsets (`offsets.rs`, `empty_packets.rs`)

/// The share of a usual row's empty packets that a row must keep to have an offset of its own.
///
/// Derived: the noise of a mean goes as 1/√n, so that of the offset is at most twice the usual one.
pub(super) const SHARE_KEPT_FOR_OFFSET: f64 = 0.25;

/// The rows on which borrowing an offset must be tried to tell its error.
///
/// Derived: n trials give an rms to 1/√(2n) of itself, which for ten is about a fifth.
pub(super) const LEAST_BORROWING_TRIALS: usize = 10;

/// The share of a block's rows that must show its drift, where a gap is too wide for such trials.
///
/// Derived: a random walk goes as √n, so over the whole block only twice as far as over these rows.
pub(super) const SHARE_OF_ROWS_SHOWING_DRIFT: f64 = 0.25;

/// The rounds in which a stream's settling curve and its offsets are fitted in turn.
///
/// Chosen: each round leaves, of the error, about the share of rows that lack one side, which is small.
pub(super) const SETTLING_ROUNDS: usize = 2;

/// The share of a row's start that is taken to be still settling, in a stream with no overscan.
///
/// Chosen: the last quarter is the most settled part that still holds several columns.
pub(super) const SHARE_STILL_SETTLING: f64 = 0.75;

// A block's spurious charge (`charge.rs`)

/// A block's own charge replaces the frame's if it lies two of its standard errors below what
/// [`SHARE_OF_CHARGE_LOST`] leaves of the frame's.
///
/// Chosen: a high rate, since a false alarm costs only precision.
pub(super) const BLOCK_HAS_LESS_CHARGE: Threshold =
    Threshold::false_alarms(2.275_013_194_817_921e-2);

/// The share of the frame's charge that a sound block's steps may fail to show.
///
/// Chosen: a transfer loss of 3 % takes about that much from the steps that two stages share.
pub(super) const SHARE_OF_CHARGE_LOST: f64 = 0.1;

/// The fewest rows whose scatter gives an error to a block's own charge.
///
/// Derived: n rows give that error to 1/√(2·(n − 1)) of itself, which for twenty is a sixth.
pub(super) const LEAST_ROWS_FOR_CHARGE: usize = 20;

// K, the noise at one instant (`noise.rs`, `hat.rs`)

/// The instants, for each channel, below which the channels are taken for independent.
///
/// Derived: weights from the sample covariance of N channels at n instants raise the variance by about
/// N/n, which is then 3 %.
pub(super) const LEAST_INSTANTS_PER_CHANNEL: usize = 30;

/// The fewest packets from which the three-cornered hat gives a channel's noise.
///
/// Derived: n packets give a variance to √(2/n) of itself at best, which for thirty is a quarter.
pub(super) const LEAST_PACKETS_FOR_HAT: usize = 30;

/// The share of each variance that is added to the diagonal of K, so that a duplicated image stays solvable.
///
/// Chosen: far above the rounding of `f32`, and far below the error of any variance.
pub(super) const RIDGE_OF_NOISE: f64 = 1e-4;

/// The least share of a pixel's variance that is taken for noise, where no other stage tells the noise.
///
/// Chosen: above zero, so that a channel whose charge seems to be all of its variance keeps a finite weight.
pub(super) const LEAST_SHARE_OF_NOISE: f64 = 0.02;

// The least-squares sum (`least_squares.rs`)

/// The charge at which half of a packet's differences are kept, in one amplifier's read noise times the
/// number of amplifiers.
///
/// Chosen: so that with gains that are 1 % off, no charge leaves a ghost of over a tenth of that noise.
pub(super) const BRIGHT_PACKET: f32 = 6.0;

/// The rounds in which holes are filled with what the other readings foretell.
///
/// Chosen: each round costs a whole solution, and the image is unbiased after any number of them.
pub(super) const HOLE_FILLING_ROUNDS: usize = 3;

// The stacked overscan against K (`check.rs`)

/// The corrections to the weighted mean are scaled if their best share lies three standard errors from 1,
/// on either side.
///
/// Chosen: a false alarm leaves the image unbiased, and adds next to no noise.
pub(super) const CORRECTIONS_ARE_OFF: Threshold = Threshold::false_alarms(2.0 * THREE_SIGMA);

/// The stated noise is corrected if the stacked overscan's variance lies three standard errors from the one
/// that K gives, on either side.
///
/// Chosen: a false alarm moves one block's stated noise by those few errors, and moves no pixel.
pub(super) const VARIANCE_IS_OFF: Threshold = Threshold::false_alarms(2.0 * THREE_SIGMA);

/// The relative error of the spurious charge's shot noise, which is part of that standard error. Where
/// electrons are resolved, it is more than all the read noise.
///
/// Chosen: a real register is not quite the model's.
pub(super) const RELATIVE_ERROR_OF_SHOT_NOISE: f64 = 0.02;

/// The least share of a variance that the stacked overscan may leave of it.
///
/// Chosen: anything lower is likelier a fault of the overscan than of K.
pub(super) const LEAST_SHARE_OF_VARIANCE: f64 = 0.5;

/// The largest factor by which the stacked overscan may scale the corrections.
///
/// Chosen: anything higher is likelier a fault of the overscan than of K.
pub(super) const LARGEST_SHARE_OF_CORRECTIONS: f64 = 1.5;

// Saturation.

/// The ADU above the offset under which no level is taken for saturation.
///
/// Chosen: noise of under 1 ADU piles up on one value too, and a card that states so low a level is in
/// another unit.
pub(super) const LEAST_SATURATION_RANGE: f64 = 100.0;

/// The same for a single reading at a converter's last code.
///
/// Chosen: read noise seldom reaches so far, so it does not end on such a code by chance.
pub(super) const LEAST_RANGE_OF_LAST_CODE: f64 = 2000.0;

/// A pile of equal readings, in one image and block, is the converter's top.
///
/// Chosen: a frame of 16 amplifiers and 6000 rows is tried 400 times, so about one in 25,000 has a false alarm.
pub(super) const PILE_IS_NO_ACCIDENT: Threshold = Threshold::false_alarms(1e-7);
