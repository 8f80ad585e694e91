//! The products of two rows at every multiple of the spacing, for the [controls](super::control_pairs).

use crate::block::Layout;
use crate::simd::{Buffer, Correlation, VECTOR, add_comb, at_steps};

/// A factor, and a weight for each lag.
type Weights<'w> = (f32, &'w [f32]);

/// It takes many rows in turn, and adds up their scan.
pub(super) struct Correlator<'a> {
    layout: &'a Layout,
    /// Those of the scan, in order, and none under −[`VECTOR`].
    offsets: &'a [isize],
    products: Vec<f32>,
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
        let comb = Buffer::zeros(span.map_or(0, |_| longest + scan.room()));
        Self { layout, offsets, products, comb, scan }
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
        let spacing = self.layout.spacing;
        at_steps(&mut self.products[place..][..self.layout.lags()], [left, right], spacing);
        if let Some(weights) = weights {
            add_comb(&mut self.comb, weights, right, spacing);
            self.scan.add(1.0, left, &self.comb[VECTOR.wrapping_add_signed(self.offsets[0])..]);
            self.comb[..right.len()].fill(0.0);
        }
    }

    /// What all rows have added at each offset.
    pub fn scan(&self) -> Vec<f64> {
        self.offsets.iter().map(|offset| self.scan.at(offset.abs_diff(self.offsets[0]))).collect()
    }
}
