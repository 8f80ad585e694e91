//! Finding the columns of a [profile](super::profile) that hold more charge than the rest.
//!
//! Every run of columns is set against all the others, which makes a scan statistic. The run that stands
//! out most goes with a margin, since a tail is not over where it ceases to show. The margin also keeps
//! the cut from choosing the columns that are low by chance.

use std::ops::Range;

use super::profile::{Bin, bin_of, packets_of};
use super::thresholds::{
    EXCESS_ANYWHERE, EXCESS_AT_THE_START, EXCESS_BESIDE_A_CUT, LONGEST_TAIL, PACKETS_PER_MARGIN,
    PROFILE_BEND, PROFILE_BEND_PACKETS, RUN_LENGTH_STEP, SHORT_RUN_PACKETS, SHORT_RUN_RATIO,
    SLOWEST_TAIL, TAIL_BESIDE_AN_EXCESS, TAIL_END_ERRORS, TAIL_ROOM_DIVISOR, WIDEST_SHARP_MARGIN,
};

/// A run of columns with too much charge.
#[derive(Debug, Clone)]
pub(crate) struct Excess {
    /// The packets to leave out, margins included.
    pub packets: Range<usize>,
    /// The e⁻ by which it raises the mean of all packets.
    pub bias: f64,
}

impl Excess {
    /// The largest one in these bins. Packets that are `cut` already lower the bar beside them.
    pub fn find(bins: &[Bin], cut: &[Range<usize>]) -> Option<Self> {
        let sums = RunningSums::of(bins);
        let live = Vec::from_iter((0..bins.len()).filter(|&bin| bins[bin].charge().is_some()));
        let core = most_significant_run(&sums, &live, cut)?;

        let run = sums.run(core.clone());
        let rest = sums.all().less(run);
        let (core, height) = (packets_of(core), run.over(rest, 0.0).height);
        let margin = |beside: Range<usize>, room: usize| {
            let beside = sums.run(bin_of(beside.start)..bin_of(beside.end));
            let tail =
                tail_lengths(beside.over(rest.less(beside), 0.0), height) * core.len() as f64;
            (tail as usize).min(room / TAIL_ROOM_DIVISOR).max(Self::least_margin(core.len()))
        };
        let before = margin(core.start.saturating_sub(core.len())..core.start, core.start);
        let after =
            margin(core.end..core.end + core.len(), packets_of(0..bins.len()).end - core.end);

        let first_bin = bin_of(core.start.saturating_sub(before));
        let end_bin = (bin_of(core.end + after - 1) + 1).min(bins.len());
        let bias = height * run.precision / sums.all().precision;
        Some(Self { packets: packets_of(first_bin..end_bin), bias })
    }

    /// The margin beside so many columns, if the excess seems to end with them.
    pub fn least_margin(length: usize) -> usize {
        (length / PACKETS_PER_MARGIN + 1).min(WIDEST_SHARP_MARGIN)
    }
}

/// The bins of the run that stands out most, among those that pass their bar. `live` are the bins that
/// were measured.
fn most_significant_run(
    sums: &RunningSums,
    live: &[usize],
    cut: &[Range<usize>],
) -> Option<Range<usize>> {
    let (first, last) = (*live.first()?, *live.last()?);
    // Each row's offset and slope take more from the ends of a window than from its middle.
    let bend = PROFILE_BEND + PROFILE_BEND_PACKETS / packets_of(first..last + 1).len() as f64;
    let (anywhere, at_the_start, beside_a_cut) =
        (EXCESS_ANYWHERE.errors(), EXCESS_AT_THE_START.errors(), EXCESS_BESIDE_A_CUT.errors());
    let bar = |bins: &Range<usize>| {
        if cut.iter().any(|cut| may_be_the_rest_of(cut, &packets_of(bins.clone()))) {
            beside_a_cut
        } else if bins.start == first {
            at_the_start
        } else {
            anywhere
        }
    };

    let all = sums.all();
    let level = all.mean();
    let mut best = None;
    // No run can count with less than the lowest bar.
    let mut highest = if cut.is_empty() { at_the_start } else { beside_a_cut };
    let lengths =
        std::iter::successors(Some(1), |length| Some(length + 1 + length / RUN_LENGTH_STEP));
    for length in lengths.take_while(|&length| length < live.len()) {
        for bins in live.windows(length).map(|run| run[0]..run[length - 1] + 1) {
            let run = sums.run(bins.clone());
            let rest = all.less(run);
            // The significance under Gaussian noise is an upper bound. It rules out most runs, and its
            // square needs neither a root nor a logarithm.
            let above_level = (run.charge - run.precision * level).max(0.0);
            if above_level.powi(2) * all.precision
                <= highest.powi(2) * run.precision * rest.precision
            {
                continue;
            }
            let significance = run.over(rest, bend).significance;
            if significance > highest && significance > bar(&bins) {
                best = Some(bins);
                highest = significance;
            }
        }
    }
    best
}

