//! Masking outliers: tracks, glitches and loud rows.
//!
//! A pixel is judged alone, and in the sum of all N readings of its packet, which shows a track √N
//! times fainter. What several amplifiers see is a track, and what one sees is a glitch. Charge
//! survives because the limits allow for its own Poisson tail. A glitch costs three pixels. A track
//! costs its row and the two beside it in an overscan. It costs only a patch elsewhere, or where that
//! would leave too few rows.
//!
//! | File | Finds |
//! | --- | --- |
//! | this one | single pixels and packets that pass their limit |
//! | [`bright`] | columns that do so in most rows |
//! | [`faint`] | tracks that show only in the sum of many packets |
//! | [`loud`] | rows that show only in their power |
//!
//! All of them judge the sums in [`packets`], and [`masking`] says which pixels go.

mod bright;
mod faint;
mod loud;
mod masking;
mod packets;

use log::debug;

use self::masking::{Glitch, TrackCost};
use self::packets::{Packets, RowPacket};
use super::baseline::Baseline;
use super::findings::BrightColumn;
use super::ground::Ground;
use super::thresholds::{
    LEAST_OTHER_WEIGHT, OUTLIER_ECHO, OUTLIER_SHARE_IN_ONE_ROUND, SEEN_BY_OTHERS,
};
use crate::block::Block;

/// One round of the search, in a block whose baseline is subtracted.
///
/// The *height* of a pixel or of a packet's sum is its size in units of its limit, so an outlier has over 1.
pub(super) struct Outliers<'a> {
    ground: Ground,
    packets: Packets<'a>,
    /// For each channel, the e⁻ from which a pixel is an outlier.
    pixel_limits: Vec<f32>,
}

/// The outliers that one round masks.
#[derive(Default)]
struct WorstOutliers {
    tracks: Vec<RowPacket>,
    glitches: Vec<Glitch>,
}

impl<'a> Outliers<'a> {
    pub fn new(block: &Block<'a>, baseline: &Baseline, variances: &[f32], ground: Ground) -> Self {
        let packets = Packets::new(block, baseline, variances, ground);
        let pixel_limits = variances.iter().map(|&variance| packets.limit(variance)).collect();
        Self { ground, packets, pixel_limits }
    }

    /// A rough mean charge of a packet, in e⁻.
    pub fn charge(&self) -> f32 {
        self.packets.charge
    }

    /// The columns that are to go for being [`bright`]. [`Ground::Even`] gives up none: there a hot column's
    /// outliers cost patches, like any others.
    pub fn bright_columns(&self) -> Vec<BrightColumn> {
        if self.ground == Ground::Even { Vec::new() } else { bright::columns(&self.packets) }
    }

    /// Masks the largest outliers, and tells whether there were any. Smaller ones must wait for a new
    /// baseline, since a large outlier distorts that of its whole row and column.
    pub fn mask_worst(&self, block: &mut Block<'_>, baseline: &Baseline) -> bool {
        let worst = (0..block.rows).map(|row| self.row_height(baseline, row)).fold(0.0, f32::max);
        if worst <= 1.0 {
            // No pixel or packet passes its limit. Faint tracks go first, since they make a row loud too.
            return self.mask_faint_tracks(block) || loud::mask(block, baseline, &self.packets);
        }
        // The worst outlier is in the column means, so an echo of it shows in every other row. Rows
        // with a packet above both that echo and its limit may lose a track, in this round or a later one.
        let echo = worst * OUTLIER_ECHO / block.rows as f32;
        let hit_rows = self.packets.peaks.iter().filter(|&&peak| peak > echo.max(1.0)).count();
        // This round masks only what is too high to be an echo, and never what is within its limit.
        let share = (OUTLIER_ECHO / block.rows as f32)
            .clamp(*OUTLIER_SHARE_IN_ONE_ROUND.start(), *OUTLIER_SHARE_IN_ONE_ROUND.end());
        let least_height = (worst * share).max(1.0);

        let mut found = WorstOutliers::default();
        for row in (0..block.rows).filter(|&row| self.row_height(baseline, row) > least_height) {
            self.find_in_row(block, baseline, row, least_height, &mut found);
        }
        debug!(
            "rows {:?}: {} pixels of glitches and {} of tracks lie {least_height:.2} to {worst:.2} times past their limit",
            block.frame_rows(),
            found.glitches.len(),
            found.tracks.len()
        );
        let cost = self.track_cost(hit_rows);
        let in_tracks = masking::mask_tracks(block, &self.packets, found.tracks, cost);
        in_tracks + masking::mask_glitches(block, &self.packets, &found.glitches) > 0
    }

