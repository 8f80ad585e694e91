//! The numbers that decide something in a calibration. See [`crate::threshold`].

use std::ops::RangeInclusive;

use crate::threshold::{FIVE_SIGMA, FOUR_SIGMA, THREE_SIGMA, Threshold};

// The look at a frame.

/// The standard deviations from which a step between pixels is a feature. Chosen: noise never reaches it.
pub(super) const STANDS_OUT: f32 = 6.0;

/// A row's first piece is its overscan if it has less than this share of the last one's noise.
/// Chosen: two empty pieces differ by 5 %.
pub(super) const FIRST_END_IS_QUIETER: f64 = 0.75;

/// The e⁻ in a pixel that make a frame lit. Chosen: with fewer, a step in the baseline could pass for light.
pub(super) const LEAST_LIGHT: f64 = 30.0;

/// The variance of lit pixels, over the read noise's. Chosen: the shot noise then equals the read noise.
pub(super) const SHOT_NOISE_SHOWS: f64 = 2.0;

/// The read noises from which a level with no shot noise is saturated light.
/// Chosen: no baseline settles by as much.
pub(super) const LIGHT_WITHOUT_NOISE: f64 = 100.0;

/// The share of features that makes a scene. Chosen: a few bad columns and tracks stay below it.
pub(super) const SCENE_HAS_FEATURES: f64 = 0.015;

// Frames that belong together.

/// Two frames differ in the logarithm of their read noise.
/// Chosen: the slack covers the shot noise of the spurious charge, and readout modes differ by more.
pub(super) const NOISES_DIFFER: Threshold = Threshold::false_alarms(THREE_SIGMA).with_slack(0.03);

/// The most by which the levels of a pair may differ. Chosen: a ladder that doubles with each flat still pairs.
pub(super) const LEVELS_OF_A_PAIR: f64 = 2.2;

/// The most by which their read noises may differ. Derived: a mean of two frames differs by √2.
pub(super) const NOISES_OF_A_PAIR: f64 = 1.3;

/// The share by which the levels of a pair usually differ. Chosen: it weighs as one file between the two.
pub(super) const LIKE_LEVEL: f64 = 0.2;

/// The same for their read noises. Derived: about twice the error of a look.
pub(super) const LIKE_NOISE: f64 = 0.03;

/// The errors by which two read noises may differ before that counts against their pair.
/// Chosen: chance passes it in one pair of twenty, and then by little.
pub(super) const NOISE_BY_CHANCE: f64 = 2.0;

/// By how much, in the logarithm, a gain may miss the square of the noise in a mean of frames.
/// Chosen: it only picks the words of a message.
pub(super) const MEAN_OF_FRAMES_FITS: f64 = 0.3;

// Cabling and edges.

/// The frames that are tried first for the cabling. Chosen: one would do, and a second guards against it.
pub(super) const FRAMES_FOR_CABLING: usize = 2;

/// The rows of a lit frame that are read for it. Chosen: ten would show it, but some may lie in the dark.
pub(super) const ROWS_FOR_CABLING: usize = 64;

/// The read noises at which the steps between a flat's rows are cut off for it.
/// Derived: that is 2.8 σ of a step in the dark, and under the 5 σ at which an amplifier is wild.
pub(super) const STEPS_ARE_CUT_AT: f64 = 4.0;

/// The lit frames that vote on the edges. Chosen: enough to outvote one, and few enough to cost nothing.
pub(super) const VOTERS: RangeInclusive<usize> = 4..=16;

/// The quantile over the rows that gives a column's light. Chosen: 70 % of the rows may lie in the dark.
pub(super) const LIT_ROWS_QUANTILE: f64 = 0.75;

/// The share of the brightest columns under which there is no light. Chosen: crosstalk stays below it.
pub(super) const LIGHT_ENDS_BELOW: f32 = 0.05;

/// The share of the light that the first column of overscan may hold.
/// Derived: a CTI of 10⁻⁴ over 1000 transfers defers 0.1, and a clipped flat shows that doubled.
pub(super) const DEFERRED_SHARE: f32 = 0.3;

