//! Tracks that show in no one packet, found with boxcar filters of several lengths.
//!
//! The tails of tracks show in the sum of 16, 32 or 64 packets. A longer track goes mostly into its row's
//! offset and slope, and shows as the step from one such sum to the next.

use std::ops::Range;

use super::packets::{Packets, RowPacket};
use crate::clean::robust::{limit_at_odds, mad_sigma};
use crate::clean::thresholds::{
    CHARGE_MARGIN, FAINT_TRACK_SHARE_IN_ONE_ROUND, OUTLIER_LOG_ODDS, OUTLIER_LOG_ODDS_AMONG_TRACKS,
    PATCH_PACKETS, ROWS_LOST_TO_A_TRACK,
};
use crate::simd::{VECTOR, add_scaled, sum_of};

/// What is summed along a row. Lengths count *pieces* of [`VECTOR`] packets.
#[derive(Debug, Clone, Copy)]
enum TrackShape {
    /// The sum of so many pieces.
    Boxcar(usize),
    /// The sum of so many pieces, less that of as many after them.
    Step(usize),
}

const SHAPES: [TrackShape; 5] = [
    TrackShape::Boxcar(1),
    TrackShape::Boxcar(2),
    TrackShape::Boxcar(4),
    TrackShape::Step(2),
    TrackShape::Step(4),
];

impl TrackShape {
    /// The pieces of one sum.
    fn length(self) -> usize {
        let (Self::Boxcar(length) | Self::Step(length)) = self;
        length
    }

    /// The sign of each of its sums.
    fn signs(self) -> &'static [f32] {
        if let Self::Boxcar(_) = self { &[1.0] } else { &[1.0, -1.0] }
    }

    /// The pieces of all its sums.
    fn span(self) -> usize {
        self.length() * self.signs().len()
    }

    /// The pieces from one place at which it is tried to the next. Boxcars overlap by half where they can,
    /// and a step is tried at every piece.
    fn stride(self) -> usize {
        if let Self::Boxcar(length) = self { length.div_ceil(2) } else { 1 }
    }
}

/// A shape that passes its limit in one row.
struct Hit {
    /// In units of the limit.
    height: f32,
    row: usize,
    packets: Range<usize>,
}

struct FaintSearch {
    /// The rows that have a valid pixel.
    rows: Vec<usize>,
    /// For each piece, the sum of its packets' weights.
    weights: Vec<f32>,
    /// For each piece, its sum in each of the rows.
    sums: Vec<Vec<f32>>,
    /// A packet's mean charge, in e⁻.
    charge: f32,
    log_odds: f64,
}

/// Places along the faint tracks of a block, close enough for their patches to join.
pub(super) fn tracks(packets: &Packets<'_>) -> Vec<RowPacket> {
    let search = FaintSearch::new(packets);
    let mut electrons = vec![0.0; search.rows.len()];
    let mut hits = Vec::new();
    for shape in SHAPES {
        let starts = 0..(search.weights.len() + 1).saturating_sub(shape.span());
        for first in starts.step_by(shape.stride()) {
            search.try_shape(shape, first, &mut electrons, &mut hits);
        }
    }
    // A track lifts the fitted offset of its row, so the rest of that row looks low. Only the highest
    // sums are trusted in one round.
    let worst = hits.iter().map(|hit| hit.height).fold(0.0, f32::max);
    hits.retain(|hit| hit.height >= FAINT_TRACK_SHARE_IN_ONE_ROUND * worst);
    let places = |Hit { row, packets, .. }| {
        packets.step_by(PATCH_PACKETS).map(move |packet| RowPacket { row, packet })
    };
    hits.into_iter().flat_map(places).collect()
}

impl FaintSearch {
    fn new(packets: &Packets<'_>) -> Self {
        let rows = packets.live_rows();
        let weights = Vec::from_iter(packets.weights.as_chunks().0.iter().copied().map(sum_of));
        let of_piece = |piece: usize| {
            Vec::from_iter(rows.iter().map(|&row| sum_of(packets.row(row).as_chunks().0[piece])))
        };
        let sums = (0..weights.len()).map(of_piece).collect();
        // Where tracks have been found, fainter ones are likely, and less evidence will do. The sign of that
        // is as many empty rows as one track costs, whatever has emptied them.
        let has_lost_rows = rows.len() + ROWS_LOST_TO_A_TRACK <= packets.rows();
        let log_odds = if has_lost_rows { OUTLIER_LOG_ODDS_AMONG_TRACKS } else { OUTLIER_LOG_ODDS };
        Self { rows, weights, sums, charge: packets.charge, log_odds }
    }

    /// Lays a shape on all rows from the piece `first` on, and notes those in which it passes its limit.
    /// `electrons` is room for its value in each row.
    fn try_shape(
        &self,
        shape: TrackShape,
        first: usize,
        electrons: &mut [f32],
        hits: &mut Vec<Hit>,
    ) {
        let (length, packets) = (shape.length(), (shape.length() * VECTOR) as f32);
        let mut white_variance = 0.0;
        electrons.fill(0.0);
        for (sign, start) in shape.signs().iter().zip((first..).step_by(length)) {
            let weight: f32 = self.weights[start..start + length].iter().sum();
            let electrons_per_unit = packets / weight;
            if !electrons_per_unit.is_finite() {
                // No channel reads these packets.
                return;
            }
            for sums in &self.sums[start..start + length] {
                add_scaled(electrons, sign * electrons_per_unit, sums);
            }
            white_variance += electrons_per_unit;
        }
        white_variance *= packets;

        // Both sums of a step bring the shot noise of their charge.
        let charge = CHARGE_MARGIN * f64::from(self.charge * packets) * shape.signs().len() as f64;
        let limit_for =
            |variance: f32| limit_at_odds(variance.into(), charge, self.log_odds) as f32;
        let white_limit = limit_for(white_variance);
        // The limit below is never lower, so most places are spared its median.
        if electrons.iter().all(|sum| sum.abs() <= white_limit) {
            return;
        }
        // Smooth noise scatters these sums more than read noise does, so their own scatter counts too.
        let limit = white_limit.max(limit_for(mad_sigma(electrons.iter().copied()).powi(2)));
        for (&row, sum) in self.rows.iter().zip(&*electrons).filter(|(_, sum)| sum.abs() > limit) {
            let packets = first * VECTOR..(first + shape.span()) * VECTOR;
            hits.push(Hit { height: sum.abs() / limit, row, packets });
        }
    }
}
