//! The last two steps, and the products of what they leave.

use std::collections::BTreeMap;

use ndarray::Array2;

use super::filter::Filter;
use super::mixing::Mixing;
use super::modes::Basis;
use super::refit::Refit;
use crate::covariance::{Block, Layout, RowProducts, Tally};
use crate::geometry::Pairs;
use crate::simd::accumulate;

/// The rows that each lane's variance and the same-instant covariances are taken from.
const SAMPLE_ROWS: usize = 64;

/// Which pixels of a working row are valid, and what follows from that alone.
#[derive(Debug, Clone)]
pub(super) struct Mask {
    pub valid: Vec<f32>,
    /// Each pixel's weight in its own filtered value.
    pub own: Vec<f32>,
    /// Each pair's products.
    counts: Vec<f64>,
    /// The same, weighted by `own`.
    pub weights: Vec<f64>,
}

/// The pairs, and how their rows are treated on the way into the kernel.
pub(super) struct Pipeline<'a> {
    pub layout: &'a Layout,
    pub pairs: &'a Tally,
    pub filter: &'a Filter,
    /// The modes that the rows have lost, if any.
    pub basis: Option<&'a Basis>,
    pub mixing: Option<Mixing>,
    /// With both of those.
    refit: Option<Refit<'a>>,
    /// Of a row with no holes but the block's dead columns.
    pub live: Mask,
    dead: usize,
    /// The unmixed products of the rows that [`Self::fit_mixing`] has filtered already.
    sampled: BTreeMap<usize, Vec<f64>>,
}

/// A row on its way into the kernel, as either factor.
pub(super) struct Factors {
    mixed: Vec<f32>,
    filtered: Vec<f32>,
}

impl Factors {
    pub fn new(layout: &Layout) -> Self {
        Self { mixed: vec![0.0; layout.length], filtered: vec![0.0; layout.length] }
    }
}

impl Mask {
    fn new(valid: Vec<f32>, pairs: &Tally, filter: &Filter) -> Self {
        let own = filter.own_weights(&valid);
        let counts = pairs.kernel.sums(&valid, &valid);
        let weights = pairs.kernel.sums(&valid, &own);
        Self { valid, own, counts, weights }
    }
}

impl<'a> Pipeline<'a> {
    pub fn new(
        layout: &'a Layout,
        pairs: &'a Tally,
        filter: &'a Filter,
        basis: Option<&'a Basis>,
        live: Vec<f32>,
    ) -> Self {
        let dead = layout.ones().iter().zip(&live).filter(|(one, live)| one > live).count();
        Self {
            layout,
            pairs,
            filter,
            basis,
            mixing: None,
            refit: None,
            live: Mask::new(live, pairs, filter),
            dead,
            sampled: BTreeMap::new(),
        }
    }

    /// Calls `visit` with the number, the pixels (0 where not valid) and the mask of some rows.
    fn for_rows(
        &self,
        block: &Block<'_>,
        rows: impl Iterator<Item = usize>,
        mut visit: impl FnMut(usize, &[f32], &Mask),
    ) {
        let (mut values, mut valid) = (Vec::new(), Vec::new());
        for row in rows {
            let holes: usize = block.holes(row).iter().sum();
            if holes == 0 {
                visit(row, block.row(row), &self.live);
                continue;
            }
            self.pairs.split(block.row(row), &mut values, &mut valid);
            if holes == self.dead {
                visit(row, &values, &self.live);
            } else {
                visit(row, &values, &Mask::new(valid.clone(), self.pairs, self.filter));
            }
        }
    }

