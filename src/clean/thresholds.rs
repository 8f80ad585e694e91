//! Every number that decides something in the cleaning. [`crate::threshold`] explains their comments.
//!
//! Changing one moves results, and so needs a new [`REVISION`](super::REVISION). The tests in
//! `tests/library/cleaning.rs` then tell whether the errors are still honest on every kind of noise.

use std::ops::RangeInclusive;

use crate::covariance::CorrelationLimit;
use crate::threshold::{FIVE_SIGMA, FOUR_SIGMA, THREE_SIGMA, Threshold};

// ---- Blocks and amplifiers ----

/// The fewest rows of a block that is cleaned.
/// Derived: the column means take one row's worth, and the scatter between rows needs two more.
pub(crate) const MIN_ROWS: usize = 3;

/// The fewest live columns of a channel that is used.
/// Chosen: with fewer, an offset and a slope leave too little of a row.
pub(crate) const MIN_COLUMNS: usize = 6;

/// How many times noisier or quieter than the typical one an amplifier may be, in rms.
/// Chosen: healthy ones differ twofold.
pub(super) const WILD_NOISE_RATIO: f32 = 5.0;

/// That ratio before the lines are removed.
/// Chosen: pickup alone can make an amplifier several times louder.
pub(super) const WILD_NOISE_RATIO_WITH_LINES: f32 = 20.0;

/// A pixel is clamped to this many times its channel's typical largest pixel of a row, plus
/// [`HUGE_PIXEL_FLOOR`].
/// Chosen: it stays far past any outlier limit, and its rounding in `f32` far under the noise.
pub(super) const HUGE_PIXEL_RATIO: f32 = 100.0;

/// The e⁻ up to which no pixel is clamped.
/// Chosen: it keeps the clamp far from real charge in a channel with hardly any noise.
pub(super) const HUGE_PIXEL_FLOOR: f32 = 1000.0;

/// A variance is at most this many times what a robust width gives, plus [`VARIANCE_BOUND_FLOOR`].
/// Chosen: it leaves room for the error of a width from a few hundred pixels.
pub(super) const VARIANCE_BOUND_RATIO: f32 = 2.0;

/// The e⁻² that are added to that bound.
/// Chosen: a median deviation misses single electrons while they are rare, and they then add less than this.
pub(super) const VARIANCE_BOUND_FLOOR: f32 = 1.0;

/// In partly lit rows, the width is the deviation that this percentage of the pixels lie within.
/// Chosen: it follows the brightest sixth or so of the columns, which must not pass for outliers.
pub(super) const PARTLY_LIT_PERCENTILE: usize = 90;

// ---- Outliers ----

/// The logarithm of the odds against an outlier by chance.
/// Chosen: e⁻²³ is 10⁻¹⁰, so one block of a million pixels in 10⁴ loses a sound one on either side.
pub(super) const OUTLIER_LOG_ODDS: f64 = 23.0;

/// The logarithm of the odds for a faint track, in a block that has lost rows already.
/// Chosen: where tracks have been found, fainter ones are likely, and a lost row does less harm than they do.
pub(super) const OUTLIER_LOG_ODDS_AMONG_TRACKS: f64 = 10.0;

/// The limits allow for this many times the charge that is seen.
/// Chosen: the last stages hold more than the mean.
pub(super) const CHARGE_MARGIN: f64 = 1.5;

/// The e⁻ per packet that the limits allow for besides.
/// Chosen: it is enough for charge that is too rare to have shown itself.
pub(super) const UNSEEN_CHARGE: f64 = 0.03;

/// The most rounds of the search for outliers.
/// Chosen: each finds outliers about six times fainter than the last, so this only bounds the time.
pub(super) const OUTLIER_ROUNDS: usize = 24;

/// In a block of n rows, what is under this many n-ths of the worst outlier may be its echo.
/// Chosen: the column means put one n-th of it into every other row, and this is twice that.
pub(super) const OUTLIER_ECHO: f32 = 2.0;