/// The share that the last column of prescan may hold. Chosen: no charge moves forwards, but ghosts do.
pub(super) const BEFORE_THE_EDGE: f32 = 0.1;

/// The share that a column at an edge must hold for that to be sharp. Chosen: less may be a long tail.
pub(super) const EDGE_COLUMN_SHARE: f32 = 0.45;

/// The share that may be left a few columns past a sharp edge. Chosen: light that fades leaves more.
pub(super) const PAST_THE_TAIL: f32 = 0.1;

/// The light at an edge, over the noise of the steps between dark columns.
/// Derived: the lower of the two shares above is then three times that noise.
pub(super) const OUTLINE_IS_CLEAR: f32 = 30.0;

/// The columns within which a dark's edge agrees with another.
/// Chosen: the edge of a single dark may be off by one or two, though it is called exact.
pub(super) const EDGES_OF_DARKS_WITHIN: isize = 2;

/// With no light, the gains seem to fall along the stages. Chosen: turning all images needs strong evidence.
pub(super) const GAINS_FALL: Threshold = Threshold::false_alarms(FOUR_SIGMA);

/// The columns beside each edge that are left out. Chosen: they may be bright, or hold deferred charge.
pub(super) const MARGIN: usize = 2;

/// The packets that make an area. Chosen: the cleaning takes six.
pub(super) const LEAST_PACKETS: usize = 8;

/// The packets that make an overscan with no need of those that the last stages miss.
/// Chosen: the cleaning then loses little.
pub(super) const WIDE_OVERSCAN: usize = 32;

// Gains by the third cumulant.

/// The read noises in e⁻ that the first gains assume. Chosen: from the first the cleaning is too strict, if
/// anything, which leaves the tracks out. If it has cut away every electron, the second is tried.
pub(super) const FIRST_NOISES: [f64; 2] = [4.0, 0.5];

/// The most passes for the gains. Chosen: they settle in two or three, and may start twice.
pub(super) const MOST_ROUNDS: usize = 7;

/// The change of the scale that needs no further pass. Chosen: it moves the cut on tracks too little to matter.
pub(super) const SCALE_HAS_SETTLED: f64 = 0.1;

/// The same for one channel's ratio. Chosen: half of that, as the ratios weigh the pairs too.
pub(super) const RATIO_HAS_SETTLED: f64 = 0.05;

/// A gain is clearly not zero, and may be measured with. Chosen: one near zero would wreck the next pass.
pub(super) const GAIN_IS_KNOWN: Threshold = Threshold::false_alarms(2.0 * FOUR_SIGMA);

/// The e⁻ in a packet under which the charge may be all tracks or hot pixels, each taken for one electron.
/// Simulated: `what_the_frames_cannot_tell_is_left_open`.
pub(super) const RARE_CHARGE: f64 = 0.004;

/// The read noise in e⁻ under which the charge must also show that its electrons are all of one size.
/// Chosen: tracks that are taken for electrons make the noise seem this small.
pub(super) const RESOLVED_NOISE: f64 = 0.6;

/// The share of the peak that the packet before it may hold. Chosen: tracks spread, and electrons do not.
pub(super) const SPREAD_SHARE: f64 = 0.2;

/// It holds more. Chosen: a false alarm only costs one area's scale.
pub(super) const CHARGE_IS_SPREAD: Threshold = Threshold::false_alarms(THREE_SIGMA);

/// An area's charge is clear enough to divide by. Chosen: the ratio is then nearly Gaussian.
pub(super) const CHARGE_IS_CLEAR: Threshold = Threshold::false_alarms(FIVE_SIGMA);

/// The rms of the transfer loss, before any pixel is seen. Chosen: real devices lose 10⁻⁴ to 3·10⁻³ a stage.
pub(super) const USUAL_LOSS: f64 = 0.002;

/// Two areas differ in their scale. Chosen: the slack is the error of the cumulant's own response.
pub(super) const SCALES_DIFFER: Threshold =
    Threshold::false_alarms(2.0 * FOUR_SIGMA).with_slack(0.005);

/// A lower scale takes the place of the most precise one. Chosen: one that is low by chance must not.
pub(super) const SCALE_OUSTS: Threshold =
    Threshold::false_alarms(2.0 * FIVE_SIGMA).with_slack(0.005);

