//! Whether a block's channels share noise at the same instant, beyond what the filter removes anyway.

use log::debug;
use nalgebra::DMatrix;
use ndarray::Array2;

use super::mask::Masks;
use super::robust::median;
use super::thresholds::{CLEAR_SHARING, FAINT_SHARING, SHARING_SAMPLE_ROWS};
use crate::block::{Block, Kernel, Layout};
use crate::covariance::SameInstant;
use crate::geometry::Pairs;
use crate::simd::Buffer;

/// Rows that are spread evenly over those with a valid pixel.
pub(super) fn sample_rows(block: &Block<'_>) -> Vec<usize> {
    let rows = block.live_rows();
    rows.iter().copied().step_by(rows.len().div_ceil(SHARING_SAMPLE_ROWS).max(1)).collect()
}

/// How clearly the channels are correlated.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SharingLevel {
    /// No more than by chance.
    Nothing,
    /// Enough to seek sources in all rows.
    Faint,
    /// So clearly that a common mode is worth fitting.
    Clear,
}

/// The products at lag 0 of some filtered rows.
pub(super) struct FilteredProducts {
    /// A product beside an edge or a hole counts for less.
    products: SameInstant,
    /// Each channel's variance after the filter, or 0 if it has no pixels.
    variances: Vec<f64>,
    /// What the baseline's lines have taken from each two channels' covariance.
    pub taken: Array2<f64>,
    /// The factor by which the filter raises the variance of white noise.
    noise_gain: f64,
}

impl FilteredProducts {
    /// Each channel with itself, and then every pair.
    pub fn kernel(layout: &Layout) -> Kernel {
        Kernel::new(layout, layout.variance_terms().chain(layout.same_instant_terms()).collect())
    }

    pub fn measure(
        block: &Block<'_>,
        mut rows: Vec<usize>,
        masks: &Masks<'_>,
        kernel: &Kernel,
        taken: Array2<f64>,
    ) -> Self {
        let channels = block.layout.channels.len();
        // A channel that is valid in a few rows only may have missed the sample, and needs a variance.
        let first_valid = |channel| (0..block.rows).find(|&row| block.valid(row, channel) > 0);
        let missed = |&channel: &usize| rows.iter().all(|&row| block.valid(row, channel) == 0);
        rows.extend(Vec::from_iter((0..channels).filter(missed).filter_map(first_valid)));

        let mut sums = vec![0.0; kernel.terms.len()];
        let mut counts = sums.clone();
        let mut usual_rows = 0.0;
        let mut filtered = Buffer::zeros(block.layout.length);
        masks.for_rows(block, rows, |values, mask| {
            masks.filter.apply([values, &mask.own, &mask.valid], &mut filtered);
            kernel.add(&filtered, &filtered, &mut sums);
            match mask.is_usual {
                true => usual_rows += 1.0,
                false => kernel.add(&mask.own, &mask.own, &mut counts),
            }
        });
        let of_usual_row = kernel.sums(&masks.usual.own, &masks.usual.own);
        counts.iter_mut().zip(of_usual_row).for_each(|(all, one)| *all += usual_rows * one);

        let products = SameInstant::of_terms(channels, &kernel.terms, &sums, &counts);
        let variances = products.covariances().diagonal().iter().copied().collect();
        Self { products, variances, taken, noise_gain: masks.filter.noise_gain() }
    }

    /// The channels that have a variance.
    pub fn alive(&self) -> Vec<usize> {
        (0..self.variances.len()).filter(|&channel| self.variances[channel] > 0.0).collect()
    }

    /// Each channel's variance in e⁻², as white noise would have it before the filter.
    pub fn unfiltered_variances(&self) -> Vec<f32> {
        self.variances.iter().map(|variance| (variance / self.noise_gain) as f32).collect()
    }

    /// All covariances in e⁻², as white noise would have them before the filter and the baseline.
    pub fn unfiltered_covariances(&self) -> DMatrix<f64> {
        let unfiltered = |a: usize, b: usize, filtered: f64| {
            filtered / self.noise_gain + self.taken[[a.min(b), a.max(b)]]
        };
        self.products.covariances().map_with_location(unfiltered)
    }

    /// The products that a typical pair's covariance rests on.
    pub fn typical_count(&self) -> f64 {
        let counts = Pairs::indices(self.variances.len()).map(|(a, b)| self.products.count(a, b));
        median(counts.filter(|&count| count > 0.0).map(|count| count as f32)).into()
    }

    pub fn sharing(&self, block: &Block<'_>) -> SharingLevel {
        let found = self.products.correlations(&self.variances, |a, b| self.taken[[a, b]]);
        let (sharing, verdict) = if found.exceeds(CLEAR_SHARING) {
            (SharingLevel::Clear, "a common mode is fitted")
        } else if found.exceeds(FAINT_SHARING) {
            (SharingLevel::Faint, "faint shared noise is sought")
        } else {
            (SharingLevel::Nothing, "no common mode shows")
        };
        debug!(
            "rows {:?}: {verdict}, with χ² = {:.1} for {} pairs at the same instant",
            block.frame_rows(),
            found.chi_square,
            found.pairs
        );
        sharing
    }
}
