//! Multiplying all rows of a clean block.

use super::block_profile::PacketSums;
use super::multiplier::{Multiplier, Purpose, RowSums};
use super::thresholds::{
    CHANNELS_PER_OWN_PRODUCT_STEP, LEAST_OWN_PRODUCT_ROWS, LONGEST_OWN_PRODUCT_STEP,
};
use super::triple_pass::TriplePass;
use crate::block::Block;
use crate::clean::Mask;
use crate::covariance::RowProducts;
use crate::simd::accumulate;

/// The products of a block's rows.
pub(super) struct BlockProducts {
    pub totals: RowSums,
    /// Each row's products of each pair, and then the controls of each lag.
    pub by_row: RowProducts,
    /// Each row's scan of the pairs, and then of the controls.
    pub scans: RowProducts,
    /// Each pair's plain number of products.
    pub counts: Vec<f64>,
    pub packets: PacketSums,
}

/// The number of products in a row with some mask.
struct RowCounts {
    /// For each pair.
    plain: Vec<f64>,
    /// For each pair and then each lag, weighted by the share of each pixel's own value that passes the
    /// filter. That share is under 1 only at edges and holes.
    weighted: Vec<f64>,
    /// For each point of the two scans.
    of_scans: Vec<f64>,
}

/// The number of usual rows that a block's products are worth.
pub(super) struct UsualRows {
    pub by_pair: Vec<f64>,
    /// For all pairs together, as the coadder weighs them.
    pub mean: f64,
}

impl BlockProducts {
    /// Each row is handed on to the `triples` too.
    pub fn of(multiplier: &Multiplier<'_>, mut triples: Option<&mut TriplePass<'_>>) -> Self {
        let (clean, pairs) = (multiplier.clean, multiplier.kernel.terms.len());
        let usual_counts = RowCounts::of(multiplier, clean.usual_mask());
        let mut this = Self {
            totals: RowSums { pairs: vec![0.0; pairs], ..RowSums::default() },
            by_row: RowProducts::new(clean.block.rows, usual_counts.weighted.len()),
            scans: RowProducts::new(clean.block.rows, usual_counts.of_scans.len()),
            counts: vec![0.0; pairs],
            packets: PacketSums::new(multiplier),
        };
        let (step, mut index) = (own_product_step(clean.block), 0);
        clean.for_each_row(|row| {
            let factor = clean.operator().factor(row);
            let factors = factor.times(&factor);
            let own_products = if index % step == 0 { step as f32 } else { 0.0 };
            index += 1;
            let purpose = Purpose::Scan { own_products, packets: &mut this.packets.products };
            let sums = multiplier.products(factors, purpose);
            if let Some(triples) = &mut triples {
                triples.add(factors.of_pairs(), row.mask);
            }
            let mask = row.mask;
            let counts =
                if mask.is_usual { &usual_counts } else { &RowCounts::of(multiplier, mask) };
            this.add_row(multiplier, sums, counts, mask);
        });
        this
    }

    fn add_row(
        &mut self,
        multiplier: &Multiplier<'_>,
        mut sums: RowSums,
        counts: &RowCounts,
        mask: &Mask,
    ) {
        accumulate(&mut self.counts, &counts.plain);
        self.totals.add(1.0, &sums);
        if let Some(controls) = &multiplier.controls {
            sums.pairs.extend(controls.by_lag(&sums.controls));
            self.scans
                .push(&[sums.scan_of_pairs, sums.scan_of_controls].concat(), &counts.of_scans);
            self.packets.count(multiplier, mask);
        }
        self.by_row.push(&sums.pairs, &counts.weighted);
    }

    pub fn usual_rows(&self, multiplier: &Multiplier<'_>) -> UsualRows {
        // Subtracting a mean costs one degree of freedom. With a mean for each column that is one
        // row of the block; with one mean for the channel, it is one pixel.
        let clean = multiplier.clean;
        let spent =
            if clean.lost_column_means() { 1.0 } else { clean.block.layout.mean_width().recip() };
        let worth = |in_block: f64, in_usual_row: f64| match in_usual_row > 0.0 {
            true => (in_block / in_usual_row - spent).max(0.0),
            false => 0.0,
        };
        let (in_block, in_usual_row) = (&self.by_row.total_counts, &multiplier.counts);
        UsualRows {
            by_pair: in_block
                .iter()
                .zip(in_usual_row)
                .map(|(&all, &one)| worth(all, one))
                .collect(),
            mean: worth(
                multiplier.weighted_sum(|u| in_block[u]),
                multiplier.weighted_sum(|u| in_usual_row[u]),
            ),
        }
    }
}

impl RowCounts {
    fn of(multiplier: &Multiplier<'_>, mask: &Mask) -> Self {
        let (kernel, layout) = (multiplier.kernel, multiplier.clean.block.layout);
        let mut weighted = kernel.sums(&mask.valid, &mask.own);
        let of_scans = vec![multiplier.weighted_sum(|u| weighted[u]); 2 * multiplier.offsets.len()];
        if multiplier.controls.is_some() {
            let mut by_lag = vec![0.0; layout.lags()];
            for (&term, count) in kernel.terms.iter().zip(&weighted) {
                by_lag[layout.lag_index(term)] += count;
            }
            weighted.extend(by_lag);
        }
        Self { plain: kernel.sums(&mask.valid, &mask.valid), weighted, of_scans }
    }
}

/// The scan takes the channels' products with themselves in one of so many rows.
fn own_product_step(block: &Block<'_>) -> usize {
    let by_channels = block.layout.channels.len() / CHANNELS_PER_OWN_PRODUCT_STEP;
    by_channels.min(block.rows / LEAST_OWN_PRODUCT_ROWS).clamp(1, LONGEST_OWN_PRODUCT_STEP)
}
