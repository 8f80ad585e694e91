//! Control pairs: the shared noise at the very lags of the charge, whatever its spectrum.
//!
//! At a lag of k spacings only the pairs (i, i + k) share charge. Every other ordered pair of two
//! channels sees the shared noise alone. If source s reaches channel a with the coupling `c_sa`, then
//!
//! ```text
//! E[x_a[n]·x_b[n + L]] = Σ_st c_sa·c_tb·R_st(L)
//! ```
//!
//! R is fitted to the controls by weighted least squares, and gives what the noise adds to the pairs.
//! Two sources may be one noise in two phases, so `R_st` is not taken to be symmetric.
//!
//! An amplifier's own coloured noise harms no pair, unless the common mode's step has mixed a little of
//! each channel into the others. It is then one more unknown for each channel.
//!
//! A *fit* solves for the unknowns at one lag. Where the windows run on into the next row, the products
//! [across the break](crate::block::Part) have another R, and so a second fit at each lag. A *usual row*
//! has no holes but the columns that are dead in the whole block.
//!
//! [`control_sums`](super::control_sums) gives the right side of the normal equations, for any row. This
//! file gets their matrix by sending a unit of each unknown through those same sums, and
//! [`control_fit`](super::control_fit) solves them.

use nalgebra::DVector;

use super::control_fit::{LagFit, NormalEquations, PairAtLag};
use super::control_sums::{ChargedPair, ControlSums, ScanRequest, Unknown, fit_of};
use crate::block::{Kernel, Layout, Term};
use crate::clean::{Factors, Probe, RowOperator, for_controls};
use crate::simd::Buffer;

/// The controls of one clean block.
#[derive(Clone)]
pub(super) struct ControlPairs<'a> {
    layout: &'a Layout,
    sums: ControlSums<'a>,
    /// Each source's couplings as a working row, after the common mode's step.
    sources: Vec<Buffer>,
    /// For each pair, what a unit of each unknown adds to its products in a usual row.
    reach: Vec<DVector<f64>>,
    fits: Vec<LagFit>,
    /// The weights of a [`ScanRequest`].
    scan_weights: Vec<Vec<f32>>,
}

/// What the controls of some rows say of the noise.
pub(super) struct FittedNoise<'a> {
    /// For each fit, the value of each unknown. It grows with the number of rows in the sums.
    values: Vec<DVector<f64>>,
    // The other fields are borrowed from the `ControlPairs`.
    unknowns: &'a [Unknown],
    pairs: &'a [ChargedPair],
    reach: &'a [DVector<f64>],
    sources: &'a [Buffer],
}

/// The part of the shared noise that two sources make at one lag.
pub(super) struct SourcePair<'a> {
    /// The couplings of s and of t, as working rows after the common mode's step.
    pub left: &'a [f32],
    pub right: &'a [f32],
    /// `R_st`.
    pub covariance: f64,
}

impl<'a> ControlPairs<'a> {
    /// Prepares the fits of a block. `measured` has the couplings of the sources that the cleaning found at
    /// lag 0, from which [`for_controls`] makes those that are fitted. `weights` are the channels' inverse
    /// variances, up to a factor, and 0 for a channel that is left out. `kernel` has the pairs with charge,
    /// and `offsets` are those of the lag scan.
    pub fn new(
        operator: RowOperator<'a>,
        measured: &[Vec<f64>],
        weights: &[f32],
        kernel: &Kernel,
        offsets: &'a [isize],
    ) -> Self {
        let (layout, couplings) = (operator.layout, for_controls(measured, weights));
        let weigh = |source: &Vec<f64>| {
            Vec::from_iter(source.iter().zip(weights).map(|(c, &weight)| c * f64::from(weight)))
        };
        let weighted = Vec::from_iter(couplings.iter().map(weigh));
        let alive = Vec::from_iter((0..weights.len()).filter(|&channel| weights[channel] > 0.0));
        let unknowns = unknowns(operator, couplings.len());
        let sums = ControlSums::new(layout, &weighted, &alive, unknowns, &kernel.terms, offsets);

        let sources = Vec::from_iter(couplings.iter().map(|source| source_probe(operator, source)));
        let Design { normal_equations, reach } = Design::new(operator, &sources, &sums, kernel);
        let counts = kernel.sums(&operator.mask().valid, &operator.mask().own);
        let mut pairs_by_fit = Vec::from_iter(normal_equations.iter().map(|_| Vec::new()));
        for (u, (term, pair)) in kernel.terms.iter().zip(&sums.pairs).enumerate() {
            pairs_by_fit[pair.fit].push(PairAtLag {
                weight: f64::from(weights[term.x]) * f64::from(weights[term.y]),
                count: counts[u],
                reach: &reach[u],
                in_sums: &pair.in_sums,
            });
        }
        let by_fit = normal_equations.iter().zip(pairs_by_fit);
        let fits = Vec::from_iter(by_fit.map(|(normal, pairs)| normal.solve(&pairs)));

        let sources = sources.iter().map(|source| source.row().pixels().into()).collect();
        Self { layout, scan_weights: scan_weights(&sums, &fits), sums, sources, reach, fits }
    }

