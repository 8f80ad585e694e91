//! Rows of a frame in working form: centred, in electrons, with NaN for what is not a measurement.

use std::ops::Range;

use super::converter::Converter;
use super::layout::Layout;
use super::stopped::Usual;
use crate::frame::{LARGEST, RUN_ROWS};
use crate::simd::{Buffer, Prefetch, add_and_count, add_scaled, dot, power_and_peak, vectorized};

/// Working rows. A pixel that is not to be used is a *hole*, and NaN; so the block is its own mask.
///
/// It is loaded in *runs* of [`RUN_ROWS`] rows. A typical pixel's value, the *centre*, is
/// subtracted from each run of each channel, so that `f32` keeps the noise whatever the offset.
#[derive(Debug)]
pub(crate) struct Block<'a> {
    pub layout: &'a Layout,
    pub rows: usize,
    /// The rows of the longest block that it will hold, if that is known.
    pub(super) room: usize,
    /// The working rows, one after the other.
    pub(super) values: Buffer,
    /// Room for a second form of the rows. It is kept from block to block, since fresh memory is slow.
    spare: Buffer,
    /// The electrons taken off, for each run and channel.
    pub(super) centres: Vec<f64>,
    /// The NaN in each row and channel.
    pub(super) holes: Vec<usize>,
    /// For each row and channel, the farthest that a valid pixel lay from its centre when it was loaded.
    pub(super) largest: Vec<f32>,
    /// The sum of all rows, which is cheap to take while loading. Changing a pixel discards it.
    pub(super) sums: Option<Vec<f32>>,
    /// Room for a copy of one run of one channel, in ADU.
    pub(super) raw: Vec<f64>,
    /// The frame's rows that make the block, also while it holds only one run of them.
    pub(super) frame_rows: Range<usize>,
    /// For each channel, what the search for a stopped readout has learnt of the block.
    pub(super) usual: Vec<Option<Usual>>,
    /// The overflows that the block's rows have shown so far.
    pub converter: Converter,
    /// Where the frame's next run is stored. It is set only while single runs are loaded.
    pub prefetch: Prefetch,
}

/// What a block's columns hold, as working rows.
pub(crate) struct ColumnMeans {
    /// The mean of each column's valid pixels, or 0 if it has none.
    pub means: Vec<f32>,
    /// 1 for each column that has a valid pixel, and otherwise 0.
    pub live: Vec<f32>,
}

