//! Control pairs: the shared noise at the very lags of the charge, whatever its spectrum.
//!
//! At a lag of k spacings only the pairs (i, i + k) share charge. Every other ordered pair of two
//! channels sees the shared noise alone. If source s reaches channel a with the coupling `c_sa`, then
//!
//! ```text
//! E[x_a[n]·x_b[n + L]] = Σ_st c_sa·c_tb·R_st(L)
//! ```
//!
//! R is fitted to the controls by least squares, and gives what the noise adds to the pairs. Two
//! sources may be one noise in two phases, so `R_st` is not taken to be symmetric.
//!
//! The fit needs only the products of the sums `y_s = Σ_a c_sa·x_a/σ_a²`, less those of the pairs
//! with charge and of each channel with itself. The latter hold an amplifier's own coloured noise.
//! That harms no pair, unless the common mode's step has mixed a little of each channel into the
//! others. It is then one more unknown for each channel.
//!
//! Across the break between two rows the noise has another R, so those products have fits of their own.

use nalgebra::{DMatrix, DVector};

use crate::block::{Kernel, Layout, Part, Term};
use crate::clean::{CleanBlock, for_controls};
use crate::simd::{Piece, VECTOR, add_dots, add_pieces, add_scaled};

/// The zeros before a row, for the negative offsets of the scan.
const MARGIN: usize = VECTOR;

/// The controls of one clean block.
pub(super) struct ControlPairs<'a> {
    layout: &'a Layout,
    kernel: &'a Kernel,
    /// The offsets of the scan, from [`MARGIN`].
    offsets: Vec<usize>,
    /// For each source, the pieces of y.
    pieces: Vec<Vec<Piece>>,
    /// The columns of y, and the first of them.
    length: usize,
    first: usize,
    /// For each channel, what its product with itself adds to those of the sums, by (s, t).
    own: Vec<DVector<f64>>,
    /// The same for each pair with charge.
    signal: Vec<DVector<f64>>,
    /// At each lag: `R_st`, and then each channel's own noise if that matters. There are as many
    /// *sums*: the products of `y_s` and `y_t`, and of those channels with themselves, once the
    /// common mode is out of them.
    unknowns: usize,
    /// Each source as a working row, after the common mode's step.
    pub couplings: Vec<Vec<f32>>,
    /// For each pair, what a unit of each unknown adds to its products in a usual row.
    reach: Vec<DVector<f64>>,
    /// One for each lag, and then again for the products across the break.
    fits: Vec<Fit>,
    /// The share that the pairs with charge have in the controls of the scan.
    pub signal_share: f64,
}

/// The fit at one lag. It maps the sums to:
#[derive(Clone)]
struct Fit {
    /// The unknowns.
    noise: DMatrix<f64>,
    /// What they add to the products of all pairs of this lag, if each has their weighted mean.
    of_pairs: DVector<f64>,
    /// What they add to the scan. There the pairs hold no charge, and so are controls too.
    of_scan: DVector<f64>,
}

/// Rows with zeros around them.
#[derive(Default)]
pub(super) struct Scratch {
    right: Vec<f32>,
    comb: Vec<f32>,
}

impl<'a> ControlPairs<'a> {
    /// `weights` are the channels' inverse variances, up to a factor. `kernel` has the pairs.
    pub fn new(
        clean: &CleanBlock<'a>,
        kernel: &'a Kernel,
        weights: &[f32],
        offsets: &[isize],
    ) -> Self {
        let (layout, mask) = (clean.block.layout, &clean.masks.usual);
        let sources = for_controls(&clean.sources, weights);
        let weighted = |channel: usize| {
            let of = |source: &Vec<f64>| source[channel] * f64::from(weights[channel]);
            DVector::from_iterator(sources.len(), sources.iter().map(of))
        };
        let used = || (0..weights.len()).filter(|&channel| weights[channel] > 0.0);
        let first = used().map(|at| layout.channels[at].window.start).min().unwrap_or(0);
        let piece = |source: usize, at: usize| {
            let (channel, factor) = (&layout.channels[at], weighted(at)[source] as f32);
            Piece { source: channel.padded(), factor, start: channel.window.start - first }
        };
        let pieces_of = |source| Vec::from_iter(used().map(|at| piece(source, at)));
        let pieces = Vec::from_iter((0..sources.len()).map(pieces_of));
        let end = pieces.iter().flatten().map(|piece| piece.start + piece.source.len()).max();
        let product = |a: usize, b: usize| weighted(a).kronecker(&weighted(b));
        let as_row = |source: &Vec<f64>| {
            let mut row = mask.valid.clone();
            for (channel, &coupling) in layout.channels.iter().zip(source) {
                row[channel.padded()].iter_mut().for_each(|pixel| *pixel *= coupling as f32);
            }
            row
        };
        let mut this = Self {
            layout,
            kernel,
            offsets: offsets.iter().map(|&offset| MARGIN.wrapping_add_signed(offset)).collect(),
            pieces,
            length: end.unwrap_or(0).next_multiple_of(VECTOR),
            first,
            own: (0..weights.len()).map(|channel| product(channel, channel)).collect(),
            signal: kernel.terms.iter().map(|term| product(term.x, term.y)).collect(),
            unknowns: sources.len().pow(2)
                + if clean.common_mode.is_some() { weights.len() } else { 0 },
            couplings: sources.iter().map(as_row).collect(),
            reach: Vec::new(),
            fits: Vec::new(),
            signal_share: 0.0,
        };
        this.fit(clean, weights);
        this
    }

