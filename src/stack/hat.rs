//! The three-cornered hat: one amplifier's noise from its differences with two others.
//!
//! With a, b and c for three channels' readings of one packet, the mean of `(a − b)·(a − c)` is the variance
//! of a's noise, and that of the charge which both differences hold. That is only the charge which is made
//! between the stages, since the rest cancels.

use super::thresholds::LEAST_PACKETS_FOR_HAT;
use crate::block::Block;
use crate::clean::MIN_COLUMNS;
use crate::measurement::Measurement;

/// The variance of the noise of channel `a` in a `clean` overscan, in e⁻². If `b` and `c` are one channel, a
/// is given half of the noise of the two. `None` if the channels have too few packets in common.
///
/// `charges` has each channel's spurious charge in e⁻. A row of a has so many `pixels`.
pub(super) fn three_cornered_hat(
    clean: &Block<'_>,
    [a, b, c]: [usize; 3],
    charges: &[f64],
    pixels: f64,
) -> Option<Measurement> {
    let packets = clean.layout.common_packets(&[a, b, c]);
    if packets.is_empty() {
        return None;
    }
    let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
    for row in 0..clean.rows {
        let [of_a, of_b, of_c] = [a, b, c].map(|at| {
            &clean.row(row)[clean.layout.slot_of_packet(at, packets.start)..][..packets.len()]
        });
        let products = of_a.iter().zip(of_b).zip(of_c).map(|((a, b), c)| (a - b) * (a - c));
        for product in products.filter(|product| !product.is_nan()).map(f64::from) {
            count += 1.0;
            sum += product;
            squares += product * product;
        }
    }
    // The baseline has taken an offset and a slope from each row, and its mean from each column.
    let kept_in_row = 1.0 - 2.0 / pixels.max(MIN_COLUMNS as f64);
    let kept = kept_in_row * (1.0 - 1.0 / clean.rows as f64);
    let both_see = |x: usize, y: usize| charges[x].min(charges[y]);
    let charge = charges[a] - both_see(a, b) - both_see(a, c) + both_see(b, c);
    let share = if b == c { 0.5 } else { 1.0 };
    let variance = Measurement {
        value: share * (sum / count / kept - charge),
        standard_error: share * f64::sqrt(squares) / count / kept,
    };
    let is_known = count >= LEAST_PACKETS_FOR_HAT as f64 && variance.standard_error.is_normal();
    is_known.then_some(variance)
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;
    use crate::block::by_hand::{SPACING, overscan_layout, uncentred, white_noise};

    const SHAPE: (usize, usize, usize) = (3, 200, 100);
    /// The variance of the charge at each stage, which is far more than the noise.
    const CHARGES: [f64; 3] = [100.0, 101.0, 102.0];

    /// Stages with a noise of 1, 2 and 3 e⁻ rms, each of which adds charge to the packets.
    fn pixels() -> Array3<f64> {
        let (noise, mut made) = (white_noise(SHAPE, 1.0, 1), white_noise(SHAPE, 1.0, 2));
        made.slice_mut(s![0, .., ..]).mapv_inplace(|charge| 10.0 * charge);
        Array3::from_shape_fn(SHAPE, |(stage, row, column)| {
            let packet = column.saturating_sub(stage * SPACING);
            let charge = made.slice(s![..=stage, row, packet]).sum();
            charge + (stage + 1) as f64 * noise[[stage, row, column]]
        })
    }

    #[test]
    fn each_stage_gets_its_own_noise_and_two_alone_share_theirs() {
        let layout = overscan_layout(3, SHAPE.2);
        let block = uncentred(&layout, &pixels());
        for (channels, expected) in
            [([0, 1, 2], 1.0), ([1, 0, 2], 4.0), ([2, 1, 0], 9.0), ([0, 1, 1], 2.5)]
        {
            let found = three_cornered_hat(&block, channels, &CHARGES, f64::INFINITY).unwrap();
            assert!(found.pull(expected).abs() < 4.0 && found.standard_error < 0.15, "{found}");
        }
    }

    #[test]
    fn too_few_packets_give_nothing() {
        // The three stages have two packets in common in each row.
        let layout = overscan_layout(3, 18);
        let hat = |rows| {
            let block = uncentred(&layout, &white_noise((3, rows, 18), 1.0, 1));
            three_cornered_hat(&block, [0, 1, 2], &[0.0; 3], 8.0)
        };
        assert!(hat(14).is_none() && hat(15).is_some());
    }
}