/// Whether a run of packets touches a cut, and is short enough to be what that has left of a tail.
fn may_be_the_rest_of(cut: &Range<usize>, run: &Range<usize>) -> bool {
    let touches = cut.end == run.start || cut.start == run.end;
    touches && run.len() <= SHORT_RUN_RATIO * cut.len() + SHORT_RUN_PACKETS
}

/// How far the tail of an excess of some `height` reaches, in lengths of that excess. If as many columns
/// `beside` it still show some, the tail is taken to fall exponentially, by that ratio in each length.
fn tail_lengths(beside: Contrast, height: f64) -> f64 {
    if beside.significance > TAIL_BESIDE_AN_EXCESS.errors() {
        let ratio = (beside.height / height).min(SLOWEST_TAIL);
        ((beside.significance / TAIL_END_ERRORS).ln() / -ratio.ln()).min(LONGEST_TAIL)
    } else {
        0.0
    }
}

/// Sums over some bins, each weighted by its inverse variance.
#[derive(Debug, Clone, Copy, Default)]
struct BinRun {
    charge: f64,
    /// The sum of the weights, which is the inverse variance of the mean.
    precision: f64,
    packets: f64,
}

/// How far one run lies above another.
#[derive(Debug, Clone, Copy, Default)]
struct Contrast {
    /// In e⁻.
    height: f64,
    /// In standard errors of a Gaussian; 0 if it does not lie above.
    significance: f64,
}

impl BinRun {
    fn less(self, other: Self) -> Self {
        Self {
            charge: self.charge - other.charge,
            precision: self.precision - other.precision,
            packets: self.packets - other.packets,
        }
    }

    fn is_empty(self) -> bool {
        self.packets < 1.0 || self.precision <= 0.0
    }

    /// The mean charge of a packet, in e⁻.
    fn mean(self) -> f64 {
        self.charge / self.precision
    }

    /// Sets it against the `rest`. Only what lies over a share `bend` of their charge is significant.
    ///
    /// A few electrons, or a few large products, give a sum a long tail. So it is judged as a gamma
    /// variable with its own variance, by its deviance residual, which is nearly Gaussian.
    fn over(self, rest: Self, bend: f64) -> Contrast {
        /// Below this the deviance is Gaussian, and its formula would lose its digits.
        const LEAST_RELATIVE_EXCESS: f64 = 1e-4;
        if self.is_empty() || rest.is_empty() {
            return Contrast::default();
        }
        let height = self.mean() - rest.mean();
        let excess = height - bend * rest.mean().abs();
        if excess <= 0.0 {
            return Contrast { height, significance: 0.0 };
        }
        let variance = self.precision.recip() + rest.precision.recip();
        // The gamma's scale is the size of one event in a packet: an electron, and a product of the noise.
        let event = 1.0 + (2.0 * self.packets / self.precision).sqrt();
        // x is the excess over the gamma's mean. Its deviance is 2·(x − ln(1 + x)), where a Gaussian has x².
        let x = (excess * event / (variance * self.packets)).max(LEAST_RELATIVE_EXCESS);
        let significance = excess / variance.sqrt() * (2.0 * (x - x.ln_1p())).sqrt() / x;
        Contrast { height, significance }
    }
}

/// For each bin, and for the end, the sums over all bins before it. Any run is a difference of two.
struct RunningSums(Vec<BinRun>);

