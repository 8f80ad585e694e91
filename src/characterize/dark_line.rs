//! Which rows of the darks hold dark charge, and which darks lie on one line against their exposure.

use std::ops::Range;

use super::dark_sums::{ByRow, STRIP};
use super::fit::{Line, Timed};
use super::thresholds::{DARK_CURRENT_DRIFTS, IS_EMPTY, MOST_SEEDS, OFF_THE_LINE, ROWS_END};
use crate::agreement::is_clear_majority;
use crate::sorting::Order;

/// The rows of the active area. Those that are read past it would dilute the charge.
///
/// `longest` and `shortest` are the levels of two exposures. Rows that a flat leaves out of its `lit` ones may be only
/// shaded, so the darks have the last word where they can tell.
pub(super) fn active_rows(
    longest: &ByRow,
    shortest: &ByRow,
    lit: Option<Range<usize>>,
) -> Range<usize> {
    let all = 0..longest.rows().max(shortest.rows());
    let grown = |rows: &Range<usize>| Some(longest.mean(rows)?.less(shortest.mean(rows)?));
    let is_empty = |rows: &Range<usize>, beside: &Range<usize>| {
        let both = grown(rows).zip(grown(beside));
        both.is_none_or(|(own, other)| !IS_EMPTY.relative_to(other.value).is_above(own))
    };
    if let Some(lit) = lit {
        let start = if is_empty(&(0..lit.start), &lit) { lit.start } else { 0 };
        if lit.end >= all.end || is_empty(&(lit.end..all.end), &lit) {
            return start..lit.end;
        }
    }
    // The step down that explains most of the charge. The strip that holds it goes too.
    let step = |end: usize| Some(grown(&(0..end))?.less(grown(&(end..all.end))?));
    let explained = |end: usize| Some((grown(&(0..end))?.value.powi(2) * end as f64, end));
    let ends = (STRIP..all.end).step_by(STRIP).filter_map(explained);
    match ends.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((_, end))
            if step(end).is_some_and(|step| ROWS_END.is_above(step))
                && is_empty(&(end + STRIP..all.end), &(0..end)) =>
        {
            0..end - STRIP
        }
        _ => all,
    }
}

/// What speaks against taking a frame for a dark.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Stray {
    /// It holds more than most frames that waited longer.
    Lit,
    OffTheLine,
}

/// For each of the frames' `levels`, whether it strays. If no line has a clear majority, only the lit ones do.
pub(super) fn strays(levels: &[Timed]) -> Vec<Option<Stray>> {
    let is_lit = |frame: &Timed| {
        let longer = || levels.iter().filter(|other| other.seconds > 2.0 * frame.seconds);
        let is_fainter = |other: &&Timed| OFF_THE_LINE.is_above(frame.charge.less(other.charge));
        // A bias is the measure of all others.
        frame.seconds > 0.0 && 2 * longer().filter(is_fainter).count() > longer().count()
    };
    let mut strays = Vec::from_iter(levels.iter().map(|frame| is_lit(frame).then_some(Stray::Lit)));
    let darks = Vec::from_iter((0..levels.len()).filter(|&at| strays[at].is_none()));

    let seeds = Vec::from_iter(
        darks.iter().map(|&at| levels[at]).step_by(darks.len().div_ceil(MOST_SEEDS).max(1)),
    );
    let pairs =
        seeds.iter().enumerate().flat_map(|(at, &a)| seeds[..at].iter().map(move |&b| [a, b]));
    let off =
        |line: Line| Vec::from_iter(darks.iter().copied().filter(|&at| !fits(line, levels[at])));
    let mut choices = Vec::from_iter(pairs.filter_map(|pair| Line::of(&pair)).map(off));
    choices.order_by_key(|off| (off.len(), off.clone()));
    choices.dedup();
    let is_settled = match &choices[..] {
        [] => false,
        // Two lines that drop as many frames of other exposures cannot both be right.
        [best, rest @ ..] => {
            let is_rival = |other: &Vec<usize>| {
                other.len() == best.len() && other.iter().all(|at| !best.contains(at))
            };
            is_clear_majority(darks.len() - best.len(), best.len()) && !rest.iter().any(is_rival)
        }
    };
    if is_settled {
        choices[0].iter().for_each(|&at| strays[at] = Some(Stray::OffTheLine));
    }
    strays
}

/// The line's own error plays no part, or a vague one would fit every frame.
pub(super) fn fits(line: Line, frame: Timed) -> bool {
    let off = frame.charge.widened(std::f64::consts::SQRT_2).over(line.at(frame.seconds).value);
    OFF_THE_LINE.is_within(off, DARK_CURRENT_DRIFTS * (line.slope.value * frame.seconds).abs())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::measurement::Measurement;

    fn of(levels: &[(f64, f64)]) -> Vec<Option<Stray>> {
        let timed = |&(seconds, value)| Timed {
            seconds,
            charge: Measurement { value, standard_error: 0.02 },
        };
        strays(&Vec::from_iter(levels.iter().map(timed)))
    }

    const DARKS: [(f64, f64); 6] =
        [(0.0, 1.0), (0.0, 1.0), (9.0, 2.0), (9.0, 2.0), (36.0, 5.0), (36.0, 5.0)];

    #[test]
    fn faint_flats_stray_however_many_they_are() {
        let found = of(&[&DARKS[..], &[(1.0, 20.0); 9]].concat());
        assert_eq!(found, [&[None; 6][..], &[Some(Stray::Lit); 9]].concat());
    }

    #[test]
    fn a_leak_and_an_aborted_exposure_leave_the_line_but_a_tie_stays() {
        for odd in [(36.0, 9.0), (36.0, 1.0)] {
            assert_eq!(of(&[&DARKS[..], &[odd]].concat()).pop(), Some(Some(Stray::OffTheLine)));
        }
        assert_eq!(of(&[&DARKS[..4], &[(36.0, 9.0); 2]].concat()), [None; 6]);
    }
}
