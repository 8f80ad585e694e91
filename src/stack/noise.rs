//! K, the covariance of the amplifiers' noise at one instant, from a block's overscan.
//!
//! The overscan holds spurious charge too, which adds to each amplifier's variance. Mostly that is a small
//! part, and is subtracted. Where electrons are resolved it is most of the variance, and its chance
//! fluctuations are larger than the noise. The noise is then taken from the differences between the stages'
//! readings of each packet, in which the charge cancels.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use crate::block::Block;
use crate::clean::{MIN_COLUMNS, own_variances, shared_covariance};

/// The instants, for each channel, that tell their covariance well enough to gain by it.
const LEAST_INSTANTS: usize = 30;
/// The share of each variance that is added to it, so that a duplicated image stays solvable.
const RIDGE: f64 = 1e-4;
/// The least part of a pixel's variance that is taken for noise, where no other stage tells it.
const NOISE_FLOOR: f64 = 0.02;

/// The amplifiers' noise, in e⁻². A channel that is left out has zeros.
#[derive(Debug, Clone)]
pub(super) struct Noise {
    /// K.
    pub covariance: DMatrix<f64>,
    /// Each channel's variance without what it shares.
    pub own: Vec<f64>,
    /// The pixels that each channel's offset rests on, in a row.
    pub offset_pixels: Vec<f64>,
    /// The spurious charge of each of those pixels, whose shot noise is in the offset.
    pub charges: Vec<f64>,
}

/// The overscan of a block.
pub(super) struct Sample<'a> {
    /// Whole rows, whose offsets are subtracted. They hold the pickup that the image has.
    pub whole: &'a Block<'a>,
    /// Their overscan, without that pickup and with holes for what is no noise.
    pub clean: &'a Block<'a>,
    /// Each channel's in the clean overscan, or 0 if it is left out.
    pub variances: &'a [f32],
    /// Each channel's spurious charge, in e⁻.
    pub charges: &'a [f64],
    /// The pixels that each channel's offset rests on, in a usual row.
    pub offset_pixels: &'a [f64],
}

/// The covariance of the channels' pixels at one instant, with the charge in it.
struct Covariance {
    matrix: DMatrix<f64>,
    /// The instants that it rests on.
    instants: f64,
}

impl Covariance {
    fn shared(&self) -> DMatrix<f64> {
        shared_covariance(&self.matrix, self.instants)
    }
}

impl Sample<'_> {
    pub fn noise(&self) -> Noise {
        let (seen, alive) = (self.covariance(self.whole), self.alive());
        let charges = DMatrix::from_diagonal(&self.by_channel(|at| self.charges[at]));
        let ridge = DMatrix::from_diagonal(&(RIDGE * seen.matrix.diagonal()));
        let less_charge = &seen.matrix - &charges + ridge;
        // The subtraction is safe if the noise that it leaves outweighs the charge, in every mix of the
        // channels. That noise less the charge once more is then positive definite.
        let margin = (&less_charge - charges).select_rows(&alive).select_columns(&alive);
        let (covariance, own) = if margin.cholesky().is_some() {
            let own = own_variances(&less_charge, seen.instants);
            (less_charge, own)
        } else {
            let shared = seen.shared();
            let own = self.resolved_variances() + RIDGE * shared.diagonal();
            (shared + DMatrix::from_diagonal(&own), own.iter().copied().collect())
        };
        let (offset_pixels, charges) = (self.offset_pixels.to_vec(), self.charges.to_vec());
        Noise { covariance, own, offset_pixels, charges }
    }

    fn alive(&self) -> Vec<usize> {
        (0..self.variances.len()).filter(|&at| self.variances[at] > 0.0).collect()
    }

    /// A value for each channel, which is 0 for those that are left out.
    fn by_channel(&self, value: impl Fn(usize) -> f64) -> DVector<f64> {
        let of_channel = |at: usize, _| if self.variances[at] > 0.0 { value(at) } else { 0.0 };
        DVector::from_fn(self.variances.len(), of_channel)
    }

    /// Each channel's own variance, where the charge outweighs it. One that cannot be told from 0 gets its
    /// standard error, so that it does not take all the weight.
    fn resolved_variances(&self) -> DVector<f64> {
        let (alive, shared) = (self.alive(), self.covariance(self.clean).shared());
        self.by_channel(|at| {
            let mut others = Vec::from_iter(alive.iter().copied().filter(|&other| other != at));
            others.sort_by_key(|other| other.abs_diff(at));
            let hat = match others[..] {
                [] => None,
                [only] => self.three_cornered_hat(at, [only, only]),
                [nearest, next, ..] => self.three_cornered_hat(at, [nearest, next]),
            };
            let seen = f64::from(self.variances[at]);
            match hat {
                Some(Hat { variance, error }) => (variance - shared[(at, at)]).min(seen).max(error),
                None => (seen - self.charges[at]).max(NOISE_FLOOR * seen),
            }
        })
    }

    /// The mean of `(a − b)·(a − c)` over three channels' readings of each packet is the variance of a's
    /// noise, and that of the charge which both differences hold. If b and c are one channel, it has half
    /// of the noise. `None` if the channels have too few packets in common.
    fn three_cornered_hat(&self, a: usize, [b, c]: [usize; 2]) -> Option<Hat> {
        let layout = self.clean.layout;
        let packets = [a, b, c].map(|at| {
            let (window, delay) = (&layout.channels[at].window, layout.delay(at).unsigned_abs());
            window.start.saturating_sub(delay)..window.end.saturating_sub(delay)
        });
        let common = intersection(&packets).filter(|common| !common.is_empty())?;
        let (mut count, mut sum, mut squares) = (0.0, 0.0, 0.0);
        for row in 0..self.clean.rows {
            let [of_a, of_b, of_c] = [a, b, c].map(|at| {
                let first = common.start + layout.delay(at).unsigned_abs();
                &self.clean.row(row)[layout.channels[at].slot(first)..][..common.len()]
            });
            let products = of_a.iter().zip(of_b).zip(of_c).map(|((a, b), c)| (a - b) * (a - c));
            for product in products.filter(|product| !product.is_nan()).map(f64::from) {
                (count, sum, squares) = (count + 1.0, sum + product, squares + product * product);
            }
        }
        // The baseline has taken each column's mean, and an offset and a slope from each row.
        let pixels = self.offset_pixels[a].max(MIN_COLUMNS as f64);
        let kept = (1.0 - 2.0 / pixels) * (1.0 - 1.0 / self.clean.rows as f64);
        let both_see = |x: usize, y: usize| self.charges[x].min(self.charges[y]);
        let charge = self.charges[a] - both_see(a, b) - both_see(a, c) + both_see(b, c);
        let share = if b == c { 0.5 } else { 1.0 };
        let hat = Hat {
            variance: share * (sum / count / kept - charge),
            error: share * f64::sqrt(squares) / count / kept,
        };
        (count >= LEAST_INSTANTS as f64 && hat.error.is_normal()).then_some(hat)
    }

    /// Of the `pixels` of either block, at the instants at which all channels are in their clean overscan.
    /// With too few of those, the channels are taken for independent.
    fn covariance(&self, pixels: &Block<'_>) -> Covariance {
        let (alive, layout) = (self.alive(), self.clean.layout);
        let independent = || Covariance {
            matrix: DMatrix::from_diagonal(&self.by_channel(|at| self.variances[at].into())),
            instants: f64::MAX,
        };
        let windows = Vec::from_iter(alive.iter().map(|&at| layout.channels[at].window.clone()));
        let Some(columns) = intersection(&windows).filter(|columns| !columns.is_empty()) else {
            return independent();
        };
        let kept = Instants::new(self.clean, &alive, columns);
        let mut deviations = Array2::zeros((self.variances.len(), kept.is_kept.len()));
        for &at in &alive {
            let out = deviations.row_mut(at).into_slice().expect("rows are contiguous");
            kept.deviations(pixels, at, out);
        }
        let instants: f64 = kept.counts.iter().map(|&count| f64::from(count - 1.0).max(0.0)).sum();
        let products = deviations.dot(&deviations.t());
        let is_told = |&at: &usize| products[[at, at]].is_normal();
        if instants < (LEAST_INSTANTS * alive.len()) as f64 || !alive.iter().all(is_told) {
            return independent();
        }
        // The offsets have taken one pixel of the wider window.
        let window = |at: usize| self.offset_pixels[at].max(2.0);
        let element = |a, b| {
            f64::from(products[[a, b]]) / instants / (1.0 - window(a).max(window(b)).recip())
        };
        let size = self.variances.len();
        Covariance { matrix: DMatrix::from_fn(size, size, element), instants }
    }
}

