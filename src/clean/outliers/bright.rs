//! Columns that pass their limit because they are bright in most rows. That is no track, and it must
//! cost a column and not the rows.
//!
//! The column means have taken such a column's charge. What is left is its shot noise, so the column is
//! *wide*, and its variance tells the charge.

use super::packets::Packets;
use crate::clean::findings::BrightColumn;
use crate::clean::robust::{SIGMA_PER_MAD, mad_sigma, median};
use crate::clean::thresholds::{BRIGHT_COLUMN_ROWS, WIDE_COLUMN, WIDTHS_TO_THE_LIMIT};

pub(super) fn columns(packets: &Packets<'_>) -> Vec<BrightColumn> {
    let live = packets.live_rows();
    let hit = Vec::from_iter(live.iter().copied().filter(|&row| packets.peaks[row] > 1.0));
    if live.len() < BRIGHT_COLUMN_ROWS || hit.is_empty() {
        return Vec::new();
    }
    let has_outlier = |&packet: &usize| {
        hit.iter().any(|&row| packets.height(packet, packets.row(row)[packet]) > 1.0)
    };
    // A width from n rows is uncertain by about 1/√n of itself.
    let least_height = 1.0 + WIDE_COLUMN.errors() as f32 / (live.len() as f32).sqrt();
    let candidates = (0..packets.coadder.length).filter(has_outlier);
    candidates.filter_map(|packet| if_wide(packets, packet, &live, least_height)).collect()
}

/// The column of a packet, if [`WIDTHS_TO_THE_LIMIT`] times its width reaches past `least_height`.
fn if_wide(
    packets: &Packets<'_>,
    packet: usize,
    rows: &[usize],
    least_height: f32,
) -> Option<BrightColumn> {
    let sums = Vec::from_iter(rows.iter().map(|&row| packets.row(row)[packet]));
    let centre = median(sums.iter().copied());
    // The width is the median deviation. It is too large if over half of the deviations are, and to
    // count those is faster than to find the median.
    let is_far = |sum: &&f32| {
        let width = SIGMA_PER_MAD * (*sum - centre).abs();
        packets.height(packet, WIDTHS_TO_THE_LIMIT * width) > least_height
    };
    (sums.iter().filter(is_far).count() > rows.len() / 2).then(|| {
        let width = mad_sigma(sums.iter().map(|sum| sum - centre));
        // A Poisson variance is its mean. The read noise is small beside it, and is left in.
        let charge = (width / packets.weights[packet]).powi(2);
        BrightColumn { column: packets.coadder.first + packet as isize, charge }
    })
}
