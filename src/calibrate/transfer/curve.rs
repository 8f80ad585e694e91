//! From a pair's cells to points of the photon transfer curve, and from those that are sound to its gain.
//!
//! Levels and gains are over the gains that the pairs were measured with, and are means over the channels.

use super::cells::{Cell, PairSums};
use super::thresholds::{
    BASELINE_DOUBT, BELOW_THE_TOP, BELOW_THE_WELL, COLLAPSED_BELOW, CORRELATED, LEAST_ELECTRONS,
    LEAST_FREEDOM, PILE_AT_THE_TOP, POINT_IS_OFF, POINTS_SCATTER, RISE_UNDER_THE_LIGHT,
    STEEPEST_SLOPE, WELL_LIES_ABOVE,
};
use crate::measurement::Measurement;
use crate::sorting::Order;

/// The packets of one level in one pair of flats.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct CurvePoint {
    /// The pair's frames, by their [places](crate::calibrate::FrameUse::index).
    pub frames: [usize; 2],
    /// The mean e⁻ of a packet in one frame.
    pub level: f64,
    /// The variance that the stages share, in e⁻². It equals the level for as long as the pixels are linear.
    pub variance: Measurement,
    /// Whether the gains rest on it.
    pub is_used: bool,
}

/// Why a point is not used.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Flaw {
    TooFaint,
    /// The frames differ by more than their shot noise.
    OtherScene,
    AtConvertersTop,
    NearFullWell,
}

impl Flaw {
    pub fn words(self) -> &'static str {
        match self {
            Self::TooFaint => "too few of their packets are lit",
            Self::OtherScene => "they do not show one scene",
            Self::AtConvertersTop => "they reach the converter's top",
            Self::NearFullWell => {
                "they reach the full well, or lack shot noise as a mean of frames does"
            }
        }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Point {
    pub packets: f64,
    /// S, and each channel's over it.
    pub sum: f64,
    pub ratios: Vec<f64>,
    /// The variance over S.
    pub gain: Measurement,
    /// The inverse square of its relative error.
    pub weight: f64,
    /// The covariance with the four neighbours, over the variance.
    pub neighbours: Measurement,
    /// The variance that the early and the late stages do not share, over what their read noise should give.
    pub read_variance: f64,
    pub flaw: Option<Flaw>,
}

/// The points of one pair, from the faintest.
#[derive(Debug, Clone)]
pub(super) struct Curve {
    pub frames: [usize; 2],
    pub points: Vec<Point>,
    /// Whether some channel's readings pile up at the converter's top. Such packets may give no point at all.
    pub is_clipped: bool,
    /// The brighter frame's share of the light.
    share: f64,
    /// The error of each channel's baseline, in S.
    baseline_errors: Vec<f64>,
}

/// What the sound points of one pair give.
#[derive(Debug, Clone)]
pub(super) struct PairGain {
    pub frames: [usize; 2],
    /// The e⁻ in a packet of one frame.
    pub level: f64,
    /// The logarithm of the gain at that level, with its error from chance alone.
    pub log_gain: Measurement,
    /// The relative error that the baseline adds to it.
    pub baseline_error: f64,
    /// Each channel's gain over their mean.
    pub ratios: Vec<Measurement>,
    pub neighbours: Measurement,
}

impl Curve {
    /// The read noise is about this large, in the electrons of the sums.
    pub fn of(sums: &PairSums, noise: f64) -> Self {
        // Each of the two frames has the rise, and S holds both.
        let rises = sums.channels.iter().map(|one| 2.0 * one.rises / one.rows.max(1.0));
        let offsets = Vec::from_iter(rises.clone().map(|rise| RISE_UNDER_THE_LIGHT.value * rise));
        let error = |rise: f64| {
            (RISE_UNDER_THE_LIGHT.standard_error * rise).hypot(2.0 * BASELINE_DOUBT * noise)
        };
        let mut curve = Self {
            frames: sums.frames,
            points: Vec::new(),
            is_clipped: sums
                .channels
                .iter()
                .any(|one| one.at_top >= PILE_AT_THE_TOP && one.room() > 0.0),
            share: sums.share.mean(),
            baseline_errors: rises.map(error).collect(),
        };
        for (_, cell) in sums.cells.iter().filter(|(_, cell)| cell.own.count >= LEAST_FREEDOM) {
            let Some(mut point) = Point::of(cell, &offsets, sums.empty.mean(), noise) else {
                continue;
            };
            if curve.reaches_the_top(&point, sums) {
                point.flaw = Some(Flaw::AtConvertersTop);
            }
            curve.points.push(point);
        }
        curve
    }