/// A round masks the outliers that reach the echo's share of the worst one, kept within these shares.
/// Chosen: the fit to its row spreads some of an outlier too, which sets the lower end. The upper one is
/// reached only under [`MIN_ROWS`] rows, where the share would be 1 or more and nothing would be masked.
pub(super) const OUTLIER_SHARE_IN_ONE_ROUND: RangeInclusive<f32> = 0.15..=0.7;

/// A round masks the faint tracks that reach this share of the worst one.
/// Chosen: a track lifts the fitted offset of its row, so that the rest of that row looks low.
pub(super) const FAINT_TRACK_SHARE_IN_ONE_ROUND: f32 = 0.5;

/// An outlier is a track if the other readings of its packet show over this share of it.
/// Chosen: it is half way between a glitch, of which they show nothing, and charge.
pub(super) const SEEN_BY_OTHERS: f32 = 0.5;

/// The other readings of a packet count if they have this share of a pixel's own weight.
/// Chosen: less is the rounding that is left when no other channel reads the packet.
pub(super) const LEAST_OTHER_WEIGHT: f32 = 1e-3;

/// The packets that go on each side of a glitch.
/// Chosen: an amplifier may spread a glitch into the next pixel.
pub(super) const GLITCH_PACKETS: usize = 1;

/// The rows that go with a track: its own, and one on each side.
/// Chosen: its faint ends lie in the neighbouring rows, and escape any limit.
pub(super) const ROWS_LOST_TO_A_TRACK: usize = 3;

/// The rows that a patch reaches to each side of a track's pixel.
/// Chosen: one more than whole rows do, since a patch leaves the rest of each row in.
pub(super) const PATCH_ROWS: usize = 2;

/// The packets that a patch reaches to each side of a track's pixel.
/// Chosen: it covers a track's faint ends, at a cost that many tracks can bear.
pub(super) const PATCH_PACKETS: usize = 8;

/// Tracks cost whole rows only if this share of the block's rows would be left.
/// Chosen: a quarter of the rows doubles the error.
pub(super) const LEAST_SHARE_OF_ROWS_LEFT: f32 = 0.25;

/// They must leave this many rows, too.
/// Chosen: it is one more than [`MIN_ROWS`].
pub(super) const LEAST_ROWS_LEFT: f32 = 4.0;

/// The fewest rows in which a bright column is told from tracks.
/// Chosen: with fewer, a track may fill half of a column.
pub(super) const BRIGHT_COLUMN_ROWS: usize = 12;

/// A column is bright if this many times its width passes the limit on outliers.
/// Chosen: a limit lies at 6.8 σ or more, so such a column is twice as wide as the rest.
pub(super) const WIDTHS_TO_THE_LIMIT: f32 = 3.5;

/// By how much that multiple of a column's width must pass the limit. The error of a width from n rows is
/// taken as 1/√n of it, where a median deviation really has 1.17/√n.
/// Chosen: three such errors will do, since only columns that hold an outlier are tried.
pub(super) const WIDE_COLUMN: Threshold = Threshold::false_alarms(THREE_SIGMA);

/// When a row's power is too high, for each row and channel. It is 5.6 standard errors.
/// Chosen: one block of 256 rows and 16 channels in 20 000 then loses a sound row.
pub(super) const LOUD_ROW: Threshold = Threshold::false_alarms(1.071_759_025_831e-8);

/// The single electrons that do not count towards a row's power.
/// Chosen: where electrons are resolved, a few of them would make a row loud, and they are the signal.
pub(super) const EXCUSED_ELECTRONS: f32 = 15.0;

// ---- The modes of the baseline ----

/// A row may lose one mode for so many of its pixels, within [`MODES_OF_A_ROW`].
/// Chosen: each mode takes one pixel's worth of the charge, and two thirds should be left.
pub(super) const PIXELS_PER_MODE: usize = 3;

/// The modes that the narrowest row may lose, and the widest.
/// Chosen: the first is an offset, a slope and two lines, and the second bounds the time.
pub(super) const MODES_OF_A_ROW: RangeInclusive<usize> = 6..=48;

/// The highest degree of a row's polynomial.
/// Chosen: it follows about four cycles in a row, and waves suit anything faster.
pub(super) const HIGHEST_DEGREE: usize = 7;

/// The highest order of a line's envelope.
/// Chosen: a line that wanders further is better followed by a second one beside it.
pub(super) const HIGHEST_ENVELOPE_ORDER: usize = 3;

