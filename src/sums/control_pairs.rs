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

use std::cell::RefCell;

use nalgebra::{DMatrix, DVector};

use super::correlator::Correlator;
use crate::block::{Channel, Kernel, Layout, Part, Term};
use crate::clean::{CleanBlock, for_controls};
use crate::simd::{Buffer, Piece, VECTOR, add_pieces, add_products, is_zero};

/// The controls of one clean block.
#[derive(Clone)]
pub(super) struct ControlPairs<'a> {
    layout: &'a Layout,
    kernel: &'a Kernel,
    correlator: RefCell<Correlator<'a>>,
    /// For each source, the pieces of y.
    pieces: Vec<Vec<Piece>>,
    /// The length of y with its frame, and its first column.
    length: usize,
    first: usize,
    /// For each channel, what its product with itself adds to those of the sums, by (s, t).
    own: Vec<DVector<f64>>,
    /// The same for each pair with charge, with the place of its fit.
    signal: Vec<(usize, DVector<f64>)>,
    /// At each lag: `R_st`, and then each channel's own noise if that matters. There are as many
    /// *sums*: the products of `y_s` and `y_t`, and of those channels with themselves, once the
    /// common mode is out of them.
    unknowns: usize,
    /// Each source as a working row, after the common mode's step.
    pub couplings: Vec<Buffer>,
    /// For each pair, what a unit of each unknown adds to its products in a usual row.
    reach: Vec<DVector<f64>>,
    /// One for each lag, and then again for the products across the break.
    fits: Vec<Fit>,
    /// For each sum, and then for each channel's product with itself: what it adds to the scan at each
    /// fit. There the pairs hold no charge, and so are controls too.
    in_scan: Vec<Vec<f32>>,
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
}

impl<'a> ControlPairs<'a> {
    /// `weights` are the channels' inverse variances, up to a factor. `kernel` has the pairs.
    pub fn new(
        clean: &CleanBlock<'a>,
        kernel: &'a Kernel,
        weights: &[f32],
        offsets: &'a [isize],
    ) -> Self {
        let (layout, mask) = (clean.block.layout, &clean.masks.usual);
        let sources = for_controls(&clean.sources, weights);
        let weighted = |source: usize, at: usize| sources[source][at] * f64::from(weights[at]);
        let used = || (0..weights.len()).filter(|&channel| weights[channel] > 0.0);
        let first = used().map(|at| layout.channels[at].window.start).min().unwrap_or(0);
        let piece = |source: usize, at: usize| {
            let (channel, factor) = (&layout.channels[at], weighted(source, at) as f32);
            Piece { source: channel.padded(), factor, start: VECTOR + channel.window.start - first }
        };
        let pieces_of = |source| Vec::from_iter(used().map(|at| piece(source, at)));
        let pieces = Vec::from_iter((0..sources.len()).map(pieces_of));
        let end = pieces.iter().flatten().map(|piece| piece.start + piece.source.len()).max();
        let length = end.unwrap_or(VECTOR).next_multiple_of(VECTOR) + VECTOR;
        let product = |a: usize, b: usize| {
            let count = sources.len();
            DVector::from_fn(count * count, |at, _| {
                weighted(at / count, a) * weighted(at % count, b)
            })
        };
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
            correlator: Correlator::new(layout, offsets, length).into(),
            pieces,
            length,
            first,
            own: (0..weights.len()).map(|channel| product(channel, channel)).collect(),
            signal: Vec::new(),
            unknowns: sources.len().pow(2)
                + if clean.common_mode.is_some() { weights.len() } else { 0 },
            couplings: sources.iter().map(as_row).collect(),
            reach: Vec::new(),
            fits: Vec::new(),
            in_scan: Vec::new(),
            signal_share: 0.0,
        };
        this.signal =
            kernel.terms.iter().map(|&term| (this.fit_of(term), product(term.x, term.y))).collect();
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
        let (size, sources, fits) = (self.unknowns, self.couplings.len(), self.count_of_fits());
        let alone = |channel: usize| {
            layout.row_with(channel, &mask.valid[layout.channels[channel].padded()])
        };
        let rows =
            [self.couplings.clone(), (0..size - sources * sources).map(alone).collect()].concat();
        // The two factors that a unit of an unknown gives. Of the right one only the share that passes
        // the filter counts.
        let factors = |rows: &[Buffer], unknown: usize| {
            let (left, right) = match unknown.checked_sub(sources * sources) {
                None => (unknown / sources, unknown % sources),
                Some(channel) => (sources + channel, sources + channel),
            };
            let mut passed = Buffer::zeros(layout.length);
            add_products(&mut passed, 1.0, &rows[right], &mask.own);
            [rows[left].clone(), passed]
        };
        let decorrelated = |row: &Buffer| {
            let mut mixed = Buffer::zeros(row.len());
            clean.common_mode.as_ref()?.couplings.decorrelate(row, &mask.valid, &mut mixed);
            Some(mixed)
        };
        let mixed: Option<Vec<_>> = rows.iter().map(decorrelated).collect();
        let mut normals = vec![[(); 2].map(|()| DMatrix::zeros(size, size)); fits];
        self.reach = vec![DVector::zeros(size); terms.len()];
        for unknown in 0..size {
            let (plain, mixed) =
                (factors(&rows, unknown), mixed.as_ref().map(|rows| factors(rows, unknown)));
            let plain = plain.each_ref().map(|row| &row[..]);
            let mixed = mixed.as_ref().map(|both| both.each_ref().map(|row| &row[..]));
            let sums = |[left, right]: [&[f32]; 2]| self.kernel.sums(left, right);
            let all = self.of_all_pairs((plain, mixed), None).0;
            let controls = self.less_signal(all.clone(), &sums(plain));
            for (lag, [of_controls, of_all]) in normals.iter_mut().enumerate() {
                of_controls.set_column(unknown, &self.at_fit(&controls, lag));
                of_all.set_column(unknown, &self.at_fit(&all, lag));
            }
            let in_pairs = sums(mixed.unwrap_or(plain));
            self.reach.iter_mut().zip(in_pairs).for_each(|(reach, sum)| reach[unknown] = sum);
        }
        self.couplings = mixed.unwrap_or(rows);
        self.couplings.truncate(sources);

