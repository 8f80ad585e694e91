//! The weighted sum of all amplifiers' readings of each packet. Whatever would pass for charge
//! adds up in it, and read noise does not.

use std::ops::Range;

use crate::covariance::Layout;
use crate::simd::{Piece, VECTOR, add_pieces};

#[derive(Debug)]
pub(super) struct Stack<'a> {
    layout: &'a Layout,
    /// Each lane's inverse variance, or 0.
    pub weights: Vec<f32>,
    /// Where each lane's window begins in the stack.
    pub starts: Vec<usize>,
    /// The packets, and enough more to make whole vectors.
    pub length: usize,
    pieces: Vec<Piece>,
}

impl<'a> Stack<'a> {
    pub fn new(layout: &'a Layout, variances: &[f32]) -> Self {
        let packet = |lane: usize| layout.lanes[lane].window.start as isize - layout.delay(lane);
        let lanes =
            || (0..layout.lanes.len()).filter(|&lane| !layout.lanes[lane].window.is_empty());
        let first = lanes().map(packet).min().unwrap_or(0);
        let starts: Vec<_> =
            (0..layout.lanes.len()).map(|lane| (packet(lane) - first).max(0) as usize).collect();
        let end =
            lanes().map(|lane| starts[lane] + layout.lanes[lane].padded().len()).max().unwrap_or(0);
        let weights: Vec<_> = variances
            .iter()
            .map(|&variance| if variance > 0.0 { variance.recip() } else { 0.0 })
            .collect();
        let piece = |lane: usize| Piece {
            source: layout.lanes[lane].padded(),
            factor: weights[lane],
            start: starts[lane],
        };
        let pieces = lanes().map(piece).filter(|piece| piece.factor > 0.0).collect();
        Self { layout, pieces, weights, starts, length: end.next_multiple_of(VECTOR) }
    }

    /// The places in the stack that a lane has a pixel for.
    pub fn packets(&self, lane: usize) -> Range<usize> {
        self.starts[lane]..self.starts[lane] + self.layout.lanes[lane].window.len()
    }

    /// Stacks a working row, with 0 for NaN.
    pub fn sum(&self, row: &[f32], out: &mut [f32]) {
        out.fill(0.0);
        add_pieces(out, row, &self.pieces);
    }
}
