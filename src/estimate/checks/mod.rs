//! The checks on a result. Each is one function from a region's solved sums to a doubt.
//!
//! They run on the overscan, on the active area, and on the region of a mean charge. Those that can
//! give several doubts are not in [`CHECKS`], nor is [`cabling`], which needs the pixels again.
//!
//! To add a check:
//!
//! 1. Add a variant to [`Doubt`], and to `warning.rs` beside it a text that names the cause and what to do.
//!    List any float in `finite.rs`, and the doubt in `is_lost_in_a_pool` if a pool's sums would hide it.
//! 2. Write a function from [`Solved`] to that doubt, and add it to [`CHECKS`].
//! 3. Test it in `tests/library/doubts.rs`, and list it in `docs/warnings.md`.

mod amplifiers;
pub(super) mod cabling;
mod charge;
mod cleaning;
mod columns;
pub(super) mod continuity;
mod converter;
mod error_bar;
mod gain;
mod inverted;
mod register;
mod shared_noise;

use super::report::Doubt;
use super::solve::Solved;
use crate::discover::MisplacedPeak;

/// In the order of their warnings.
const CHECKS: &[fn(&Solved<'_>) -> Option<Doubt>] = &[
    converter::wrapped,
    converter::clipped,
    amplifiers::half_are_wild,
    cleaning::invalid_pixels,
    cleaning::outliers_removed,
    cleaning::outliers_kept,
    shared_noise::correlated_noise,
    shared_noise::common_noise,
    shared_noise::too_many_lines,
    shared_noise::shared_noise_left,
    charge::smeared,
    gain::wrong_gain,
    charge::changes_with_row,
    charge::negative_charge,
    charge::pairs_disagree,
    error_bar::no_empirical_weights,
    error_bar::few_rows,
    cleaning::cleanings_differ,
];

/// What is wrong with the settings, then the doubts about single amplifiers, and then those about the
/// whole region. A cause that is found stands in for its symptoms, whose own advice would mislead.
/// The frame has a `width` of so many columns.
pub(super) fn doubts(
    solved: &Solved<'_>,
    misplaced: Option<MisplacedPeak>,
    width: usize,
) -> Vec<Doubt> {
    let is_open = misplaced.as_ref().is_none_or(|found| found.ambiguous);
    let in_sums =
        || inverted::inverted(solved).or_else(|| columns::mirrored_and_reversed(solved, width));
    let mut doubts =
        match (amplifiers::duplicated(solved).or_else(|| is_open.then(in_sums)?), misplaced) {
            (Some(cause), _) => vec![cause],
            (None, Some(found)) => cabling::doubts(found, solved.system.settings),
            (None, None) => Vec::new(),
        };
    let is_as_described = doubts.is_empty();
    if is_as_described {
        doubts = along_the_register(solved);
    }
    let explains_pairs = doubts.iter().any(Doubt::is_of_the_register);
    let is_symptom = |doubt: &Doubt| match doubt {
        Doubt::PairsDisagree { .. } => explains_pairs || !is_as_described,
        Doubt::ChangesWithRow
        | Doubt::Smeared { .. }
        | Doubt::WrongGain { .. }
        | Doubt::NegativeCharge { .. }
        | Doubt::SharedNoiseLeft { .. } => !is_as_described,
        _ => false,
    };
    let channels = 0..solved.system.layout.channels.len();
    doubts.extend(channels.filter_map(|channel| amplifiers::left_out(solved, channel)));
    doubts
        .extend(CHECKS.iter().filter_map(|check| check(solved)).filter(|doubt| !is_symptom(doubt)));
    if doubts.iter().any(Doubt::distorts_electrons) {
        doubts.retain(|doubt| !matches!(doubt, Doubt::WrongGain { .. }));
    }
    doubts
}

/// Charge that is uneven along a row or along the stages. Each cause imitates those that follow it.
fn along_the_register(solved: &Solved<'_>) -> Vec<Doubt> {
    let (layout, excess) = (&solved.system.layout, columns::excess_charge(solved));
    let mut doubts = Vec::from_iter(columns::wrong_edge(solved));
    let is_tail = matches!(excess, Some(Doubt::ExcessCharge { start, end, .. })
        if start == layout.edge() && 2.0 * ((end - start) as f64) < layout.mean_pixels());
    match continuity::not_one_stream(solved) {
        Some(flushed @ Doubt::Flushed { .. }) => return [doubts, vec![flushed]].concat(),
        Some(uneven) if doubts.is_empty() && !is_tail => doubts.push(uneven),
        _ => doubts.extend(excess),
    }
    if doubts.is_empty() {
        doubts = register::register(solved);
    }
    [doubts, columns::columns_cut(solved)].concat()
}
