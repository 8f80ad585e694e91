//! The [profile](super::profile) of one clean block.
//!
//! The later packets of a row are read by the first stages only, so anything that sets the pairs apart
//! would bend a plain profile: a wrong gain, shared noise, or charge that is made between the stages.
//! Each pair's own mean is therefore taken off its products, and the mean of all pairs put back.

use super::products::Products;
use super::profile::Bin;
use super::response::Response;
use crate::clean::Mask;
use crate::simd::Buffer;

/// What the rows of a block have added to each packet of its stack.
pub(super) struct PacketSums {
    pub products: Buffer,
    /// The weights of the products in rows that have holes of their own.
    with_holes: Buffer,
    usual_rows: f64,
}

/// What is known of the whole block.
pub(super) struct BlockTotals<'a> {
    /// For each pair, its sum of products and the usual rows that it is worth.
    pub pairs: &'a [f64],
    pub rows: &'a [f64],
    /// For each pair, in a usual row.
    pub responses: &'a [Response],
    /// The products of the controls in a usual row.
    pub controls: &'a [f64],
    /// That of the sum over all packets, from the scatter between rows.
    pub variance: f64,
}

impl PacketSums {
    pub fn new(products: &Products<'_>) -> Self {
        let zeros = Buffer::zeros(products.stack.length);
        Self { products: zeros.clone(), with_holes: zeros, usual_rows: 0.0 }
    }

    pub fn count(&mut self, products: &Products<'_>, mask: &Mask) {
        match mask.is_usual {
            true => self.usual_rows += 1.0,
            false => {
                _ = products.stack.pair_sums([&mask.valid, &mask.own], &[], &mut self.with_holes)
            }
        }
    }

    pub fn profile(&self, products: &Products<'_>, totals: &BlockTotals<'_>) -> Vec<Bin> {
        let Products { clean, stack, scale, .. } = products;
        let (layout, mask) = (clean.block.layout, &clean.masks.usual);
        let (expected, weights) = of_usual_row(products, totals);
        let [mut usual, mut channels] = [(); 2].map(|()| vec![0.0; stack.length]);
        stack.pair_sums([&mask.valid, &mask.own], &[], &mut usual);
        stack.sum(&mask.valid, &mut channels);
        let rows = |at: usize| self.usual_rows + f64::from(self.with_holes[at] / usual[at]);
        let live = || {
            (0..stack.length).filter(|&at| usual[at] > 0.0 && weights[at] > 0.0 && rows(at) > 0.0)
        };
        let total = |of: &dyn Fn(usize) -> f64| live().map(of).sum::<f64>();
        let level = total(&|at| self.products[at].into()) / total(&|at| rows(at) * weights[at]);

        let alive = stack.weights.iter().filter(|&&weight| weight > 0.0).count();
        let (unit, typical) =
            (scale.sqrt(), f64::from(stack.weights.iter().sum::<f32>()) / alive as f64);
        let variance = |at: usize| {
            let weights_there = (unit * f64::from(channels[at]), unit * typical);
            rows(at) * Bin::variance_of_packet(scale * f64::from(usual[at]), weights_there, level)
        };
        // Real noise scatters the products more than the model says, and the filter does too.
        let inflation = (totals.variance / total(&variance)).max(clean.masks.filter.noise_gain());
        let (mut bins, first) = (Vec::new(), stack.first - layout.edge() as isize);
        for at in live() {
            let sum =
                f64::from(self.products[at]) + rows(at) * (level * weights[at] - expected[at]);
            let (weight, variance) = (scale * rows(at) * weights[at], inflation * variance(at));
            Bin { sum: scale * sum, weight, variance, packets: rows(at) }
                .add_to(&mut bins, at.saturating_add_signed(first));
        }
        bins
    }
}

/// For each packet of a usual row: the products that the pairs' own means give it, and those that a
/// charge of 1 e⁻ would.
fn of_usual_row(products: &Products<'_>, totals: &BlockTotals<'_>) -> (Vec<f64>, Vec<f64>) {
    let Products { clean, kernel, stack, .. } = products;
    let (layout, mask) = (clean.block.layout, &clean.masks.usual);
    let (mut expected, mut weights) = (vec![0.0; stack.length], vec![0.0; stack.length]);
    // The common mode's step leaves more of the shared noise where fewer channels are present, so
    // after it that noise has a shape of its own.
    let controls = products.controls.as_ref().filter(|_| clean.common_mode.is_some());
    let noise = controls.map(|controls| (controls, controls.noise(totals.controls)));
    for (u, &term) in kernel.terms.iter().enumerate().filter(|&(u, _)| totals.rows[u] > 0.0) {
        let (columns, weight) = (layout.columns(term), products.weight(u));
        let left = layout.channels[term.x].slot(columns.start);
        let right = layout.channels[term.y].slot(columns.start.wrapping_add_signed(term.lag));
        let first = (layout.packets(term).start - stack.first) as usize;
        let (own, mut mean) =
            (&mask.own[right..][..columns.len()], totals.pairs[u] / totals.rows[u]);
        if let Some((controls, noise)) = &noise {
            let sources = &controls.couplings;
            let both = sources.iter().flat_map(|x| sources.iter().map(move |y| (x, y)));
            for ((x, y), noise) in both.zip(&noise[controls.fit_of(term)]) {
                let shape =
                    x[left..].iter().zip(&y[right..]).zip(own).map(|((x, y), own)| x * y * own);
                for (expected, shape) in expected[first..].iter_mut().zip(shape) {
                    *expected += weight * noise * f64::from(shape);
                    mean -= noise * f64::from(shape);
                }
            }
        }
        let shape = products.charge_by_column(term, &|_| 1.0);
        let whole: f64 = shape.iter().sum();
        if whole > 0.0 {
            let factors = [mean, totals.responses[u].uniform].map(|total| weight * total / whole);
            for ((expected, weight), shape) in
                expected[first..].iter_mut().zip(&mut weights[first..]).zip(shape)
            {
                *expected += factors[0] * shape;
                *weight += factors[1] * shape;
            }
        }
    }
    (expected, weights)
}
