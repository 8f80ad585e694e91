//! Charge in the overscan that is not spurious, and an edge that is not where the settings put it.

use std::ops::Range;

use crate::doubt::Doubt;
use crate::estimate::solve::{Quantity, Solved};
use crate::estimate::thresholds::{
    LEAST_EDGE_SHIFT, LEAST_EXCESS_BIAS, LEAST_ROWS_CUT, WIDEST_TAIL,
};
use crate::geometry::Span;
use crate::sums::excess::Excess;
use crate::sums::profile::{Bin, packets_of};

pub(super) fn wrong_edge(Solved { system, edge, .. }: &Solved<'_>) -> Option<Doubt> {
    let (given, found) = (system.layout.edge(), (*edge)?);
    (found.abs_diff(given) as f64 > LEAST_EDGE_SHIFT * given as f64)
        .then_some(Doubt::WrongEdge { given, found })
}

/// One doubt for each run of columns that the blocks have left out.
pub(super) fn columns_cut(Solved { system, edge, .. }: &Solved<'_>) -> Vec<Doubt> {
    let (layout, sums) = (&system.layout, system.sums);
    let (given, prescan) = (layout.edge(), system.settings.sensor.prescan());
    let next_active_area = layout.row_break.as_ref().map_or(usize::MAX, |gap| gap.start + prescan);
    let doubt = |CutRun { packets, rows }| Doubt::ColumnsCut {
        start: given + packets.start,
        end: given + packets.end,
        rows,
        given,
        edge: *edge,
        before_next_row: given + packets.end >= next_active_area,
    };
    cut_runs(&sums.profile.cut, sums.findings.rows).into_iter().map(doubt).collect()
}

#[derive(Debug, PartialEq)]
struct CutRun {
    packets: Range<usize>,
    rows: u64,
}

/// The runs of a profile of `cut` columns, in a region of so many rows.
fn cut_runs(cut: &[Bin], rows_in_all: u64) -> Vec<CutRun> {
    let rows = |bin: usize| cut[bin].packets / packets_of(bin..bin + 1).len() as f64;
    let least = LEAST_ROWS_CUT * rows_in_all as f64;
    let bins = Vec::from_iter((0..cut.len()).filter(|&bin| rows(bin) > least));
    let mut runs = Vec::new();
    for run in bins.chunk_by(|a, b| b - a == 1) {
        // The blocks differ a little in their cuts, so those columns are named that most of them left out.
        let most = run.iter().map(|&bin| rows(bin)).fold(0.0, f64::max);
        let usual = Vec::from_iter(run.iter().copied().filter(|&bin| rows(bin) >= most / 2.0));
        if let (Some(&first), Some(&last)) = (usual.first(), usual.last()) {
            runs.push(CutRun { packets: packets_of(first..last + 1), rows: most.round() as u64 });
        }
    }
    runs
}

/// Columns with too much charge that only all rows together show, so that no block has cut them.
pub(super) fn excess_charge(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    if !matches!(system.quantity, Quantity::Spurious) {
        return None;
    }
    let (bins, given) = (&system.sums.profile.used, system.layout.edge());
    let Excess { packets, bias } = Excess::find(bins, &[])?;
    let bias = bias / system.distances.mean()? / solution.charge.standard_error;
    let keep = columns_to_keep(bins, &packets, given, system.settings.overscan_columns)?;
    let (start, end) = (given + packets.start, given + packets.end);
    (bias > LEAST_EXCESS_BIAS).then_some(Doubt::ExcessCharge { start, end, bias, keep })
}

/// The side of an `excess` of packets that is worth more, within the columns that were `chosen`. The
/// overscan starts at the column `edge`.
fn columns_to_keep(bins: &[Bin], excess: &Range<usize>, edge: usize, chosen: Span) -> Option<Span> {
    let first_packet = |bin: usize| packets_of(bin..bin + 1).start;
    let weight_of = |packets: Range<usize>| -> f64 {
        let within = (0..bins.len()).filter(|&bin| packets.contains(&first_packet(bin)));
        within.map(|bin| bins[bin].weight).sum()
    };
    if weight_of(0..excess.start) > weight_of(excess.end..usize::MAX) {
        let first_used = bins.iter().position(|bin| bin.packets > 0.0)?;
        return Some((edge + first_packet(first_used)..edge + excess.start).into());
    }
    let last_packet = packets_of(0..bins.len()).end - 1;
    let start = edge + excess.end.min(last_packet);
    Some(match chosen.within(usize::MAX).end {
        usize::MAX => (start..).into(),
        end => (start..end).into(),
    })
}

/// Whether an excess follows the active area and soon ends.
pub(super) fn is_tail(Solved { system, .. }: &Solved<'_>, excess: &Doubt) -> bool {
    let widest = WIDEST_TAIL * system.layout.mean_pixels();
    matches!(*excess, Doubt::ExcessCharge { start, end, .. }
        if start == system.layout.edge() && ((end - start) as f64) < widest)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bins(rows: &[f64]) -> Vec<Bin> {
        rows.iter().map(|&rows| Bin { packets: rows, weight: rows, ..Bin::default() }).collect()
    }

    #[test]
    fn a_cut_names_the_columns_that_most_of_its_blocks_left_out() {
        let cut = bins(&[900.0, 900.0, 128.0, 0.0, 20.0, 0.0, 128.0, 256.0]);
        let runs = [CutRun { packets: 0..2, rows: 900 }, CutRun { packets: 6..8, rows: 256 }];
        assert_eq!(cut_runs(&cut, 1000), runs);
    }

    #[test]
    fn the_better_side_of_an_excess_is_kept_within_the_chosen_columns() {
        let used = bins(&[0.0, 0.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0]);
        let keep = |excess, chosen: Span| columns_to_keep(&used, &excess, 100, chosen).unwrap();
        assert_eq!(keep(2..4, Span::default()), (104..).into());
        assert_eq!(keep(2..4, (102..110).into()), (104..110).into());
        assert_eq!(keep(7..9, Span::default()), (102..107).into());
    }
}
