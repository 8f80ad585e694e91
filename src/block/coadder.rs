//! The weighted sum of all amplifiers' readings of each packet. Whatever would pass for charge
//! adds up in it, and read noise does not.

use std::ops::Range;

use super::layout::Layout;
use crate::simd::{
    Buffer, Correlation, Piece, VECTOR, add_pieces, add_products, add_scaled, is_zero,
};

/// Shifts each channel of a working row back by its delay, and adds the channels up. The result is the
/// *coadded row*, which has one place for each packet.
#[derive(Debug, Clone)]
pub(crate) struct Coadder<'a> {
    layout: &'a Layout,
    /// Each channel's inverse variance, or 0.
    pub weights: Vec<f32>,
    /// The factor that puts a product of two sums back in units of the inverse variances. It is 1 unless
    /// the weights are [relative](Self::relative).
    pub product_scale: f64,
    /// The column in which stage 1 records the first packet of the coadded row.
    pub first: isize,
    /// Where each channel's window begins in the coadded row.
    pub starts: Vec<usize>,
    /// The places of the coadded row: its packets, and enough more to make whole vectors.
    pub length: usize,
    /// The channels that have pixels and a weight.
    pieces: Vec<Piece>,
}

impl<'a> Coadder<'a> {
    pub fn new(layout: &'a Layout, variances: &[f32]) -> Self {
        let channels = &layout.channels;
        let first_packet = |at: usize| channels[at].window.start as isize - layout.delay(at);
        let with_pixels = || (0..channels.len()).filter(|&at| !channels[at].window.is_empty());
        let first = with_pixels().map(first_packet).min().unwrap_or(0);
        let starts = Vec::from_iter(
            (0..channels.len()).map(|at| (first_packet(at) - first).max(0) as usize),
        );
        let end = with_pixels().map(|at| starts[at] + channels[at].padded().len()).max();
        let length = end.unwrap_or(0).next_multiple_of(VECTOR);

        let weight = |&variance: &f32| if variance > 0.0 { variance.recip() } else { 0.0 };
        let weights = Vec::from_iter(variances.iter().map(weight));
        let pieces = with_pixels()
            .filter(|&at| weights[at] > 0.0)
            .map(|at| Piece {
                source: channels[at].padded(),
                factor: weights[at],
                start: starts[at],
            })
            .collect();
        Self { layout, weights, product_scale: 1.0, first, starts, length, pieces }
    }

    /// The places in the coadded row that a channel has a pixel for.
    pub fn packets(&self, channel: usize) -> Range<usize> {
        self.starts[channel]..self.starts[channel] + self.layout.channels[channel].window.len()
    }

    /// Coadds a working row, with 0 for NaN.
    pub fn sum(&self, row: &[f32], out: &mut [f32]) {
        out.fill(0.0);
        add_pieces(out, row, &self.pieces);
    }

    /// A coadder with weights of at most 1, so that no product of two sums can overflow.
    pub fn relative(layout: &'a Layout, variances: &[f32]) -> Self {
        let least = variances.iter().copied().filter(|&one| one > 0.0).fold(f32::MAX, f32::min);
        let relative = Vec::from_iter(variances.iter().map(|variance| variance / least));
        Self { product_scale: f64::from(least).powi(-2), ..Self::new(layout, &relative) }
    }

    /// The weighted sum of all pairs' products, at each of some offsets τ′ from the charge phase. The
    /// earlier stage of a pair is taken from the `left` row, and the later one from the `right`.
    ///
    /// The products in charge phase are also added to each packet of `by_packet`, unless that is
    /// empty. Each channel is multiplied with the sum of all earlier ones, so the cost grows with
    /// the channels and not with the pairs.
    pub fn pair_sums(
        &self,
        [left, right]: [&[f32]; 2],
        offsets: &[isize],
        by_packet: &mut [f32],
    ) -> Vec<f64> {
        // The correlation's shift 0 is the highest offset, and its further shifts count down from that.
        let highest = offsets.iter().copied().fold(0, isize::max).unsigned_abs();
        let shift = |offset: isize| offset.abs_diff(highest as isize);
        let shifts = offsets.iter().map(|&offset| shift(offset) + 1).max().unwrap_or(0);
        let mut sums = Correlation::new(shifts);
        let margin = highest.next_multiple_of(VECTOR);
        let mut earlier = Buffer::zeros(margin + self.length + sums.room());
        for (at, Piece { source, factor, start }) in self.pieces.iter().enumerate() {
            let later = &right[source.clone()];
            let first = margin + start;
            if at > 0 && !is_zero(later) {
                let framed = &right[source.start - VECTOR..source.end + VECTOR];
                sums.add(*factor, framed, &earlier[first - highest..]);
                if !by_packet.is_empty() {
                    add_products(&mut by_packet[*start..], *factor, later, &earlier[first..]);
                }
            }
            add_scaled(&mut earlier[first..], *factor, &left[source.clone()]);
        }
        offsets.iter().map(|&offset| sums.at(shift(offset))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Sensor;
    use crate::block::Term;

    #[test]
    fn the_pair_sums_are_those_of_each_pair() {
        // Windows that start together and apart; small whole numbers, so that every sum is exact.
        for first in [0, 700] {
            let layout = Layout::new(&Sensor::paper(), |amplifier| {
                let overscan = amplifier.overscan(790);
                overscan.start.max(first)..overscan.end
            });
            let row: Vec<f32> =
                (0u16..).zip(&layout.ones).map(|(at, one)| one * f32::from(at % 13)).collect();
            let variances: Vec<_> = [1.0, 0.5, 0.0, 2.0].into_iter().cycle().take(16).collect();
            let coadder = Coadder::new(&layout, &variances);
            let naive = |offset: isize| {
                let mut sum = 0.0;
                for Term { x, y, lag, .. } in layout.charge_terms() {
                    let lag = lag + offset;
                    for n in layout.columns(Term::new(x, y, lag)) {
                        let left = row[layout.channels[x].slot(n)];
                        let right = row[layout.channels[y].slot(n.wrapping_add_signed(lag))];
                        sum += f64::from(coadder.weights[x] * left * coadder.weights[y] * right);
                    }
                }
                sum
            };
            let (offsets, mut by_packet) =
                ([0, 1, -1, 3, -16, 16, 2, 40, 5], vec![0.0; coadder.length]);
            assert_eq!(
                coadder.pair_sums([&row, &row], &offsets, &mut by_packet),
                offsets.map(naive)
            );
            assert_eq!(by_packet.into_iter().map(f64::from).sum::<f64>(), naive(0));
        }
    }
}
