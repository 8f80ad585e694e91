//! Charge in the overscan that is not spurious, and an edge that is not where the settings put it.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;
use crate::sums::excess::Excess;
use crate::sums::profile::{Bin, packets_of};

/// A cut in a smaller share of the rows may be chance, and is left to the profile to show.
const LEAST_ROWS: f64 = 0.03;
/// An edge that is off by a smaller share of the transfers does no harm.
const LEAST_SHIFT: f64 = 0.005;
/// The standard errors of bias from which an excess matters.
const LEAST_BIAS: f64 = 0.5;

pub(super) fn wrong_edge(Solved { system, edge, .. }: &Solved<'_>) -> Option<Doubt> {
    let (given, found) = (system.layout.edge(), (*edge)?);
    (found.abs_diff(given) as f64 > LEAST_SHIFT * given as f64)
        .then_some(Doubt::WrongEdge { given, found })
}

/// Mirrored images whose stages are given in reverse have a clear peak. But their active area ends as
/// far from the last packet that all stages read as it should start from the first.
pub(super) fn mirrored_and_reversed(
    Solved { system, whole_row, .. }: &Solved<'_>,
    width: usize,
) -> Option<Doubt> {
    let sensor = &system.settings.sensor;
    let (images, active) = (sensor.amplifiers().len(), sensor.amplifiers()[0].active());
    let packets = width.checked_sub((images - 1) * sensor.spacing())?;
    let mirrored = packets.saturating_sub(active.end)..packets.saturating_sub(active.start);
    let mut by_image = sensor.amplifiers().to_vec();
    by_image.sort_by_key(|amplifier| amplifier.image());
    let stages =
        Some(by_image.iter().map(|amplifier| images - amplifier.stage().index()).collect());
    let doubt = Doubt::Mirrored { images: (1..=images).collect(), stages };
    whole_row.as_ref()?.is_lit_instead(mirrored, active).then_some(doubt)
}

/// One doubt for each run of columns.
pub(super) fn columns_cut(Solved { system, edge, .. }: &Solved<'_>) -> Vec<Doubt> {
    let (cut, given) = (&system.sums.profile.cut, system.layout.edge());
    let rows = |bin: usize| cut[bin].packets / packets_of(bin..bin + 1).len() as f64;
    let least = LEAST_ROWS * system.sums.findings.rows as f64;
    let bins = Vec::from_iter((0..cut.len()).filter(|&bin| rows(bin) > least));
    let (layout, prescan) = (&system.layout, system.settings.sensor.prescan());
    let last = layout.row_break.as_ref().map_or(usize::MAX, |gap| gap.start + prescan);
    let doubt = |run: &[usize]| {
        // The blocks differ a little in their cuts, so those columns are named that most of them left out.
        let most = run.iter().map(|&bin| rows(bin)).fold(0.0, f64::max);
        let usual = || run.iter().copied().filter(|&bin| rows(bin) >= most / 2.0);
        let packets = packets_of(usual().min().unwrap_or(0)..usual().max().unwrap_or(0) + 1);
        let rows = most.round() as u64;
        Doubt::ColumnsCut {
            start: given + packets.start,
            end: given + packets.end,
            rows,
            given,
            edge: *edge,
            before_next_row: given + packets.end >= last,
        }
    };
    bins.chunk_by(|a, b| b - a == 1).map(doubt).collect()
}

pub(super) fn excess_charge(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let (bins, given) = (&system.sums.profile.used, system.layout.edge());
    let Excess { packets, bias } = Excess::find(bins, &[])?;
    let bias = bias / system.distances.mean()? / solution.charge.standard_error;
    // The side of it that is worth more.
    let weight = |side: &dyn Fn(usize) -> bool| -> f64 {
        let on_side = |(at, _): &(usize, &Bin)| side(packets_of(*at..at + 1).start);
        bins.iter().enumerate().filter(on_side).map(|(_, bin)| bin.weight).sum()
    };
    let (start, end) = (given + packets.start, given + packets.end);
    let last = given + packets_of(0..bins.len()).end - 1;
    let keep = match weight(&|at| at < packets.start) > weight(&|at| at >= packets.end) {
        true => (given
            + packets_of(bins.iter().position(|bin| bin.packets > 0.0)?..bins.len()).start
            ..start)
            .into(),
        false => match system.settings.overscan_columns.within(usize::MAX).end {
            usize::MAX => (end.min(last)..).into(),
            bound => (end.min(last)..bound).into(),
        },
    };
    (bias > LEAST_BIAS).then_some(Doubt::ExcessCharge { start, end, bias, keep })
}