/// A peak raises the polynomial's degree if it has fewer cycles in a row than this, plus half that degree.
/// Chosen: a polynomial follows half a cycle for each degree, and its next two reach about this much further.
pub(super) const SLOW_PEAK_CYCLES: f64 = 2.0;

/// A peak raises the order of a line's envelope if it differs from the line by fewer cycles in a row than
/// this, plus half that order.
/// Chosen: the remnant of a line lies at the rim of the notch that its modes have cut.
pub(super) const WANDERING_LINE_CYCLES: f64 = 1.5;

/// Two lines get envelopes if they differ by fewer cycles in a row than this.
/// Chosen: such lines shift each other's peaks, so neither frequency is quite right.
pub(super) const CLOSE_LINES_CYCLES: f64 = 4.0;

/// A line gets an envelope if it stands this many times above its surroundings.
/// Chosen: a slight error of frequency leaves a thousandth of its power, which is then 3 % of the noise there.
pub(super) const STRONG_LINE_EXCESS: f64 = 30.0;

/// A row with holes is fitted if it has this many valid pixels for each mode, and for one more.
/// Chosen: the fit should leave over half of the row.
pub(super) const VALID_PIXELS_PER_MODE: usize = 2;

/// The rounds in which the fits to the columns and to the rows take turns, where holes couple them.
/// Chosen: each shrinks what is left by about the share of the holes.
pub(super) const ROUNDS_WITH_HOLES: usize = 3;

/// A shape whose norm is under this, once the earlier modes are out of it, is no new mode.
/// Chosen: it is far above the rounding of `f64`, and far under the norm of any real shape.
pub(super) const LEAST_MODE_NORM: f64 = 1e-5;

/// The share of its diagonal that is added to a matrix of products, so that it stays solvable.
/// Chosen: it is above the rounding of sums in `f32`.
pub(super) const ROUNDING_RIDGE: f64 = 1e-5;

// ---- Settling curves ----

/// The decay lengths that are tried, in pixels.
/// Chosen: two or three of them follow any other closely.
pub(super) const SETTLING_LENGTHS: [f64; 6] = [1.0, 3.0, 9.0, 27.0, 81.0, 243.0];

/// When the rows hold too much of a curve, for each length.
/// Chosen: a false alarm costs only one pixel of each row.
pub(super) const SETTLING_CURVE: Threshold = Threshold::false_alarms(FOUR_SIGMA);

/// The most curves that are fitted.
/// Chosen: it is one more than any one curve needs.
pub(super) const MOST_SETTLING_CURVES: usize = 4;

/// A curve of which the modes leave under this share of the power is a mode already.
/// Chosen: only the rounding of `f32` is left of it.
pub(super) const LEAST_NEW_POWER: f32 = 1e-6;

// ---- Lines ----

/// When a frequency stands above its surroundings. It is 5.3 standard errors.
/// Chosen: a spectrum has up to some thousand frequencies, so white noise gives a line in about one of 10⁴.
pub(super) const SPECTRAL_LINE: Threshold = Threshold::false_alarms(5.790_134_039_965e-8);

/// The single channels' periodograms that a block is judged by.
/// Chosen: their mean is good to about 4 %, and fainter lines are sought in the coadded row.
pub(super) const SAMPLED_PERIODOGRAMS: usize = 512;

/// The most rounds of the search for lines in single channels.
/// Chosen: each finds lines about six times fainter than the last, so this only bounds the time.
pub(super) const LINE_ROUNDS: usize = 8;

/// The most rounds of the search for faint lines.
/// Chosen: each fits the common mode again, which is slow.
pub(super) const FAINT_LINE_ROUNDS: usize = 3;

/// The independent frequencies on each side whose median is the continuum.
/// Chosen: they are enough for a median that a few lines do not move.
pub(super) const CONTINUUM_REACH: usize = 12;

/// The continuum allows for a notch only down to this share of white noise.
/// Chosen: in a deeper notch little but rounding is left to scale up.
pub(super) const DEEPEST_NOTCH_IN_CONTINUUM: f32 = 0.2;

