//! How much of the charge the cleaning leaves in each pair's products.
//!
//! Whatever is fitted to a row and subtracted takes a little of its charge along, so the products
//! come out low. Those steps are linear. The loss can therefore be computed exactly, by sending the
//! fitted shapes through the same steps as the pixels, and is then divided out.
//!
//! | Symbol | Is |
//! | --- | --- |
//! | V | the covariance that charge gives to a row's pixels |
//! | q | a mode of the baseline: a constant, a slope, or the sine or cosine of a line |
//! | d | its dual: the fitted amplitude of q in a row x is `dᵀx` |
//! | H | subtracting the baseline, `I − sum(q·dᵀ)` over the modes |
//! | B(x, y) | a pair's sum of products, after the common mode and the filter |
//!
//! The expected sum of products is B applied to
//!
//! ```text
//! HVHᵀ = V − sum(q·vᵀ + v·qᵀ),    v = (Vd + HVd)/2
//! ```
//!
//! With the common mode's covariance in place of V, the same formula gives what the baseline has
//! moved from lag 0 to the lag of the charge.

use crate::block::{Kernel, Term};
use crate::clean::{CleanBlock, Mask, Stretch};
use crate::merge::merge_fields;
use crate::simd::add_scaled;

/// A pair's expected sum of products for a unit of each kind of charge.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Response {
    /// For 1 e⁻ per pixel in all stages alike.
    pub uniform: f64,
    /// For a spurious charge of 1.
    pub serial: f64,
}

merge_fields!(Response: uniform, serial);

impl Response {
    pub(super) fn times(self, rows: f64) -> Self {
        Self { uniform: self.uniform * rows, serial: self.serial * rows }
    }
}

/// The mean charge of a packet at a channel, which every later channel sees too.
type Charge<'a> = &'a dyn Fn(usize) -> f64;

/// The pairs' products in one row of a clean block, under its usual mask.
pub(super) struct CleanProducts<'a> {
    pub clean: &'a CleanBlock<'a>,
    pub kernel: &'a Kernel,
    /// Each pair's number of products, weighted as the filter weighs them.
    pub weights: &'a [f64],
}

