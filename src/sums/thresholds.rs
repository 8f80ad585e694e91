//! Every number that decides something while the sums are taken. [`crate::threshold`] explains their
//! comments. Those of the cut and of the control pairs move results, as the cleaning's own do, so changing
//! one needs a new [`REVISION`](crate::clean::REVISION).

use crate::block::BLOCK_ROWS;
use crate::covariance::CorrelationLimit;
use crate::threshold::Threshold;

// ---- Excess charge in the column profile ----

/// When a run of columns holds too much charge, wherever it lies. It is 5.6 standard errors.
/// Chosen: some thousands of runs are tried, so noise passes it in about one profile of 20 000.
pub(super) const EXCESS_ANYWHERE: Threshold = Threshold::false_alarms(1.071_759_025_831e-8);

/// When a run at the start of the window does. It is 4.5 standard errors.
/// Chosen: excesses are common there, and the runs to try are few.
pub(super) const EXCESS_AT_THE_START: Threshold = Threshold::false_alarms(3.397_673_124_730e-6);

/// When a short run beside columns that were cut does. It is 2.7 standard errors.
/// Chosen: some excess is to be expected there, and a false alarm costs only a few more columns.
pub(super) const EXCESS_BESIDE_A_CUT: Threshold = Threshold::false_alarms(3.466_973_803_041e-3);

/// A run beside a cut is short if it is at most this many times as long, plus [`SHORT_RUN_PACKETS`].
/// Chosen: the rest of a tail is about as long as what was cut of it.
pub(super) const SHORT_RUN_RATIO: usize = 2;

/// The packets that a short run may have besides.
/// Chosen: a cut of one or two columns says little of the length of its tail.
pub(super) const SHORT_RUN_PACKETS: usize = 8;

/// The share of the charge by which a run may lie above the rest, in a wide window.
/// Chosen: the cleaning itself bends the profile by a few per cent.
pub(super) const PROFILE_BEND: f64 = 0.05;

/// That share grows by this many packets over the window's width.
/// Chosen: a row's offset and slope take up to four pixels' worth from its ends, and this is twice that.
pub(super) const PROFILE_BEND_PACKETS: f64 = 8.0;

/// Each length of run that is tried is longer than the last by one bin, and by one in so many.
/// Chosen: a length that is a twelfth off loses about 4 % of the significance.
pub(super) const RUN_LENGTH_STEP: usize = 6;

/// When the columns beside an excess show that it has a tail. It is 1.3 standard errors.
/// Chosen: a false alarm only widens a margin.
pub(super) const TAIL_BESIDE_AN_EXCESS: Threshold = Threshold::false_alarms(9.680_048_458_561e-2);

/// A tail is taken to fall to this share, or less, over each length of its excess.
/// Chosen: had it fallen more slowly, the run that stands out most would have been longer.
pub(super) const SLOWEST_TAIL: f64 = 0.5;

/// A tail is followed until it would show at this many standard errors.
/// Chosen: what is left then moves the value by far less than its error.
pub(super) const TAIL_END_ERRORS: f64 = 0.125;

/// A tail is followed for at most this many lengths of its excess.
/// Chosen: even the slowest has fallen to a thirtieth by then.
pub(super) const LONGEST_TAIL: f64 = 5.0;

/// A tail may take one in so many of the packets up to the window's end.
/// Chosen: the other half must be left to measure with.
pub(super) const TAIL_ROOM_DIVISOR: usize = 2;

/// An excess that ends at once has a margin of one packet, and of one more for so many of its own.
/// Chosen: the run ends where the noise happens to be low, and those columns must not be the ones that stay.
pub(super) const PACKETS_PER_MARGIN: usize = 2;

/// The widest such margin, in packets.
/// Chosen: the place of a sharp edge is not in more doubt for a long excess than for a short one.
pub(super) const WIDEST_SHARP_MARGIN: usize = 24;