    /// Whether some channel's readings pile up at their highest value, and a point lies near that.
    fn reaches_the_top(&self, point: &Point, sums: &PairSums) -> bool {
        sums.channels.iter().zip(&point.ratios).any(|(channel, ratio)| {
            let reading = self.share * point.sum * ratio;
            // A constant image has all its readings at one value too.
            channel.at_top >= PILE_AT_THE_TOP
                && reading > 0.0
                && reading > BELOW_THE_TOP * channel.room()
        })
    }

    fn sound(&self) -> impl Iterator<Item = &Point> {
        self.points.iter().filter(|point| point.flaw.is_none())
    }

    /// The sound point that has half of their weight at lower gains.
    fn typical(&self) -> Option<&Point> {
        let mut points = Vec::from_iter(self.sound());
        points.order_by(|a, b| a.gain.value.total_cmp(&b.gain.value));
        let mut left = points.iter().map(|point| point.weight).sum::<f64>() / 2.0;
        points.into_iter().find(|point| {
            left -= point.weight;
            left <= 0.0
        })
    }

    fn mark(&mut self, flaw: Flaw, has_it: impl Fn(&Point) -> bool) {
        for point in self.points.iter_mut().filter(|point| point.flaw.is_none() && has_it(point)) {
            point.flaw = Some(flaw);
        }
    }

    /// Marks the points that are too faint, or hold more than shot noise.
    fn mark_spoilt(&mut self) {
        self.mark(Flaw::OtherScene, |point| is_correlated(point.neighbours, point.level()));
        self.mark(Flaw::TooFaint, |point| point.level() < LEAST_ELECTRONS);
        let Some(typical) = self.typical().cloned() else { return };
        self.mark(Flaw::OtherScene, |point| {
            let apart = Measurement {
                value: (point.gain.value / typical.gain.value).ln(),
                standard_error: (point.weight.recip() + typical.weight.recip()).sqrt(),
            };
            let electrons = (point.sum - typical.sum).abs() / typical.gain.value / 2.0;
            !POINT_IS_OFF.is_within(apart, STEEPEST_SLOPE * electrons)
        });
    }

    /// Its gain, or the flaw that most of its points have.
    pub fn gain(&self) -> Result<PairGain, Flaw> {
        let weight: f64 = self.sound().map(|point| point.weight).sum();
        let with =
            |flaw: &Flaw| self.points.iter().filter(|point| point.flaw == Some(*flaw)).count();
        let commonest = self.points.iter().filter_map(|point| point.flaw).max_by_key(with);
        if weight <= 0.0 {
            return Err(commonest.unwrap_or(Flaw::TooFaint));
        }
        let mean = |figure: &dyn Fn(&Point) -> f64| {
            self.sound().map(|point| point.weight * figure(point)).sum::<f64>() / weight
        };
        let gain = mean(&|point| point.gain.value);
        let level = mean(&|point| point.sum) / gain / 2.0;
        let neighbours = Measurement::from_variance(
            mean(&|point| point.neighbours.value),
            mean(&|point| point.weight * point.neighbours.standard_error.powi(2)) / weight,
        );
        if is_correlated(neighbours, level) {
            return Err(Flaw::OtherScene);
        }
        let chi_square = weight * mean(&|point| (point.gain.value / gain - 1.0).powi(2));
        let freedom = (self.sound().count() - 1) as f64;
        let scatters = freedom > 0.0 && POINTS_SCATTER.rejects_chi_square(chi_square, freedom);
        let widening = if scatters { chi_square / freedom } else { 1.0 };

        let per_level = mean(&|point| point.sum.recip());
        let ratio = |(channel, error): (usize, &f64)| Measurement {
            value: mean(&|point| point.ratios[channel]),
            standard_error: error * per_level,
        };
        let ratios = Vec::from_iter(self.baseline_errors.iter().enumerate().map(ratio));
        Ok(PairGain {
            frames: self.frames,
            level,
            log_gain: Measurement::from_variance(gain.ln(), widening / weight),
            baseline_error: ratios.iter().map(|ratio| ratio.standard_error).sum::<f64>()
                / ratios.len() as f64,
            ratios,
            neighbours,
        })
    }

