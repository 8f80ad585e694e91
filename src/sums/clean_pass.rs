//! The products of a clean block.

use std::sync::OnceLock;

use super::covariances::{ChannelMoments, Covariances};
use super::response::{CleanProducts, Response};
use super::sum::{MeasuredBlock, Pixels};
use crate::block::{Kernel, Layout};
use crate::clean::{CleanBlock, Mask, Recipe};
use crate::covariance::{Moments, RowProducts};
use crate::settings::Settings;
use crate::simd::accumulate;

pub(super) struct CleanPass<'a> {
    settings: &'a Settings,
    /// Every pair in charge phase.
    kernel: Kernel,
    overscan: bool,
    /// Of a row with no lines, no common mode and no dead columns, which most blocks are made of.
    plain_response: OnceLock<Vec<Response>>,
}

impl<'a> CleanPass<'a> {
    pub fn new(settings: &'a Settings, layout: &Layout, overscan: bool) -> Self {
        let kernel = Kernel::new(layout, layout.charge_terms());
        Self { settings, kernel, overscan, plain_response: OnceLock::new() }
    }

    /// If the block is `sampled`, its pixels are handed on to be searched for residual noise.
    pub fn measure<'b>(&'b self, clean: &'b CleanBlock<'b>, sampled: bool) -> MeasuredBlock<'b> {
        let (kernel, block, pairs) = (&self.kernel, clean.block, self.kernel.terms.len());
        // Each pair's number of products in a row: plain, and weighted by the share of each pixel's
        // own value that passes the filter. The two differ only at edges and holes.
        let count = |mask: &Mask| [&mask.valid, &mask.own].map(|row| kernel.sums(&mask.valid, row));
        let usual = count(&clean.masks.usual);
        let products = CleanProducts { clean, kernel, weights: &usual[1] };
        let (mut by_row, mut counts) = (RowProducts::new(block.rows, pairs), vec![0.0; pairs]);
        let mut filtered = vec![0.0; block.layout.length];
        clean.for_each_row(|values, mask| {
            let [count, weights] = if mask.is_usual { &usual } else { &count(mask) };
            accumulate(&mut counts, count);
            products.filter(values, mask, &mut filtered);
            by_row.push(&kernel.sums(values, &filtered), weights);
        });

        let is_plain = clean.common_mode.is_none() && clean.baseline.is_plain();
        let response = || products.response(self.overscan);
        let of_row = if is_plain { self.plain_response.get_or_init(response) } else { &response() };
        // Subtracting a mean costs one degree of freedom. With a mean for each column that is one
        // row of the block; with one mean for the channel, it is one pixel.
        let by_column = clean.baseline.columns.is_some();
        let spent = if by_column { 1.0 } else { block.layout.mean_width().recip() };
        let of_pair = |(u, noise_lost): (usize, f64)| {
            // The number of usual rows that these products are worth.
            let (all, one) = (by_row.total_counts[u], products.weights[u]);
            let rows = if one > 0.0 { (all / one - spent).max(0.0) } else { 0.0 };
            let product = by_row.total_sums[u] + noise_lost * rows;
            (Moments { count: counts[u], product, ..Moments::default() }, of_row[u].times(rows))
        };
        let (charge_phase, responses) =
            products.noise_lost().into_iter().enumerate().map(of_pair).unzip();
        let channels = self.channels(clean);
        MeasuredBlock {
            settings: self.settings,
            covariances: Covariances { channels, charge_phase, noise_phase: Vec::new(), responses },
            residuals: Some(by_row.residuals(0..pairs)),
            pixels: Pixels::Clean(clean),
            converter: block.converter.clone(),
            sample: sampled.then_some(block),
        }
    }

    fn channels(&self, clean: &CleanBlock<'_>) -> Vec<ChannelMoments> {
        let keeps_outliers = self.settings.recipe() != Some(Recipe::Full);
        let channel = |(index, peak): (usize, f32)| {
            let (count, product, freedom) = clean.baseline.squares(index);
            ChannelMoments {
                moments: Moments { count, product, ..Moments::default() },
                largest: if keeps_outliers { peak.into() } else { 0.0 },
                freedom,
                working_squares: f64::from(clean.variances[index]) * count,
            }
        };
        clean.block.peaks().enumerate().map(channel).collect()
    }
}
