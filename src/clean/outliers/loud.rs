//! Loud rows. Bursts of noise, and tracks that fill a row, show in its power.
//!
//! A row's largest value has been judged already, and a few electrons are no fault. Both are *excused*:
//! a row is loud only if it would be so without them.

use std::cell::LazyCell;

use log::debug;

use super::masking::mask_with_neighbours;
use super::packets::{Packets, RowPower};
use crate::block::Block;
use crate::clean::baseline::{Baseline, Residual};
use crate::clean::robust::{mad_sigma, median};
use crate::clean::thresholds::{EXCUSED_ELECTRONS, LOUD_ROW};
use crate::simd::{dot, power_and_peak};

/// Masks the loud rows, and tells whether there were any.
pub(super) fn mask(block: &mut Block<'_>, baseline: &Baseline, packets: &Packets<'_>) -> bool {
    let masked = in_each_channel(block, baseline)
        + in_all_channels(block, baseline, &packets.coadder.weights)
        + in_coadded_rows(block, packets);
    masked > 0
}

/// A row's power in one channel, less its largest pixel's and 1 e⁻² for each excused electron.
fn less_excused(row: &Residual) -> f32 {
    row.power - row.largest.powi(2) - EXCUSED_ELECTRONS
}

/// A burst in one amplifier costs that amplifier its row.
fn in_each_channel(block: &mut Block<'_>, baseline: &Baseline) -> usize {
    let (layout, mut masked) = (block.layout, 0);
    for (index, (channel, rows)) in layout.channels.iter().zip(&baseline.residuals).enumerate() {
        let power = |row: &Residual| RowPower { power: row.power, size: row.valid };
        let powers = Vec::from_iter(rows.iter().map(power));
        for row in loud_rows(&powers, channel.window.len() as f32, |row| less_excused(&rows[row])) {
            debug!(
                "row {}: image {} loses it for its loud variance of {:.3} e⁻²",
                block.frame_rows().start + row,
                channel.amplifier.image(),
                rows[row].power / rows[row].valid
            );
            masked += block.mask_channel(row, index);
        }
    }
    masked
}

/// A weaker burst in all amplifiers shows in the weighted sum of their powers, and costs the row.
fn in_all_channels(block: &mut Block<'_>, baseline: &Baseline, weights: &[f32]) -> usize {
    let weighted = |row: usize, power: fn(&Residual) -> f32| -> f32 {
        baseline
            .residuals
            .iter()
            .zip(weights)
            .map(|(rows, weight)| weight * power(&rows[row]))
            .sum()
    };
    let powers = Vec::from_iter((0..block.rows).map(|row| RowPower {
        power: weighted(row, |one| one.power),
        size: baseline.residuals.iter().map(|rows| rows[row].valid).sum(),
    }));
    // A channel that has no pixels in the row has no electrons to excuse.
    let judged = |row| weighted(row, |one| if one.valid > 0.0 { less_excused(one) } else { 0.0 });
    let mut masked = 0;
    for row in loud_rows(&powers, baseline.basis.live.iter().sum(), judged) {
        debug!(
            "row {}: it goes, since all images together have {:.2} times their usual variance",
            block.frame_rows().start + row,
            powers[row].power / powers[row].size
        );
        masked += block.mask_row(row);
    }
    masked
}

/// Charge that fills a row shows in the power of its packets' sums. It costs the row and its neighbours on
/// any ground, since no patch would cover it.
fn in_coadded_rows(block: &mut Block<'_>, packets: &Packets<'_>) -> usize {
    let weights = &packets.weights;
    // Satterthwaite's degrees of freedom, for packets of unequal weight.
    let freedom = weights.iter().sum::<f32>().powi(2) / dot(weights, weights);
    // This is what one electron adds to a packet's sum, at most.
    let electron = weights.iter().copied().fold(0.0, f32::max);
    let judged = |row: usize| {
        let largest = power_and_peak(packets.row(row)).1;
        packets.powers[row].power - largest.powi(2) - EXCUSED_ELECTRONS * electron * electron
    };
    let mut masked = 0;
    for row in loud_rows(&packets.powers, freedom, judged) {
        debug!(
            "row {}: it goes with its neighbours, since its packets have {:.2} times the read noise's variance",
            block.frame_rows().start + row,
            packets.powers[row].power / packets.powers[row].size
        );
        masked += mask_with_neighbours(block, row);
    }
    masked
}

/// The rows whose power is far above what the others make likely. A typical row has `freedom`
/// independent values, and `judged` gives a row's power less what is excused.
///
/// The cube root of a power is nearly Gaussian, however few values it holds (Wilson and Hilferty). A loud
/// row must stand out of the scatter that Gaussian noise gives to that root, and of the scatter that is seen.
fn loud_rows(rows: &[RowPower], freedom: f32, judged: impl Fn(usize) -> f32) -> Vec<usize> {
    let live = || rows.iter().filter(|row| row.size > 0.0);
    let variances = || live().map(|row| row.power / row.size);
    let typical_root = median(variances()).cbrt();
    let typical_size = median(live().map(|row| row.size));
    // A variance scatters by √(2/freedom) of itself, and its cube root by a third of that.
    let gaussian_scatter = typical_root * (2.0 / freedom).sqrt() / 3.0;
    // Only a row that passes the Gaussian limit needs this, and most blocks have none.
    let seen_scatter =
        LazyCell::new(|| mad_sigma(variances().map(|variance| variance.cbrt() - typical_root)));

    let errors = LOUD_ROW.errors() as f32;
    // A row with holes has fewer values, and so scatters more than the typical one.
    let limit = |size: f32, scatter: f32| {
        size * (typical_root + errors * scatter * (typical_size / size).sqrt()).powi(3)
    };
    let is_loud = |power: f32, size: f32| {
        size > 0.0 && power > limit(size, gaussian_scatter) && power > limit(size, *seen_scatter)
    };
    let stays_loud = |&row: &usize| {
        let RowPower { power, size } = rows[row];
        // The second test implies the first, which only spares most rows the cost of `judged`.
        is_loud(power, size) && is_loud(judged(row), size)
    };
    (0..rows.len()).filter(stays_loud).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// With 200 values the root scatters by 1/30, so the limit is (1 + 5.6/30)³ = 1.67 times the usual power.
    #[test]
    fn a_row_is_loud_from_the_limit_of_wilson_and_hilferty_unless_it_is_excused() {
        let mut rows = [RowPower { power: 200.0, size: 200.0 }; 20];
        rows[3].power *= 1.66;
        rows[5].power *= 1.68;
        rows[7] = RowPower { power: 0.0, size: 0.0 };
        assert_eq!(loud_rows(&rows, 200.0, |row| rows[row].power), [5]);
        assert!(loud_rows(&rows, 200.0, |row| rows[row].power - 10.0).is_empty());
    }

    #[test]
    fn rows_that_all_scatter_widely_are_not_loud() {
        let row = |at: u8| RowPower { power: 100.0 + 20.0 * f32::from(at), size: 200.0 };
        let rows = Vec::from_iter((0..20).map(row));
        assert!(loud_rows(&rows, 2000.0, |row| rows[row].power).is_empty());
    }
}
