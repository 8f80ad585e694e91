//! Which way the columns run.
//!
//! Mirroring all images and reversing their order leaves every lag as it is, so other signs must tell.

use super::edges::Edge;
use super::gains::Gains;
use super::working::Working;

/// The columns from which a long prescan points to mirrored images.
const LONG_PRESCAN: isize = 64;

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
pub(super) fn runs_backwards(working: &Working, gains: &Gains, is_lit: bool) -> bool {
    let Some(growth) = gains.growth else { return false };
    let points = working
        .stages
        .iter()
        .zip(&working.gains)
        .filter_map(|(stage, gain)| Some(((*stage)? as f64, gain.ln())));
    let points = Vec::from_iter(points);
    let count = points.len() as f64;
    let (x, y) =
        points.iter().fold((0.0, 0.0), |(x, y), point| (x + point.0 / count, y + point.1 / count));
    let sum = |of: &dyn Fn(f64, f64) -> f64| {
        points.iter().map(|point| of(point.0 - x, point.1 - y)).sum::<f64>()
    };
    let slope = sum(&|x, y| x * y) / sum(&|x, _| x * x);
    let error = (sum(&|x, y| (y - slope * x).powi(2)) / (count - 2.0) / sum(&|x, _| x * x)).sqrt();
    let is_trend =
        count > 5.0 && growth.pull(0.0) > 4.0 && slope < (-0.5 * growth.value).min(-4.0 * error);
    if is_lit { growth.pull(0.0) < -4.5 } else { is_trend }
}
