//! Measuring each amplifier's noise, and masking those that cannot be trusted.
//!
//! An amplifier goes if it is constant, or five times noisier or quieter than the rest. Charge
//! survives because the others see all of it. The cost is that amplifier's pairs, in this block only.

use super::baseline::{Baseline, Residual};
use super::robust::{median, variance_bound};
use crate::block::Block;

/// With fewer live columns, an offset and a slope leave too little of a row.
pub(crate) const MIN_COLUMNS: usize = 6;

/// How many times noisier or quieter than the rest an amplifier may be. Healthy ones differ twofold.
pub(super) const WILD: f32 = 5.0;
/// The limit before the lines are removed, since pickup alone can make one that loud.
pub(super) const WILD_WITH_LINES: f32 = 20.0;

/// Each channel's pixel variance without its outliers, in e⁻²; 0 for a channel with no pixels.
pub(super) fn variances(block: &Block<'_>, baseline: &Baseline, partly_lit: bool) -> Vec<f32> {
    let of_channel = |(channel, rows): (usize, &Vec<Residual>)| {
        let modes = baseline.basis.channels[channel].len() as f32;
        let fitted = rows.iter().filter(|row| row.valid > modes);
        let typical = median(fitted.map(|row| row.power / (row.valid - modes)));
        if typical < 1e-30 {
            return 0.0;
        }
        let columns = block.layout.channels[channel].window.len();
        typical.min(variance_bound((block.rows, columns), partly_lit, |row, column| {
            block.channel(row, channel)[column]
        }))
    };
    baseline.residuals.iter().enumerate().map(of_channel).collect()
}

/// The channels whose noise is over `ratio` times the typical channel's, or under it by as much.
///
/// A quiet one is as bad as a loud one: an amplifier that is cut off sees no charge, and would get
/// most of the weight.
pub(super) fn wild_channels(variances: &[f32], ratio: f32) -> Vec<usize> {
    let typical = median(variances.iter().copied().filter(|&variance| variance > 0.0));
    let usual = typical / ratio.powi(2)..=typical * ratio.powi(2);
    (0..variances.len())
        .filter(|&channel| variances[channel] > 0.0 && !usual.contains(&variances[channel]))
        .collect()
}

/// Masks the channels that are constant or too narrow, and tells whether there were any.
pub(super) fn mask_dead(block: &mut Block<'_>, baseline: &Baseline, variances: &[f32]) -> bool {
    let (layout, mut masked) = (block.layout, 0);
    let live = |one: usize| layout.channels[one].window.len() - baseline.basis.dead[one];
    for dead in (0..variances.len()).filter(|&one| variances[one] == 0.0 || live(one) < MIN_COLUMNS)
    {
        masked += (0..block.rows).map(|row| block.mask_channel(row, dead)).sum::<usize>();
    }
    masked > 0
}

/// Limits huge pixels, which would leave their rounding error in the column means after they are
/// masked. They stay large enough to be found as outliers.
pub(super) fn limit_huge_pixels(block: &mut Block<'_>) {
    let limit = |channel: usize| {
        let rows = (0..block.rows).filter(|&row| block.valid(row, channel) > 0);
        100.0 * median(rows.map(|row| block.largest(row)[channel])) + 1000.0
    };
    let limits: Vec<_> = (0..block.layout.channels.len()).map(limit).collect();
    for row in 0..block.rows {
        for (channel, &limit) in limits.iter().enumerate() {
            if block.largest(row)[channel] > limit {
                let pixels = block.channel_mut(row, channel);
                pixels.iter_mut().for_each(|pixel| *pixel = pixel.clamp(-limit, limit));
            }
        }
    }
}
