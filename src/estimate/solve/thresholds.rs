//! Every number that decides something while a region is solved. [`crate::threshold`] says how to read
//! their origins.

use crate::threshold::{
    EIGHT_SIGMA, FIVE_SIGMA, ONE_AND_A_HALF_SIGMA, SIX_SIGMA, TEN_SIGMA, THREE_SIGMA,
    TWO_AND_A_HALF_SIGMA, TWO_SIGMA, Threshold,
};

// ---- Σ, the weights and the error ----

/// The least share of a pixel's variance that Σ takes for read noise, under the paper's estimators.
/// Chosen: it only has to keep Σ positive definite.
pub const LEAST_NOISE_SHARE: f64 = 1e-3;

/// The same share after cleaning, where Σ gives only the weights, and in the test of agreement.
/// Chosen: with much charge the read noise is a small difference of large numbers, and weights that
/// follow its error cost more than they gain.
pub const LEAST_NOISE_SHARE_OF_WEIGHTS: f64 = 0.1;

/// The degrees of freedom from which the scatter between rows alone gives the error.
/// Chosen: an error from f degrees of freedom is itself uncertain by 1/√(2f), which is a sixth here.
pub const TRUSTED_FREEDOM: f64 = 18.0;

/// Student's t is taken to have at least so many degrees of freedom.
/// Derived: its variance f/(f − 2) is finite only for f > 2.
pub const LEAST_STUDENT_FREEDOM: f64 = 3.0;

/// The degrees of freedom that a fit of empirical weights needs for each pair.
/// Chosen: by Wishart's distribution, fitted weights then have under 4/3 of the least variance.
pub const FREEDOM_FOR_EACH_WEIGHT: usize = 4;

/// The degrees of freedom that this fit needs besides.
/// Chosen: it leaves the error of a single pair a little over [`TRUSTED_FREEDOM`].
pub const FREEDOM_BESIDE_WEIGHTS: usize = 20;

/// A pair's response to spurious charge counts as `T_i` itself if it differs by less than this share.
/// Chosen: it is far above the rounding of the sums, and far below any effect of the cleaning.
pub const ROUNDING_OF_TRANSFERS: f64 = 1e-12;

// ---- Shared noise ----

/// The share of the value's variance that subtracting the controls may cost on white noise, roughly.
/// Chosen: it is 1.5 % of the error. `cleaning::costs_little_more_than_the_optimum` bounds the cost.
pub const CONTROLS_BUDGET: f64 = 0.03;

/// However little the controls cost, their mean is subtracted only beyond so many standard errors.
/// Derived: noise alone gives a squared pull of 1 on average, so a smaller one leaves nothing to explain.
pub const LEAST_CONTROLS_PULL: f64 = 1.0;

/// The controls of the single lags must be clearer than their mean, by so many standard deviations of
/// their χ².
/// Chosen: this is a second look at the same controls, and a χ² of few lags has a long tail.
pub const EXTRA_DEVIATIONS_BY_LAG: f64 = 1.5;

/// From when the lag scan of the controls shows shared noise. Its χ² is taken as Gaussian.
/// Chosen: with many degrees of freedom, what chance lets through is a small share and costs little.
pub const CONTROLS_SCAN_SHOWS_NOISE: Threshold = Threshold::false_alarms(ONE_AND_A_HALF_SIGMA);

/// From when the null test fails, and widens the error. Its χ² is taken as Gaussian.
/// Chosen: a false alarm widens the error only a little, and a miss leaves a bias.
/// `device::noise_that_is_left_widens_the_error` has a case that must fail it.
pub const NULL_TEST_FAILS: Threshold = Threshold::false_alarms(TWO_AND_A_HALF_SIGMA);

/// The least share of a mean square that is put down to chance.
/// Chosen: it only keeps the widening finite.
pub const LEAST_CHANCE_SHARE: f64 = 1e-12;

/// The scan's points up to this offset tell how much the peak should scatter.
/// Chosen: the scan reaches no farther on the side of lag 0.
pub const NEAR_THE_PEAK: usize = 7;

/// The rows that the scatter beside the peak counts for, where it is larger than that of the peak.
/// Chosen: it then prevails in a frame of few rows, and fades in one of hundreds.
pub const ROWS_BESIDE_THE_PEAK: f64 = 40.0;

/// The scatter beside the peak adds at most this share to the variance.
/// Chosen: a larger gap is hardly the chance of few rows, which is all that this is to mend.
pub const LARGEST_SHORTFALL: f64 = 1.0;

/// The part of the peak that is beyond this counts as charge, which the cleaning may have spread.
/// Chosen: a peak that is only noise must not excuse a scan that is not flat.
pub const PEAK_IS_CHARGE: Threshold = Threshold::false_alarms(TWO_SIGMA);

/// The null test allows each point of the scan the share of the charge that so many row modes take.
/// Chosen: the offset and the slope are two modes, whose effect is put back only roughly.
pub const MODES_OF_THE_BASELINE: f64 = 1.5;

/// It allows so many more for each line that was removed.
/// Chosen: a line is two modes, a sine and a cosine, and the rest is margin.
pub const MODES_OF_A_LINE: f64 = 2.5;