    /// Its points in electrons, if the true gain is this. Those that are sound are used if the pair `is_used`.
    pub fn in_electrons(&self, gain: f64, is_used: bool) -> impl Iterator<Item = CurvePoint> {
        self.points.iter().map(move |point| {
            let level = point.sum / gain / 2.0;
            CurvePoint {
                frames: self.frames,
                level,
                variance: point.gain.times(level / gain),
                is_used: is_used && point.flaw.is_none(),
            }
        })
    }
}

impl Point {
    /// The channels' S have these `offsets`, the overscan has the covariance `empty`, and a channel this read `noise`.
    fn of(cell: &Cell, offsets: &[f64], empty: f64, noise: f64) -> Option<Self> {
        let sums = Vec::from_iter(
            cell.sums.iter().zip(offsets).map(|(sum, offset)| sum / cell.packets - offset),
        );
        let mean = |sums: &[f64]| sums.iter().sum::<f64>() / sums.len() as f64;
        let (early, late) = sums.split_at(sums.len() / 2);
        let sum = mean(&sums);
        // What a packet loses between the two halves of the stages is found again in the next one.
        let variance = cell.own.mean() + cell.next.mean() - cell.previous.mean() - empty;
        let both = cell.squares.0 * cell.squares.1 / cell.own.count.powi(2);
        let of_one_product = both + variance * variance;
        let per_variance = sum / (mean(early) * mean(late));
        let gain = Measurement::from_variance(variance, of_one_product / cell.own.count)
            .times(per_variance);
        // Each of the two directions stands for two neighbours.
        let neighbours = Measurement::from_variance(
            2.0 * (cell.previous.mean() + cell.above.mean()),
            4.0 * both * (cell.previous.count.max(1.0).recip() + cell.above.count.max(1.0).recip()),
        );
        let unshared = (cell.squares.0.midpoint(cell.squares.1) - cell.own.sum) / cell.own.count;
        (gain.value.is_finite() && gain.standard_error.is_finite() && sum > 0.0).then(|| Self {
            packets: cell.packets,
            read_variance: unshared / (2.0 * noise * noise / sums.len() as f64),
            sum,
            ratios: sums.iter().map(|own| own / sum).collect(),
            gain,
            weight: gain.pull(0.0).powi(2),
            neighbours: neighbours.times(variance.recip()),
            flaw: None,
        })
    }

    /// The e⁻ in a packet of one frame, by its own gain.
    fn level(&self) -> f64 {
        self.sum / self.gain.value / 2.0
    }

    /// Whether its packets have lost their shot noise, where fainter ones have this `gain`. Full packets
    /// still scatter by what they defer, but each one's loss is then its neighbour's gain.
    pub fn has_collapsed(&self, gain: f64) -> bool {
        let is_deferred = CORRELATED.is_below(self.neighbours.over(-COLLAPSED_BELOW));
        self.gain.value <= COLLAPSED_BELOW * gain
            || is_deferred
            || !POINT_IS_OFF.is_above(self.gain)
    }
}

/// Whether `neighbours` share more than brighter-fatter can make them share at this `level`.
fn is_correlated(neighbours: Measurement, level: f64) -> bool {
    CORRELATED.is_above(neighbours.over(STEEPEST_SLOPE * level))
}

/// Marks the flaws of all pairs' points. The full well is one level for all, so a pair that reaches it
/// warns those that only come near.
pub(super) fn mark_flaws(curves: &mut [Curve]) {
    let typical = curves.iter().filter_map(Curve::typical);
    let faintest =
        typical.min_by(|a, b| a.sum.total_cmp(&b.sum)).map_or(0.0, |point| point.gain.value);
    let sums = || curves.iter().flat_map(|curve| &curve.points).map(|point| point.sum);
    let brightest = sums().fold(0.0, f64::max);
    let is_full =
        |point: &Point| point.sum > WELL_LIES_ABOVE * brightest && point.has_collapsed(faintest);
    let full = curves.iter().flat_map(Curve::sound).filter(|point| is_full(point));
    let well = full.map(|point| point.sum / 2.0).fold(f64::INFINITY, f64::min);
    for curve in curves {
        let share = curve.share;
        curve.mark(Flaw::NearFullWell, |point| share * point.sum > BELOW_THE_WELL * well);
        curve.mark(Flaw::NearFullWell, |point| point.has_collapsed(0.0));
        curve.mark_spoilt();
    }
}
