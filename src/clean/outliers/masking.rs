//! Which pixels go with an outlier. Each function returns how many of those were valid.

use std::ops::Range;

use log::debug;

use super::packets::{Packets, RowPacket};
use crate::block::Block;
use crate::clean::thresholds::{
    GLITCH_PACKETS, LEAST_ROWS_LEFT, LEAST_SHARE_OF_ROWS_LEFT, PATCH_PACKETS, PATCH_ROWS,
    ROWS_LOST_TO_A_TRACK,
};
use crate::geometry::overlap;

/// An outlier that only one channel sees.
#[derive(Debug, Clone, Copy)]
pub(super) struct Glitch {
    pub place: RowPacket,
    pub channel: usize,
}

/// A track's faint ends and its neighbours escape any limit, so more than the track must go.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TrackCost {
    /// Its row and the two beside it, if the block can spare them.
    Rows,
    /// A patch around it, in all channels.
    Patch,
}

/// Whether enough of the block would be left if so many rows went, each with the two beside it.
pub(super) fn can_spare(packets: &Packets<'_>, hit_rows: usize) -> bool {
    let live = packets.live_rows().len() as f32;
    // A row stays if neither it nor a neighbour is hit, and hits are taken to fall at random.
    let left = live * (1.0 - hit_rows as f32 / live).powi(ROWS_LOST_TO_A_TRACK as i32);
    left >= (LEAST_SHARE_OF_ROWS_LEFT * packets.rows() as f32).max(LEAST_ROWS_LEFT)
}

pub(super) fn mask_tracks(
    block: &mut Block<'_>,
    packets: &Packets<'_>,
    mut tracks: Vec<RowPacket>,
    cost: TrackCost,
) -> usize {
    if tracks.is_empty() {
        return 0;
    }
    tracks.sort_unstable();
    tracks.dedup();
    let rows = Vec::from_iter(tracks.chunk_by(|a, b| a.row == b.row).map(|track| track[0].row));
    let in_frame = || Vec::from_iter(rows.iter().map(|row| block.frame_rows().start + row));
    if cost == TrackCost::Rows && can_spare(packets, rows.len()) {
        debug!("rows {:?}: they hold tracks, and go with their neighbours", in_frame());
        return rows.into_iter().map(|row| mask_with_neighbours(block, row)).sum();
    }
    debug!("rows {:?}: they hold tracks, and lose patches around them", in_frame());
    let mut masked = 0;
    // Outliers of one row whose patches would overlap get one long patch.
    let patches_touch =
        |a: &RowPacket, b: &RowPacket| a.row == b.row && b.packet - a.packet <= 2 * PATCH_PACKETS;
    for track in tracks.chunk_by(patches_touch) {
        let (first, last) = (track[0], track[track.len() - 1]);
        let patch =
            around(first.packet, PATCH_PACKETS).start..around(last.packet, PATCH_PACKETS).end;
        for row in overlap(&around(first.row, PATCH_ROWS), &(0..block.rows)) {
            for channel in 0..block.layout.channels.len() {
                masked += block.mask(row, channel, pixels_of(packets, channel, &patch));
            }
        }
    }
    masked
}

pub(super) fn mask_glitches(
    block: &mut Block<'_>,
    packets: &Packets<'_>,
    glitches: &[Glitch],
) -> usize {
    let mut masked = 0;
    for &Glitch { place, channel } in glitches {
        let pixels = pixels_of(packets, channel, &around(place.packet, GLITCH_PACKETS));
        masked += block.mask(place.row, channel, pixels);
    }
    masked
}

pub(super) fn mask_with_neighbours(block: &mut Block<'_>, row: usize) -> usize {
    let rows = overlap(&around(row, ROWS_LOST_TO_A_TRACK / 2), &(0..block.rows));
    rows.map(|row| block.mask_row(row)).sum()
}

/// The pixels in which a channel reads the `wanted` packets, counted from the start of its window.
fn pixels_of(packets: &Packets<'_>, channel: usize, wanted: &Range<usize>) -> Range<usize> {
    let own = packets.coadder.packets(channel);
    let pixel = |packet: usize| packet.clamp(own.start, own.end) - own.start;
    pixel(wanted.start)..pixel(wanted.end)
}

fn around(centre: usize, reach: usize) -> Range<usize> {
    centre.saturating_sub(reach)..centre + reach + 1
}
