//! The covariances of the channels at lag 0, where they share noise and no charge.

use ndarray::Array2;

use super::mask::Masks;
use crate::block::{Block, Kernel, Layout};
use crate::geometry::Pairs;

/// So many rows tell the variances to about 1 %.
const SAMPLE_ROWS: usize = 64;

/// Rows that are spread evenly over those with a valid pixel.
pub(super) fn sample_rows(block: &Block<'_>) -> Vec<usize> {
    let rows = block.live_rows();
    rows.iter().copied().step_by(rows.len().div_ceil(SAMPLE_ROWS).max(1)).collect()
}

/// Sums over a sample of filtered rows, for the terms of [`Self::kernel`]. Noise that the filter
/// removes anyway is not in them.
pub(super) struct SameInstant {
    products: Vec<f64>,
    /// The products' count, in which those beside an edge or a hole count for less.
    counts: Vec<f64>,
    channels: usize,
}

impl SameInstant {
    /// Each channel with itself, and then every pair.
    pub fn kernel(layout: &Layout) -> Kernel {
        Kernel::new(layout, layout.variance_terms().chain(layout.same_instant_terms()).collect())
    }

    pub fn measure(block: &Block<'_>, masks: &Masks<'_>, kernel: &Kernel) -> Self {
        let (mut rows, channels) = (sample_rows(block), block.layout.channels.len());
        // A channel that is valid in a few rows only may have missed the sample, and needs a variance.
        let first_valid = |channel| (0..block.rows).find(|&row| block.valid(row, channel) > 0);
        let missed = |&channel: &usize| rows.iter().all(|&row| block.valid(row, channel) == 0);
        rows.extend(Vec::from_iter((0..channels).filter(missed).filter_map(first_valid)));

        let zeros = || vec![0.0; kernel.terms.len()];
        let (mut products, mut counts, mut usual_rows) = (zeros(), zeros(), 0.0);
        let mut filtered = vec![0.0; block.layout.length];
        masks.for_rows(block, rows, |values, mask| {
            masks.filter.apply([values, &mask.own, &mask.valid], &mut filtered);
            kernel.add(&filtered, &filtered, &mut products);
            match mask.is_usual {
                true => usual_rows += 1.0,
                false => kernel.add(&mask.own, &mask.own, &mut counts),
            }
        });
        let of_usual_row = kernel.sums(&masks.usual.own, &masks.usual.own);
        counts.iter_mut().zip(of_usual_row).for_each(|(all, one)| *all += usual_rows * one);
        Self { products, counts, channels }
    }

    /// In e⁻². Term i is the variance of channel i, and 0 if that has no pixels.
    pub fn covariance(&self, term: usize) -> f64 {
        if self.counts[term] > 0.0 { self.products[term] / self.counts[term] } else { 0.0 }
    }

    /// Whether the channels are correlated beyond chance, once `taken` is added to the covariances.
    pub fn shows_common_mode(&self, taken: &Array2<f64>) -> bool {
        let (mut chi_square, mut freedom) = (0.0, 0.0f64);
        for (term, (a, b)) in (self.channels..).zip(Pairs::indices(self.channels)) {
            let (count, variances) = (self.counts[term], self.covariance(a) * self.covariance(b));
            if count > 0.0 && variances > 0.0 {
                chi_square += count * (self.covariance(term) + taken[[a, b]]).powi(2) / variances;
                freedom += 1.0;
            }
        }
        // Five standard deviations, with room for the filter's own correlations and for few pairs.
        chi_square > 1.3 * (freedom + 5.0 * (2.0 * freedom).sqrt()) + 10.0
    }
}
