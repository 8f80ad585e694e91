//! The charge that a packet gains from stage to stage, where the gains are fitted to the same frames.

use super::thresholds::GAINS_FALL;
use super::working::Working;
use crate::measurement::Measurement;

/// The `fitted` growth is the true one if light has fixed the gains' ratios. With no light it comes out positive in
/// either order, and in the reversed one the gains seem to fall along the stages by as much.
pub(super) fn growth(working: &Working, fitted: Measurement, is_lit: bool) -> Option<Measurement> {
    if is_lit {
        return Some(fitted);
    }
    let slope = trend_of_gains(working)?;
    (GAINS_FALL.is_below(slope) && slope.value < -fitted.value / 2.0 && fitted.value > 0.0)
        .then(|| fitted.times(-1.0))
}

/// The slope of the gains' logarithm along the stages, if there are enough of those to show its error.
fn trend_of_gains(working: &Working) -> Option<Measurement> {
    const LEAST_STAGES: usize = 6;
    let both = working.stages.iter().zip(&working.gains);
    let points =
        Vec::from_iter(both.filter_map(|(stage, gain)| Some(((*stage)? as f64, gain.ln()))));
    let count = points.len() as f64;
    let (x, y) =
        points.iter().fold((0.0, 0.0), |(x, y), point| (x + point.0 / count, y + point.1 / count));
    let sum = |of: &dyn Fn(f64, f64) -> f64| {
        points.iter().map(|point| of(point.0 - x, point.1 - y)).sum::<f64>()
    };
    let slope = sum(&|x, y| x * y) / sum(&|x, _| x * x);
    let variance = sum(&|x, y| (y - slope * x).powi(2)) / (count - 2.0) / sum(&|x, _| x * x);
    (points.len() >= LEAST_STAGES).then(|| Measurement::from_variance(slope, variance))
}
