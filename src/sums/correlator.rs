//! The products of two rows at every multiple of the spacing, for the [controls](super::control_pairs).

use crate::block::Layout;
use crate::simd::{Buffer, Correlation, LAGS_AT_ONCE, LAGS_BACK, VECTOR, at_steps, set_comb};

/// A factor, and a weight for each lag.
type Weights<'w> = (f32, &'w [f32]);

/// It takes many rows in turn, and adds up their scan.
#[derive(Clone)]
pub(super) struct Correlator<'a> {
    layout: &'a Layout,
    /// Those of the scan, in order, and none under −[`VECTOR`].
    offsets: &'a [isize],
    products: Vec<f32>,
    /// The spacing, or the longest row if that is less.
    step: usize,
    /// A copy of each row, with the many zeros that the lags need around it. It starts at `start`.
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
        weights: Option<Weights<'_>>,
    ) -> &[f32] {
        let (layout, lags) = (self.layout, self.layout.lags());
        self.at_each_lag(rows, 0, weights.map(|(factor, all)| (factor, &all[..lags])));
        let Some(gap) = &layout.row_break else { return &self.products };
        self.products[lags..].fill(0.0);
        let (at, length) = (gap.end.saturating_sub(first), rows[0].len() - 2 * VECTOR);
        if (1..length).contains(&at) {
            let reach =
                lags * layout.spacing + self.offsets.last().map_or(0, |last| last.unsigned_abs());
            let near = [at.saturating_sub(reach)..at, at..length.min(at + reach)];
            let (start, end) = (near[0].start, near[1].end);
            let [before, after] = [0, 1].map(|side| {
                let (mut row, own) = (
                    Buffer::zeros((end - start).next_multiple_of(VECTOR) + 2 * VECTOR),
                    near[side].clone(),
                );
                row[VECTOR + own.start - start..][..own.len()]
                    .copy_from_slice(&rows[side][VECTOR..][own]);
                row
            });
            let beyond = weights.map(|(factor, all)| {
                (
                    factor,
                    Vec::from_iter(
                        all[lags..].iter().zip(all).map(|(across, within)| across - within),
                    ),
                )
            });
            self.at_each_lag(
                [&before, &after],
                lags,
                beyond.as_ref().map(|(factor, all)| (*factor, &all[..])),
            );
            let (within, across) = self.products.split_at_mut(lags);
            within.iter_mut().zip(across).for_each(|(all, across)| *all -= *across);
        }
        &self.products
    }

    /// The same for all products of each lag, which are stored from this `place` on.
    fn at_each_lag(
        &mut self,
        [left, right]: [&[f32]; 2],
        place: usize,
        weights: Option<Weights<'_>>,
    ) {
        let Self { copies, start, step, comb, .. } = self;
        let (length, is_one_row) = (right.len() - 2 * VECTOR, std::ptr::eq(left, right));
        let (own, products) =
            (*start..*start + length, &mut self.products[place..][..self.layout.lags()]);
        for (copy, row) in copies.iter_mut().zip([right, left]).take(if is_one_row { 1 } else { 2 })
        {
            copy[own.clone()].copy_from_slice(&row[VECTOR..][..length]);
        }
        // What is left in the other copy meets only these zeros.
        copies[0][own.end..own.end.max(*start + self.copied)].fill(0.0);
        self.copied = length;
        let (x, y) = (&copies[usize::from(!is_one_row)], &copies[0]);
        at_steps(
            products,
            [&x[*start - LAGS_BACK * *step..], &y[*start + *step..]],
            length.saturating_sub(*step),
            *step,
        );
        if let Some(weights) = weights {
            // The comb starts a vector before the row.
            let length = (VECTOR + length).saturating_sub(*step);
            set_comb(comb, weights, &y[*start + *step - VECTOR..], length, *step);
            self.scan.add(1.0, left, &comb[VECTOR.wrapping_add_signed(self.offsets[0])..]);
            comb[..length].fill(0.0);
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