/// A peak in a notch is set against at least this share of the continuum.
/// Chosen: otherwise any scrap at the bottom of a notch would be a line.
pub(super) const DEEPEST_NOTCH_UNDER_PEAK: f32 = 0.5;

/// A line counts by the share of it that passes the filter, but by this share at least.
/// Chosen: a very strong slow line does harm even through the filter.
pub(super) const LEAST_FILTER_GAIN: f32 = 0.05;

/// The relative scatter that is assumed for the spectrum of one row.
/// Chosen: it is 1 for a periodogram, and a fifth more for the error of its continuum.
pub(super) const SCATTER_OF_ONE_ROW: f32 = 1.2;

/// Peaks under this share of the highest wait until it is gone.
/// Chosen: it is three times a line's side lobes, which reach 5 % of it.
pub(super) const SIDE_LOBE_SHARE: f32 = 0.15;

/// A peak is a hump if both its shoulders reach this share of it, and pass [`SHOULDER`].
/// Chosen: a line has under 2 % of its height there.
pub(super) const SHOULDER_SHARE: f32 = 0.12;

/// When a shoulder stands out of the scatter of single frequencies. It is 1.3 standard errors.
/// Chosen: a low bar will do, since both shoulders must pass it, and each is a mean of two.
pub(super) const SHOULDER: Threshold = Threshold::false_alarms(9.680_048_458_561e-2);

/// When the rows bend alike in all channels.
/// Chosen: a false alarm costs only two pixels of each row.
pub(super) const BENT_ROWS: Threshold = Threshold::false_alarms(FOUR_SIGMA);

/// The fewest channels whose coadded row is searched for lines after decorrelation.
/// Chosen: that step puts ripples into the coadded row's spectrum, which with fewer would pass for lines.
pub(super) const CHANNELS_FOR_COADDED_SEARCH: usize = 8;

/// Nor is that coadded row searched if lines have taken over this share of white noise.
/// Chosen: many lines deepen those ripples.
pub(super) const LINE_SHARE_FOR_COADDED_SEARCH: f64 = 0.03;

/// So many decorrelated rows count as one independent row.
/// Chosen: that allows twice the usual scatter, which covers the ripples.
pub(super) const DECORRELATED_ROWS_AS_ONE: usize = 4;

/// The fewest channels whose coadded row has the teeth of a comb.
/// Chosen: with fewer, the sources hold much of any wave, and so cannot tell a tooth from a line.
pub(super) const CHANNELS_FOR_TEETH: usize = 4;

/// Teeth are as narrow as lines unless a row is over this many times as wide as all stages reach.
/// Chosen: that ratio is a tooth's width in independent frequencies, and wider peaks are taken for humps.
pub(super) const WIDEST_TOOTH: f64 = 5.0;

/// A tooth has over this many cycles in one spacing.
/// Derived: teeth lie at whole cycles, and this is half way to the first.
pub(super) const LOWEST_TOOTH_CYCLES: f64 = 0.5;

/// A peak is a tooth if the sources hold this share of its wave, beyond what they hold of any wave.
/// Chosen: a wave in step with a source is held wholly, so a tenth takes in the tooth's flanks.
pub(super) const TOOTH_SHARE: f64 = 0.1;

/// A peak of the column means is reported as a line if it has over this many cycles in a row.
/// Chosen: anything slower is a settling curve.
pub(super) const FIXED_LINE_CYCLES: f64 = 4.0;

/// Two lines are reported as one if their frequencies differ by less, in cycles per pixel.
/// Chosen: it is what a row of 500 pixels resolves.
pub(super) const SAME_LINE_FREQUENCY: f64 = 2e-3;

/// The most lines that are reported.
/// Chosen: it bounds the size of saved sums.
pub(super) const MOST_REPORTED_LINES: usize = 64;

// ---- Shared noise and the filter ----

/// The rows that tell whether there is a common mode, and fit it.
/// Chosen: so many rows of a few hundred pixels tell the variances to about 1 %.
pub(super) const SHARING_SAMPLE_ROWS: usize = 64;