/// The rms of the pixels' own dark current, as a share of the mean. It adds twice its square, times the
/// charge, to the scale. Chosen: that of the pixels' response to light.
pub(super) const USUAL_PATTERN: f64 = 0.01;

/// Groups of frames with other read noises differ in the logarithm of their scale.
/// Chosen: the slack covers what unlike exposures do to it.
pub(super) const MODES_DIFFER: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.03);

// The result.

/// A channel is blind if its gain lies below this share of the typical one, in read noises.
/// Chosen: so faint a share of a dark's charge is no more than noise can feign.
pub(super) const BLIND_BELOW: f64 = 0.15;

/// The same in flats, which show much less. Chosen: crosstalk alone gives under 0.02.
pub(super) const BLIND_IN_FLATS: f64 = 0.04;

/// The flats and the darks differ in the logarithm of their read noise.
/// Chosen: the slack is wider than between frames, since light leaks into the overscan.
pub(super) const FLATS_NOISE_DIFFERS: Threshold =
    Threshold::false_alarms(FOUR_SIGMA).with_slack(0.06);

/// The darks' gains do not go with their noise. Chosen: it only clears the flats of a doubt.
pub(super) const NOISE_IS_NOT_GAIN: Threshold = Threshold::false_alarms(2.0 * THREE_SIGMA);

/// The darks whose overscan checks the flats. Chosen: they show clusters or a factor of two, at little cost.
pub(super) const FRAMES_FOR_THE_CHECK: usize = 2;

/// The relative error from which all darks are read to improve on the flats.
/// Chosen: a night's darks seldom do better.
pub(super) const FLATS_ARE_VAGUE: f64 = 0.015;

/// The third cumulant's gains, over those of the flats, are not 1.
/// Chosen: the slack is what the electrons of real darks show.
pub(super) const WAYS_DIFFER: Threshold =
    Threshold::false_alarms(2.0 * FOUR_SIGMA).with_slack(0.05);

/// The largest relative error of a gain that is given out.
/// Chosen: the charge goes with its inverse square, and past this one standard error no longer describes that.
pub(super) const LARGEST_ERROR: f64 = 0.17;

/// A given gain is not the one that was found. Chosen: nobody types a gain to better than the slack.
pub(super) const GAIN_CONTRADICTED: Threshold =
    Threshold::false_alarms(2.0 * FOUR_SIGMA).with_slack(0.01);

/// The given gains are the inverses of those found if the mean logarithm of their products is under this.
/// Chosen: it only picks the words of a message.
pub(super) const INVERSE_FITS: f64 = 0.2;

// The settings of a scan.

/// The relative error up to which a setting keeps its own gains.
/// Chosen: gains move by about as much over a scan, so those of other settings would be no better.
pub(super) const OWN_GAINS_WITHIN: f64 = 0.02;

/// The rms by which the gains of settings differ, where too few have their own to show it.
/// Chosen: that of a drift by 3 % from one end of a scan to the other, seen from an end.
pub(super) const USUAL_DRIFT: f64 = 0.017;

/// The degrees of freedom that it counts for, beside the scatter of the settings that have their own gains.
/// Chosen: two or three of those may agree by chance, or lie at one end of the scan.
pub(super) const USUAL_DRIFT_WEIGHS: f64 = 4.0;

/// The least share of the usual read noise that a raw frame has.
/// Derived: the mean of two frames has 0.71, and it takes a mean of four to pass for full pixels.
pub(super) const NOISE_OF_RAW: f64 = 0.75;

/// The most packets of a row's overscan that the third cumulant reads, where other pixels give the gains.
///
/// Chosen: several times a usual overscan, so only very wide rows are cut.
pub(super) const PACKETS_BESIDE_THE_GAINS: usize = 1024;

/// The charge of an active packet over its read noise's variance, from which that area gives the gains.
///
/// Chosen: at 4 e⁻ of noise it is 0.5 e⁻, or ten times what an overscan holds at a spurious charge of 10⁻⁴.
pub(super) const CHARGED_ACTIVE_AREA: f64 = 0.03;