/// The model of a packet's variance takes at least this share of a pixel's variance for read noise.
/// Chosen: where electrons are resolved, the charge may by chance seem to be all of it.
pub(super) const LEAST_READ_NOISE_SHARE: f64 = 0.01;

// ---- The cut ----

/// A block is measured this often at most.
/// Chosen: each pass cuts one excess, and takes as long as the first.
pub(super) const CUT_PASSES: usize = 6;

/// The share of a block's weight that its cuts must leave.
/// Chosen: with less, there is too little left to tell which columns are the sound ones.
pub(super) const LEAST_WEIGHT_LEFT: f64 = 0.1;

/// Bright columns that lie at most so many packets apart are one run.
/// Chosen: a single column between two bright ones is hardly dark.
pub(super) const BRIGHT_RUN_GAP: usize = 2;

/// The rows that give the outline of the active area.
/// Chosen: so many show a step of half an electron under 4 e⁻ of noise, to a few columns.
pub(super) const OUTLINE_ROWS: usize = 32;

/// The fewest rows that give an outline.
/// Chosen: with fewer, the cleaning cannot tell a bright column from a track.
pub(super) const LEAST_OUTLINE_ROWS: usize = 12;

// ---- Control pairs and the lag scan ----

/// The ridge on the shared noise, as a share of the mean diagonal of the normal equations of all pairs.
/// Chosen: it leaves alone what the controls cannot tell, and takes only this share of what they can.
pub(super) const SHARED_NOISE_RIDGE: f64 = 1e-4;

/// The ridge on each channel's own noise, in products.
/// Chosen: it is small beside the one product that a channel needs to tell anything.
pub(super) const OWN_NOISE_RIDGE: f64 = 0.1;

/// A lag whose ridge on the shared noise is no more than this is not fitted.
/// Chosen: it then has no products, but for rounding.
pub(super) const LEAST_RIDGE: f64 = 1e-12;

/// The most of a pair's charge that the controls are thought to take for shared noise.
/// Chosen: the correction divides by what is left, and this keeps it from more than doubling an error.
pub(super) const MOST_CHARGE_IN_CONTROLS: f64 = 0.5;

/// The scan takes the channels' products with themselves in one of every n rows. This is the largest n.
/// Chosen: they are slow, and a quarter of the rows saves most of that time.
pub(super) const LONGEST_OWN_PRODUCT_STEP: usize = 4;

/// n is at most the channels over this.
/// Chosen: only among many channels are those products a small part of the scan's controls.
pub(super) const CHANNELS_PER_OWN_PRODUCT_STEP: usize = 4;

/// n leaves at least so many rows that have those products.
/// Chosen: fewer would be too small a sample of the block.
pub(super) const LEAST_OWN_PRODUCT_ROWS: usize = 16;

/// The scan's offsets times the channels.
/// Chosen: it sets the time that the scan takes, and gives 15 offsets for 16 channels.
pub(super) const SCAN_EFFORT: usize = 240;

/// The farthest that the scan reaches on the side of lag 0. Under a spacing of 20 it stops earlier, to keep
/// out of the filter's reach of that lag: at 3 for a spacing of 15.
/// Chosen: it is about half of the usual spacing.
pub(super) const SCAN_REACH_BACK: usize = 7;

// ---- Triples ----

/// The tilts t, times √(v + 1 e⁻²), where v is the variance of a packet's mean reading.
/// Chosen: hot pixels fade more with each, and the strongest leaves about a third of the packets' worth.
pub(super) const TILTS: [f32; 4] = [0.25, 0.5, 0.8, 1.1];

/// The electrons that are sent through the cleaning, evenly spaced along a row.
/// Chosen: what the cleaning takes changes slowly along a row, and each electron costs as much as a row.
pub(super) const PROBE_ELECTRONS: usize = 12;

/// The figures that the triples' scatter between rows allows for.
/// Chosen: two more than for the pairs, which errs on the large side where rows are few.
pub(super) const FITTED_TO_TRIPLES: usize = 4;