    /// The place of a term's fit.
    pub fn fit_of(&self, term: Term) -> usize {
        self.layout.lag_index(term) + usize::from(term.part == Part::Across) * self.layout.lags()
    }

    fn count_of_fits(&self) -> usize {
        self.layout.lags() * (1 + usize::from(self.layout.row_break.is_some()))
    }

    /// Sends each source through the same sums as the pixels, which gives the normal equations.
    fn fit(&mut self, clean: &CleanBlock<'_>, weights: &[f32]) {
        let (layout, mask, terms) = (self.layout, &clean.masks.usual, &self.kernel.terms);
        let (size, mut scratch) = (self.unknowns, Scratch::default());
        let sources = self.couplings.len();
        let alone = |channel: usize| {
            layout.row_with(channel, &mask.valid[layout.channels[channel].padded()])
        };
        let rows =
            [self.couplings.clone(), (0..size - sources * sources).map(alone).collect()].concat();
        // The two factors that a unit of an unknown gives. Of the right one only the share that passes
        // the filter counts.
        let factors = |rows: &[Vec<f32>], unknown: usize| {
            let (left, right) = match unknown.checked_sub(sources * sources) {
                None => (unknown / sources, unknown % sources),
                Some(channel) => (sources + channel, sources + channel),
            };
            [
                rows[left].clone(),
                Vec::from_iter(rows[right].iter().zip(&mask.own).map(|(a, b)| a * b)),
            ]
        };
        let decorrelated = |row: &Vec<f32>| {
            let mut mixed = vec![0.0; row.len()];
            clean.common_mode.as_ref()?.couplings.decorrelate(row, &mask.valid, &mut mixed);
            Some(mixed)
        };
        let mixed: Option<Vec<_>> = rows.iter().map(decorrelated).collect();
        let mut normals = vec![[(); 2].map(|()| DMatrix::zeros(size, size)); self.count_of_fits()];
        self.reach = vec![DVector::zeros(size); terms.len()];
        for unknown in 0..size {
            let (plain, mixed) =
                (factors(&rows, unknown), mixed.as_ref().map(|rows| factors(rows, unknown)));
            let plain = plain.each_ref().map(Vec::as_slice);
            let mixed = mixed.as_ref().map(|both| both.each_ref().map(Vec::as_slice));
            let sums = |[left, right]: [&[f32]; 2]| self.kernel.sums(left, right);
            let all = self.of_all_pairs((plain, mixed), &mut [], 0.0, &mut scratch);
            let controls = self.less_signal(all.clone(), &sums(plain));
            for (lag, [of_controls, of_all]) in normals.iter_mut().enumerate() {
                of_controls.column_mut(unknown).copy_from_slice(&controls[lag * size..][..size]);
                of_all.column_mut(unknown).copy_from_slice(&all[lag * size..][..size]);
            }
            let in_pairs = sums(mixed.unwrap_or(plain));
            self.reach.iter_mut().zip(in_pairs).for_each(|(reach, sum)| reach[unknown] = sum);
        }
        self.couplings = mixed.unwrap_or(rows);
        self.couplings.truncate(sources);

        let counts = self.kernel.sums(&mask.valid, &mask.own);
        let (mut signal, mut all) = (0.0, 0.0);
        for (lag, [of_controls, of_all]) in normals.into_iter().enumerate() {
            let pairs = || (0..terms.len()).filter(|&u| self.fit_of(terms[u]) == lag);
            let weight = |u: usize| f64::from(weights[terms[u].x]) * f64::from(weights[terms[u].y]);
            let reach =
                pairs().fold(DVector::zeros(size), |sum, u| sum + &self.reach[u] * weight(u));
            let weighted: f64 = pairs().map(|u| weight(u) * counts[u]).sum();
            let count: f64 = pairs().map(|u| counts[u]).sum();
            // The ridge leaves alone what the controls cannot tell, as where a lag has none.
            let shared = sources * sources;
            let least = 1e-4 * of_all.diagonal().rows(0, shared).mean();
            let ridge = DVector::from_fn(size, |at, _| if at < shared { least } else { 0.1 });
            let inverse = |normal: DMatrix<f64>| {
                let inverse = (normal + DMatrix::from_diagonal(&ridge)).try_inverse();
                inverse.filter(|_| least > 1e-12).unwrap_or(DMatrix::zeros(size, size))
            };
            let (noise, of_scan) = (inverse(of_controls), inverse(of_all).tr_mul(&reach));
            let of_pairs =
                noise.tr_mul(&reach) * if weighted > 0.0 { count / weighted } else { 0.0 };
            signal += pairs()
                .map(|u| of_scan.rows(0, shared).dot(&self.signal[u]) * counts[u])
                .sum::<f64>();
            all += weighted;
            self.fits.push(Fit { noise, of_pairs, of_scan });
        }
        self.signal_share = if all > 0.0 { signal / all } else { 0.0 };
    }

