//! The products of two rows at every multiple of the spacing, for the [controls](super::control_pairs).

use std::ops::Range;

use crate::block::Layout;
use crate::simd::{Buffer, Correlation, LAGS_AT_ONCE, LAGS_BACK, VECTOR, at_steps, set_comb};

/// How the products of two rows count in the scan.
#[derive(Clone, Copy)]
pub(super) struct ScanWeights<'w> {
    pub factor: f32,
    /// A weight for each lag, and then again for the products across the break.
    pub by_fit: &'w [f32],
}

/// It takes many rows in turn, and adds up their scan.
#[derive(Clone)]
pub(super) struct Correlator<'a> {
    layout: &'a Layout,
    /// The offsets of the scan, in order, and none under −[`VECTOR`].
    offsets: &'a [isize],
    products: Vec<f32>,
    /// The spacing, or the longest row if that is less.
    step: usize,
    /// A copy of the right row and of the left one, with the many zeros that the lags need around it.
    /// Each starts at `start`.
    copies: [Buffer; 2],
    start: usize,
    /// The length of the last row.
    copied: usize,
    /// The weighted sum of a row at all lags, which makes their scans one.
    comb: Buffer,
    scan: Correlation,
}

impl<'a> Correlator<'a> {
    /// For rows that are up to so long with their frame of zeros.
    pub fn new(layout: &'a Layout, offsets: &'a [isize], length: usize) -> Self {
        let span = offsets.first().zip(offsets.last());
        let scan = Correlation::new(span.map_or(0, |(first, last)| first.abs_diff(*last) + 1));
        let products = vec![0.0; layout.lags() * (1 + usize::from(layout.row_break.is_some()))];
        let longest = layout.channels.iter().map(|one| one.framed().len()).fold(length, usize::max);
        let step = layout.spacing.min(longest);
        let start = (LAGS_BACK * step).next_multiple_of(VECTOR);
        let copy = || Buffer::zeros(start + longest + (LAGS_AT_ONCE + 1) * step + 4 * VECTOR);
        let comb = Buffer::zeros(longest + scan.room() + 4 * VECTOR);
        Self {
            layout,
            offsets,
            products,
            step,
            copies: [copy(), copy()],
            start,
            copied: 0,
            comb,
            scan,
        }
    }

    /// For each lag, the products on one side of the break; and then those across it, if there is one.
    /// With `weights`, those at each offset are added to the scan. The rows begin at the column `first`.
    pub fn products(
        &mut self,
        rows: [&[f32]; 2],
        first: usize,
        weights: Option<ScanWeights<'_>>,
    ) -> &[f32] {
        let lags = self.layout.lags();
        // All products are first taken as if they lay on one side.
        self.at_each_lag(
            rows,
            0,
            weights.map(|all| ScanWeights { by_fit: &all.by_fit[..lags], ..all }),
        );
        if let Some(gap) = &self.layout.row_break {
            self.products[lags..].fill(0.0);
            let (break_at, length) = (gap.end.saturating_sub(first), rows[0].len() - 2 * VECTOR);
            if (1..length).contains(&break_at) {
                self.set_apart_across_break(rows, break_at, weights);
            }
        }
        &self.products
    }

    /// Moves the products whose left pixel lies before the break, and whose right pixel after it, to
    /// their own places. The break lies so many pixels into the rows.
    fn set_apart_across_break(
        &mut self,
        [left, right]: [&[f32]; 2],
        break_at: usize,
        weights: Option<ScanWeights<'_>>,
    ) {
        let lags = self.layout.lags();
        let reach =
            lags * self.layout.spacing + self.offsets.last().map_or(0, |last| last.unsigned_abs());
        let near = break_at.saturating_sub(reach)..(left.len() - 2 * VECTOR).min(break_at + reach);
        // A framed copy of the pixels near the break, with zeros outside one side.
        let one_side = |row: &[f32], side: Range<usize>| {
            let mut copy = Buffer::zeros(near.len().next_multiple_of(VECTOR) + 2 * VECTOR);
            copy[VECTOR + side.start - near.start..][..side.len()]
                .copy_from_slice(&row[VECTOR..][side]);
            copy
        };
        let (before, after) =
            (one_side(left, near.start..break_at), one_side(right, break_at..near.end));

        // The scan has these products already, with the weights of one side. It gets the difference.
        let mut differences = Vec::new();
        if let Some(ScanWeights { by_fit, .. }) = weights {
            differences
                .extend(by_fit[lags..].iter().zip(by_fit).map(|(across, within)| across - within));
        }
        let weights = weights.map(|all| ScanWeights { factor: all.factor, by_fit: &differences });
        self.at_each_lag([&before, &after], lags, weights);
        let (within, across) = self.products.split_at_mut(lags);
        within.iter_mut().zip(across).for_each(|(all, across)| *all -= *across);
    }

    /// Takes all products of each lag, and stores them from this `place` on.
    fn at_each_lag(
        &mut self,
        [left, right]: [&[f32]; 2],
        place: usize,
        weights: Option<ScanWeights<'_>>,
    ) {
        let (start, step, length) = (self.start, self.step, right.len() - 2 * VECTOR);
        let end = start + length;
        let [right_copy, left_copy] = &mut self.copies;
        right_copy[start..end].copy_from_slice(&right[VECTOR..][..length]);
        // What a longer row has left in the other copy meets only these zeros.
        right_copy[end..end.max(start + self.copied)].fill(0.0);
        self.copied = length;
        let left_copy = if std::ptr::eq(left, right) {
            &*right_copy
        } else {
            left_copy[start..end].copy_from_slice(&left[VECTOR..][..length]);
            &*left_copy
        };
        let products = &mut self.products[place..][..self.layout.lags()];
        let rows = [&left_copy[start - LAGS_BACK * step..], &right_copy[start + step..]];
        at_steps(products, rows, length.saturating_sub(step), step);

        if let Some(ScanWeights { factor, by_fit }) = weights {
            // The comb starts a vector before the row.
            let length = (VECTOR + length).saturating_sub(step);
            set_comb(
                &mut self.comb,
                (factor, by_fit),
                &right_copy[start + step - VECTOR..],
                length,
                step,
            );
            self.scan.add(1.0, left, &self.comb[VECTOR.wrapping_add_signed(self.offsets[0])..]);
            self.comb[..length].fill(0.0);
        }
    }

    /// What the rows have added at each offset since this was last called.
    pub fn take_scan(&mut self) -> Vec<f64> {
        let scan = self
            .offsets
            .iter()
            .map(|offset| self.scan.at(offset.abs_diff(self.offsets[0])))
            .collect();
        self.scan.clear();
        scan
    }
}