    /// Fits the mixing if the amplifiers show common noise, and returns the variance that each
    /// lane then has at the frequencies that the filter lets through. `taken` is as in [`Mixing::fit`].
    pub fn fit_mixing(
        &mut self,
        block: &Block<'_>,
        same_instant: &Tally,
        taken: &Array2<f64>,
    ) -> Vec<f32> {
        let rows = block.live_rows();
        let zeros = || vec![0.0; same_instant.terms.len()];
        let (mut products, mut weights, mut plain_rows) = (zeros(), zeros(), 0.0);
        let chosen = rows.iter().copied().step_by(rows.len().div_ceil(SAMPLE_ROWS).max(1));
        let mut filtered = vec![0.0; self.layout.length];
        // A lane that is valid in a few rows only may have missed the sample, and needs a variance.
        let lanes = self.layout.lanes.len();
        let missed =
            (0..lanes).filter(|&lane| chosen.clone().all(|row| block.valid(row, lane) == 0));
        let extra =
            missed.filter_map(|lane| rows.iter().copied().find(|&row| block.valid(row, lane) > 0));
        let mut sampled = BTreeMap::new();
        self.for_rows(block, chosen.clone().chain(extra), |row, values, mask| {
            self.filter.apply(values, &mask.valid, &mask.own, &mut filtered);
            sampled.insert(row, self.pairs.kernel.sums(values, &filtered));
            same_instant.kernel.add(&filtered, &filtered, &mut products);
            if std::ptr::eq(mask, &self.live) {
                plain_rows += 1.0;
            } else {
                same_instant.kernel.add(&mask.own, &mask.own, &mut weights);
            }
        });
        self.sampled = sampled;
        let of_plain_row = same_instant.kernel.sums(&self.live.own, &self.live.own);
        weights.iter_mut().zip(of_plain_row).for_each(|(all, one)| *all += plain_rows * one);

        let covariance =
            |term: usize| if weights[term] > 0.0 { products[term] / weights[term] } else { 0.0 };
        let alive: Vec<_> = (0..lanes).filter(|&lane| covariance(lane) > 0.0).collect();
        let (mut chi_square, mut freedom) = (0.0, 0.0f64);
        for (term, (a, b)) in (lanes..).zip(Pairs::indices(lanes)) {
            if weights[term] > 0.0 && covariance(a) * covariance(b) > 0.0 {
                chi_square += weights[term] * (covariance(term) + taken[[a, b]]).powi(2)
                    / (covariance(a) * covariance(b));
                freedom += 1.0;
            }
        }
        // Five standard deviations, with room for the filter's own correlations and for few pairs.
        if chi_square > 1.3 * (freedom + 5.0 * (2.0 * freedom).sqrt()) + 10.0 {
            let (mut sample, mut masks) = (Vec::new(), Vec::new());
            self.for_rows(block, chosen, |_, values, mask| {
                sample.push(values.to_vec());
                masks.push(mask.valid.clone());
            });
            let fit = |pipeline: &mut Self, sample: &[Vec<f32>]| {
                pipeline.set_mixing(Mixing::fit(
                    pipeline.layout,
                    sample,
                    rows.len(),
                    &alive,
                    taken,
                ));
            };
            fit(self, &sample);
            // Lines that were fitted lane by lane have taken unequal pieces of the common noise,
            // which then looks like the lanes' own. The joint fit puts them back.
            if let Some((refit, mixing)) = self.joint_fit().filter(|_| self.line_share() > 0.0) {
                for (values, valid) in sample.iter_mut().zip(&masks) {
                    refit.project(mixing, values, valid, &mut filtered);
                }
                fit(self, &sample);
            }
        }
        match &self.mixing {
            Some(mixing) => mixing.variances.clone(),
            None => (0..lanes)
                .map(|lane| (covariance(lane) / self.filter.noise_gain()) as f32)
                .collect(),
        }
    }

    fn set_mixing(&mut self, mixing: Option<Mixing>) {
        let refit = |(basis, mixing)| Refit::new(self.layout, basis, mixing, &self.live.valid);
        self.refit = self.basis.zip(mixing.as_ref()).and_then(refit);
        self.mixing = mixing.filter(|_| self.refit.is_some() || self.basis.is_none());
    }

    pub fn joint_fit(&self) -> Option<(&Refit<'a>, &Mixing)> {
        self.refit.as_ref().zip(self.mixing.as_ref())
    }

    /// The share of white noise that the modes take, beyond each row's offset and slope.
    pub fn line_share(&self) -> f64 {
        let modes: usize = self
            .basis
            .iter()
            .flat_map(|basis| &basis.lanes)
            .map(|modes| modes.len().saturating_sub(2))
            .sum();
        modes as f64 / f64::from(self.live.valid.iter().sum::<f32>().max(1.0))
    }

    /// A row as the left and the right factor of the products.
    pub fn prepare<'r>(
        &self,
        values: &'r [f32],
        mask: &Mask,
        factors: &'r mut Factors,
    ) -> (&'r [f32], &'r [f32]) {
        let left = match &self.mixing {
            Some(mixing) => {
                mixing.apply(self.layout, values, &mask.valid, &mut factors.mixed);
                &factors.mixed
            }
            None => values,
        };
        // The first lane is never the right factor.
        let from = self.layout.lanes[0].padded().end;
        let [values, valid, own] = [left, &mask.valid, &mask.own].map(|row| &row[from..]);
        self.filter.apply(values, valid, own, &mut factors.filtered[from..]);
        (left, &factors.filtered)
    }

    /// Each row's products with their weight, and each pair's count. `visit` sees every mixed row.
    pub fn products(
        &self,
        block: &Block<'_>,
        mut visit: impl FnMut(&[f32]),
    ) -> (RowProducts, Vec<f64>) {
        let pairs = self.pairs.terms.len();
        let mut by_row = RowProducts::with_capacity(block.rows, pairs);
        let (mut counts, mut factors) = (vec![0.0; pairs], Factors::new(self.layout));
        let mut refitted = vec![0.0; self.layout.length];
        self.for_rows(block, block.live_rows().into_iter(), |row, values, mask| {
            accumulate(&mut counts, &mask.counts);
            if let (None, Some(sums)) = (&self.mixing, self.sampled.get(&row)) {
                by_row.push(sums, &mask.weights);
                return visit(values);
            }
            let values = match self.joint_fit() {
                Some((refit, mixing)) => {
                    refitted.copy_from_slice(values);
                    refit.project(mixing, &mut refitted, &mask.valid, &mut factors.mixed);
                    &refitted
                }
                None => values,
            };
            let (left, right) = self.prepare(values, mask, &mut factors);
            by_row.push(&self.pairs.kernel.sums(left, right), &mask.weights);
            visit(left);
        });
        (by_row, counts)
    }
}