    /// The sums of the controls in a row. `products` are those of the pairs with charge, with the common
    /// mode still in. The row adds to the lag scan too, unless `own_products` is `None`.
    /// [`ScanRequest::own_products`] explains its value.
    pub fn sums(
        &self,
        factors: Factors<'_>,
        products: &[f64],
        own_products: Option<f32>,
    ) -> Vec<f64> {
        let weights = &self.scan_weights;
        let scan = own_products.map(|own_products| ScanRequest { weights, own_products });
        self.sums.less_charged_pairs(self.sums.of_all_pairs(factors, scan), products)
    }

    /// The noise at each offset of the scan, in the rows that were added since this was last called.
    pub fn take_scan(&self) -> Vec<f64> {
        self.sums.take_scan()
    }

    /// The share of the charge peak that shows in the controls' scan too, since that scan takes in the
    /// pairs with charge. It is 0 if the pairs have no products.
    pub fn share_of_peak(&self) -> f64 {
        let in_controls: f64 = self.fits.iter().map(|fit| fit.charge_in_scan_controls).sum();
        let peak: f64 = self.fits.iter().map(|fit| fit.charge_in_scan).sum();
        if peak > 0.0 { in_controls / peak } else { 0.0 }
    }

    /// What charge adds to the sums, where `of_term` is what it adds to one term's products.
    ///
    /// The shared unknowns' sums leave out the pairs with charge, and so get none. Those of a channel's own
    /// noise do: the common mode's step mixes other stages into it, so it meets a packet twice.
    pub fn sums_of_charge(&self, of_term: impl Fn(Term) -> f64) -> Vec<f64> {
        let (layout, fits) = (self.layout, self.fits.len());
        let mut sums = vec![0.0; fits * self.sums.unknowns.len()];
        for (sums, &unknown) in sums.chunks_exact_mut(fits).zip(&self.sums.unknowns) {
            let Unknown::Own { channel } = unknown else { continue };
            let at_lag =
                |stages: usize| Term::new(channel, channel, (stages * layout.spacing) as isize);
            for term in layout.by_part(&Vec::from_iter((1..=layout.lags()).map(at_lag))) {
                sums[fit_of(layout, term)] += of_term(term);
            }
        }
        sums
    }

    /// For each lag, the noise that these `sums` show in the products of all its pairs together.
    pub fn by_lag(&self, sums: &[f64]) -> Vec<f64> {
        let lags = self.layout.lags();
        let mut noise = vec![0.0; lags];
        // The fits across the break follow the others, and add to the same lags.
        for ((at, fit), lag) in self.fits.iter().enumerate().zip((0..lags).cycle()) {
            let (weights, at_fit) =
                (fit.noise_in_pairs.as_slice(), sums[at..].iter().step_by(self.fits.len()));
            noise[lag] += weights.iter().zip(at_fit).map(|(weight, sum)| weight * sum).sum::<f64>();
        }
        noise
    }

    /// Solves for the noise that gives these `sums`.
    pub fn noise(&self, sums: &[f64]) -> FittedNoise<'_> {
        let solve = |(at, fit): (usize, &LagFit)| &fit.unknowns * self.sums.at_fit(sums, at);
        FittedNoise {
            values: self.fits.iter().enumerate().map(solve).collect(),
            unknowns: &self.sums.unknowns,
            pairs: &self.sums.pairs,
            reach: &self.reach,
            sources: &self.sources,
        }
    }
}