    fn mask_faint_tracks(&self, block: &mut Block<'_>) -> bool {
        let tracks = faint::tracks(&self.packets);
        if !tracks.is_empty() {
            debug!("rows {:?}: the sums of many packets show faint tracks", block.frame_rows());
        }
        // No row holds a larger outlier, so none is due to go besides those of these tracks.
        masking::mask_tracks(block, &self.packets, tracks, self.track_cost(0)) > 0
    }

    /// Only an overscan gives up whole rows for tracks, since elsewhere there are too many. It must be able
    /// to spare all `hit_rows`, or the first rounds would spend the rows that later ones need.
    fn track_cost(&self, hit_rows: usize) -> TrackCost {
        match self.ground == Ground::Overscan && masking::can_spare(&self.packets, hit_rows) {
            true => TrackCost::Rows,
            false => TrackCost::Patch,
        }
    }

    /// The height of the largest pixel in one row of one channel.
    fn pixel_height(&self, baseline: &Baseline, row: usize, channel: usize) -> f32 {
        baseline.residuals[channel][row].largest / self.pixel_limits[channel]
    }

    /// The greatest height in a row, of any pixel or packet.
    fn row_height(&self, baseline: &Baseline, row: usize) -> f32 {
        let pixels = (0..self.pixel_limits.len()).map(|one| self.pixel_height(baseline, row, one));
        pixels.fold(self.packets.peaks[row], f32::max)
    }

    /// Sorts a row's outliers over `least_height` into tracks and glitches.
    fn find_in_row(
        &self,
        block: &Block<'_>,
        baseline: &Baseline,
        row: usize,
        least_height: f32,
        found: &mut WorstOutliers,
    ) {
        let coadder = &self.packets.coadder;
        let mut without_glitches = self.packets.row(row).to_vec();
        for (channel, limit) in self.pixel_limits.iter().enumerate() {
            if self.pixel_height(baseline, row, channel) > least_height {
                let pixels = coadder.packets(channel).zip(block.channel(row, channel));
                for (packet, &pixel) in pixels.filter(|(_, one)| one.abs() > least_height * limit) {
                    let place = RowPacket { row, packet };
                    if self.others_agree(place, channel, pixel) {
                        found.tracks.push(place);
                    } else {
                        found.glitches.push(Glitch { place, channel });
                        without_glitches[packet] -= coadder.weights[channel] * pixel;
                    }
                }
            }
        }
        // A packet that stands out even without its glitches holds a track.
        for (packet, &sum) in without_glitches.iter().enumerate() {
            if self.packets.height(packet, sum) > least_height {
                found.tracks.push(RowPacket { row, packet });
            }
        }
    }

