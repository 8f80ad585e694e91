//! The level at which a pixel stops taking charge.
//!
//! Full packets hold the same charge in both frames of a pair, so their cell has no shot noise. Three other
//! things end a curve so, and none may pass for the well: the converter's top, where the read noise goes too;
//! amplifiers that saturate, each at a level of its own; and masters, which have too little noise everywhere.

use super::choice::Transfer;
use super::curve::{Curve, CurvePoint, Flaw, Point};
use super::thresholds::{
    AMPLIFIERS_SATURATE, DEFICIT_OF_UNFILLED, LEAST_READ_VARIANCE, POINT_IS_OFF, STEEPEST_SLOPE,
    WELL_LIES_ABOVE,
};
use crate::measurement::Measurement;

/// How the photon transfer curve ends. Levels are in e⁻.
#[derive(Debug, Clone, Default)]
pub(crate) struct CurveEnd {
    pub stop: Stop,
    /// The highest level that has the shot noise of its electrons.
    pub sound_up_to: Option<f64>,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) enum Stop {
    /// No pair is bright enough to end it.
    #[default]
    NotReached,
    /// Its error is without that of the gains.
    FullWell(Measurement),
    ConvertersTop,
    Amplifiers,
    /// Some flats are saturated, but no pair shows by what.
    Unknown,
}

/// The true gains over those that the pairs were measured with.
pub(in crate::calibrate) struct Scale {
    mean: f64,
    /// Each channel's over the mean. One that is left out has none.
    ratios: Vec<Option<f64>>,
}

impl Transfer {
    /// For these `gains` of the images, which may come from other frames. `None` if no channel has one.
    pub fn scale_of(&self, gains: &[Option<Measurement>]) -> Option<Scale> {
        let of_channel = |unit: &Unit| Some((*gains.get(unit.image)?)?.value / unit.gain);
        let ratios = Vec::from_iter(self.units.iter().map(of_channel));
        // A channel that sees no charge counts in the pairs' means as a zero.
        let mean = ratios.iter().flatten().sum::<f64>() / ratios.len() as f64;
        let ratios = ratios.into_iter().map(|ratio| Some(ratio? / mean)).collect();
        mean.is_normal().then_some(Scale { mean, ratios })
    }

    /// The points of all pairs, of which none has given the gains.
    pub fn unused_curve(&self, scale: &Scale) -> Vec<CurvePoint> {
        self.curves.iter().flat_map(|curve| curve.in_electrons(scale.mean, false)).collect()
    }

    /// From the pairs whose frames are raw, and have these gains.
    pub fn end(&self, scale: &Scale, is_ours: impl Fn(usize) -> bool) -> CurveEnd {
        let curves = Vec::from_iter(
            self.curves.iter().filter(|curve| curve.frames.into_iter().all(&is_ours)),
        );
        let points = || curves.iter().flat_map(|curve| &curve.points);
        let sound = points().filter(|point| scale.is_on_the_line(point));
        let sound_up_to = sound.map(|point| scale.level(point)).reduce(f64::max);

        let brightest = points().map(|point| point.sum).fold(0.0, f64::max);
        let full_of = |curve: &&'_ Curve| {
            let is_full = |point: &&Point| {
                point.sum > WELL_LIES_ABOVE * brightest
                    && point.flaw != Some(Flaw::AtConvertersTop)
                    && point.has_collapsed(scale.mean)
            };
            Vec::from_iter(curve.points.iter().filter(is_full).cloned())
        };
        let packets = |full: &[Point]| full.iter().map(|point| point.packets).sum::<f64>();
        let fullest = curves.iter().map(full_of).max_by(|a, b| packets(a).total_cmp(&packets(b)));
        let stop = match fullest.filter(|full| !full.is_empty()) {
            Some(full) => scale.stop(&full, sound_up_to.unwrap_or(0.0)),
            None if curves.iter().any(|curve| curve.is_clipped) => Stop::ConvertersTop,
            None => Stop::NotReached,
        };
        CurveEnd { stop, sound_up_to }
    }
}

/// A channel's image, from 0, and the gain that the pairs were measured with.
#[derive(Debug, Clone, Copy)]
pub(in crate::calibrate) struct Unit {
    pub image: usize,
    pub gain: f64,
}

impl Scale {
    fn level(&self, point: &Point) -> f64 {
        point.sum / self.mean / 2.0
    }

    fn is_on_the_line(&self, point: &Point) -> bool {
        let off = point.gain.times(self.mean.recip()).over(1.0);
        point.flaw.is_none() && POINT_IS_OFF.is_within(off, STEEPEST_SLOPE * self.level(point))
    }

    /// What has filled these points of one pair.
    fn stop(&self, full: &[Point], sound_up_to: f64) -> Stop {
        let packets: f64 = full.iter().map(|point| point.packets).sum();
        let mean = |figure: &dyn Fn(&Point) -> f64| {
            full.iter().map(|point| point.packets * figure(point)).sum::<f64>() / packets
        };
        let departs = |(channel, ratio): (usize, &Option<f64>)| {
            ratio.is_some_and(|ratio| {
                (mean(&|point| point.ratios[channel].abs()) / ratio - 1.0).abs()
                    > AMPLIFIERS_SATURATE
            })
        };
        let level = mean(&|point| self.level(point));
        if mean(&|point| point.read_variance) < LEAST_READ_VARIANCE {
            Stop::ConvertersTop
        } else if self.ratios.iter().enumerate().any(departs) {
            Stop::Amplifiers
        } else if level < sound_up_to {
            Stop::NotReached
        } else {
            // The shot noise that is left counts the packets of these cells that are not quite full.
            let unfilled =
                mean(&|point| point.gain.value * (1.0 + point.neighbours.value)) / self.mean;
            let standard_error = DEFICIT_OF_UNFILLED * unfilled.clamp(0.0, 1.0) * level;
            Stop::FullWell(Measurement { value: level, standard_error })
        }
    }
}