impl FittedNoise<'_> {
    /// What the noise adds to each pair's products.
    pub fn by_pair(&self) -> Vec<f64> {
        let pairs = self.pairs.iter().zip(self.reach);
        pairs.map(|(pair, reach)| reach.dot(&self.values[pair.fit])).collect()
    }

    /// The noise at the lag of one pair, source by source. The channels' own noise is left out.
    pub fn by_sources(&self, pair: usize) -> impl Iterator<Item = SourcePair<'_>> {
        let (sources, values) = (self.sources, self.values[self.pairs[pair].fit].iter());
        self.unknowns.iter().zip(values).filter_map(|(&unknown, &covariance)| match unknown {
            Unknown::Shared { left, right } => {
                Some(SourcePair { left: &sources[left], right: &sources[right], covariance })
            }
            Unknown::Own { .. } => None,
        })
    }
}

/// What a unit of each unknown gives in a usual row.
struct Design {
    /// One for each fit.
    normal_equations: Vec<NormalEquations>,
    /// For each pair, what that unit adds to the pair's products.
    reach: Vec<DVector<f64>>,
}

impl Design {
    fn new(
        operator: RowOperator<'_>,
        sources: &[Probe<'_>],
        sums: &ControlSums<'_>,
        kernel: &Kernel,
    ) -> Self {
        let size = sums.unknowns.len();
        let mut this = Self {
            normal_equations: vec![NormalEquations::zeros(size, sums.shared()); sums.fits()],
            reach: vec![DVector::zeros(size); kernel.terms.len()],
        };
        // With R_st = 1 a product's mean is c_sa·c_tb. So a row that holds the couplings of s, times one
        // that holds those of t, gives the expected sums.
        for (column, &unknown) in sums.unknowns.iter().enumerate() {
            match unknown {
                Unknown::Shared { left, right } => {
                    let right = sources[right].factor_at_one_lag();
                    this.set_column(
                        column,
                        sources[left].factor_at_one_lag().times(&right),
                        sums,
                        kernel,
                    );
                }
                Unknown::Own { channel } => {
                    let alone = channel_probe(operator, channel);
                    let factor = alone.factor_at_one_lag();
                    this.set_column(column, factor.times(&factor), sums, kernel);
                }
            }
        }
        this
    }

    fn set_column(
        &mut self,
        column: usize,
        unit: Factors<'_>,
        sums: &ControlSums<'_>,
        kernel: &Kernel,
    ) {
        let products = |[left, right]: [&[f32]; 2]| kernel.sums(left, right);
        let of_all_pairs = sums.of_all_pairs(unit, None);
        let of_controls = sums.less_charged_pairs(of_all_pairs.clone(), &products(unit.plain));
        for (fit, normal) in self.normal_equations.iter_mut().enumerate() {
            normal.of_controls.set_column(column, &sums.at_fit(&of_controls, fit));
            normal.of_all_pairs.set_column(column, &sums.at_fit(&of_all_pairs, fit));
        }
        for (reach, product) in self.reach.iter_mut().zip(products(unit.of_pairs())) {
            reach[column] = product;
        }
    }
}

/// Every `R_st` of so many sources. Each channel's own noise follows if a common mode is subtracted, since
/// only that step carries it into the pairs.
fn unknowns(operator: RowOperator<'_>, sources: usize) -> Vec<Unknown> {
    let mut unknowns = Vec::new();
    for left in 0..sources {
        unknowns.extend((0..sources).map(|right| Unknown::Shared { left, right }));
    }
    if operator.mixes_channels() {
        unknowns
            .extend((0..operator.layout.channels.len()).map(|channel| Unknown::Own { channel }));
    }
    unknowns
}

/// A row that holds each channel's coupling to a source.
fn source_probe<'a>(operator: RowOperator<'a>, couplings: &[f64]) -> Probe<'a> {
    let mut row = operator.mask().valid.clone();
    for (channel, &coupling) in operator.layout.channels.iter().zip(couplings) {
        row[channel.padded()].iter_mut().for_each(|pixel| *pixel *= coupling as f32);
    }
    operator.probe(row)
}