impl RunningSums {
    fn of(bins: &[Bin]) -> Self {
        let mut run = BinRun::default();
        let mut before = vec![run];
        for bin in bins {
            if let Some(charge) = bin.charge() {
                let precision = charge.standard_error.powi(-2);
                run.charge += precision * charge.value;
                run.precision += precision;
                run.packets += bin.packets;
            }
            before.push(run);
        }
        Self(before)
    }

    fn all(&self) -> BinRun {
        self.0[self.0.len() - 1]
    }

    /// Bins past the end count as empty.
    fn run(&self, bins: Range<usize>) -> BinRun {
        let before = |bin: usize| self.0[bin.min(self.0.len() - 1)];
        before(bins.end).less(before(bins.start))
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::clean::by_hand::Gaussian;

    /// A profile of 200 packets, each with an error of 0.01 e⁻ and so many rows that its noise is Gaussian.
    fn profile(mut charge: impl FnMut(usize) -> f64) -> Vec<Bin> {
        (0..200)
            .map(|at| Bin { sum: charge(at), weight: 1.0, variance: 1e-4, packets: 1e12 })
            .collect()
    }

    /// The packets that go, where some have so many standard errors of charge and the others have none.
    fn found(
        packets: Range<usize>,
        errors: f64,
        cut: Option<Range<usize>>,
    ) -> Option<Range<usize>> {
        let bins = profile(|at| if packets.contains(&at) { 0.01 * errors } else { 0.0 });
        Excess::find(&bins, cut.as_slice()).map(|excess| excess.packets)
    }

    #[test]
    fn the_bar_is_lower_at_the_start_and_lowest_beside_a_cut() {
        assert_eq!((found(100..101, 5.5, None), found(100..101, 5.7, None)), (None, Some(99..102)));
        assert_eq!((found(0..1, 4.4, None), found(0..1, 4.6, None)), (None, Some(0..2)));
        assert_eq!(found(100..101, 2.6, Some(90..100)), None);
        assert_eq!(found(100..101, 2.8, Some(90..100)), Some(99..102));
        assert_eq!(found(100..101, 2.8, Some(80..90)), None);
    }

    #[test]
    fn a_plateau_goes_with_a_margin_of_half_its_length_and_tells_its_bias() {
        let excess = Excess::find(&profile(|at| if at < 10 { 0.7 } else { 0.2 }), &[]).unwrap();
        assert_eq!(excess.packets, 0..16);
        assert_relative_eq!(excess.bias, 0.5 * 10.0 / 200.0, max_relative = 1e-9);
    }

    #[test]
    fn a_tail_is_followed_until_it_is_far_under_the_noise() {
        let tail = |at: usize| 0.2 * (-(at as f64) / 8.0).exp();
        let end = Excess::find(&profile(tail), &[]).unwrap().packets.end;
        assert!(tail(end) < 0.001 && end < 100, "{end}");
    }

    /// The cleaning may bend this window by 5 % + 8/200.
    #[test]
    fn a_small_bend_of_a_bright_profile_and_a_dip_are_no_excess() {
        let with_step = |step: f64| profile(|at| if at < 18 { 100.0 + step } else { 100.0 });
        assert!(Excess::find(&with_step(8.9), &[]).is_none());
        assert!(Excess::find(&with_step(9.1), &[]).is_some());
        assert!(Excess::find(&with_step(-5.0), &[]).is_none());
    }

    #[test]
    fn one_electron_in_few_packets_is_no_excess_however_small_the_noise() {
        let mut bins = profile(|at| if at == 100 { 0.1 } else { 0.0 });
        assert!(Excess::find(&bins, &[]).is_some());
        bins.iter_mut().for_each(|bin| bin.packets = 10.0);
        assert!(Excess::find(&bins, &[]).is_none());
    }

    #[test]
    fn noise_and_empty_profiles_have_none() {
        let mut noise = Gaussian::new(1);
        assert!((0..50).all(|_| Excess::find(&profile(|_| 0.01 * noise.draw()), &[]).is_none()));
        assert!(
            Excess::find(&[], &[]).is_none() && Excess::find(&[Bin::default(); 9], &[]).is_none()
        );
    }
}