    /// The sums of each lag, over all ordered pairs of two channels. They are of a row's two factors,
    /// and of the `mixed` ones that the common mode's step makes of them.
    ///
    /// What they give at each offset is added to `scan`, unless that is empty. The channels' products
    /// with themselves are taken off it `own` times: they are slow, and a sample of the rows will do.
    pub fn of_all_pairs<'r>(
        &self,
        ([left, right], mixed): ([&'r [f32]; 2], Option<[&'r [f32]; 2]>),
        scan: &mut [f64],
        own: f64,
        scratch: &mut Scratch,
    ) -> Vec<f64> {
        let (sources, lags) = (self.pieces.len(), self.count_of_fits());
        let (size, shared, mut dots) = (self.unknowns, sources * sources, vec![0.0; lags]);
        let mut products = vec![0.0; lags * size];
        let sums = |row: &[f32]| {
            let sum = |pieces: &Vec<Piece>| {
                let mut sum = vec![0.0; self.length];
                add_pieces(&mut sum, row, pieces);
                sum
            };
            Vec::from_iter(self.pieces.iter().map(sum))
        };
        let lefts = sums(left);
        let rights = (!std::ptr::eq(left, right)).then(|| sums(right));
        for at in 0..shared {
            let rows = [&lefts[at / sources][..], &rights.as_ref().unwrap_or(&lefts)[at % sources]];
            self.correlate(
                (rows, self.first),
                &mut dots,
                (scan, |fit: &Fit| fit.of_scan[at]),
                scratch,
            );
            dots.iter().enumerate().for_each(|(lag, dot)| products[lag * size + at] = *dot);
        }
        let scan = if own == 0.0 { &mut [] } else { scan };
        for ((channel, factors), at) in self.layout.channels.iter().zip(&self.own).zip(shared..) {
            let of_channel = |rows: [&'r [f32]; 2]| {
                let rows = rows.map(|row| &row[channel.padded()]);
                rows.iter()
                    .all(|row| row.iter().any(|&pixel| pixel != 0.0))
                    .then_some((rows, channel.window.start))
            };
            if let Some(rows) = of_channel([left, right]) {
                let weight = |fit: &Fit| -own * fit.of_scan.rows(0, shared).dot(factors);
                self.correlate(rows, &mut dots, (scan, weight), scratch);
                for (products, dot) in products.chunks_exact_mut(size).zip(&dots) {
                    products
                        .iter_mut()
                        .zip(factors.as_slice())
                        .for_each(|(sum, one)| *sum -= dot * one);
                }
            }
            if let Some(rows) = mixed.and_then(of_channel) {
                self.correlate(rows, &mut dots, (scan, |fit: &Fit| own * fit.of_scan[at]), scratch);
                products.chunks_exact_mut(size).zip(&dots).for_each(|(sums, dot)| sums[at] = *dot);
            }
        }
        products
    }

    /// Sets `dots` to the products of two rows for each fit. Their weighted sum over the fits, at each
    /// offset, is added to `scan`. The rows begin at the column `first`.
    fn correlate(
        &self,
        ([left, right], first): ([&[f32]; 2], usize),
        dots: &mut [f64],
        (scan, weight): (&mut [f64], impl Fn(&Fit) -> f64),
        scratch: &mut Scratch,
    ) {
        let (lags, weight) = (self.layout.lags(), |fit: usize| weight(&self.fits[fit]));
        let (within, across) = dots.split_at_mut(lags);
        self.at_each_lag([left, right], within, (scan, weight), scratch);
        across.fill(0.0);
        let second_side = self.layout.row_break.as_ref().map(|gap| gap.end.saturating_sub(first));
        let Some(at) = second_side.filter(|at| (1..left.len()).contains(at)) else { return };
        let reach = lags * self.layout.spacing + self.offsets.last().unwrap_or(&0);
        let start = at.saturating_sub(reach) / VECTOR * VECTOR;
        let near = start..left.len().min((at + reach).next_multiple_of(VECTOR));
        let [mut before, mut after] = [left, right].map(|row| row[near.clone()].to_vec());
        before[at - start..].fill(0.0);
        before.truncate((at - start).next_multiple_of(VECTOR));
        after[..at - start].fill(0.0);
        let beyond = |lag: usize| weight(lags + lag) - weight(lag);
        self.at_each_lag([&before, &after], across, (scan, beyond), scratch);
        within.iter_mut().zip(across).for_each(|(all, across)| *all -= *across);
    }

    /// The same for all products of each lag.
    fn at_each_lag(
        &self,
        [left, right]: [&[f32]; 2],
        dots: &mut [f64],
        (scan, weight): (&mut [f64], impl Fn(usize) -> f64),
        Scratch { right: padded, comb }: &mut Scratch,
    ) {
        let (end, spacing) = (MARGIN + right.len(), self.layout.spacing);
        let room = 2 * (MARGIN + self.length.max(right.len()) + VECTOR)
            + self.offsets.last().unwrap_or(&0);
        padded.resize(room.max(padded.len()), 0.0);
        padded[MARGIN..end].copy_from_slice(right);
        let mut starts = [0; crate::geometry::MAX_AMPLIFIERS];
        let lags = dots.len().min(end.saturating_sub(1) / spacing);
        (0..lags).for_each(|lag| starts[lag] = MARGIN + (lag + 1) * spacing);
        dots.fill(0.0);
        add_dots(dots, left, (padded, end + MARGIN), &starts[..lags]);
        if !scan.is_empty() {
            comb.clear();
            comb.resize(room, 0.0);
            for (lag, start) in starts[..lags].iter().enumerate() {
                let from =
                    &padded[start - MARGIN..][..(end + MARGIN - start).next_multiple_of(VECTOR)];
                add_scaled(comb, weight(lag) as f32, from);
            }
            add_dots(scan, left, (comb, room), &self.offsets);
        }
        padded[MARGIN..end].fill(0.0);
    }

    /// Takes the pairs with charge out of [`Self::of_all_pairs`], which leaves the controls.
    pub fn less_signal(&self, mut all: Vec<f64>, pairs: &[f64]) -> Vec<f64> {
        for ((&term, factors), sum) in self.kernel.terms.iter().zip(&self.signal).zip(pairs) {
            let products = &mut all[self.fit_of(term) * self.unknowns..];
            products.iter_mut().zip(factors.as_slice()).for_each(|(all, one)| *all -= sum * one);
        }
        all
    }

    /// The sums that charge gives, where `of_term` is what it gives to one product. It reaches only those
    /// of a mixed channel with itself.
    pub fn of_charge(&self, of_term: impl Fn(Term) -> f64) -> Vec<f64> {
        let of_sum = |at: usize| {
            let channel = (at % self.unknowns).checked_sub(self.pieces.len().pow(2))?;
            let (fit, lags) = (at / self.unknowns, self.layout.lags());
            let lag = ((fit % lags + 1) * self.layout.spacing) as isize;
            let parts = self.layout.by_part(&[Term::new(channel, channel, lag)]).into_iter();
            Some(parts.filter(|&term| self.fit_of(term) == fit).map(&of_term).sum())
        };
        (0..self.fits.len() * self.unknowns).map(|at| of_sum(at).unwrap_or(0.0)).collect()
    }

    /// What the controls say is in the products of each lag's pairs together.
    pub fn by_lag(&self, controls: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.layout.lags()];
        let fits = self.fits.iter().zip(controls.chunks(self.unknowns));
        for ((fit, products), lag) in fits.zip((0..sums.len()).cycle()) {
            sums[lag] += fit.of_pairs.iter().zip(products).map(|(a, b)| a * b).sum::<f64>();
        }
        sums
    }

    /// The unknowns of each fit, times the rows that the controls rest on.
    pub fn noise(&self, controls: &[f64]) -> Vec<DVector<f64>> {
        let products = controls.chunks(self.unknowns).map(DVector::from_column_slice);
        self.fits.iter().zip(products).map(|(fit, products)| &fit.noise * products).collect()
    }

    /// What the controls say is in each pair's products.
    pub fn by_pair(&self, controls: &[f64]) -> Vec<f64> {
        let (noise, pairs) = (self.noise(controls), self.kernel.terms.iter().zip(&self.reach));
        pairs.map(|(&term, reach)| reach.dot(&noise[self.fit_of(term)])).collect()
    }
}