/// A row that is 1 in one channel, and 0 in the others.
fn channel_probe(operator: RowOperator<'_>, channel: usize) -> Probe<'_> {
    let layout = operator.layout;
    operator
        .probe(layout.row_with(channel, &operator.mask().valid[layout.channels[channel].padded()]))
}

/// The [`ScanRequest::weights`]. Each unknown's sum has the weights that the fits give it. A channel's product
/// with itself is subtracted from every shared sum, so it has their weights, negated and added up.
fn scan_weights(sums: &ControlSums<'_>, fits: &[LagFit]) -> Vec<Vec<f32>> {
    let mut weights = Vec::new();
    for unknown in 0..sums.unknowns.len() {
        weights.push(fits.iter().map(|fit| fit.noise_in_scan[unknown] as f32).collect());
    }
    for in_sums in &sums.own_in_sums {
        let weight = |fit: &LagFit| -fit.noise_in_scan.rows(0, sums.shared()).dot(in_sums) as f32;
        weights.push(fits.iter().map(weight).collect());
    }
    weights
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::clean::by_hand::{self, SPACING};
    use crate::clean::{Cleaner, Ground, Recipe};

    const WEIGHTS: [f32; 6] = [1.0, 0.5, 0.8, 1.0, 0.25, 0.6];
    const FIRST: [f64; 6] = [1.0, -0.5, 2.0, 0.3, 1.0, -1.0];
    const SECOND: [f64; 6] = [0.2, 1.0, 0.5, -1.0, 0.7, 1.5];

    /// What is in each pair's products, and what the controls say is.
    struct InPairs {
        actual: Vec<f64>,
        by_controls: Vec<f64>,
    }

    /// Multiplies so many `rows`, whose pixels are given by row, channel and column. The cleaning does
    /// nothing to them, and the controls know of both sources.
    fn multiply(rows: usize, pixel: impl Fn(usize, usize, usize) -> f64) -> InPairs {
        let layout = by_hand::layout(6, 120);
        let mut white = by_hand::block(&layout, 16, |_| 0.0);
        let cleaner = Cleaner::new(&layout, Recipe::CommonModeOnly, Ground::Overscan);
        let clean = cleaner.clean(&mut white, &[], &Default::default());
        let (operator, kernel) = (clean.operator(), Kernel::new(&layout, layout.charge_terms()));
        let controls =
            ControlPairs::new(operator, &[FIRST.into(), SECOND.into()], &WEIGHTS, &kernel, &[0]);

        let mut found = InPairs { actual: vec![0.0; 15], by_controls: vec![0.0; 15] };
        for row in 0..rows {
            let mut pixels = Buffer::zeros(layout.length);
            for (at, channel) in layout.channels.iter().enumerate() {
                for column in channel.window.clone() {
                    pixels[channel.slot(column)] = pixel(row, at, column) as f32;
                }
            }
            let (products, probe) = (kernel.sums(&pixels, &pixels), operator.probe(pixels));
            let factor = operator.factor(probe.row());
            let sums = controls.sums(factor.times(&factor), &products, None);
            crate::simd::accumulate(&mut found.actual, &products);
            crate::simd::accumulate(&mut found.by_controls, &controls.noise(&sums).by_pair());
        }
        found
    }

    /// Two rows a quarter of a cycle apart have products that are the same in every column. The two
    /// sources carry the wave in different phases, so R is not symmetric.
    #[test]
    fn the_controls_give_what_a_wave_in_two_phases_adds_to_each_pair() {
        let found = multiply(2, |row, channel, column| {
            let phase = TAU * (0.037 * column as f64 + row as f64 / 4.0);
            FIRST[channel] * phase.sin() + SECOND[channel] * (phase + 1.0).sin()
        });
        assert!(found.actual.iter().any(|product| product.abs() > 100.0));
        assert_abs_diff_eq!(found.by_controls[..], found.actual[..], epsilon = 1.0);
    }

    #[test]
    fn charge_is_not_taken_for_noise() {
        let is_in_packet =
            |channel: usize, column: usize| column == by_hand::EDGE + 20 + channel * SPACING;
        let found =
            multiply(1, |_, channel, column| 3.0 * f64::from(is_in_packet(channel, column)));
        assert_eq!(found.actual, [9.0; 15]);
        assert_abs_diff_eq!(found.by_controls[..], [0.0; 15][..], epsilon = 1e-4);
    }

    #[test]
    fn one_amplifiers_own_coloured_noise_is_not_taken_for_shared_noise() {
        let found = multiply(1, |_, channel, _| f64::from(channel == 2));
        assert_abs_diff_eq!(found.by_controls[..], [0.0; 15][..], epsilon = 1e-3);
    }
}
