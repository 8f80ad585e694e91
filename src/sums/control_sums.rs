//! The sums of products that the [control pairs](super::control_pairs) are fitted to.
//!
//! Least squares needs, for each two sources s and t, the sum over all controls (a, b) of
//! `c_sa·c_tb·x_a·x_b/(σ_a²·σ_b²)`. Pair by pair that would be slow. But with
//!
//! ```text
//! y_s = Σ_a c_sa·x_a/σ_a²
//! ```
//!
//! it is the product of `y_s` and `y_t`, less those of each channel with itself and of the pairs with charge.
//!
//! There is one sum for each unknown at each fit. A list of sums has the first unknown's at all fits,
//! and then the next one's.

use std::cell::RefCell;

use nalgebra::DVector;

use super::correlator::{Correlator, ScanWeights};
use crate::block::{Channel, Layout, Part, Term};
use crate::clean::Factors;
use crate::simd::{Buffer, Piece, VECTOR, add_pieces, is_zero};

/// What is fitted at each lag.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Unknown {
    /// `R_st`, with s on the `left` and t on the `right`.
    Shared { left: usize, right: usize },
    /// A channel's own coloured noise. Its sum is that channel's product with itself, without the common mode.
    Own { channel: usize },
}

/// A pair with charge, as a part of the products of the sums y.
#[derive(Clone)]
pub(super) struct ChargedPair {
    /// The place of its fit.
    pub fit: usize,
    /// What its product adds to the sum of each shared unknown.
    pub in_sums: DVector<f64>,
}

/// How one row adds to the lag scan of the controls.
#[derive(Clone, Copy)]
pub(super) struct ScanRequest<'w> {
    /// For each unknown's sum, and then for each channel's product with itself: its weight at each fit.
    pub weights: &'w [Vec<f32>],
    /// How often the channels' products with themselves count. They are slow, so a sample of the rows
    /// stands for all, and the other rows have 0.
    pub own_products: f32,
}

#[derive(Clone)]
pub(super) struct ControlSums<'a> {
    layout: &'a Layout,
    correlator: RefCell<Correlator<'a>>,
    /// For each source, the pieces of y.
    pieces: Vec<Vec<Piece>>,
    /// The length of y with its frame of zeros.
    length: usize,
    first_column: usize,
    /// The shared ones come first.
    pub unknowns: Vec<Unknown>,
    /// For each channel, what its product with itself adds to the sum of each shared unknown.
    pub own_in_sums: Vec<DVector<f64>>,
    pub pairs: Vec<ChargedPair>,
}

impl<'a> ControlSums<'a> {
    /// `weighted` has `c_sa/σ_a²` for each source, and `alive` the channels that have a weight. `terms` are
    /// the pairs with charge, and `offsets` those of the scan.
    pub fn new(
        layout: &'a Layout,
        weighted: &[Vec<f64>],
        alive: &[usize],
        unknowns: Vec<Unknown>,
        terms: &[Term],
        offsets: &'a [isize],
    ) -> Self {
        let first_column =
            alive.iter().map(|&at| layout.channels[at].window.start).min().unwrap_or(0);
        let piece = |source: &[f64], at: usize| Piece {
            source: layout.channels[at].padded(),
            factor: source[at] as f32,
            start: VECTOR + layout.channels[at].window.start - first_column,
        };
        let pieces_of = |source: &Vec<f64>| alive.iter().map(|&at| piece(source, at)).collect();
        let pieces: Vec<Vec<Piece>> = weighted.iter().map(pieces_of).collect();
        let end = pieces.iter().flatten().map(|piece| piece.start + piece.source.len()).max();
        let length = end.unwrap_or(VECTOR).next_multiple_of(VECTOR) + VECTOR;

        let charged_pair = |&term: &Term| ChargedPair {
            fit: fit_of(layout, term),
            in_sums: in_sums(weighted, term.x, term.y),
        };
        Self {
            layout,
            correlator: Correlator::new(layout, offsets, length).into(),
            pieces,
            length,
            first_column,
            unknowns,
            own_in_sums: (0..layout.channels.len()).map(|at| in_sums(weighted, at, at)).collect(),
            pairs: terms.iter().map(charged_pair).collect(),
        }
    }

    /// There is one fit for each lag, and then again for the products across the break.
    pub fn fits(&self) -> usize {
        self.layout.lags() * (1 + usize::from(self.layout.row_break.is_some()))
    }

    /// The number of shared unknowns.
    pub fn shared(&self) -> usize {
        self.pieces.len().pow(2)
    }

    /// The sums over all ordered pairs of two channels, those with charge included.
    pub fn of_all_pairs(&self, factors: Factors<'_>, scan: Option<ScanRequest<'_>>) -> Vec<f64> {
        let mut sums = vec![0.0; self.unknowns.len() * self.fits()];
        let (shared, own) = sums.split_at_mut(self.shared() * self.fits());
        self.add_products_of_y(factors.plain, scan, shared);
        for channel in 0..self.layout.channels.len() {
            self.subtract_own_products(factors.plain, channel, scan, shared);
            if let Some(decorrelated) = factors.decorrelated {
                self.add_own_noise(decorrelated, channel, scan, own);
            }
        }
        sums
    }

