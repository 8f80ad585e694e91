//! What a block's overscan tells: each row's offsets, and the noise between the channels.

use std::ops::Range;

use super::charge::BlockCharge;
use super::noise::{Noise, Sample};
use super::offsets::Offsets;
use super::trails::Trails;
use crate::block::{Block, Layout};
use crate::clean::Cleaner;
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::Image;
use crate::measurement::Measurement;

/// Whole rows that have been loaded, as a frame again. It saves reading them twice. The rows keep
/// their numbers, for the log, and those before the block cannot be read.
struct Loaded<'a> {
    whole: &'a Block<'a>,
    images: usize,
}

impl Frame for Loaded<'_> {
    fn extent(&self) -> Extent {
        let columns = self.whole.layout.channels[0].window.len();
        Extent { images: self.images, rows: self.whole.frame_rows().end, columns }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        let first = self.whole.frame_rows().start;
        let rows = rows.start - first..rows.end - first;
        let channels = self.whole.layout.channels.iter().enumerate();
        for (at, channel) in channels.filter(|(_, channel)| channel.amplifier.image() == image) {
            for (row, out) in rows.clone().zip(out.chunks_exact_mut(columns.len())) {
                let (centre, gain) = (self.whole.centres(row)[at], channel.amplifier.gain());
                let pixels = out.iter_mut().zip(&self.whole.channel(row, at)[columns.clone()]);
                pixels.for_each(|(out, &pixel)| *out = (f64::from(pixel) + centre) * gain);
            }
        }
        Ok(())
    }
}

pub(super) struct Overscan<'a> {
    pub layout: &'a Layout,
    pub cleaner: Cleaner,
    /// The packets that hold other charge, by the columns in which stage 1 records them.
    pub cut: Vec<Range<isize>>,
    pub trails: Trails,
    /// The frame's, in e⁻ per pixel per transfer.
    pub spurious_charge: Measurement,
}

/// What a block's overscan has told.
pub(super) struct Subtracted {
    /// Of the channels that are not left out.
    pub offsets: Vec<Offsets>,
    pub noise: Noise,
    pub charge: BlockCharge,
}

impl Overscan<'_> {
    /// Subtracts each row's offsets from a block of `whole` rows of a frame of so many `images`, and masks
    /// the channels that have none. The `clean` overscan is left for its holes.
    pub fn subtract(
        &self,
        whole: &mut Block<'_>,
        clean: &mut Block<'_>,
        images: usize,
    ) -> Result<Subtracted> {
        clean.load(&Loaded { whole, images }, whole.frame_rows())?;
        self.trails.mask(clean);
        self.cut.iter().for_each(|packets| _ = clean.mask_packets(packets.clone()));
        let mut variances = self.cleaner.clean_each_channel(clean).variances;
        let (mut offsets, mut offset_pixels) = (Vec::new(), vec![0.0; variances.len()]);
        for (at, variance) in variances.iter_mut().enumerate() {
            match (*variance > 0.0).then(|| Offsets::subtract(whole, clean, at)).flatten() {
                Some(found) => {
                    offset_pixels[at] = found.pixels;
                    offsets.push(found);
                }
                None => {
                    log::debug!(
                        "rows {:?}: image {} is not stacked, since its clean overscan gives no row an offset",
                        whole.frame_rows(),
                        whole.layout.channels[at].amplifier.image()
                    );
                    *variance = 0.0;
                    (0..whole.rows).for_each(|row| _ = whole.mask_channel(row, at));
                }
            }
        }
        let charge = BlockCharge::of(clean, self.spurious_charge);
        let of_channel = |at: usize| charge.best.value.max(0.0) * self.layout.transfers(at);
        let charges = Vec::from_iter((0..variances.len()).map(of_channel));
        let sample = Sample {
            whole,
            clean,
            variances: &variances,
            charges: &charges,
            offset_pixels: &offset_pixels,
        };
        Ok(Subtracted { offsets, noise: sample.noise(), charge })
    }
}
