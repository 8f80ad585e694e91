//! Which way the columns run.
//!
//! Mirroring all images and reversing their order leaves every lag as it is, so other signs must tell.

use super::edges::Edge;
use super::thresholds::{GAINS_FALL, LONG_PRESCAN, LOSES_CHARGE};
use super::working::Working;
use crate::measurement::Measurement;

/// Mirrored images have the last stage's overscan for their prescan. Any given `prescan` is that of stage 0.
pub(super) fn lies_backwards(
    working: &Working,
    [start, end]: [Edge; 2],
    prescan: Option<isize>,
) -> bool {
    let (lead, trail) = (start.column, working.packets() as isize - end.column);
    // If some images are mirrored against others, neither way is the one that they are stored in.
    let is_mixed = working.ways.iter().any(|way| way.mirrored);
    let fits = |columns: isize| prescan.is_some_and(|given| given.abs_diff(columns) <= 2);
    let is_long = lead > trail && (is_mixed || lead > LONG_PRESCAN.max(2 * trail));
    let is_cut_off = lead < 0 && trail <= LONG_PRESCAN;
    trail >= 0 && !fits(lead) && (fits(trail) || is_long || is_cut_off)
}

/// A packet gains charge from stage to stage, so if it seems to lose some, the order is reversed. With
/// no light to fix the ratios, the gains seem to fall along the stages by as much instead.
pub(super) fn runs_backwards(working: &Working, growth: Option<Measurement>, is_lit: bool) -> bool {
    let Some(growth) = growth else { return false };
    if is_lit {
        return LOSES_CHARGE.is_below(growth);
    }
    let falls =
        |slope: Measurement| GAINS_FALL.is_below(slope) && slope.value < -growth.value / 2.0;
    GAINS_FALL.is_above(growth) && trend_of_gains(working).is_some_and(falls)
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