        let counts = self.kernel.sums(&mask.valid, &mask.own);
        let (mut signal, mut all) = (0.0, 0.0);
        self.in_scan = vec![Vec::new(); size + self.own.len()];
        for (lag, [of_controls, of_all]) in normals.into_iter().enumerate() {
            let pairs = || (0..terms.len()).filter(|&u| self.signal[u].0 == lag);
            let weight = |u: usize| f64::from(weights[terms[u].x]) * f64::from(weights[terms[u].y]);
            let mut reach = DVector::zeros(size);
            pairs().for_each(|u| reach.axpy(weight(u), &self.reach[u], 1.0));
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
                .map(|u| of_scan.rows(0, shared).dot(&self.signal[u].1) * counts[u])
                .sum::<f64>();
            all += weighted;
            let of_own = self.own.iter().map(|own| -of_scan.rows(0, shared).dot(own));
            for (series, weight) in
                self.in_scan.iter_mut().zip(of_scan.iter().copied().chain(of_own))
            {
                series.push(weight as f32);
            }
            self.fits.push(Fit { noise, of_pairs });
        }
        self.signal_share = if all > 0.0 { signal / all } else { 0.0 };
    }

    /// The sums over all ordered pairs of two channels: the first at each fit, and then the next. They
    /// are of a row's two factors, and of the `mixed` ones that the common mode's step makes of them.
    ///
    /// With `own`, they come with what they give at each offset of the scan. The channels' products with
    /// themselves are taken off that `own` times: they are slow, and a sample of the rows will do.
    pub fn of_all_pairs<'r>(
        &self,
        ([left, right], mixed): ([&'r [f32]; 2], Option<[&'r [f32]; 2]>),
        own: Option<f32>,
    ) -> (Vec<f64>, Vec<f64>) {
        let (sources, fits) = (self.pieces.len(), self.count_of_fits());
        let mut products = vec![0.0; self.unknowns * fits];
        let (of_sources, of_mixed) = products.split_at_mut(sources * sources * fits);
        let mut correlator = self.correlator.borrow_mut();
        let in_scan = |series: usize, factor: Option<f32>| {
            factor.filter(|&factor| factor != 0.0).map(|factor| (factor, &self.in_scan[series][..]))
        };
        let add = |sums: &mut [f64], factor: f64, dots: &[f32]| {
            sums.iter_mut().zip(dots).for_each(|(sum, &dot)| *sum += factor * f64::from(dot));
        };

        let sums = |row: &[f32]| {
            let sum = |pieces: &Vec<Piece>| {
                let mut sum = Buffer::zeros(self.length);
                add_pieces(&mut sum, row, pieces);
                sum
            };
            Vec::from_iter(self.pieces.iter().map(sum))
        };
        let lefts = sums(left);
        let rights = (!std::ptr::eq(left, right)).then(|| sums(right));
        for (at, sums) in of_sources.chunks_exact_mut(fits).enumerate() {
            let rows = [&lefts[at / sources][..], &rights.as_ref().unwrap_or(&lefts)[at % sources]];
            add(sums, 1.0, correlator.products(rows, self.first, in_scan(at, own.and(Some(1.0)))));
        }

        let of_channel = |rows: [&'r [f32]; 2], channel: &Channel| {
            let is_empty = rows.iter().any(|row| is_zero(&row[channel.padded()]));
            (!is_empty).then(|| rows.map(|row| &row[channel.framed()]))
        };
        for (at, channel) in self.layout.channels.iter().enumerate() {
            let first = channel.window.start;
            if let Some(rows) = of_channel([left, right], channel) {
                let dots = correlator.products(rows, first, in_scan(self.unknowns + at, own));
                for (sums, factor) in of_sources.chunks_exact_mut(fits).zip(self.own[at].as_slice())
                {
                    add(sums, -factor, dots);
                }
            }
            if let Some(rows) = mixed.and_then(|rows| of_channel(rows, channel)) {
                let dots = correlator.products(rows, first, in_scan(sources * sources + at, own));
                add(&mut of_mixed[at * fits..], 1.0, dots);
            }
        }
        (products, own.map(|_| correlator.take_scan()).unwrap_or_default())
    }

    /// Takes the pairs with charge out of [`Self::of_all_pairs`], which leaves the controls.
    pub fn less_signal(&self, mut all: Vec<f64>, pairs: &[f64]) -> Vec<f64> {
        for (at, sums) in
            all.chunks_exact_mut(self.count_of_fits()).take(self.pieces.len().pow(2)).enumerate()
        {
            for ((fit, factors), sum) in self.signal.iter().zip(pairs) {
                sums[*fit] -= sum * factors.as_slice()[at];
            }
        }
        all
    }

    fn at_fit(&self, sums: &[f64], fit: usize) -> DVector<f64> {
        DVector::from_iterator(
            self.unknowns,
            sums[fit..].iter().copied().step_by(self.count_of_fits()),
        )
    }

    /// The sums that charge gives, where `of_term` is what it gives to one product. It reaches only those
    /// of a mixed channel with itself.
    pub fn of_charge(&self, of_term: impl Fn(Term) -> f64) -> Vec<f64> {
        let of_sum = |at: usize| {
            let channel = (at / self.fits.len()).checked_sub(self.pieces.len().pow(2))?;
            let (fit, lags) = (at % self.fits.len(), self.layout.lags());
            let lag = ((fit % lags + 1) * self.layout.spacing) as isize;
            let parts = self.layout.by_part(&[Term::new(channel, channel, lag)]).into_iter();
            Some(parts.filter(|&term| self.fit_of(term) == fit).map(&of_term).sum())
        };
        (0..self.fits.len() * self.unknowns).map(|at| of_sum(at).unwrap_or(0.0)).collect()
    }

    /// What the controls say is in the products of each lag's pairs together.
    pub fn by_lag(&self, controls: &[f64]) -> Vec<f64> {
        let mut sums = vec![0.0; self.layout.lags()];
        for ((at, fit), lag) in self.fits.iter().enumerate().zip((0..sums.len()).cycle()) {
            let products = controls[at..].iter().step_by(self.fits.len());
            sums[lag] +=
                fit.of_pairs.as_slice().iter().zip(products).map(|(a, b)| a * b).sum::<f64>();
        }
        sums
    }

    /// The unknowns of each fit, times the rows that the controls rest on.
    pub fn noise(&self, controls: &[f64]) -> Vec<DVector<f64>> {
        self.fits
            .iter()
            .enumerate()
            .map(|(at, fit)| &fit.noise * self.at_fit(controls, at))
            .collect()
    }

    /// What the controls say is in each pair's products.
    pub fn by_pair(&self, controls: &[f64]) -> Vec<f64> {
        let (noise, pairs) = (self.noise(controls), self.kernel.terms.iter().zip(&self.reach));
        pairs.map(|(&term, reach)| reach.dot(&noise[self.fit_of(term)])).collect()
    }
}
