//! The thresholds of the checks. None of them moves a value: each decides a doubt or a note.
//!
//! Rates of false alarms are for one frame. [`crate::threshold`] explains the last sentence of each.

use crate::threshold::{FIVE_SIGMA, FOUR_SIGMA, THREE_SIGMA, TWO_SIGMA, Threshold};

// Any check.

/// A figure fits a cause's own prediction unless it is this far from it. Chosen: three errors, so that a true
/// cause is seldom thrown out.
pub(super) const MISFIT: Threshold = Threshold::false_alarms(2.0 * THREE_SIGMA);
/// The same, where only one side contradicts the cause. Chosen: as [`MISFIT`].
pub(super) const MISFIT_ON_ONE_SIDE: Threshold = Threshold::false_alarms(THREE_SIGMA);

// The charge as a whole.

/// A peak confirms the settings, and a note says so if there is none. Chosen: four errors, which one empty
/// frame in 30,000 reaches.
pub(super) const PEAK: Threshold = Threshold::false_alarms(FOUR_SIGMA);
/// The charge is negative. Chosen: as [`PEAK`].
pub(super) const NEGATIVE_CHARGE: Threshold = Threshold::false_alarms(FOUR_SIGMA);
/// The blocks of rows differ, with an rms that is a share of the charge. Chosen: the value is their mean
/// in any case, so only a change of a fifth is worth a warning.
pub(super) const CHANGE_WITH_ROW: Threshold = Threshold::false_alarms(1e-4).harmless_below(0.2);

// Amplifiers.

/// An image is a copy if the common mode's step leaves under this share of what it leaves of the usual
/// image. Chosen: far below what any amplifier with noise of its own keeps.
pub(super) const COPY_AMONG_OTHERS: f64 = 0.01;
/// Or under this share of its own variance, for when all are copies. Chosen: five times the 2·10⁻⁵ that the
/// ridge of that step's fit leaves of a copy.
pub(super) const COPY_ALONE: f64 = 1e-4;

// Smear from one reading to the next.

/// Charge shows on one side of the peak. It must on both. Chosen: as [`PEAK`].
pub(super) const SMEAR_SIDE: Threshold = Threshold::false_alarms(FOUR_SIGMA);
/// The least share of the peak that lies beside it. Chosen: it biases the value by 4 %, which is about what
/// the error of a gain does.
pub(super) const LEAST_SMEAR: f64 = 0.02;
/// Each line that is removed raises that share by this over the columns of a row. Chosen: a few times what
/// a sine and a cosine take from the lags beside the peak, which is 2 over the columns.
pub(super) const SMEAR_OF_A_LINE: f64 = 12.0;
/// The largest such share. Derived: a reading a·qₙ + b·qₙ₋₁ gives ab/(a² + b²), which is at most a half.
pub(super) const MOST_SMEAR: f64 = 0.5;
/// From two pixels off the peak on, smear leaves under this share of what it has at one. Chosen: an amplifier
/// that keeps a tenth of each packet leaves a tenth again at each further pixel, and shared noise about all.
pub(super) const SMEAR_FARTHER_OUT: f64 = 0.4;
/// That is tested out to this offset. Chosen: the farthest that the lag scan reaches before the peak, at any spacing.
pub(super) const SMEAR_REACH: isize = 7;

// The gain.

/// The size of an electron contradicts the gain, as a share of it. Chosen: 4.2 errors, and gains are seldom
/// known better than to 3 %.
pub(super) const WRONG_GAIN: Threshold = Threshold::false_alarms(2.7e-5).with_slack(0.03);
/// The inverse gain fits if it lies within this factor of the one found. Chosen: what the cleaning takes for
/// a track depends on the gain, so one that is far off is told only roughly.
pub(super) const INVERSE_GAIN_FACTOR: f64 = 1.5;
/// And if the gain found is no farther from it than this share of the way to the given one, in the logarithm.
/// Chosen: a gain near 1 is otherwise its own inverse.
pub(super) const INVERSE_GAIN_SHARE: f64 = 0.25;

// The active area.

/// A run of columns differs from the rest, by a share of their charge. Chosen: a fifth, as [`CHANGE_WITH_ROW`].
pub(super) const UNEVEN_COLUMNS: Threshold = Threshold::false_alarms(1e-4).with_slack(0.2);
/// The share of the charge by which such runs must move its mean. Chosen: the gains' error is several times that.
pub(super) const LEAST_COLUMNS_BIAS: f64 = 0.01;
/// The third cumulant falls from the weakest tilt to the strongest, by a share of itself. Chosen: hot pixels of a few
/// electrons then add about a tenth to the covariance.
pub(super) const FADES_UNDER_TILT: Threshold =
    Threshold::false_alarms(FOUR_SIGMA).harmless_below(0.2);
