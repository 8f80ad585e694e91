//! Columns of the active area whose charge is not that of the rest.

use std::ops::Range;

use log::debug;

use crate::estimate::thresholds::{LEAST_COLUMNS_BIAS, LEAST_EXCESS_BIAS, UNEVEN_COLUMNS};
use crate::measurement::Measurement;
use crate::merge::Merge;
use crate::sums::profile::{Bin, packets_of};

/// A run of bins that stands out.
struct OddRun {
    bins: Range<usize>,
    /// Its charge less that of the rest, in e⁻.
    excess: f64,
    /// How far that moves the mean of all.
    bias: f64,
}

/// The columns of a `profile` that stand out most, if those that stand out move its mean. That has this `error`.
/// Runs of every doubled length are tried, so a gradient shows as well as a hot column does.
pub(super) fn standing_out(profile: &[Bin], error: f64) -> Option<Range<usize>> {
    let first = profile.iter().position(|bin| bin.packets > 0.0)?;
    let (all, count) = (total(profile), profile.len() - first);
    let least = (LEAST_EXCESS_BIAS * error).max(LEAST_COLUMNS_BIAS * all.charge()?.value.abs());
    for length in (0..count.ilog2()).map(|doublings| 1 << doublings) {
        let starts = (first..profile.len()).step_by(length);
        let runs = starts.map(|start| start..profile.len().min(start + length));
        let odd = Vec::from_iter(runs.filter_map(|bins| if_odd(profile, bins, all, 2 * count)));
        let bias: f64 = odd.iter().map(|run| run.bias).sum();
        if bias > least {
            debug!(
                "{} runs of {length} bins stand out, and move the mean by {bias:.3e} e⁻",
                odd.len()
            );
            let most = odd.into_iter().max_by(|a, b| a.excess.abs().total_cmp(&b.excess.abs()))?;
            return Some(packets_of(most.bins));
        }
    }
    None
}

pub(super) fn total(bins: &[Bin]) -> Bin {
    let mut all = Bin::default();
    bins.iter().for_each(|bin| all.merge(bin));
    all
}

/// These `bins` are one of so many `trials`, and `all` is the total of the profile.
fn if_odd(profile: &[Bin], bins: Range<usize>, all: Bin, trials: usize) -> Option<OddRun> {
    let run = total(&profile[bins.clone()]);
    let rest = Bin {
        sum: all.sum - run.sum,
        weight: all.weight - run.weight,
        variance: all.variance - run.variance,
        packets: all.packets - run.packets,
    };
    let (own, others) = (run.charge()?, rest.charge()?);
    let excess = with_its_own_scatter(own, run.packets, own.value - others.value).less(others);
    let is_odd = UNEVEN_COLUMNS.among(trials as f64).relative_to(others.value).is_off(excess);
    let bias = excess.value.abs() * run.weight / all.weight;
    is_odd.then_some(OddRun { bins, excess: excess.value, bias })
}

/// A bin's error is that of the usual charge. Few products have a long upper tail, so a run with an `excess` gets
/// the error that so much charge has. A packet whose readings have the variance v measures it with 2v² and the charge.
fn with_its_own_scatter(charge: Measurement, packets: f64, excess: f64) -> Measurement {
    let (usual, excess) = (charge.standard_error * (packets / 2.0).sqrt(), excess.max(0.0));
    Measurement::from_variance(charge.value, (2.0 * (usual + excess).powi(2) + excess) / packets)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of 1000 rows, in which each column of 20 to 220 has an error of 0.05 e⁻.
    fn found(charge: impl Fn(usize) -> f64) -> Option<Range<usize>> {
        let bin = |at| Bin { sum: charge(at), weight: 1.0, variance: 0.0025, packets: 1000.0 };
        let profile = (0..220).map(|at| if at < 20 { Bin::default() } else { bin(at) });
        standing_out(&Vec::from_iter(profile), 0.004)
    }

    #[test]
    fn a_column_must_stand_out_and_move_the_mean() {
        let one_at = |level: f64, hot: f64| found(|at| if at == 70 { hot } else { level });
        assert_eq!(one_at(0.1, 3.0), Some(70..71));
        assert_eq!(one_at(0.1, 0.3), None, "that is four errors");
        assert_eq!(one_at(10.0, 20.0), None, "that moves the mean by half a per cent");
    }

    #[test]
    fn many_warm_columns_add_up_and_a_gradient_must_be_steep() {
        assert!(found(|at| if at % 20 == 5 { 20.0 } else { 10.0 }).is_some());
        assert!(found(|at| 0.1 + 0.001 * at as f64).is_some());
        assert_eq!(found(|at| 10.0 + 0.005 * at as f64), None);
    }
}