/// The fewest rows of a block whose triples are taken.
/// Chosen: twice [`FITTED_TO_TRIPLES`].
pub(super) const LEAST_TRIPLE_ROWS: usize = 8;

/// A packet has all its readings if it has this share of the fullest packet's weight.
/// Chosen: it allows for rounding, and is above what is left without the weakest channel.
pub(super) const FULL_PACKET_SHARE: f32 = 0.999;

/// A common mode is strong if it leaves under this share of some channel's variance.
/// Chosen: what a hole leaves of such a common mode outweighs the read noise.
pub(super) const STRONG_COMMON_MODE_LEAVES: f64 = 0.2;

// ---- The step at the end of the active area ----

/// The packets on each side of the edge that give the step.
/// Chosen: over more, a bend of the baseline would pass for charge.
pub(crate) const STEP_PACKETS: usize = 64;

/// The first packets of the overscan that are passed over.
/// Chosen: deferred charge lies in the first one or two.
pub(super) const STEP_MARGIN: usize = 3;

/// One row in so many is read again for the step.
/// Chosen: the step is then still better known than the third cumulant, and an odd number takes both of alternating rows.
pub(super) const STEP_ROW_STRIDE: usize = 5;

// ---- What the paper's estimators leave in ----

/// The rows from one block that is searched for residual noise to the next.
/// Chosen: the search is slower than those estimators, so it takes one block in 32.
pub(super) const RESIDUAL_NOISE_EVERY: usize = 32 * BLOCK_ROWS;

/// The farthest from the peak that it looks, in pixels.
/// Chosen: most noise that biases the peak is smooth or periodic, and so shows right beside it.
pub(super) const RESIDUAL_NOISE_REACH: isize = 3;

/// When one offset beside the peak, or their mean, shows noise. The harmless size is a share of the peak.
/// Chosen: over all seven tests one sound block in 10⁴ fails, and a bias of 2 % is too small to warn of.
pub(super) const NOISE_BESIDE_PEAK: Threshold = Threshold::false_alarms(1e-5).harmless_below(0.02);

/// When the channels are correlated at the same instant. It is 6 standard errors.
/// Chosen: it leads to a warning, which sound frames must all but never get, with few pairs too.
pub(super) const NOISE_AT_SAME_INSTANT: CorrelationLimit = CorrelationLimit {
    chance: Threshold::false_alarms(9.865_876_450_377e-10),
    inflation: 1.0,
    room: 10.0,
};

/// That correlation is harmless if it adds up to this share to the value's variance.
/// Chosen: the model's error is then under 5 % too small.
pub(super) const HARMLESS_VARIANCE_INFLATION: f64 = 0.1;

/// A channel has kept outliers if its largest pixel lies this many times past the cleaning's limit.
/// Chosen: the margin is for the typical pixel that it is counted from, which is noisy too.
pub(super) const KEPT_OUTLIER_MARGIN: f64 = 1.2;

// ---- The trend from block to block ----

/// A block's variance is taken as this many times the pixel model's.
/// Chosen: it leaves room for real noise.
pub(super) const TREND_VARIANCE_FACTOR: f64 = 2.0;

/// Where the controls are subtracted, that factor grows by this over the number of channels.
/// Chosen: the controls have noise of their own, and more of it with few channels.
pub(super) const TREND_CONTROLS_FACTOR: f64 = 6.0;

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_rates_give_the_standard_errors_that_their_comments_state() {
        let stated = [
            (EXCESS_ANYWHERE, 5.6),
            (EXCESS_AT_THE_START, 4.5),
            (EXCESS_BESIDE_A_CUT, 2.7),
            (TAIL_BESIDE_AN_EXCESS, 1.3),
            (NOISE_AT_SAME_INSTANT.chance, 6.0),
        ];
        for (threshold, errors) in stated {
            assert_relative_eq!(threshold.errors(), errors, epsilon = 1e-9);
        }
    }
}
