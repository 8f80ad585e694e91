//! How the channels are coupled to the common mode, and how to undo that.
//!
//! With K the channels' covariance at one instant, the pixels x of that instant become
//! `diag(s)·K⁻¹·x`: each channel less its best prediction from the others, by linear regression. Here s
//! is the variance that each channel has left. Which channels are in their window changes along the
//! row, so each stretch of columns has a matrix of its own.

use std::ops::Range;

use nalgebra::DMatrix;
use ndarray::Array2;

use super::thresholds::{INSTANTS_PER_CHANNEL, ROUNDING_RIDGE};
use crate::block::{Layout, Term};
use crate::covariance::SameInstant;
use crate::simd::{Buffer, Mixing, VECTOR, centre_pieces, multiply_runs};

/// Columns in which the same channels are present.
#[derive(Debug)]
pub(super) struct Stretch {
    pub columns: Range<usize>,
    pub channels: Vec<usize>,
    /// For each of those channels, the place of the stretch's first column in a working row.
    slots: Vec<usize>,
    /// Output channels × input channels, of the whole layout. It is 0 for those that are absent.
    matrix: Array2<f32>,
    /// The same matrix for the channels that are present.
    mixing: Mixing,
    /// The share of the charge that is left. K is fitted to these same pixels, and the fit takes a
    /// little of whatever they hold.
    unfitted: f64,
}

#[derive(Debug)]
pub(super) struct Couplings {
    /// From left to right.
    pub stretches: Vec<Stretch>,
    /// Each channel's variance once the common noise is out, s; 0 for a channel that takes no part.
    pub variances: Vec<f32>,
}

/// What a block offers to the fit, besides a sample of its rows.
pub(super) struct Setup<'a> {
    pub layout: &'a Layout,
    /// A working row that is 1 in the columns that have a valid pixel.
    pub live: &'a [f32],
    /// The channels that take part.
    pub alive: &'a [usize],
    /// The rows of the whole block.
    pub rows: usize,
    /// What the baseline has taken from each two channels' covariance. It is put back.
    pub taken: &'a Array2<f64>,
}

/// A stretch as the sample shows it.
struct SampledStretch {
    columns: Range<usize>,
    channels: Vec<usize>,
    slots: Vec<usize>,
    /// Of the channels that are present.
    products: SameInstant,
}

/// `K⁻¹` for the channels of one stretch.
struct Precision {
    matrix: DMatrix<f64>,
    /// The degrees of freedom that each row gives to it.
    freedom: f64,
}

impl Couplings {
    /// Fits a `sample` of a block's rows. `None` if some stretch has too few pixels, or a singular K.
    pub fn fit(setup: &Setup<'_>, sample: &[Buffer]) -> Option<Self> {
        let sampled = setup.stretches(sample);
        let precision = |one: &SampledStretch| one.precision(&sampled, sample.len(), setup.taken);
        let precisions: Vec<_> = sampled.iter().map(precision).collect::<Option<_>>()?;

        // A channel's s is the least that any stretch leaves of its variance.
        let mut variances = vec![0.0f32; setup.layout.channels.len()];
        for (stretch, precision) in sampled.iter().zip(&precisions) {
            for (at, &channel) in stretch.channels.iter().enumerate() {
                let (least, left) = (variances[channel], precision.matrix[(at, at)].recip() as f32);
                variances[channel] = if least > 0.0 { least.min(left) } else { left };
            }
        }
        let stretch = |(one, precision)| Stretch::new(one, precision, &variances, setup.rows);
        let stretches = sampled.into_iter().zip(precisions).map(stretch).collect();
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

    /// Multiplies the `weights` of a term's columns by the charge that its two decorrelated channels
    /// share there. Each holds a little of all the others, so the term sees some of the `charge` of every
    /// pair with the same lag.
    pub fn times_mixed_charge(
        &self,
        layout: &Layout,
        term: Term,
        charge: &dyn Fn(usize) -> f64,
        mut weights: &mut [f64],
    ) {
        let (end, lag) = (layout.columns(term).end, term.lag as usize);
        let pairs = pairs_at_lag(layout, lag, charge);
        while !weights.is_empty() {
            let column = end - weights.len();
            let Some((left, right)) = self.stretch(column).zip(self.stretch(column + lag)) else {
                break;
            };
            let (into_x, into_y) = (left.matrix.row(term.x), right.matrix.row(term.y));
            let of_pair = |pair: &SharedCharge| {
                f64::from(into_x[pair.earlier] * into_y[pair.later]) * pair.charge
            };
            let shared = pairs.iter().map(of_pair).sum::<f64>() * left.unfitted * right.unfitted;
            // That holds until either pixel leaves its stretch.
            let length = left.columns.end.min(right.columns.end - lag) - column;
            let (alike, rest) = weights.split_at_mut(length.min(weights.len()));
            alike.iter_mut().for_each(|weight| *weight *= shared);
            weights = rest;
        }
        weights.fill(0.0);
    }

    /// The stretch that holds a column, or else the next one.
    fn stretch(&self, column: usize) -> Option<&Stretch> {
        self.stretches.get(self.stretches.partition_point(|one| one.columns.end <= column))
    }
}

/// Two channels, and the charge that they share.
struct SharedCharge {
    earlier: usize,
    later: usize,
    charge: f64,
}

fn pairs_at_lag(layout: &Layout, lag: usize, charge: &dyn Fn(usize) -> f64) -> Vec<SharedCharge> {
    let channels = layout.channels.len();
    let mut pairs = Vec::with_capacity(channels);
    for earlier in 0..channels {
        // Excluded amplifiers have no channel, so the partner may be nearer in the list than in the register.
        let mut candidates = earlier..(earlier + lag / layout.spacing + 1).min(channels);
        let delay = layout.delay(earlier) + lag as isize;
        if let Some(later) = candidates.rfind(|&later| layout.delay(later) == delay) {
            pairs.push(SharedCharge { earlier, later, charge: charge(earlier) });
        }
    }
    pairs
}

impl Setup<'_> {
    fn is_live(&self, channel: usize, column: usize) -> bool {
        let channel = &self.layout.channels[channel];
        channel.window.contains(&column) && self.live[channel.slot(column)] > 0.0
    }

