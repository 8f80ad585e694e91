//! A block while it is being cleaned, and the steps that mask its pixels.

use std::ops::Range;

use log::debug;

use super::baseline::Baseline;
use super::crosstalk::BrightPackets;
use super::findings::{BrightColumn, ChannelFindings, CleaningFindings};
use super::ground::Ground;
use super::modes::Peak;
use super::outliers::Outliers;
use super::thresholds::{CROSSTALK_ROUNDS, OUTLIER_ROUNDS};
use super::{noise, settling};
use crate::block::Block;
use crate::merge::Merge;

pub(super) struct Work<'w, 'a> {
    pub block: &'w mut Block<'a>,
    ground: Ground,
    pub baseline: Baseline,
    /// Each channel's variance, with the common mode in.
    pub variances: Vec<f32>,
    /// Whether the block holds more lines than could be removed.
    pub is_crowded: bool,
    has_lost_ghosts: bool,
    /// A rough mean charge of a packet, in e⁻.
    pub charge: f64,
    pub bright: Vec<BrightColumn>,
    /// The rows that had a valid pixel when they were loaded.
    loaded_rows: u64,
    channels: Vec<ChannelFindings>,
    /// For each channel, the holes that are no outliers: the break between two rows, and the valid
    /// pixels that went with whole columns.
    cut_pixels: Vec<u64>,
}

impl<'w, 'a> Work<'w, 'a> {
    /// Counts what a block holds as it was loaded, leaves out the `cut` packets, and subtracts a first
    /// baseline.
    pub fn new(
        block: &'w mut Block<'a>,
        ground: Ground,
        cut: &[Range<isize>],
        subtract_baseline: fn(&mut Block<'_>) -> Baseline,
    ) -> Self {
        let (layout, loaded_rows) = (block.layout, block.live_rows().len() as u64);
        let (mut channels, mut cut_pixels) = (Vec::new(), Vec::new());
        for (index, channel) in layout.channels.iter().enumerate() {
            let at_break = (block.rows * (channel.window.len() - layout.pixels(channel))) as u64;
            let invalid = holes(block, index) - at_break;
            channels.push(ChannelFindings { invalid, ..ChannelFindings::default() });
            cut_pixels.push(at_break);
        }
        for packets in cut {
            cut_pixels.merge(&block.mask_packets(packets.clone()));
        }
        let baseline = subtract_baseline(block);
        let variances = noise::variances(block, &baseline, ground);
        Self {
            block,
            ground,
            baseline,
            variances,
            is_crowded: false,
            has_lost_ghosts: false,
            charge: 0.0,
            bright: Vec::new(),
            loaded_rows,
            channels,
            cut_pixels,
        }
    }

    /// Fits the baseline and the variances again, after pixels were masked or modes added.
    fn refit(&mut self) {
        self.baseline.refit(self.block);
        self.variances = noise::variances(self.block, &self.baseline, self.ground);
    }

    pub fn mask_dead_channels(&mut self) {
        if noise::mask_dead(self.block, &self.baseline, &self.variances) {
            self.refit();
        }
    }

    /// Adds settling curves to the baseline, for as long as one shows and there is room.
    pub fn remove_settling(&mut self) {
        while let Some(length) = settling::find(self.block, &self.baseline.basis, &self.variances)
            && self.baseline.modes.admit_decay(length)
        {
            let rows = self.block.frame_rows();
            debug!("rows {rows:?}: a settling curve of {length} pixels is fitted to each row");
            self.refit();
        }
    }

    /// Adds modes for these peaks to the baseline, and tells whether there was room for any.
    pub fn remove_peaks(&mut self, peaks: &[Peak]) -> bool {
        let is_admitted = self.baseline.modes.admit(peaks, self.block.layout.mean_width());
        if is_admitted {
            let rows = self.block.frame_rows();
            for Peak { frequency, excess } in peaks {
                debug!(
                    "rows {rows:?}: a line at {frequency:.4} cycles per pixel, with an excess power of {excess:.1}, is fitted to each row"
                );
            }
            self.refit();
        }
        is_admitted
    }

    /// Subtracts the ghosts of bright packets. The baseline has taken a part of them, so that takes several rounds.
    pub fn remove_crosstalk(&mut self, bright: &BrightPackets) {
        for _ in 0..CROSSTALK_ROUNDS {
            if !bright.haunt(self.block, &self.variances, self.charge) {
                return;
            }
            debug!(
                "rows {:?}: the ghosts of bright pixels are subtracted",
                self.block.frame_rows()
            );
            bright.subtract_ghosts(self.block);
            self.has_lost_ghosts = true;
            self.refit();
        }
    }

    /// Masks outliers until there are no more. Each round takes one kind, since the grosser kinds distort
    /// the baseline: bright columns, or else the worst outliers, or else the channels whose noise differs
    /// from the rest by over `wild_ratio`.
    pub fn remove_outliers(&mut self, wild_ratio: f32) {
        for _ in 0..OUTLIER_ROUNDS {
            let outliers = Outliers::new(self.block, &self.baseline, &self.variances, self.ground);
            self.charge = outliers.charge().into();
            let has_masked = self.mask_bright_columns(&outliers)
                || outliers.mask_worst(self.block, &self.baseline)
                || self.mask_wild_channels(wild_ratio);
            if !has_masked {
                return;
            }
            self.refit();
        }
        let rows = self.block.frame_rows();
        debug!("rows {rows:?}: the search for outliers stops after {OUTLIER_ROUNDS} rounds");
    }

    fn mask_bright_columns(&mut self, outliers: &Outliers<'_>) -> bool {
        let bright = outliers.bright_columns();
        for &BrightColumn { column, .. } in &bright {
            self.cut_pixels.merge(&self.block.mask_packets(column..column + 1));
        }
        if let [first, ..] = &bright[..] {
            debug!(
                "rows {:?}: {} columns go for being bright in most rows, from column {} of stage 1 with {:.1} e⁻",
                self.block.frame_rows(),
                bright.len(),
                first.column,
                first.charge
            );
        }
        self.bright.extend(&bright);
        !bright.is_empty()
    }

    fn mask_wild_channels(&mut self, ratio: f32) -> bool {
        let wild = noise::wild_channels(&self.variances, ratio);
        for &channel in &wild {
            debug!(
                "rows {:?}: image {} goes, since its noise of {:.3} e⁻ is over {ratio} times off the typical {:.3} e⁻",
                self.block.frame_rows(),
                self.block.layout.channels[channel].amplifier.image(),
                self.variances[channel].sqrt(),
                noise::typical_variance(&self.variances).sqrt()
            );
            noise::mask_whole_channel(self.block, channel);
            self.channels[channel].wild_rows = self.loaded_rows;
        }
        !wild.is_empty()
    }

    /// The counts of the rows and pixels that were used and left out.
    pub fn findings(&self) -> CleaningFindings {
        let rows = self.block.live_rows().len() as u64;
        let mut channels = self.channels.clone();
        for (index, channel) in channels.iter_mut().enumerate() {
            channel.outliers = holes(self.block, index) - channel.invalid - self.cut_pixels[index];
        }
        CleaningFindings {
            rows,
            rows_removed: self.loaded_rows - rows,
            rows_crowded: if self.is_crowded { rows } else { 0 },
            rows_with_crosstalk: if self.has_lost_ghosts { rows } else { 0 },
            channels,
            ..CleaningFindings::default()
        }
    }
}

/// The holes of one channel in all rows.
fn holes(block: &Block<'_>, channel: usize) -> u64 {
    (0..block.rows).map(|row| block.holes(row)[channel] as u64).sum()
}
