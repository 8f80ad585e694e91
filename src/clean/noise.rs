//! Measuring each amplifier's noise, and masking those that cannot be trusted.
//!
//! An amplifier goes if it is constant, or five times noisier or quieter than the rest. Charge
//! survives because the others see all of it. The cost is that amplifier's pairs, in this block only.

use log::debug;

use super::baseline::{Baseline, Residual};
use super::ground::Ground;
use super::robust::{median, variance_bound};
use super::thresholds::{HUGE_PIXEL_FLOOR, HUGE_PIXEL_RATIO, MIN_COLUMNS};
use crate::block::Block;
use crate::covariance::thresholds::DEAD_VARIANCE;

/// Each channel's pixel variance without its outliers, in e⁻²; 0 for a channel with no pixels.
pub(super) fn variances(block: &Block<'_>, baseline: &Baseline, ground: Ground) -> Vec<f32> {
    let of_channel = |(channel, rows): (usize, &Vec<Residual>)| {
        let modes = baseline.basis.channels[channel].len() as f32;
        let fitted = rows.iter().filter(|row| row.valid > modes);
        let of_typical_row = median(fitted.map(|row| row.power / (row.valid - modes)));
        if of_typical_row < DEAD_VARIANCE as f32 {
            return 0.0;
        }
        // With a track in most rows that median is too high, and single pixels must bound it.
        let columns = block.layout.channels[channel].window.len();
        let pixel = |row: usize, column: usize| block.channel(row, channel)[column];
        of_typical_row.min(variance_bound(block.rows, columns, ground, pixel))
    };
    baseline.residuals.iter().enumerate().map(of_channel).collect()
}

/// The median variance of the channels that are not left out.
pub(super) fn typical_variance(variances: &[f32]) -> f32 {
    median(variances.iter().copied().filter(|&variance| variance > 0.0))
}

/// The channels whose noise is over `ratio` times the typical channel's, or under it by as much.
///
/// A quiet one is as bad as a loud one: an amplifier that is cut off sees no charge, and would get
/// most of the weight.
pub(super) fn wild_channels(variances: &[f32], ratio: f32) -> Vec<usize> {
    let typical = typical_variance(variances);
    let usual = typical / ratio.powi(2)..=typical * ratio.powi(2);
    (0..variances.len())
        .filter(|&channel| variances[channel] > 0.0 && !usual.contains(&variances[channel]))
        .collect()
}

/// Masks the channels that are constant or too narrow, and tells whether there were any.
pub(super) fn mask_dead(block: &mut Block<'_>, baseline: &Baseline, variances: &[f32]) -> bool {
    let (layout, mut has_masked) = (block.layout, false);
    for (index, (channel, &variance)) in layout.channels.iter().zip(variances).enumerate() {
        let columns = channel.window.len() - baseline.basis.dead[index];
        let is_unusable = variance == 0.0 || columns < MIN_COLUMNS;
        if is_unusable && mask_whole_channel(block, index) > 0 {
            debug!(
                "rows {:?}: image {} goes as constant or too narrow, with {variance:.3} e⁻² in {columns} columns",
                block.frame_rows(),
                channel.amplifier.image()
            );
            has_masked = true;
        }
    }
    has_masked
}

/// Leaves a channel out of all rows. Returns how many pixels were valid.
pub(super) fn mask_whole_channel(block: &mut Block<'_>, channel: usize) -> usize {
    (0..block.rows).map(|row| block.mask_channel(row, channel)).sum()
}

/// Limits huge pixels, which would leave their rounding error in the column means after they are
/// masked. They stay large enough to be found as outliers.
pub(super) fn limit_huge_pixels(block: &mut Block<'_>) {
    let limit = |channel: usize| {
        let rows = (0..block.rows).filter(|&row| block.valid(row, channel) > 0);
        HUGE_PIXEL_RATIO * median(rows.map(|row| block.largest(row)[channel])) + HUGE_PIXEL_FLOOR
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quiet_channel_is_as_wild_as_a_loud_one_and_a_dead_one_is_neither() {
        assert_eq!(wild_channels(&[4.0, 99.0, 101.0, 4.0, 0.17, 0.15, 0.0, 4.0], 5.0), [2, 5]);
    }
}