/// A channel's variance by the three-cornered hat, with its standard error.
struct Hat {
    variance: f64,
    error: f64,
}

/// `None` of no ranges.
fn intersection(ranges: &[Range<usize>]) -> Option<Range<usize>> {
    let start = ranges.iter().map(|range| range.start).max()?;
    Some(start..ranges.iter().map(|range| range.end).min()?)
}

/// The instants of some columns at which the cleaning has kept the pixels of all channels.
struct Instants {
    columns: Range<usize>,
    /// For each of those columns, row after row.
    is_kept: Vec<bool>,
    /// The rows that are kept in each column.
    counts: Vec<f32>,
}

impl Instants {
    fn new(clean: &Block<'_>, channels: &[usize], columns: Range<usize>) -> Self {
        let (mut is_kept, mut counts) =
            (vec![true; clean.rows * columns.len()], vec![0.0; columns.len()]);
        for (row, is_kept) in is_kept.chunks_exact_mut(columns.len()).enumerate() {
            for &at in channels.iter().filter(|&&at| clean.holes(row)[at] > 0) {
                let pixels = &clean.row(row)[clean.layout.channels[at].slot(columns.start)..];
                is_kept.iter_mut().zip(pixels).for_each(|(kept, pixel)| *kept &= !pixel.is_nan());
            }
            counts.iter_mut().zip(is_kept).for_each(|(count, kept)| *count += f32::from(*kept));
        }
        Self { columns, is_kept, counts }
    }

    /// Writes a channel's pixels less their columns' means, and 0 at the instants that are not kept. What is
    /// the same in every row is no noise.
    fn deviations(&self, block: &Block<'_>, channel: usize, out: &mut [f32]) {
        let (width, first) = (self.columns.len(), self.columns.start);
        let mut means = vec![0.0; width];
        let kept_by_row = || self.is_kept.chunks_exact(width);
        for (row, (out, kept)) in out.chunks_exact_mut(width).zip(kept_by_row()).enumerate() {
            let pixels = &block.row(row)[block.layout.channels[channel].slot(first)..];
            for ((out, sum), (&pixel, &kept)) in
                out.iter_mut().zip(&mut means).zip(pixels.iter().zip(kept))
            {
                *out = if kept { pixel } else { 0.0 };
                *sum += *out;
            }
        }
        means.iter_mut().zip(&self.counts).for_each(|(sum, count)| *sum /= count);
        for (out, kept) in out.chunks_exact_mut(width).zip(kept_by_row()) {
            for ((out, &kept), mean) in out.iter_mut().zip(kept).zip(&means) {
                *out -= if kept { *mean } else { 0.0 };
            }
        }
    }
}