/// The scan is reported as if subtracting the controls left at least this share of the peak.
/// Chosen: it only keeps the reported scan finite.
pub const LEAST_SHARE_OF_PEAK: f64 = 0.1;

/// The variance of the controls in the third cumulant's divisor, over that of the pairs, is taken as
/// this over the number of channels.
/// Chosen: with two amplifiers the controls have as much noise as the pair.
pub const CONTROLS_NOISE_IN_TRIPLES: f64 = 2.0;

/// The same figure for a part of a stream's products.
/// Chosen: it is a rough figure, above that of the triples, and a high one only hides a faint fault.
pub const CONTROLS_NOISE_IN_PARTS: f64 = 8.0;

// ---- The agreement of the pairs ----

/// From when the pairs disagree. It serves for their χ², and again for the worst of the amplifiers.
/// Chosen: the two tests together warn of under one sound frame in a thousand.
pub const PAIRS_DISAGREE: Threshold = Threshold::false_alarms(4e-4);

/// Each pair may differ from the others by this share of its charge, beside its error.
/// Chosen: gains are seldom known better.
pub const SLACK_OF_A_PAIR: f64 = 0.02;

/// The amplifiers that it takes to blame one of them.
/// Derived: of three, one that reads low cannot be told from two that read high.
pub const LEAST_AMPLIFIERS_TO_BLAME: usize = 4;

/// An amplifier is named if it explains over this share of what χ² has beyond its degrees of freedom.
/// Chosen: it must explain more than it leaves.
pub const SHARE_THAT_A_CULPRIT_EXPLAINS: f64 = 0.5;

/// The register's fit explains the pairs if it explains over this share of the same excess.
/// Chosen: with much charge no fit is exact, so most of the excess must do.
pub const SHARE_THAT_THE_REGISTER_EXPLAINS: f64 = 0.7;

/// Faulty amplifiers are preferred to the register's fit if they lower χ² by this much more.
/// Chosen: they are picked from many, so they pay what Akaike's criterion asks for one more parameter.
pub const CULPRIT_BEATS_REGISTER: f64 = 2.0;

/// Some pairs cannot be told from all pairs, if they have under this share of the information on the
/// common charge to themselves.
/// Chosen: it is far above rounding, and far below the share of any real pair.
pub const LEAST_OWN_INFORMATION: f64 = 1e-9;

// ---- The register's fit ----

/// The transfer loss is held above this while it is fitted.
/// Chosen: a negative loss is noise or a trend of the gains, and `(1 − loss)^k` must stay moderate.
pub const LEAST_TRANSFER_LOSS: f64 = -0.2;

/// The transfer loss is held below this while it is fitted.
/// Chosen: no usable register loses so much, and the model divides by `1 − loss`.
pub const LARGEST_TRANSFER_LOSS: f64 = 0.5;

/// From when there is charge enough to follow its loss beyond the first order.
/// Chosen: the slope by the loss is in proportion to the charge, which is then known to a tenth.
pub const CHARGE_SHOWS_ITS_LOSS: Threshold = Threshold::false_alarms(TEN_SIGMA);

/// The most steps that the fit takes.
/// Chosen: the model is nearly linear, so a few are enough.
pub const REGISTER_STEPS: usize = 8;

/// The fit ends at a step that moves the loss by less.
/// Chosen: it is far below the error of any frame, which is some 10⁻³.
pub const LOSS_HAS_SETTLED: f64 = 1e-7;

// ---- The edge of the active area ----

/// The end of the overscan starts after so many eighths of its bins.
/// Chosen: it is short enough to be clean if the edge is far off, and still has some columns.
pub const EIGHTHS_BEFORE_THE_END: usize = 7;

/// Most of the overscan is lit if its end holds clearly under this share of its median charge.
/// Chosen: it lies midway between a flat overscan and one whose end is dark.
pub const SHARE_IN_A_CLEAN_END: f64 = 0.5;

/// How clearly the end must lie below that share.
/// Chosen: the median is the more precise level, so chance must not displace it.
pub const END_IS_CLEANER: Threshold = Threshold::false_alarms(FIVE_SIGMA);

/// The bins before an edge that give the height of the plateau.
/// Chosen: so many average the noise of the outline's few rows, and are a small part of an active area.
pub const PLATEAU_BINS: usize = 128;

/// One in so many of those bins is left out at each extreme.
/// Chosen: stars and hot columns are rarer than that.
pub const TRIMMED_ONE_IN: usize = 10;

/// A plateau is sought at so many places, evenly spaced up to the given edge.
/// Chosen: one of them still lies in the light if the given edge is up to four times too far.
pub const PLATEAU_PROBES: usize = 4;

/// From when a plateau is lit.
/// Chosen: it is picked as the highest of several, and a dark frame must show no edge.
pub const PLATEAU_IS_LIT: Threshold = Threshold::false_alarms(FIVE_SIGMA);

/// In the search for the edge, a bin counts for at most so many heights of the plateau, plus
/// [`CLIP_IN_NOISES`].
/// Chosen: one hot column must not outweigh the dark columns before it.
pub const CLIP_IN_HEIGHTS: f64 = 2.0;