/// When sources of shared noise are sought in all rows, even if the noise is white. It is 2.5 standard errors.
/// Chosen: a false alarm costs only time, and the filter's own correlations raise χ² by a tenth.
pub(super) const FAINT_SHARING: CorrelationLimit = CorrelationLimit {
    chance: Threshold::false_alarms(6.209_665_325_776e-3),
    inflation: 1.1,
    room: 0.0,
};

/// When a common mode is fitted.
/// Chosen: that step is slow and adds read noise, so it must be clearly needed, with few pairs too.
pub(super) const CLEAR_SHARING: CorrelationLimit =
    CorrelationLimit { chance: Threshold::false_alarms(FIVE_SIGMA), inflation: 1.3, room: 10.0 };

/// The instants, for each channel, without which no common mode is fitted.
/// Chosen: the fit then takes a tenth of what the sample holds, at most.
pub(super) const INSTANTS_PER_CHANNEL: usize = 10;

/// By how much a source's eigenvalue must pass the edge that chance gives. Its error is taken as the
/// strongest eigenvalue over the root of the products.
/// Chosen: each pair has a window of its own, so each sees a strong source a little differently.
pub(super) const NOISE_SOURCE: Threshold = Threshold::false_alarms(THREE_SIGMA);

/// The rounds in which the sources are taken out of the channels' own variances.
/// Chosen: the couplings only tell the controls where to look, so they need not be exact.
pub(super) const SOURCE_ROUNDS: usize = 3;

/// The sources may leave no less than this share of a channel's first variance.
/// Chosen: it keeps a channel's own noise from falling to nothing, the Heywood case of factor analysis.
pub(super) const LEAST_OWN_SHARE: f64 = 0.5;

/// The most sources that the controls fit.
/// Chosen: that is enough for four boards, and noise that all of them share.
pub(super) const MOST_SOURCES: usize = 5;

/// A source is dropped if the others hold this share of its power.
/// Chosen: the controls could not tell it from them.
pub(super) const SOURCE_HELD_BY_OTHERS: f64 = 0.98;

/// When noise is not white, so that its block is filtered. It is 3.5 standard errors, and the rate is
/// that of each side.
/// Chosen: a false alarm adds only 5 % to the error of one block in 2000.
pub(super) const NOT_WHITE: Threshold = Threshold::false_alarms(2.326_290_790_355e-4);

/// The share of the spacing that the filter reaches.
/// Chosen: adjacent stages share their common mode one spacing from the charge, and it has some width.
pub(super) const FILTER_REACH_IN_SPACINGS: f64 = 0.75;

/// The reach from which the filter fits a parabola to the neighbours.
/// Chosen: a parabola then follows smooth noise better than a plain mean, for the same cost in error.
pub(super) const PARABOLA_REACH: usize = 9;

/// The farthest that a plain mean of the neighbours reaches.
/// Chosen: ten neighbours add 5 % to the error, and more would follow smooth noise worse.
pub(super) const PLAIN_MEAN_REACH: usize = 5;

// ---- Crosstalk ----

/// A row makes ghosts if the active packets beside its overscan have this rms, in e⁻, about their columns' means.
/// Derived: with a crosstalk of 10⁻³, fainter ones add under 2·10⁻³ e⁻ to a packet, which is 3·10⁻⁶ a transfer.
pub(super) const BRIGHT_ROW_RMS: f64 = 25.0;

/// When a block shows ghosts.
/// Chosen: a false alarm costs only a doubt, and ghosts that escape it add about a tenth of the block's error.
pub(super) const GHOSTS_SHOW: Threshold = Threshold::false_alarms(1e-4);

/// The most times that ghosts are fitted.
/// Chosen: each leaves about a tenth of them, unless the light changes from row to row.
pub(super) const CROSSTALK_ROUNDS: usize = 4;

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    #[test]
    fn the_rates_give_the_standard_errors_that_their_comments_state() {
        let stated = [
            (LOUD_ROW, 5.6),
            (SPECTRAL_LINE, 5.3),
            (SHOULDER, 1.3),
            (FAINT_SHARING.chance, 2.5),
            (NOT_WHITE, 3.5),
        ];
        for (threshold, errors) in stated {
            assert_relative_eq!(threshold.errors(), errors, epsilon = 1e-9);
        }
    }
}