    /// The columns at which a channel comes or goes, or the next row begins, in order.
    fn edges(&self) -> Vec<usize> {
        let mut edges = Vec::from_iter(self.layout.row_break.as_ref().map(|gap| gap.end));
        for &channel in self.alive {
            let window = &self.layout.channels[channel].window;
            let is_edge = |&at: &usize| {
                self.is_live(channel, at) != self.is_live(channel, at.wrapping_sub(1))
            };
            edges.extend((window.start..=window.end).filter(is_edge));
        }
        edges.sort_unstable();
        edges.dedup();
        edges
    }

    fn stretches(&self, sample: &[Buffer]) -> Vec<SampledStretch> {
        let mut stretches = Vec::new();
        for edges in self.edges().windows(2) {
            let is_present = |&channel: &usize| self.is_live(channel, edges[0]);
            let channels = Vec::from_iter(self.alive.iter().copied().filter(is_present));
            if !channels.is_empty() {
                let columns = edges[0]..edges[1];
                stretches.push(SampledStretch::new(self.layout, sample, columns, channels));
            }
        }
        stretches
    }
}

impl SampledStretch {
    /// Each short piece of a row is centred first, which costs it one pixel: the filter removes slow
    /// noise anyway, and fitting that would cost precision.
    fn new(layout: &Layout, rows: &[Buffer], columns: Range<usize>, channels: Vec<usize>) -> Self {
        let slot = |&channel: &usize| layout.channels[channel].slot(columns.start);
        let slots = Vec::from_iter(channels.iter().map(slot));
        let centred = |&first: &usize| centre_pieces(rows, first..first + columns.len());
        let pixels = Vec::from_iter(slots.iter().map(centred));
        let freedom = rows.len() * (columns.len() - columns.len().div_ceil(VECTOR));
        Self { products: SameInstant::of_pixels(&pixels, freedom as f64), columns, channels, slots }
    }

    /// Takes K from every stretch that holds all of this one's channels, in a sample of so many `rows`.
    fn precision(&self, all: &[Self], rows: usize, taken: &Array2<f64>) -> Option<Precision> {
        let (channels, size) = (&self.channels, self.channels.len());
        let mut products = SameInstant::zeros(size);
        let mut places = Vec::with_capacity(size);
        for other in all {
            places.clear();
            places.extend(channels.iter().map_while(|one| other.channels.binary_search(one).ok()));
            if places.len() == size {
                products.add(&other.products, &places);
            }
        }
        let instants = products.count(0, 0);
        if instants < (INSTANTS_PER_CHANNEL * size) as f64 {
            return None;
        }
        let mut covariance = products.covariances();
        // The ridge keeps a duplicated image solvable.
        covariance.set_diagonal(&(covariance.diagonal() * (1.0 + ROUNDING_RIDGE)));
        covariance += DMatrix::from_fn(size, size, |a, b| taken[[channels[a], channels[b]]]);
        Some(Precision {
            matrix: covariance.cholesky()?.inverse(),
            freedom: instants / rows as f64,
        })
    }
}

impl Stretch {
    /// `variances` are each channel's s, and `rows` those of the whole block.
    fn new(sampled: SampledStretch, precision: Precision, variances: &[f32], rows: usize) -> Self {
        let SampledStretch { columns, channels, slots, .. } = sampled;
        let mut matrix = Array2::zeros([variances.len(); 2]);
        for (to, &a) in channels.iter().enumerate() {
            for (from, &b) in channels.iter().enumerate() {
                matrix[[a, b]] = variances[a] * precision.matrix[(to, from)] as f32;
            }
        }
        let mixing = Mixing::new(channels.len(), |to, from| matrix[[channels[to], channels[from]]]);
        let unfitted = 1.0 - (channels.len() + 1) as f64 / (rows as f64 * precision.freedom);
        Self { columns, channels, slots, matrix, mixing, unfitted }
    }
}
