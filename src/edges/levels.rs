//! The levels of a profile's bins, by medians.

use super::thresholds::{DARK_OF_A_FRAME_QUANTILE, ERROR_OF_A_MEDIAN, NARROWEST_IN_PIECES, PIECE};
use crate::clean::{median, quantile};
use crate::measurement::Measurement;
use crate::sorting::Order;
use crate::sums::profile::Bin;

pub(super) fn charge(bin: &Bin) -> Option<f32> {
    bin.charge().map(|charge| charge.value as f32)
}

/// The variance that a bin's charge would have from one row.
pub(super) fn noise(bin: &Bin) -> Option<f32> {
    bin.charge().map(|charge| (charge.standard_error.powi(2) * bin.packets) as f32)
}

/// The packets that a typical one of these bins rests on.
pub(super) fn fullness(bins: &[Bin]) -> f64 {
    median(bins.iter().map(|bin| bin.packets as f32)).into()
}

/// The median charge of some bins. Its error is infinite if they have none.
pub(super) fn level(bins: &[Bin]) -> Measurement {
    let precision: f64 =
        bins.iter().filter_map(|bin| Some(bin.charge()?.standard_error.powi(-2))).sum();
    Measurement {
        value: median(bins.iter().filter_map(charge)).into(),
        standard_error: ERROR_OF_A_MEDIAN / precision.abs().sqrt(),
    }
}

/// The median charge of each [`PIECE`] in which most bins have one.
fn pieces(bins: &[Bin]) -> Vec<f32> {
    let pieces = bins.chunks(PIECE).map(|piece| Vec::from_iter(piece.iter().filter_map(charge)));
    pieces.filter(|piece| 2 * piece.len() > PIECE).map(median).collect()
}

/// The level that this share of the pieces lie below.
pub(super) fn level_above(bins: &[Bin], share: f64) -> f64 {
    quantile(pieces(bins), share).into()
}

/// The highest level that as many pieces reach as the narrowest area has.
pub(super) fn highest_level(bins: &[Bin]) -> f64 {
    let mut pieces = pieces(bins);
    pieces.order_by(|a, b| b.total_cmp(a));
    pieces.get(NARROWEST_IN_PIECES - 1).copied().unwrap_or(0.0).into()
}

/// How far the lit columns lie above the dark ones, however few they are.
pub(super) fn contrast(bins: &[Bin]) -> f64 {
    highest_level(bins) - level_above(bins, DARK_OF_A_FRAME_QUANTILE)
}