/// That limit grows by so many times the variance that noise gives the mean of a packet's readings.
/// Chosen: the noise on a faint plateau must not be clipped, or the plateau would seem lower.
pub const CLIP_IN_NOISES: f64 = 4.0;

/// The log-likelihood by which another edge must beat the given one.
/// Chosen: if the model of the noise holds, chance takes a likelihood ratio to e¹² in at most 6·10⁻⁶ of
/// all frames, on each side.
pub const LOG_ODDS_OF_ANOTHER_EDGE: f64 = 12.0;

/// The bins on each side of a step that must show it. Half as many must tell two areas apart.
/// Chosen: a tail or a glow changes clearly over so many, and a plateau does not.
pub const STEP_BINS: usize = 16;

/// A level at which some bins should lie. Both figures are shares of the plateau's height.
#[derive(Debug, Clone, Copy)]
pub struct Level {
    pub share: f64,
    pub tolerance: f64,
}

/// How far chance may put some bins from a [`Level`], beyond its tolerance.
/// Chosen: a true step must pass several such tests.
pub const OFF_THE_LEVEL: Threshold = Threshold::false_alarms(2.0 * THREE_SIGMA);

/// The level of columns that belong to the plateau.
/// Chosen: light is uneven, but deferred charge lies far lower and a tail falls off.
/// `device::deferred_charge_and_tails_are_not_taken_for_an_edge` has such cases.
pub const LIT: Level = Level { share: 1.0, tolerance: 0.3 };

/// The level of the columns past a step.
/// Chosen: it leaves room for deferred charge.
pub const DARK: Level = Level { share: 0.0, tolerance: 0.1 };

/// The level of the last columns before an edge that comes earlier than given.
/// Chosen: no tail can imitate an early edge, so the light may be more uneven than [`LIT`].
pub const LIT_BEFORE_AN_EARLY_EDGE: Level = Level { share: 1.0, tolerance: 0.5 };

/// The level of the columns between such an edge and the given one.
/// Chosen: a shaded part of the active area can imitate it, so they must be darker than [`DARK`].
pub const DARK_AFTER_AN_EARLY_EDGE: Level = Level { share: 0.0, tolerance: 0.05 };

/// Other columns are lit instead of the expected ones only if they are so many times as bright.
/// Chosen: uneven light seldom differs so much between the two ends of a row.
pub const BRIGHTER_THAN_EXPECTED: f64 = 2.0;

/// How clearly they must be brighter.
/// Chosen: the errors come from a model of the noise, and the finding calls all images mirrored.
pub const OTHER_COLUMNS_ARE_LIT: Threshold = Threshold::false_alarms(EIGHT_SIGMA);

// ---- The size of an electron ----

/// From when the second cumulant is clear enough to divide by.
/// Chosen: a ratio to a figure that is less clear has no Gaussian error.
pub const CHARGE_GIVES_A_RATIO: Threshold = Threshold::false_alarms(SIX_SIGMA);

/// The relative error that the cleaning adds to that ratio.
/// Chosen: the share that the cleaning takes from the triples is known only about so well.
pub const ERROR_OF_TRIPLES_RESPONSE: f64 = 0.002;

/// The error of the step from one tilt's ratio to the next, as a share of the larger of their errors.
/// Chosen: both rest on the same packets, so much of their noise cancels.
pub const ERROR_OF_A_TILT_STEP: f64 = 0.5;

/// The part of such a step that is beyond this is put down to hot pixels.
/// Chosen: a false alarm only widens an error.
pub const TILT_SHOWS_HOT_PIXELS: Threshold = Threshold::false_alarms(THREE_SIGMA);

/// What hot pixels still add under one tilt, as a share of what the step to it has taken off.
/// Chosen: it depends on their charges, which are not known.
/// `gain::hot_pixels_do_not_pass_for_a_wrong_gain` has one case.
pub const HOT_PIXELS_LEFT: f64 = 0.7;

/// The least share of that remainder which the next tilt keeps.
/// Chosen: a step that is lost in the noise does not show that the hot pixels are gone.
pub const HOT_PIXELS_FADE_TO: f64 = 0.35;

/// From when the last step shows that the charge is not made of equal electrons. The slack is a share
/// of the ratio.
/// Chosen: a false alarm can cost the calibration its gains, and half a per cent does no harm.
pub const LAST_TILT_STILL_MOVES: Threshold = Threshold::false_alarms(FIVE_SIGMA).with_slack(0.005);

// ---- Plans ----

/// The factor by which the cleaning raises the variance on white noise.
/// Chosen: the baseline takes a row of each block and two pixels of each row, and the controls add a
/// little. docs/noise.md has 2 % in the error for the laboratory sensor.
pub const COST_OF_CLEANING: f64 = 1.03;

/// The same factor for a stream, without the two pixels that each side of the break loses.
/// Simulated: `stream::the_laboratory_gains_what_is_planned` holds the planned error to the real one.
pub const COST_OF_CLEANING_A_STREAM: f64 = 1.02;
