//! Each amplifier's noise, and leaving out those that cannot be trusted.

use super::robust::{median, variance_bound};
use super::settle::{Residual, Settled};
use crate::covariance::Block;
use crate::simd::prefetch_at;

/// With fewer live columns, an offset and a slope leave too little of a row.
pub(crate) const MIN_COLUMNS: usize = 6;

/// Each lane's pixel variance without its outliers, in e⁻²; 0 for a lane with no pixels.
pub(super) fn variances(block: &Block<'_>, settled: &Settled) -> Vec<f32> {
    let of_lane = |(lane, rows): (usize, &Vec<Residual>)| {
        let modes = settled.basis.lanes[lane].len() as f32;
        let typical = median(
            rows.iter().filter(|row| row.valid > modes).map(|row| row.power / (row.valid - modes)),
        );
        if typical < 1e-30 {
            return 0.0;
        }
        let columns = block.layout.lanes[lane].window.len();
        typical
            .min(variance_bound(block.rows, columns, |row, column| block.lane(row, lane)[column]))
    };
    settled.residuals.iter().enumerate().map(of_lane).collect()
}

/// The lanes whose noise is over `ratio` times the typical lane's, or under it by as much.
///
/// A quiet one is as bad as a loud one: an amplifier that is cut off sees no charge, and would get
/// most of the weight.
pub(super) fn wild_lanes(variances: &[f32], ratio: f32) -> Vec<usize> {
    let typical = median(variances.iter().copied().filter(|&variance| variance > 0.0));
    let usual = typical / ratio.powi(2)..=typical * ratio.powi(2);
    (0..variances.len())
        .filter(|&lane| variances[lane] > 0.0 && !usual.contains(&variances[lane]))
        .collect()
}

/// Leaves out the lanes that are constant or too narrow, and the rows in which a lane is `stuck`
/// although its noise forbids that. Tells whether it left out anything.
pub(super) fn drop_lifeless(
    block: &mut Block<'_>,
    settled: &Settled,
    variances: &[f32],
    stuck: &[(usize, usize)],
) -> bool {
    let mut masked = 0;
    let live = |lane: usize| block.layout.lanes[lane].window.len() - settled.basis.dead[lane];
    let live: Vec<_> = (0..variances.len()).map(live).collect();
    for lane in
        (0..variances.len()).filter(|&lane| variances[lane] == 0.0 || live[lane] < MIN_COLUMNS)
    {
        masked += (0..block.rows).map(|row| block.mask_lane(row, lane)).sum::<usize>();
    }
    for &(row, lane) in stuck {
        // Without read noise, a row with no electron is constant too.
        if variances[lane] * live[lane] as f32 > 50.0 {
            masked += block.mask_lane(row, lane);
        }
    }
    masked > 0
}

/// Clips what is so large that taking it out of the means again would cost their precision, and
/// returns the rows and lanes that hold one value throughout. The clipped pixels stay outliers.
pub(super) fn clip_and_find_stuck(block: &mut Block<'_>) -> Vec<(usize, usize)> {
    let limit = |lane: usize| {
        let rows = (0..block.rows).filter(|&row| block.valid(row, lane) > 0);
        100.0 * median(rows.map(|row| block.largest(row)[lane])) + 1000.0
    };
    let limits: Vec<_> = (0..block.layout.lanes.len()).map(limit).collect();
    let mut stuck = Vec::new();
    for row in 0..block.rows {
        for (lane, &limit) in limits.iter().enumerate() {
            if block.largest(row)[lane] > limit {
                let pixels = block.lane_mut(row, lane);
                pixels.iter_mut().for_each(|pixel| *pixel = pixel.clamp(-limit, limit));
            }
            prefetch_at(block.lane(row, lane), 2 * block.layout.length);
            let mut valid = block.lane(row, lane).iter().filter(|pixel| !pixel.is_nan());
            if valid.next().is_some_and(|first| valid.all(|pixel| pixel == first)) {
                stuck.push((row, lane));
            }
        }
    }
    stuck
}