/// The most of its whole fall that a pattern has under the weakest tilt. Chosen: an even fall gives 0.23, a strong
/// pattern 0.4, and hot pixels of over 5 e⁻ more than a half.
pub(super) const FIRST_FADE_OF_A_PATTERN: f64 = 0.45;
/// An electron has another size in the overscan than in the active area. Chosen: as [`MISFIT`], with the slack of
/// [`WRONG_GAIN`].
pub(super) const OVERSCAN_DIFFERS: Threshold = MISFIT.with_slack(0.03);
/// The share of the third cumulant's misfit, in the logarithm, that the covariance over the step must have for the
/// gain to be blamed. Derived: midway between a gain, which gives 1, and a pattern, which gives a half.
pub(super) const STEP_SHARE_OF_A_GAIN: f64 = 0.75;
/// Or else it must not differ from the third cumulant by this much. Chosen: two errors, since either answer is a
/// suspect doubt, and only the cause is at stake.
pub(super) const STEP_FALLS_SHORT: Threshold = Threshold::false_alarms(2.0 * TWO_SIGMA);
/// From this difference on, the doubt no longer allows that it may be the gain. Chosen: as [`PEAK`].
pub(super) const STEP_CLEARLY_FALLS_SHORT: Threshold = Threshold::false_alarms(2.0 * FOUR_SIGMA);
/// The error that the baseline adds to the step, in read noises. Chosen: the same clocks read both sides of the edge.
pub(super) const BASELINE_STEP: f64 = 0.01;
/// The same, where the step alone raises a doubt. Chosen: sound darks must pass under a settling curve too.
pub(super) const ROUGH_BASELINE_STEP: f64 = 0.25;
/// The covariance then lies above the step, by a share of it. Chosen: three times the usual error of a gain.
pub(super) const COVARIANCE_OVER_STEP: Threshold =
    Threshold::false_alarms(FOUR_SIGMA).with_slack(0.1);
/// The fewest e⁻ of a full pixel. Chosen: far below any full well, and far above any step of the baseline.
pub(super) const LEAST_FULL_WELL: f64 = 1000.0;
/// The covariance of full pixels is under this share of their level. Chosen: no plausible error of a gain gives so little.
pub(super) const SHOT_NOISE_OF_A_FULL_WELL: f64 = 0.25;

// Columns.

/// An edge that is off by a smaller share of the transfers does no harm. Chosen: the value is off by the
/// same share, and the gains' error is several times that.
pub(super) const LEAST_EDGE_SHIFT: f64 = 0.005;
/// The share of the rows from which a cut of columns is told. Chosen: a cut in one block of a long frame may
/// be chance, and the profile shows it.
pub(super) const LEAST_ROWS_CUT: f64 = 0.03;
/// The standard errors of bias from which an excess of charge matters. Chosen: that adds 12 % to the rms error.
pub(super) const LEAST_EXCESS_BIAS: f64 = 0.5;
/// An excess from the edge on is a tail if it ends within this share of the window. Chosen: a wider one is
/// as likely the whole overscan against the start of the next row.
pub(super) const WIDEST_TAIL: f64 = 0.5;

// A stream.

/// Charge is missing across the break between the rows, as a share of the charge. Chosen: 3.6 errors, lower than
/// [`STREAM_UNEVEN`] as a second test must hold too; the cleaning moves some 5 % between the parts.
pub(super) const STREAM_BROKEN: Threshold = Threshold::false_alarms(1.6e-4).with_slack(0.05);
/// One of the three parts differs from the other two in any way. Chosen: 4.2 errors, with the same slack.
pub(super) const STREAM_UNEVEN: Threshold =
    Threshold::false_alarms(8e-5).among(3.0).with_slack(0.05);
/// The share of the charge that may seem to cross the break of a flushed register. Chosen: three times that slack.
pub(super) const FLUSHED_REMAINDER: f64 = 0.15;

// The register.

/// There is charge enough to judge the register's fit. Chosen: 3.6 errors, as [`REGISTER_DIFFERS`].
pub(super) const REGISTER_PEAK: Threshold = Threshold::false_alarms(1.6e-4);
/// A figure contradicts the paper's model, and moves the value by a share. Chosen: 3.6 errors; gains that are
/// 2 % off at random move it by under 3 %.
pub(super) const REGISTER_DIFFERS: Threshold = Threshold::false_alarms(3.2e-4).harmless_below(0.03);
/// The pairs that the fit needs to be tested at all. Derived: three pairs fit any three figures.
pub(super) const REGISTER_LEAST_PAIRS: usize = 4;
/// A trend of the gains must show in the loss and in the stage charge. Chosen: three errors, as one of them has
/// passed [`REGISTER_DIFFERS`] already.
pub(super) const TREND_SHOWS: Threshold = Threshold::false_alarms(2.0 * THREE_SIGMA);
/// The share of the stage charge's excess, in standard errors, that a trend of the gains may leave
/// unexplained. Chosen: the relation between the two holds to the first order only.
pub(super) const TREND_REMAINDER: f64 = 0.2;

// Shared noise.

/// The scan beside the peak shows noise that the controls have missed. Chosen: rare, since the error has been
/// widened whether or not there is a warning.
pub(super) const NOISE_IN_SCAN: Threshold = Threshold::false_alarms(1e-5);
/// The widening of the error from which that noise counts as left. Chosen: it then makes three quarters of the
/// variance.
pub(super) const NOISE_WIDENING: f64 = 2.0;
/// The columns from which the width of a row no longer limits its lines. Chosen: more lines than such a row
/// has room for are mostly the parts of a hump, which the controls take off and the scan checks.
pub(super) const WIDE_ROW: f64 = 144.0;

// Whether to search for another cabling. A false alarm costs only time.

/// The peak is clear enough to rule out a wrong spacing. Chosen: five errors, as the pairs are taken as
/// independent here, which understates the error.
pub(super) const CABLING_PEAK: Threshold = Threshold::false_alarms(FIVE_SIGMA);
/// Pairs differ, in any of three tests, by a share of their charge. Chosen: 5 % allows for wrong gains,
/// while a misplaced amplifier loses all of it. At a rate of 10⁻³, one faint misplaced frame in 150 went unsearched.
pub(super) const CABLING_UNEVEN: Threshold = Threshold::false_alarms(0.02).with_slack(0.05);
/// The share of the model's growth along the stages that tells the direction of the columns. Chosen: under much
/// light the errors of the gains make a slope too, but a far smaller one.
pub(super) const LEAST_GROWTH: f64 = 0.4;