impl<'a> Block<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        Self {
            layout,
            rows: 0,
            room: 0,
            values: Buffer::default(),
            spare: Buffer::default(),
            centres: Vec::new(),
            holes: Vec::new(),
            largest: Vec::new(),
            sums: None,
            raw: Vec::new(),
            frame_rows: 0..0,
            usual: Vec::new(),
            converter: Converter::default(),
            prefetch: Prefetch::default(),
        }
    }

    /// The rows of the frame that it was loaded from.
    pub fn frame_rows(&self) -> Range<usize> {
        self.frame_rows.clone()
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.layout.length..][..self.layout.length]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        self.sums = None;
        &mut self.values[row * self.layout.length..][..self.layout.length]
    }

    /// One channel's padded slots in a row and in the next.
    pub fn padded_pair_mut(&mut self, row: usize, channel: usize) -> [&mut [f32]; 2] {
        self.sums = None;
        let (length, slots) = (self.layout.length, self.layout.channels[channel].padded());
        let (first, second) = self.values[row * length..].split_at_mut(length);
        [&mut first[slots.clone()], &mut second[slots]]
    }

    /// Copies a row into `values` with 0 for its holes, and marks its valid pixels with 1 in `valid`.
    pub fn split(&self, row: usize, values: &mut Vec<f32>, valid: &mut Vec<f32>) {
        let pixels = self.row(row).iter().zip(&self.layout.ones);
        values.resize(self.layout.length, 0.0);
        valid.resize(self.layout.length, 0.0);
        vectorized(
            #[inline(always)]
            || {
                for ((&pixel, &one), (value, valid)) in pixels.zip(values.iter_mut().zip(valid)) {
                    *value = if pixel.is_nan() { 0.0 } else { pixel };
                    *valid = if pixel.is_nan() { 0.0 } else { one };
                }
            },
        );
    }

    pub fn channel(&self, row: usize, channel: usize) -> &[f32] {
        &self.row(row)[self.layout.channels[channel].slots.clone()]
    }

    pub fn channel_mut(&mut self, row: usize, channel: usize) -> &mut [f32] {
        let slots = self.layout.channels[channel].slots.clone();
        &mut self.row_mut(row)[slots]
    }

    /// The NaN in each channel of a row.
    pub fn holes(&self, row: usize) -> &[usize] {
        &self.holes[row * self.layout.channels.len()..][..self.layout.channels.len()]
    }

    pub fn is_whole(&self, row: usize) -> bool {
        self.holes(row).iter().all(|&holes| holes == 0)
    }

    pub fn valid(&self, row: usize, channel: usize) -> usize {
        self.layout.channels[channel].window.len() - self.holes(row)[channel]
    }

    /// For each channel, the greatest of [`Self::largest`] over all rows.
    pub fn peaks(&self) -> impl Iterator<Item = f32> {
        let peak =
            |channel| (0..self.rows).map(|row| self.largest(row)[channel]).fold(0.0, f32::max);
        (0..self.layout.channels.len()).map(peak)
    }

    /// For each channel of a row, the farthest that a pixel lay from its centre when it was loaded.
    pub fn largest(&self, row: usize) -> &[f32] {
        &self.largest[row * self.layout.channels.len()..][..self.layout.channels.len()]
    }

    /// The sum of the rows, if they have no holes and are as they were loaded.
    pub fn column_sums(&self) -> Option<&[f32]> {
        self.sums.as_deref()
    }

    /// The rows that have a valid pixel.
    pub fn live_rows(&self) -> Vec<usize> {
        let channels = self.layout.channels.len();
        (0..self.rows)
            .filter(|&row| (0..channels).any(|channel| self.valid(row, channel) > 0))
            .collect()
    }

    /// Leaves out pixels, counted from the start of the channel's window. Returns how many were valid.
    pub fn mask(&mut self, row: usize, channel: usize, pixels: Range<usize>) -> usize {
        let pixels = &mut self.channel_mut(row, channel)[pixels];
        let masked = pixels.iter().filter(|pixel| !pixel.is_nan()).count();
        pixels.fill(f32::NAN);
        self.holes[row * self.layout.channels.len() + channel] += masked;
        masked
    }

    /// Leaves out packets in all rows, by the columns in which stage 1 records them. Returns how many
    /// pixels were valid in each channel.
    pub fn mask_packets(&mut self, packets: Range<isize>) -> Vec<u64> {
        let layout = self.layout;
        let mut masked = Vec::new();
        for (index, channel) in layout.channels.iter().enumerate() {
            let first_packet = channel.window.start as isize - layout.delay(index);
            let [start, end] = [packets.start, packets.end].map(|packet| {
                (packet - first_packet).clamp(0, channel.window.len() as isize) as usize
            });
            masked.push((0..self.rows).map(|row| self.mask(row, index, start..end) as u64).sum());
        }
        masked
    }

    /// Leaves out a row in all channels. Returns how many pixels were valid.
    pub fn mask_row(&mut self, row: usize) -> usize {
        (0..self.layout.channels.len()).map(|channel| self.mask_channel(row, channel)).sum()
    }

    /// Leaves out a row in one channel. Returns how many pixels were valid.
    pub fn mask_channel(&mut self, row: usize, channel: usize) -> usize {
        self.mask(row, channel, 0..self.layout.channels[channel].window.len())
    }

    /// The electrons taken off each channel of a row.
    pub fn centres(&self, row: usize) -> &[f64] {
        &self.centres[row / RUN_ROWS * self.layout.channels.len()..][..self.layout.channels.len()]
    }

    /// Has `write` make a second form of each row that has a valid pixel.
    pub fn write_spare_rows(&mut self, mut write: impl FnMut(&mut Self, usize, &mut [f32])) {
        let (mut spare, length) = (std::mem::take(&mut self.spare), self.layout.length);
        spare.make_room(self.room * length);
        for (row, out) in self.live_rows().into_iter().zip(spare.chunks_exact_mut(length)) {
            write(self, row, out);
        }
        self.spare = spare;
    }

    /// The rows that [`Self::write_spare_rows`] wrote last. Any that follow them hold no meaning.
    pub fn spare_rows(&self) -> impl Iterator<Item = &[f32]> {
        self.spare.chunks_exact(self.layout.length)
    }

    pub fn column_means(&self) -> ColumnMeans {
        let ones = &self.layout.ones;
        if let Some(sums) = self.column_sums() {
            let means = sums.iter().map(|sum| sum / self.rows as f32).collect();
            return ColumnMeans { means, live: ones.clone() };
        }
        let (mut sums, mut counts) = (vec![0.0; ones.len()], vec![0.0f32; ones.len()]);
        (0..self.rows).for_each(|row| add_and_count(&mut sums, &mut counts, self.row(row)));
        ColumnMeans {
            means: sums.iter().zip(&counts).map(|(sum, count)| sum / count.max(1.0)).collect(),
            live: counts.iter().zip(ones).map(|(count, &one)| count.min(one)).collect(),
        }
    }

    /// Takes each channel's mean over the block off its pixels, as in Eq. (14). Joined rows lose each
    /// column's mean, which is returned, since the baseline jumps at their break and then settles.
    pub fn centre_on_means(&mut self) -> Option<Vec<f32>> {
        for channel in 0..self.layout.channels.len() {
            self.centre_on(self.mean(channel), channel);
        }
        self.layout.row_break.is_some().then(|| self.subtract_column_means())
    }

    /// The mean of a channel's valid pixels in e⁻, with their centres put back.
    fn mean(&self, channel: usize) -> f64 {
        let slots = self.layout.channels[channel].padded();
        let (mut count, mut mean) = (0.0, 0.0);
        // A running mean is exact for a constant channel, which must come out as all zeros.
        for row in (0..self.rows).filter(|&row| self.valid(row, channel) > 0) {
            let valid = self.valid(row, channel) as f64;
            let sum = dot(&self.row(row)[slots.clone()], &self.layout.ones[slots.clone()]);
            let mean_of_row = self.centres(row)[channel] + f64::from(sum) / valid;
            count += valid;
            mean += (mean_of_row - mean) * (valid / count);
        }
        mean
    }

    /// Gives all runs of a channel the same `centre`.
    fn centre_on(&mut self, centre: f64, channel: usize) {
        let layout = self.layout;
        let slots = layout.channels[channel].padded();
        for row in 0..self.rows {
            let step = ((self.centres(row)[channel] - centre) as f32).clamp(-LARGEST, LARGEST);
            add_scaled(&mut self.row_mut(row)[slots.clone()], step, &layout.ones[slots.clone()]);
        }
        for of_run in self.centres.chunks_exact_mut(layout.channels.len()) {
            of_run[channel] = centre;
        }
    }

    /// Returns the means, as a working row.
    fn subtract_column_means(&mut self) -> Vec<f32> {
        let means = self.column_means().means;
        let channels = &self.layout.channels;
        for row in 0..self.rows {
            add_scaled(self.row_mut(row), -1.0, &means);
            for (index, channel) in channels.iter().enumerate() {
                let (_, peak) = power_and_peak(&self.row(row)[channel.padded()]);
                self.largest[row * channels.len() + index] = peak;
            }
        }
        means
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use ndarray::s;

    use crate::block::by_hand::{loaded, overscan_layout, white_noise, whole_layout, zigzag};

    #[test]
    fn a_packet_is_masked_where_each_stage_reads_it_and_counted_once() {
        let layout = overscan_layout(3, 30);
        let mut block = loaded(&layout, &zigzag((3, 2, 30)));
        // The stages read the packets 10..30, 10..27 and 10..24.
        assert_eq!(block.mask_packets(23..28), [10, 8, 2]);
        assert_eq!(block.mask_packets(22..24), [2, 2, 2]);
        assert_eq!(block.holes(1), [6, 5, 2]);
        let first_hole = |channel| block.channel(0, channel).iter().position(|x| x.is_nan());
        assert_eq!([0, 1, 2].map(first_hole), [Some(12); 3]);
    }

    #[test]
    fn centring_takes_off_the_mean_of_the_valid_pixels() {
        let layout = whole_layout(2, 20);
        let mut pixels = white_noise((2, 40, 20), 1.0, 1) + 1000.0;
        pixels.slice_mut(s![1, 20.., ..]).mapv_inplace(|pixel| pixel + 30.0);
        pixels.slice_mut(s![1, 30.., ..15]).fill(f64::NAN);
        let valid = Vec::from_iter(pixels.slice(s![1, .., ..]).into_iter().filter(|x| !x.is_nan()));
        let mean = valid.iter().copied().sum::<f64>() / valid.len() as f64;

        let mut block = loaded(&layout, &pixels);
        assert_eq!(block.centre_on_means(), None);
        for row in [0, 39] {
            assert_abs_diff_eq!(block.centres(row)[1], mean, epsilon = 1e-5);
            let last = f64::from(block.channel(row, 1)[19]);
            assert_abs_diff_eq!(last, pixels[[1, row, 19]] - mean, epsilon = 1e-5);
        }
    }
}
