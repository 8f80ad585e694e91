//! The weighted sum of all amplifiers' readings of each packet. Whatever would pass for charge
//! adds up in it, and read noise does not.

use std::ops::Range;

use super::layout::Layout;
use crate::simd::{
    Buffer, Correlation, Piece, VECTOR, add_pieces, add_products, add_scaled, is_zero,
};

#[derive(Debug, Clone)]
pub(crate) struct Coadder<'a> {
    layout: &'a Layout,
    /// Each channel's inverse variance, or 0.
    pub weights: Vec<f32>,
    /// The column in which stage 1 records the stack's first packet.
    pub first: isize,
    /// Where each channel's window begins in the stack.
    pub starts: Vec<usize>,
    /// The packets, and enough more to make whole vectors.
    pub length: usize,
    pieces: Vec<Piece>,
}

impl<'a> Coadder<'a> {
    pub fn new(layout: &'a Layout, variances: &[f32]) -> Self {
        let all = &layout.channels;
        let packet = |one: usize| all[one].window.start as isize - layout.delay(one);
        let channels = || (0..all.len()).filter(|&one| !all[one].window.is_empty());
        let first = channels().map(packet).min().unwrap_or(0);
        let starts =
            Vec::from_iter((0..all.len()).map(|one| (packet(one) - first).max(0) as usize));
        let end = channels().map(|one| starts[one] + all[one].padded().len()).max().unwrap_or(0);
        let weight = |&variance: &f32| if variance > 0.0 { variance.recip() } else { 0.0 };
        let weights: Vec<_> = variances.iter().map(weight).collect();
        let piece =
            |at: usize| Piece { source: all[at].padded(), factor: weights[at], start: starts[at] };
        let pieces = channels().map(piece).filter(|piece| piece.factor > 0.0).collect();
        Self { layout, pieces, weights, first, starts, length: end.next_multiple_of(VECTOR) }
    }

    /// The places in the stack that a channel has a pixel for.
    pub fn packets(&self, channel: usize) -> Range<usize> {
        self.starts[channel]..self.starts[channel] + self.layout.channels[channel].window.len()
    }

    /// Stacks a working row, with 0 for NaN.
    pub fn sum(&self, row: &[f32], out: &mut [f32]) {
        out.fill(0.0);
        add_pieces(out, row, &self.pieces);
    }

    /// The same with weights of at most 1, so that no product of two sums can overflow. It comes with
    /// the factor that puts such a product back in units of the inverse variances.
    pub fn relative(layout: &'a Layout, variances: &[f32]) -> (Self, f64) {
        let least = variances.iter().copied().filter(|&one| one > 0.0).fold(f32::MAX, f32::min);
        let relative = Vec::from_iter(variances.iter().map(|variance| variance / least));
        (Self::new(layout, &relative), f64::from(least).powi(-2))
    }

    /// The weighted sum of all pairs' products, at each of some offsets τ′ from the charge phase. The
    /// earlier stage of a pair is taken from the `left` row, and the later one from the `right`.
    ///
    /// The products in charge phase are also added to each packet of `by_packet`, unless that is
    /// empty. Each channel is multiplied with the stack of all earlier ones, so the cost grows with
    /// the channels and not with the pairs.
    pub fn pair_sums(
        &self,
        [left, right]: [&[f32]; 2],
        offsets: &[isize],
        by_packet: &mut [f32],
    ) -> Vec<f64> {
        let most = offsets.iter().copied().fold(0, isize::max);
        let mut sums =
            Correlation::new(offsets.iter().map(|at| most.abs_diff(*at) + 1).max().unwrap_or(0));
        let margin = most.unsigned_abs().next_multiple_of(VECTOR);
        let mut earlier = Buffer::zeros(margin + self.length + sums.room());
        for (at, Piece { source, factor, start }) in self.pieces.iter().enumerate() {
            let (later, first) = (&right[source.clone()], margin + start);
            if at > 0 && !is_zero(later) {
                let framed = &right[source.start - VECTOR..source.end + VECTOR];
                sums.add(*factor, framed, &earlier[first - most.unsigned_abs()..]);
                if !by_packet.is_empty() {
                    add_products(&mut by_packet[*start..], *factor, later, &earlier[first..]);
                }
            }
            add_scaled(&mut earlier[first..], *factor, &left[source.clone()]);
        }
        offsets.iter().map(|at| sums.at(most.abs_diff(*at))).collect()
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
            let stack = Coadder::new(&layout, &variances);
            let naive = |offset: isize| {
                let mut sum = 0.0;
                for Term { x, y, lag, .. } in layout.charge_terms() {
                    let lag = lag + offset;
                    for n in layout.columns(Term::new(x, y, lag)) {
                        let left = row[layout.channels[x].slot(n)];
                        let right = row[layout.channels[y].slot(n.wrapping_add_signed(lag))];
                        sum += f64::from(stack.weights[x] * left * stack.weights[y] * right);
                    }
                }
                sum
            };
            let (offsets, mut by_packet) =
                ([0, 1, -1, 3, -16, 16, 2, 40, 5], vec![0.0; stack.length]);
            assert_eq!(stack.pair_sums([&row, &row], &offsets, &mut by_packet), offsets.map(naive));
            assert_eq!(by_packet.into_iter().map(f64::from).sum::<f64>(), naive(0));
        }
    }
}
