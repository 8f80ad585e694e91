//! The covariances of the channels at lag 0, where they share noise and no charge.

use nalgebra::DMatrix;
use ndarray::Array2;

use super::mask::Masks;
use super::robust::median;
use crate::block::{Block, Kernel, Layout};
use crate::geometry::Pairs;
use crate::simd::Buffer;

/// So many rows tell the variances to about 1 %.
const SAMPLE_ROWS: usize = 64;

/// Rows that are spread evenly over those with a valid pixel.
pub(super) fn sample_rows(block: &Block<'_>) -> Vec<usize> {
    let rows = block.live_rows();
    rows.iter().copied().step_by(rows.len().div_ceil(SAMPLE_ROWS).max(1)).collect()
}

/// Sums over some filtered rows, for the terms of [`Self::kernel`]. Noise that the filter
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

    pub fn measure(
        block: &Block<'_>,
        mut rows: Vec<usize>,
        masks: &Masks<'_>,
        kernel: &Kernel,
    ) -> Self {
        let channels = block.layout.channels.len();
        // A channel that is valid in a few rows only may have missed the sample, and needs a variance.
        let first_valid = |channel| (0..block.rows).find(|&row| block.valid(row, channel) > 0);
        let missed = |&channel: &usize| rows.iter().all(|&row| block.valid(row, channel) == 0);
        rows.extend(Vec::from_iter((0..channels).filter(missed).filter_map(first_valid)));

        let zeros = || vec![0.0; kernel.terms.len()];
        let (mut products, mut counts, mut usual_rows) = (zeros(), zeros(), 0.0);
        let mut filtered = Buffer::zeros(block.layout.length);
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

    /// All covariances with `taken` added, over the factor by which the filter has raised them; and the
    /// products that a typical one rests on.
    pub fn matrix(&self, taken: &Array2<f64>, noise_gain: f64) -> (DMatrix<f64>, f64) {
        let mut matrix =
            DMatrix::from_fn(self.channels, self.channels, |a, _| self.covariance(a) / noise_gain);
        for (term, (a, b)) in (self.channels..).zip(Pairs::indices(self.channels)) {
            matrix[(a, b)] = self.covariance(term) / noise_gain + taken[[a, b]];
            matrix[(b, a)] = matrix[(a, b)];
        }
        let counts = self.counts[self.channels..].iter().copied().filter(|&count| count > 0.0);
        (matrix, f64::from(median(counts.map(|count| count as f32))))
    }

    /// Whether the channels are correlated beyond chance once `taken` is added to the covariances: at
    /// all, and so clearly that a common mode is worth fitting.
    pub fn shows_correlation(&self, taken: &Array2<f64>) -> (bool, bool) {
        let (mut chi_square, mut freedom) = (0.0, 0.0f64);
        for (term, (a, b)) in (self.channels..).zip(Pairs::indices(self.channels)) {
            let (count, variances) = (self.counts[term], self.covariance(a) * self.covariance(b));
            if count > 0.0 && variances > 0.0 {
                chi_square += count * (self.covariance(term) + taken[[a, b]]).powi(2) / variances;
                freedom += 1.0;
            }
        }
        // The filter's own correlations raise χ² by a tenth. The second limit has room for few pairs too.
        let deviation = (2.0 * freedom).sqrt();
        (
            chi_square > 1.1 * (freedom + 2.5 * deviation),
            chi_square > 1.3 * (freedom + 5.0 * deviation) + 10.0,
        )
    }
}
