//! The checks on a result. Each is one function from a region's solved sums to a doubt.
//!
//! They run on the overscan, on the active area, and on the region of a mean charge. Two are not in
//! [`CHECKS`]: the one for a single amplifier runs once for each, and [`cabling`] needs the pixels again.

mod amplifiers;
pub(super) mod cabling;
mod charge;
mod cleaning;
mod converter;
mod error_bar;
mod shared_noise;

use super::report::Doubt;
use super::solve::Solved;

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
    charge::changes_with_row,
    charge::negative_charge,
    charge::pairs_disagree,
    error_bar::no_empirical_weights,
    error_bar::few_rows,
    cleaning::cleanings_differ,
];

/// The doubts about single amplifiers, and then those about the whole region.
pub(super) fn doubts(solved: &Solved<'_>) -> Vec<Doubt> {
    let channels = 0..solved.system.layout.channels.len();
    let of_amplifiers = channels.filter_map(|channel| amplifiers::left_out(solved, channel));
    of_amplifiers.chain(CHECKS.iter().filter_map(|check| check(solved))).collect()
}
