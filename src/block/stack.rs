//! The weighted sum of all amplifiers' readings of each packet. Whatever would pass for charge
//! adds up in it, and read noise does not.

use std::ops::Range;

use super::layout::Layout;
use crate::simd::{Piece, VECTOR, add_pieces, add_scaled, dot};

#[derive(Debug)]
pub(crate) struct Stack<'a> {
    layout: &'a Layout,
    /// Each channel's inverse variance, or 0.
    pub weights: Vec<f32>,
    /// Where each channel's window begins in the stack.
    pub starts: Vec<usize>,
    /// The packets, and enough more to make whole vectors.
    pub length: usize,
    pieces: Vec<Piece>,
}

impl<'a> Stack<'a> {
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
        Self { layout, pieces, weights, starts, length: end.next_multiple_of(VECTOR) }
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

    /// The weighted sum of all pairs' products in a row, at each of some offsets τ′ from the charge
    /// phase, up to ±[`VECTOR`]. Each channel is multiplied with the stack of all earlier ones, so
    /// the cost grows with the channels and not with the pairs.
    pub fn pair_sums(&self, row: &[f32], offsets: &[isize]) -> Vec<f64> {
        let (mut earlier, mut sums) =
            (vec![0.0; self.length + 2 * VECTOR], vec![0.0; offsets.len()]);
        for Piece { source, factor, start } in &self.pieces {
            let (pixels, start) = (&row[source.clone()], VECTOR + start);
            for (sum, offset) in sums.iter_mut().zip(offsets) {
                let partners = &earlier[start.saturating_add_signed(-offset)..];
                *sum += f64::from(*factor) * f64::from(dot(pixels, partners));
            }
            add_scaled(&mut earlier[start..], *factor, pixels);
        }
        sums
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
            let stack = Stack::new(&layout, &variances);
            let naive = |offset: isize| {
                let mut sum = 0.0;
                for Term { x, y, lag } in layout.charge_terms() {
                    let lag = lag + offset;
                    for n in layout.columns(Term { x, y, lag }) {
                        let left = row[layout.channels[x].slot(n)];
                        let right = row[layout.channels[y].slot(n.wrapping_add_signed(lag))];
                        sum += f64::from(stack.weights[x] * left * stack.weights[y] * right);
                    }
                }
                sum
            };
            let offsets = [0, 1, -1, 3, -16, 16];
            assert_eq!(stack.pair_sums(&row, &offsets), offsets.map(naive));
        }
    }
}
