//! All that is multiplied in one row of a clean block.

use super::control_pairs::ControlPairs;
use crate::block::{Coadder, Kernel};
use crate::clean::{CleanBlock, Factors};
use crate::simd::accumulate;

/// Sums of products, of one row or of several. Without controls, all but the first are empty.
#[derive(Debug, Clone, Default)]
pub(super) struct RowSums {
    pub pairs: Vec<f64>,
    /// As [`ControlPairs::sums`] gives them.
    pub controls: Vec<f64>,
    /// For each offset of the scan, the weighted sum of the pairs.
    pub scan_of_pairs: Vec<f64>,
    /// The shared noise in each of those, as the controls measure it.
    pub scan_of_controls: Vec<f64>,
}

impl RowSums {
    pub fn add(&mut self, factor: f64, other: &Self) {
        add(&mut self.pairs, factor, &other.pairs);
        add(&mut self.controls, factor, &other.controls);
        add(&mut self.scan_of_pairs, factor, &other.scan_of_pairs);
        add(&mut self.scan_of_controls, factor, &other.scan_of_controls);
    }
}

/// The shorter list counts as zeros from its end on.
fn add(sums: &mut Vec<f64>, factor: f64, others: &[f64]) {
    sums.resize(sums.len().max(others.len()), 0.0);
    if factor == 1.0 {
        accumulate(sums, others);
    } else {
        sums.iter_mut().zip(others).for_each(|(sum, other)| *sum += factor * other);
    }
}

/// What a row's products are wanted for.
pub(super) enum Purpose<'p> {
    /// The pairs and their controls.
    Value,
    /// The scan too.
    Scan {
        /// As in a [`ScanRequest`](super::control_sums::ScanRequest).
        own_products: f32,
        /// The pairs' products are also added to each packet of the coadded row here, unless this is empty.
        packets: &'p mut [f32],
    },
}

/// Takes the products of a clean block's rows.
#[derive(Clone)]
pub(super) struct Multiplier<'a> {
    pub clean: &'a CleanBlock<'a>,
    /// Every pair in charge phase. Here each part of one counts as a pair.
    pub kernel: &'a Kernel,
    /// Each pair's number of products under the usual mask, weighted as the filter weighs them.
    pub counts: Vec<f64>,
    /// It weighs the pairs of the scan and of the profile.
    pub coadder: Coadder<'a>,
    /// What puts the coadder's products in units of inverse variances.
    pub scale: f64,
    /// The offsets of the scan.
    pub offsets: &'a [isize],
    pub controls: Option<ControlPairs<'a>>,
}

impl<'a> Multiplier<'a> {
    /// The channels are weighted by these `variances`. Without `offsets` there are no controls.
    pub fn new(
        clean: &'a CleanBlock<'a>,
        kernel: &'a Kernel,
        variances: &[f32],
        offsets: &'a [isize],
    ) -> Self {
        let coadder = Coadder::relative(clean.block.layout, variances);
        let scale = coadder.product_scale;
        let controls = (!offsets.is_empty()).then(|| {
            ControlPairs::new(clean.operator(), &clean.sources, &coadder.weights, kernel, offsets)
        });
        let counts = kernel.sums(&clean.usual_mask().valid, &clean.usual_mask().own);
        Self { clean, kernel, counts, coadder, scale, offsets, controls }
    }

    /// The products of two factors. They are linear in each.
    pub fn products(&self, factors: Factors<'_>, purpose: Purpose<'_>) -> RowSums {
        let multiply = |[left, right]: [&[f32]; 2]| self.kernel.sums(left, right);
        let mut sums = RowSums { pairs: multiply(factors.of_pairs()), ..RowSums::default() };
        let Some(controls) = &self.controls else { return sums };

        // The controls are taken with the common mode in, so the pairs that they leave out must be too.
        let with_common_mode = factors.decorrelated.map(|_| multiply(factors.plain));
        let plain_pairs = with_common_mode.as_ref().unwrap_or(&sums.pairs);
        match purpose {
            Purpose::Value => sums.controls = controls.sums(factors, plain_pairs, None),
            Purpose::Scan { own_products, packets } => {
                sums.scan_of_pairs =
                    self.coadder.pair_sums(factors.of_pairs(), self.offsets, packets);
                sums.controls = controls.sums(factors, plain_pairs, Some(own_products));
                sums.scan_of_controls = controls.take_scan();
            }
        }
        sums
    }

    /// The weight that a pair's products have in the coadder.
    pub fn weight(&self, pair: usize) -> f64 {
        let (term, weights) = (self.kernel.terms[pair], &self.coadder.weights);
        f64::from(weights[term.x]) * f64::from(weights[term.y])
    }

    /// The sum of a figure of each pair, with those weights.
    pub fn weighted_sum(&self, of_pair: impl Fn(usize) -> f64) -> f64 {
        (0..self.kernel.terms.len()).map(|u| self.weight(u) * of_pair(u)).sum()
    }
}