    /// Whether the other readings of a pixel's packet show much of what it does, with the same sign, so
    /// that it is a track. A pixel whose packet no other channel reads counts as a glitch.
    fn others_agree(
        &self,
        RowPacket { row, packet }: RowPacket,
        channel: usize,
        pixel: f32,
    ) -> bool {
        let weight = self.packets.coadder.weights[channel];
        let other_weights = self.packets.weights[packet] - weight;
        let mean_of_others = (self.packets.row(row)[packet] - weight * pixel) / other_weights;
        other_weights > LEAST_OTHER_WEIGHT * weight && mean_of_others / pixel > SEEN_BY_OTHERS
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::clean::by_hand::{self, EDGE, Pixel};
    use crate::clean::noise;

    const ROWS: usize = 40;
    const CHANNELS: usize = 4;

    /// What one round makes of white noise and what is `added` to it.
    struct Round {
        /// For each row, the holes in each channel.
        holes: Vec<Vec<usize>>,
        lost_rows: Vec<usize>,
        bright: Vec<BrightColumn>,
    }

    fn round(ground: Ground, added: impl Fn(Pixel) -> f64) -> Round {
        let layout = by_hand::layout(CHANNELS, 160);
        let mut block = by_hand::block(&layout, ROWS, added);
        let baseline = Baseline::subtract(&mut block);
        let variances = noise::variances(&block, &baseline, ground);
        let outliers = Outliers::new(&block, &baseline, &variances, ground);
        outliers.mask_worst(&mut block, &baseline);
        Round {
            holes: (0..ROWS).map(|row| block.holes(row).to_vec()).collect(),
            lost_rows: (0..ROWS).filter(|row| !block.live_rows().contains(row)).collect(),
            bright: outliers.bright_columns(),
        }
    }

    /// Charge that all channels see in some packets of row 10.
    fn track(packets: Range<usize>, charge: f64) -> impl Fn(Pixel) -> f64 {
        move |at| if at.row == 10 && packets.contains(&at.packet) { charge } else { 0.0 }
    }

    #[test]
    fn noise_and_single_electrons_stay() {
        let found = round(Ground::Overscan, |at| f64::from((at.row * 7 + at.packet) % 31 == 0));
        assert_eq!(found.holes, [[0; CHANNELS]; ROWS]);
        assert!(found.bright.is_empty());
    }

    #[test]
    fn a_glitch_costs_three_pixels_of_its_own_channel() {
        let glitch = |at: Pixel| if at.channel == 1 { track(50..51, 30.0)(at) } else { 0.0 };
        let mut expected = [[0; CHANNELS]; ROWS];
        expected[10][1] = 3;
        assert_eq!(round(Ground::Overscan, glitch).holes, expected);
    }

    #[test]
    fn a_track_costs_three_rows_of_an_overscan_and_a_patch_elsewhere() {
        assert_eq!(round(Ground::Overscan, track(50..51, 30.0)).lost_rows, [9, 10, 11]);
        let mut expected = [[0; CHANNELS]; ROWS];
        expected[8..=12].fill([17; CHANNELS]);
        assert_eq!(round(Ground::Even, track(50..51, 30.0)).holes, expected);
    }

    #[test]
    fn tracks_in_most_rows_cost_patches_even_in_an_overscan() {
        let tracks =
            |at: Pixel| 30.0 * f64::from(at.row.is_multiple_of(2) && at.packet == 3 * at.row);
        let found = round(Ground::Overscan, tracks);
        assert!(found.lost_rows.is_empty() && found.holes.iter().all(|holes| holes[0] > 0));
    }

    /// Each of its packets lies 3 σ up, and their sum 17 σ.
    #[test]
    fn a_faint_track_shows_in_the_sum_of_its_packets() {
        let found = round(Ground::Even, track(48..80, 1.5));
        assert!(found.holes[10][0] >= 32 && found.lost_rows.is_empty(), "{:?}", found.holes);
    }

    #[test]
    fn a_burst_of_noise_costs_its_row_in_one_channel() {
        let burst = |at: Pixel| match (at.row, at.channel) {
            (10, 3) => [2.0, -2.0][at.packet % 2],
            _ => 0.0,
        };
        let found = round(Ground::Overscan, burst);
        assert_eq!(found.holes[10][3], 160 - 3 * by_hand::SPACING);
        assert_eq!(found.holes[20], [0; CHANNELS]);
    }

    #[test]
    fn a_column_that_is_bright_in_every_row_is_named() {
        // The rows' charges lie 20 to 40 e⁻ to either side of their mean.
        let scatter = |row: usize| [20.0, -20.0, 40.0, -40.0, 30.0, -30.0, 25.0, -25.0][row % 8];
        let column = |at: Pixel| if at.packet == 70 { scatter(at.row) } else { 0.0 };
        let found = round(Ground::Overscan, column).bright;
        assert!(matches!(found[..], [one] if one.column == EDGE as isize + 70), "{found:?}");
        assert!(round(Ground::Even, column).bright.is_empty());
    }
}