impl CleanProducts<'_> {
    /// Makes the right-hand factor of the products from the left-hand one.
    pub fn filter(&self, values: &[f32], mask: &Mask, out: &mut [f32]) {
        // The first channel is never the later one of a pair.
        let from = self.clean.block.layout.channels[0].padded().end;
        let rows = [values, &mask.own, &mask.valid].map(|row| &row[from..]);
        self.clean.masks.filter.apply(rows, &mut out[from..]);
    }

    /// Each pair's response. The `overscan` has no uniform charge, so there that response only sets
    /// the scale of the covariances, and need not be computed on its own.
    pub fn response(&self, overscan: bool) -> Vec<Response> {
        let layout = self.clean.block.layout;
        let serial = self.expected(&|channel| layout.transfers(channel));
        let per_transfer = |(sum, term): (&f64, &Term)| sum / layout.transfers(term.x);
        let uniform = match overscan {
            true => serial.iter().zip(&self.kernel.terms).map(per_transfer).collect(),
            false => self.expected(&|_| 1.0),
        };
        let both = uniform.into_iter().zip(serial);
        both.map(|(uniform, serial)| Response { uniform, serial }).collect()
    }

    /// What the baseline takes from each pair's products because of the common mode.
    pub fn noise_lost(&self) -> Vec<f64> {
        let Some(common_mode) = &self.clean.common_mode else {
            return vec![0.0; self.weights.len()];
        };
        // With this covariance as V, Vd is a sum of modes. H removes it whole, so 2v is just Vd.
        let lost = self.lost_to_modes(|mode, _| common_mode.covariance_with(mode));
        // The covariance was measured after the lines were subtracted, and so came out low.
        let scale = 1.0 / (1.0 - self.clean.baseline.basis.line_share());
        lost.into_iter().map(|lost| lost * scale).collect()
    }

    /// Each pair's `B(HVHᵀ)`.
    fn expected(&self, charge: Charge<'_>) -> Vec<f64> {
        let CleanBlock { block, baseline, common_mode, .. } = self.clean;
        let (basis, mut scratch) = (&baseline.basis, vec![0.0; block.layout.length]);
        let lost = self.lost_to_modes(|mode, q| {
            let dual = common_mode.as_ref().map(|common_mode| common_mode.dual_of(mode));
            let mut sum = self.times_charge_covariance(dual.as_deref().unwrap_or(q), charge);
            let mut projected = sum.clone();
            match common_mode {
                Some(common) => common.refit_baseline(&mut projected, &basis.live, &mut scratch),
                None => basis.project(block.layout, &mut projected),
            }
            add_scaled(&mut sum, 1.0, &projected);
            sum
        });
        let whole = |u: usize, term: Term| match common_mode {
            Some(common) => self.decorrelated(&common.couplings.stretches, term, charge),
            None => self.weights[u] * charge(term.x),
        };
        self.kernel.terms.iter().enumerate().map(|(u, &term)| whole(u, term) - lost[u]).collect()
    }

    /// V times a working row. A channel's covariance with itself is left out: it lies at lag 0, and
    /// so is a part of the noise K that the common mode was fitted to.
    fn times_charge_covariance(&self, row: &[f32], charge: Charge<'_>) -> Vec<f32> {
        let (layout, live) = (self.clean.block.layout, &self.clean.masks.usual.valid);
        let mut product = vec![0.0; layout.length];
        for (a, channel) in layout.channels.iter().enumerate() {
            if row[channel.slots.clone()].iter().all(|&value| value == 0.0) {
                continue;
            }
            for (b, other) in layout.channels.iter().enumerate() {
                let term = Term { x: a, y: b, lag: layout.delay(b) - layout.delay(a) };
                let columns = layout.columns(term);
                if a != b && !columns.is_empty() {
                    let to = other.slot(columns.start.wrapping_add_signed(term.lag));
                    let from = &row[channel.slot(columns.start)..][..columns.len()];
                    add_scaled(&mut product[to..], charge(a.min(b)) as f32, from);
                }
            }
        }
        product.iter_mut().zip(live).for_each(|(value, live)| *value *= live);
        product
    }

    /// A pair's `B(V)` under a common mode. Each channel then holds a little of all the others, so
    /// the pair sees some charge of every other pair of the same lag.
    fn decorrelated(&self, stretches: &[Stretch], term: Term, charge: Charge<'_>) -> f64 {
        let (layout, mask) = (self.clean.block.layout, &self.clean.masks.usual);
        let (x, y, lag) = (&layout.channels[term.x], &layout.channels[term.y], term.lag as usize);
        let stretch = |column: usize| stretches.iter().find(|one| one.columns.end > column);
        let (mut columns, mut sum) = (layout.columns(term), 0.0);
        while !columns.is_empty()
            && let Some((left, right)) = stretch(columns.start).zip(stretch(columns.start + lag))
        {
            let end = columns.end.min(left.columns.end).min(right.columns.end - lag);
            let places =
                (left.channels.binary_search(&term.x), right.channels.binary_search(&term.y));
            if let (Ok(i), Ok(j)) = places {
                let shared = |(at, &a): (usize, &usize)| {
                    let delay = layout.delay(a) + term.lag;
                    let b =
                        right.channels.binary_search_by_key(&delay, |&b| layout.delay(b)).ok()?;
                    Some(f64::from(left.matrix[[i, at]] * right.matrix[[j, b]]) * charge(a))
                };
                let weight = |n: usize| mask.valid[x.slot(n)] * mask.own[y.slot(n + lag)];
                let weight: f32 = (columns.start..end).map(weight).sum();
                let shared: f64 = left.channels.iter().enumerate().filter_map(shared).sum();
                sum += f64::from(weight) * shared * left.unfitted * right.unfitted;
            }
            columns.start = end;
        }
        sum
    }

    /// Each pair's `B(q, v) + B(v, q)`, summed over the modes. `twice_v` gives 2v from a mode's
    /// number and q.
    fn lost_to_modes(&self, mut twice_v: impl FnMut(usize, &[f32]) -> Vec<f32>) -> Vec<f64> {
        let CleanBlock { block, baseline, common_mode, masks, .. } = self.clean;
        let factors = |mut left: Vec<f32>| {
            let mut right = vec![0.0; left.len()];
            if let Some(common_mode) = common_mode {
                common_mode.couplings.decorrelate(&left, &masks.usual.valid, &mut right);
                std::mem::swap(&mut left, &mut right);
            }
            self.filter(&left, &masks.usual, &mut right);
            (left, right)
        };
        let mut lost = vec![0.0; self.weights.len()];
        for (mode, (channel, vector)) in baseline.basis.modes().enumerate() {
            let q = block.layout.row_with(channel, vector);
            let (v, q) = (factors(twice_v(mode, &q)), factors(q));
            self.kernel.add(&q.0, &v.1, &mut lost);
            self.kernel.add(&v.0, &q.1, &mut lost);
        }
        lost.into_iter().map(|twice| twice / 2.0).collect()
    }
}
