//! How the channels are coupled to the common mode, and how to undo that.
//!
//! With K the channels' covariance at one instant, the pixels x of that instant become
//! `diag(s)·K⁻¹·x`: each channel less its best prediction from the others. Here s is the variance
//! that each channel has left. Which channels are in their window changes along the row, so each
//! stretch of columns has a matrix of its own.

use std::ops::Range;

use nalgebra::DMatrix;
use ndarray::Array2;

use crate::block::Layout;
use crate::simd::{Buffer, Mixing, VECTOR, centre_pieces, multiply_runs, overlaps};

/// Columns in which the same channels are present.
#[derive(Debug)]
pub(crate) struct Stretch {
    pub columns: Range<usize>,
    pub channels: Vec<usize>,
    /// For each of those channels, the place of the stretch's first column in a working row.
    slots: Vec<usize>,
    /// Output channels × input channels, of the whole layout. It is 0 for those that are absent.
    pub matrix: Array2<f32>,
    /// The same for those that are present.
    mixing: Mixing,
    /// The share of the charge that is left. K is fitted to these same pixels, and the fit takes a
    /// little of whatever they hold.
    pub unfitted: f64,
}

#[derive(Debug)]
pub(crate) struct Couplings {
    /// From left to right.
    pub stretches: Vec<Stretch>,
    /// Each channel's variance once the common noise is out, s; 0 for a channel that takes no part.
    pub variances: Vec<f32>,
}

impl Couplings {
    /// Fits the `alive` channels of a `sample` of a block's `rows`, in the columns that are `live`.
    /// `taken` is what the baseline has taken from their covariances, and is put back.
    pub(super) fn fit(
        (layout, live): (&Layout, &[f32]),
        sample: &[Buffer],
        rows: usize,
        alive: &[usize],
        taken: &Array2<f64>,
    ) -> Option<Self> {
        let is_live = |channel: usize, column: usize| {
            let channel = &layout.channels[channel];
            channel.window.contains(&column) && live[channel.slot(column)] > 0.0
        };
        let edges_of = |&channel: &usize| {
            let window = &layout.channels[channel].window;
            (window.start..=window.end)
                .filter(move |&at| is_live(channel, at) != is_live(channel, at.wrapping_sub(1)))
        };
        let mut edges: Vec<_> = alive.iter().flat_map(edges_of).collect();
        edges.extend(layout.row_break.as_ref().map(|gap| gap.end));
        edges.sort_unstable();
        edges.dedup();
        let stretch = |edges: &[usize]| {
            let is_present = |&channel: &usize| is_live(channel, edges[0]);
            let channels = Vec::from_iter(alive.iter().copied().filter(is_present));
            (!channels.is_empty())
                .then(|| Stretch::new(layout, sample, edges[0]..edges[1], channels))
        };
        let mut stretches: Vec<_> = edges.windows(2).filter_map(stretch).collect();
        let inverse = |stretch| inverse_covariance(stretch, &stretches, sample.len(), taken);
        let inverses: Vec<_> = stretches.iter().map(inverse).collect::<Option<_>>()?;

        let mut variances = vec![0.0f32; layout.channels.len()];
        for (stretch, (inverse, _)) in stretches.iter().zip(&inverses) {
            for (at, &channel) in stretch.channels.iter().enumerate() {
                let (least, left) = (variances[channel], inverse[(at, at)].recip() as f32);
                variances[channel] = if least > 0.0 { least.min(left) } else { left };
            }
        }
        for (stretch, (inverse, columns)) in stretches.iter_mut().zip(inverses) {
            let Stretch { matrix, channels, .. } = stretch;
            for (to, &a) in channels.iter().enumerate() {
                for (from, &b) in channels.iter().enumerate() {
                    matrix[[a, b]] = variances[a] * inverse[(to, from)] as f32;
                }
            }
            stretch.mixing =
                Mixing::new(channels.len(), |to, from| matrix[[channels[to], channels[from]]]);
            stretch.unfitted = 1.0 - (stretch.channels.len() + 1) as f64 / (rows * columns) as f64;
        }
        Some(Self { stretches, variances })
    }

    /// Decorrelates a working row that is 0 where it is not valid. Only the channels that take part
    /// are written to `out`.
    pub fn decorrelate(&self, values: &[f32], valid: &[f32], out: &mut [f32]) {
        // A stretch may write past its end: the next one overwrites that, or `valid` clears it.
        for Stretch { slots, mixing, columns, .. } in &self.stretches {
            multiply_runs(mixing, (slots, columns.len()), [values, valid], out);
        }
    }
}

impl Stretch {
    /// A stretch whose matrix holds, for now, the sums of products. Each short piece of a row is
    /// centred first: the filter removes slow noise anyway, and fitting it would cost precision.
    fn new(layout: &Layout, rows: &[Buffer], columns: Range<usize>, channels: Vec<usize>) -> Self {
        let slot = |&channel: &usize| layout.channels[channel].slot(columns.start);
        let slots: Vec<_> = channels.iter().map(slot).collect();
        let pixels = Vec::from_iter(
            slots.iter().map(|&first| centre_pieces(rows, first..first + columns.len())),
        );
        let (mut matrix, mut sums) =
            (Array2::zeros([layout.channels.len(); 2]), vec![0.0; slots.len()]);
        for (at, &a) in channels.iter().enumerate() {
            overlaps(&pixels[at], &pixels[..=at], &mut sums);
            for (&b, &sum) in channels[..=at].iter().zip(&sums) {
                (matrix[[a, b]], matrix[[b, a]]) = (sum, sum);
            }
        }
        Self { columns, channels, slots, matrix, mixing: Mixing::default(), unfitted: 1.0 }
    }
}

/// `K⁻¹` for a stretch's channels, from every stretch that holds them all. It comes with the degrees
/// of freedom that those columns have in one row.
fn inverse_covariance(
    stretch: &Stretch,
    all: &[Stretch],
    rows: usize,
    taken: &Array2<f64>,
) -> Option<(DMatrix<f64>, usize)> {
    let (at, size) = (&stretch.channels, stretch.channels.len());
    let (mut products, mut columns) = (DMatrix::<f64>::zeros(size, size), 0);
    for other in all {
        if at.iter().all(|channel| other.channels.binary_search(channel).is_ok()) {
            products += DMatrix::from_fn(size, size, |a, b| other.matrix[[at[a], at[b]]].into());
            columns += other.columns.len() - other.columns.len().div_ceil(VECTOR);
        }
    }
    if rows * columns < 10 * size {
        return None;
    }
    // The ridge is above the rounding of the products, and keeps a duplicated image solvable.
    products.set_diagonal(&(products.diagonal() * (1.0 + 1e-5)));
    let taken = DMatrix::from_fn(size, size, |a, b| taken[[at[a], at[b]]]);
    Some(((products / (rows * columns) as f64 + taken).cholesky()?.inverse(), columns))
}
