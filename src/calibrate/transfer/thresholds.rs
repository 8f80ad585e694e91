//! The numbers that decide something in photon transfer. See [`crate::threshold`].

use std::ops::RangeInclusive;

use crate::measurement::Measurement;
use crate::threshold::{FOUR_SIGMA, TWO_AND_A_HALF_SIGMA, Threshold};

// Packets.

/// The least and the most columns of a row's baseline.
/// Chosen: fewer than 8 cannot reject a track, and past 48 their noise no longer matters.
pub(super) const BASELINE_COLUMNS: RangeInclusive<usize> = 8..=48;

/// The standard deviations from which a packet is a track.
/// Derived: a cut there takes 1.5·10⁻⁵ off a Gaussian's variance.
pub(super) const TRACK_FROM: f32 = 5.0;

/// The pixels around a track that go with it. Chosen: diffusion spreads a track by about one.
pub(super) const TRACK_HALO: usize = 2;

/// The least S, in electrons of a quarter of the read noise.
/// Chosen: ten read noises, so that the noise does not choose a packet's cell.
pub(super) const LEAST_LEVEL: f32 = 40.0;

/// The first frame's share of the light. Chosen: a little wider than a pair's levels may differ.
pub(super) const SHARES: RangeInclusive<f32> = 0.25..=0.75;

/// The packets of a band that a cell needs to know its own scatter.
/// Derived: their MAD is then good to 15 %, so the cut on tracks stays above 3.5 σ.
pub(super) const LEAST_PER_CELL: usize = 60;

/// The cells by which two neighbours may differ. Chosen: a fifth in level, which keeps saturated ones out.
pub(super) const NEIGHBOURS_WITHIN: usize = 4;

// Points.

/// The degrees of freedom that make a point. Derived: its variance is then 7 errors above zero.
pub(super) const LEAST_FREEDOM: f64 = 100.0;

/// The e⁻ that a point needs in each frame. Chosen: below it, the baseline's error is most of the error.
pub(super) const LEAST_ELECTRONS: f64 = 10.0;

/// The share of its rise before the active area that the baseline keeps under the light.
/// Derived: it lies between 0, for fast settling, and a little over ½, for a straight drift.
pub(super) const RISE_UNDER_THE_LIGHT: Measurement =
    Measurement { value: 0.25, standard_error: 0.2 };

/// The least error of the baseline under the light, in read noises.
/// Chosen: it cannot be seen, and this is what a slow wave in it may leave.
pub(super) const BASELINE_DOUBT: f64 = 0.06;

/// The readings at one highest value that show the converter's top.
/// Chosen: noise gives one or two, and fewer than this do no harm.
pub(super) const PILE_AT_THE_TOP: u64 = 16;

/// The share of the converter's range that is used. Derived: from 500 e⁻ on, the rest is 3 σ of a reading.
pub(super) const BELOW_THE_TOP: f64 = 0.9;

/// The share of the full well that is used. Chosen: real pixels begin to spill some way below it.
pub(super) const BELOW_THE_WELL: f64 = 0.8;

/// The share of their shot noise under which packets are full.
/// Chosen: a CTI of 10⁻⁴ over 1000 transfers leaves them 0.2.
pub(super) const COLLAPSED_BELOW: f64 = 0.3;

/// The share of the highest level above which a collapse is the full well, and not a mean of frames.
/// Chosen: wells differ between pixels by less than this.
pub(super) const WELL_LIES_ABOVE: f64 = 0.7;

/// A point leaves the typical one of its pair. Chosen: a pair has tens of points, and one lost costs little.
pub(super) const POINT_IS_OFF: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.01);

/// The points of a pair scatter by more than their errors.
/// Chosen: even light gives two or three points, and a false alarm then trebles the error.
pub(super) const POINTS_SCATTER: Threshold = Threshold::false_alarms(FOUR_SIGMA);

/// Neighbours share more or less than they should.
/// Chosen: the slack is what an amplifier that has not quite settled adds.
pub(super) const CORRELATED: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.05);

// Pairs.

/// The rms of the share of its variance that a flat loses for each electron, before any is seen.
/// Chosen: thick, fully depleted CCDs lose one or two per cent for each 10,000 e⁻.
pub(super) const USUAL_SLOPE: f64 = 2e-6;

/// The most that brighter-fatter or an amplifier's nonlinearity is taken to do. Chosen: thrice the usual.
pub(super) const STEEPEST_SLOPE: f64 = 3.0 * USUAL_SLOPE;

/// The slopes under which pairs may agree, from the likeliest.
/// Chosen: the steps are under the pairs' tolerance up to 20,000 e⁻.
pub(super) const SLOPES: [f64; 10] =
    [0.0, 1e-6, 2e-6, -1e-6, 3e-6, 4e-6, -2e-6, 5e-6, STEEPEST_SLOPE, -3e-6];

/// The χ² by which a slope may fit worse than the best. Chosen: two errors, as it only picks among the steps.
pub(super) const SLOPE_IS_UNLIKELY: f64 = 4.0;

/// The most that one pair adds to that χ². Chosen: four errors, from which it may be in a group of its own.
pub(super) const MISFIT_OF_AN_ODD_PAIR: f64 = 16.0;

/// The levels give the slope unless the neighbours' error is this many times smaller.
/// Chosen: only the levels also show a nonlinear amplifier.
pub(super) const LEVELS_ARE_PREFERRED: f64 = 2.0;

/// The relative error of the neighbours' slope. Chosen: some charge moves farther than one pixel.
pub(super) const FARTHER_NEIGHBOURS: f64 = 0.25;

/// By how much a channel's ratio may change for each electron. Chosen: 0.5 % at 50,000 e⁻.
pub(super) const RATIO_PER_ELECTRON: f64 = 1e-7;

/// Two pairs differ in the logarithm of their mean gain.
/// Chosen: a drift under the slack is better told by a wider error.
pub(super) const GAINS_DIFFER: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.015);

/// Two pairs differ in one channel's gain over the mean. Chosen: as for the mean.
pub(super) const RATIOS_DIFFER: Threshold = Threshold::false_alarms(FOUR_SIGMA).with_slack(0.02);

/// The pairs that are kept scatter by more than their errors. Chosen: it only widens an error.
pub(super) const PAIRS_SCATTER: Threshold = Threshold::false_alarms(TWO_AND_A_HALF_SIGMA);

/// The span of levels over which pairs that agree show that the curve is straight.
/// Chosen: a bend of 5 % shows over it.
pub(super) const LEVELS_VOUCH_FROM: f64 = 2.0;

// The full well.

/// The least share of their read noise's variance that full packets keep. Chosen: at the converter's top they keep
/// only that of the baseline, and noise that the amplifiers share takes less than this leaves.
pub(super) const LEAST_READ_VARIANCE: f64 = 0.2;

/// By how much an amplifier may depart from its gain at the full well, before it is taken to saturate itself.
/// Chosen: the levels of one real device's amplifiers span 9 %, and borrowed gains are good to 1 % in their ratios.
pub(super) const AMPLIFIERS_SATURATE: f64 = 0.025;

/// The share by which the packets that share the well's cell, and are not full, lie below it.
/// Derived: half of a cell, which is 3 to 6 % wide.
pub(super) const DEFICIT_OF_UNFILLED: f64 = 0.02;
