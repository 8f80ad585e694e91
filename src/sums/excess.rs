//! Finding the columns of a [profile](super::profile) that hold more charge than the rest.
//!
//! Every run of columns is set against all the others. The one that stands out most goes with a
//! margin, since a tail is not over where it ceases to show. The margin also keeps the cut from
//! choosing the columns that are low by chance.

use std::ops::Range;

use super::profile::{Bin, bin_of, packets_of};

/// The standard errors that a run needs. Noise reaches them in about one profile of 20 000.
const ANYWHERE: f64 = 5.6;
/// At the start of the window, where excesses are common and the runs to try are few.
const AT_THE_START: f64 = 4.5;
/// Beside columns that were cut, where some excess is to be expected.
const BESIDE_A_CUT: f64 = 2.7;
/// The share of the charge by which the cleaning may bend the profile of a wide window.
const TOLERANCE: f64 = 0.05;
/// The widest margin beside an excess that ends at once.
const MOST_MARGIN: usize = 24;

/// A run of columns with too much charge.
#[derive(Debug, Clone)]
pub(crate) struct Excess {
    /// The packets to leave out, margins included.
    pub packets: Range<usize>,
    /// The e⁻ by which it raises the mean of all packets.
    pub bias: f64,
}

/// Sums over some bins, each weighted by its inverse variance.
#[derive(Debug, Clone, Copy, Default)]
struct Run {
    charge: f64,
    precision: f64,
    packets: f64,
}

impl Run {
    fn less(self, other: Self) -> Self {
        Self {
            charge: self.charge - other.charge,
            precision: self.precision - other.precision,
            packets: self.packets - other.packets,
        }
    }

    /// By how many e⁻ it lies above another, and by how many standard errors.
    ///
    /// A few electrons, or a few large products, make a long tail. The sum is therefore judged as
    /// a gamma variable with that tail, whose deviance is nearly Gaussian.
    fn over(self, rest: Self, tolerance: f64) -> (f64, f64) {
        if self.packets < 1.0
            || rest.packets < 1.0
            || self.precision <= 0.0
            || rest.precision <= 0.0
        {
            return (0.0, 0.0);
        }
        let level = rest.charge / rest.precision;
        let excess = self.charge / self.precision - level;
        let beyond = excess - tolerance * level.abs();
        if beyond <= 0.0 {
            return (excess, 0.0);
        }
        let variance = self.precision.recip() + rest.precision.recip();
        let scale = 1.0 + (2.0 * self.packets / self.precision).sqrt();
        let ratio = (beyond * scale / (variance * self.packets)).max(1e-4);
        (excess, beyond / variance.sqrt() * (2.0 * (ratio - ratio.ln_1p())).sqrt() / ratio)
    }
}

impl Excess {
    /// The largest one in these bins. Those that are `cut` already lower the bar beside them.
    pub fn find(bins: &[Bin], cut: &[Range<usize>]) -> Option<Self> {
        let mut before = vec![Run::default()];
        for bin in bins {
            let mut run = before[before.len() - 1];
            if let Some(charge) = bin.charge() {
                let precision = charge.standard_error.powi(-2);
                run.charge += precision * charge.value;
                run.precision += precision;
                run.packets += bin.packets;
            }
            before.push(run);
        }
        let live = Vec::from_iter((0..bins.len()).filter(|&bin| bins[bin].charge().is_some()));
        let (all, width) = (before[bins.len()], packets_of(*live.first()?..live.last()? + 1).len());
        let run = |bins: Range<usize>| {
            before[bins.end.min(before.len() - 1)].less(before[bins.start.min(before.len() - 1)])
        };
        // Each row's offset and slope take more from the ends of a window than from its middle.
        let tolerance = TOLERANCE + 8.0 / width as f64;
        let bar = |bins: &Range<usize>| {
            let packets = packets_of(bins.clone());
            let touches = |cut: &Range<usize>| {
                (cut.end == packets.start || cut.start == packets.end)
                    && packets.len() <= 2 * cut.len() + 8
            };
            match () {
                () if cut.iter().any(touches) => BESIDE_A_CUT,
                () if bins.start == live[0] => AT_THE_START,
                () => ANYWHERE,
            }
        };
        let lengths = std::iter::successors(Some(1), |length| Some(length + 1 + length / 6));
        let (mut best, level) = (None, all.charge / all.precision);
        let mut highest = if cut.is_empty() { AT_THE_START } else { BESIDE_A_CUT };
        for length in lengths.take_while(|&length| length < live.len()) {
            for bins in live.windows(length).map(|run| run[0]..run[length - 1] + 1) {
                let (own, rest) = (run(bins.clone()), all.less(run(bins.clone())));
                // Most runs are ruled out by this bound, which needs no logarithm.
                let excess = own.charge - own.precision * level;
                if excess.max(0.0).powi(2) * all.precision
                    <= highest.powi(2) * own.precision * rest.precision
                {
                    continue;
                }
                let significance = own.over(rest, tolerance).1;
                if significance > highest && significance > bar(&bins) {
                    (best, highest) = (Some(bins), significance);
                }
            }
        }
        let core = best?;
        let (own, rest, packets) =
            (run(core.clone()), all.less(run(core.clone())), packets_of(core));
        let (height, length) = (own.over(rest, 0.0).0, packets.len());
        // If as many columns beside it still show some excess, it falls off by that ratio. It is then
        // followed until it would show at an eighth of a standard error, or half way to the window's end.
        let margin = |beside: Range<usize>, room: usize| {
            let beside = run(bin_of(beside.start)..bin_of(beside.end));
            let (lower, significance) = beside.over(rest.less(beside), 0.0);
            let ratio = (lower / height).min(0.5);
            let lengths =
                if significance > 1.3 { (8.0 * significance).ln() / -ratio.ln() } else { 0.0 };
            ((lengths.min(5.0) * length as f64) as usize)
                .min(room / 2)
                .max(Self::least_margin(length))
        };
        let start = packets.start.saturating_sub(margin(
            packets.start.saturating_sub(length)..packets.start,
            packets.start,
        ));
        let end = packets.end
            + margin(
                packets.end..packets.end + length,
                packets_of(0..bins.len()).end - packets.end,
            );
        let packets = packets_of(bin_of(start)..(bin_of(end - 1) + 1).min(bins.len()));
        Some(Self { packets, bias: height * own.precision / all.precision })
    }

    /// The margin beside so many columns, if the excess seems to end with them.
    pub fn least_margin(length: usize) -> usize {
        (length / 2 + 1).min(MOST_MARGIN)
    }
}