    /// What the rows have added at each offset of the scan since this was last called.
    pub fn take_scan(&self) -> Vec<f64> {
        self.correlator.borrow_mut().take_scan()
    }

    /// Takes the `products` of the pairs with charge out of [`Self::of_all_pairs`], which leaves the controls.
    pub fn less_charged_pairs(&self, mut all: Vec<f64>, products: &[f64]) -> Vec<f64> {
        for (unknown, sums) in all.chunks_exact_mut(self.fits()).take(self.shared()).enumerate() {
            for (pair, product) in self.pairs.iter().zip(products) {
                sums[pair.fit] -= product * pair.in_sums.as_slice()[unknown];
            }
        }
        all
    }

    /// Picks each unknown's sum at one fit from a list.
    pub fn at_fit(&self, sums: &[f64], fit: usize) -> DVector<f64> {
        DVector::from_iterator(
            self.unknowns.len(),
            sums[fit..].iter().copied().step_by(self.fits()),
        )
    }

    /// y of each source.
    fn y(&self, row: &[f32]) -> Vec<Buffer> {
        let of_source = |pieces: &Vec<Piece>| {
            let mut y = Buffer::zeros(self.length);
            add_pieces(&mut y, row, pieces);
            y
        };
        self.pieces.iter().map(of_source).collect()
    }

    fn add_products_of_y(
        &self,
        [left, right]: [&[f32]; 2],
        scan: Option<ScanRequest<'_>>,
        shared: &mut [f64],
    ) {
        let lefts = self.y(left);
        // Without the filter, a row's two factors are the same.
        let other_rights = (!std::ptr::eq(left, right)).then(|| self.y(right));
        let rights = other_rights.as_ref().unwrap_or(&lefts);
        let (sources, mut correlator) = (lefts.len(), self.correlator.borrow_mut());
        for (unknown, sums) in shared.chunks_exact_mut(self.fits()).enumerate() {
            let rows = [&lefts[unknown / sources][..], &rights[unknown % sources]];
            let weights =
                scan.map(|scan| ScanWeights { factor: 1.0, by_fit: &scan.weights[unknown] });
            add(sums, 1.0, correlator.products(rows, self.first_column, weights));
        }
    }

    /// The products of y hold those of each channel with itself, which are no controls.
    fn subtract_own_products(
        &self,
        rows: [&[f32]; 2],
        at: usize,
        scan: Option<ScanRequest<'_>>,
        shared: &mut [f64],
    ) {
        let channel = &self.layout.channels[at];
        let Some(rows) = pixels_of(rows, channel) else { return };
        let mut correlator = self.correlator.borrow_mut();
        let weights = scan.and_then(|scan| scan.of_own_products(self.unknowns.len() + at));
        let products = correlator.products(rows, channel.window.start, weights);
        for (sums, factor) in
            shared.chunks_exact_mut(self.fits()).zip(self.own_in_sums[at].as_slice())
        {
            add(sums, -factor, products);
        }
    }

    /// The sum of [`Unknown::Own`].
    fn add_own_noise(
        &self,
        rows: [&[f32]; 2],
        at: usize,
        scan: Option<ScanRequest<'_>>,
        own: &mut [f64],
    ) {
        let channel = &self.layout.channels[at];
        let Some(rows) = pixels_of(rows, channel) else { return };
        let mut correlator = self.correlator.borrow_mut();
        let weights = scan.and_then(|scan| scan.of_own_products(self.shared() + at));
        add(
            &mut own[at * self.fits()..],
            1.0,
            correlator.products(rows, channel.window.start, weights),
        );
    }
}

impl<'w> ScanRequest<'w> {
    fn of_own_products(self, series: usize) -> Option<ScanWeights<'w>> {
        let factor = self.own_products;
        (factor != 0.0).then(|| ScanWeights { factor, by_fit: &self.weights[series] })
    }
}

/// The place of a term's fit.
pub(super) fn fit_of(layout: &Layout, term: Term) -> usize {
    layout.lag_index(term) + usize::from(term.part == Part::Across) * layout.lags()
}

/// What a product of the channels a and b adds to that of `y_s` and `y_t`, for each (s, t).
fn in_sums(weighted: &[Vec<f64>], a: usize, b: usize) -> DVector<f64> {
    let sources = weighted.len();
    DVector::from_fn(sources * sources, |at, _| {
        weighted[at / sources][a] * weighted[at % sources][b]
    })
}

/// A channel's part of two working rows, unless either is empty.
fn pixels_of<'r>(rows: [&'r [f32]; 2], channel: &Channel) -> Option<[&'r [f32]; 2]> {
    let is_empty = rows.iter().any(|row| is_zero(&row[channel.padded()]));
    (!is_empty).then(|| rows.map(|row| &row[channel.framed()]))
}

fn add(sums: &mut [f64], factor: f64, products: &[f32]) {
    sums.iter_mut().zip(products).for_each(|(sum, &product)| *sum += factor * f64::from(product));
}
