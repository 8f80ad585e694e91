//! The steps from one pixel of a row to the next.
//!
//! Steps hold no offset and next to no drift. They do hold the shot noise of any charge, however smoothly
//! it is spread, and that is the same in every stage's reading of the two packets.

use crate::block::{Block, Term};

/// The steps between these pixels. A step is NaN beside a hole.
pub(super) fn of(pixels: &[f32]) -> impl Iterator<Item = f32> {
    pixels.iter().zip(pixels.get(1..).unwrap_or_default()).map(|(pixel, next)| next - pixel)
}

/// The charge of a row in e⁻ per pixel per transfer, from the steps that neighbouring stages share. `None`
/// if no two of them read the same packets.
pub(super) fn charge_in_row(block: &Block<'_>, row: usize) -> Option<f64> {
    let layout = block.layout;
    let (mut products, mut transfers) = (0.0, 0.0);
    for later in 1..layout.channels.len() {
        let earlier = later - 1;
        let lag = layout.delay(later) - layout.delay(earlier);
        let columns = layout.columns(Term::new(earlier, later, lag));
        if columns.is_empty() {
            continue;
        }
        let steps_from = |channel: usize, first: usize| {
            of(&block.row(row)[layout.channels[channel].slot(first)..][..columns.len()])
        };
        let both = steps_from(earlier, columns.start)
            .zip(steps_from(later, columns.start + lag.unsigned_abs()));
        let (mut sum, mut count) = (0.0, 0);
        for product in both.map(|(a, b)| a * b).filter(|product| product.is_finite()) {
            sum += f64::from(product);
            count += 1;
        }
        products += sum;
        // A step has the shot noise of two packets.
        transfers += 2.0 * f64::from(count) * layout.transfers(earlier);
    }
    (transfers > 0.0).then(|| products / transfers)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::block::by_hand::{loaded, overscan_layout, zigzag};

    #[test]
    fn the_charge_is_half_the_shared_square_of_a_step_for_each_transfer() {
        // The stages lie an odd number of columns apart, so the second zigzag is turned over.
        let mut pixels = zigzag((2, 2, 30));
        pixels.index_axis_mut(ndarray::Axis(0), 1).mapv_inplace(|pixel| 70.0 - pixel);
        let layout = overscan_layout(2, 30);
        let mut block = loaded(&layout, &pixels);
        block.mask(0, 1, 4..6);
        block.mask_channel(1, 1);
        assert_eq!([0, 1].map(|row| charge_in_row(&block, row)), [Some(4.0 / 2.0 / 10.0), None]);
    }
}
