//! Rows of a frame in working form: centred, in electrons, with NaN for what is not a measurement.

use std::ops::Range;

use super::converter::Converter;
use super::layout::{Channel, Layout};
use super::stopped::{Readout, Usual};
use crate::error::Result;
use crate::frame::{Frame, Intake, LARGEST, RUN_ROWS};
use crate::simd::{
    Buffer, Prefetch, add_and_count, add_rows, add_scaled, dot, power_and_peak, vectorized,
};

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
    values: Buffer,
    /// Room for a second form of the rows. It is kept from block to block, since fresh memory is slow.
    spare: Buffer,
    /// The electrons taken off, for each run and channel.
    centres: Vec<f64>,
    /// The NaN in each row and channel.
    holes: Vec<usize>,
    /// For each row and channel, the farthest that a valid pixel lay from its centre when it was loaded.
    largest: Vec<f32>,
    /// The sum of all rows, which is cheap to take while loading. Changing a pixel discards it.
    sums: Option<Vec<f32>>,
    raw: Vec<f64>,
    /// The frame's rows that make the block, also while it holds only one run of them.
    whole: Range<usize>,
    /// For each channel, what [`Readout`] has learnt of the block.
    usual: Vec<Option<Usual>>,
    /// What the block's rows have shown so far.
    pub converter: Converter,
    /// Where the frame's next run is stored. It is set only while single runs are loaded.
    pub prefetch: Prefetch,
}

impl<'a> Block<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let (values, centres, holes, largest, raw, prefetch) = Default::default();
        let (rows, spare, sums, whole, usual, converter) = Default::default();
        Self {
            layout,
            rows,
            room: 0,
            values,
            spare,
            centres,
            holes,
            largest,
            sums,
            raw,
            whole,
            usual,
            converter,
            prefetch,
        }
    }

    /// The rows of the frame that it was loaded from.
    pub fn frame_rows(&self) -> Range<usize> {
        self.whole.clone()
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
                    (*value, *valid) = if pixel.is_nan() { (0.0, 0.0) } else { (pixel, one) };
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
        let of_channel = |(index, channel): (usize, &Channel)| {
            let first = channel.window.start as isize - layout.delay(index);
            let pixel = |packet: isize| (packet - first).clamp(0, channel.window.len() as isize);
            let pixels = pixel(packets.start) as usize..pixel(packets.end) as usize;
            (0..self.rows).map(|row| self.mask(row, index, pixels.clone()) as u64).sum()
        };
        layout.channels.iter().enumerate().map(of_channel).collect()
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

    /// Replaces the contents with these rows of a frame.
    pub fn load(&mut self, frame: &dyn Frame, rows: Range<usize>) -> Result<()> {
        self.begin(rows.clone());
        self.room = self.room.max(rows.len());
        self.values.make_room(self.room * self.layout.length);
        self.load_rows(frame, rows)
    }

    fn begin(&mut self, whole: Range<usize>) {
        self.usual = vec![None; self.layout.channels.len()];
        (self.whole, self.converter) = (whole, Converter::default());
    }

    fn load_rows(&mut self, frame: &dyn Frame, rows: Range<usize>) -> Result<()> {
        let (layout, channels) = (self.layout, self.layout.channels.len());
        self.rows = rows.len();
        self.centres = vec![0.0; self.rows.div_ceil(RUN_ROWS) * channels];
        self.holes = vec![0; self.rows * channels];
        self.largest = vec![0.0; self.rows * channels];
        self.prefetch.clear();
        let mut sums = vec![0.0; layout.length];
        for (run, first) in rows.clone().step_by(RUN_ROWS).enumerate() {
            let rows = first..rows.end.min(first.saturating_add(RUN_ROWS));
            for channel in
                (0..channels).filter(|&channel| !layout.channels[channel].window.is_empty())
            {
                self.load_run(frame, rows.clone(), (run, channel), &mut sums)?;
            }
        }
        self.sums = self.holes.iter().all(|&holes| holes == 0).then_some(sums);
        Ok(())
    }

    /// Loads one channel of one run, and adds its rows to `sums`.
    fn load_run(
        &mut self,
        frame: &dyn Frame,
        rows: Range<usize>,
        (run, index): (usize, usize),
        sums: &mut [f32],
    ) -> Result<()> {
        let (layout, channels, first) = (self.layout, self.layout.channels.len(), run * RUN_ROWS);
        let (channel, columns) = (&layout.channels[index], layout.channels[index].window.len());
        let mut intake = Intake {
            out: &mut self.values[first * layout.length + channel.slots.start..],
            out_stride: layout.length,
            rows: rows.len(),
            columns,
            per_adu: channel.amplifier.gain().recip(),
            saturation: layout.saturation,
            is_last: rows.end == self.whole.end,
            found: Default::default(),
        };
        let lent = frame.lend(
            channel.amplifier.image(),
            rows.clone(),
            channel.window.clone(),
            &mut intake,
        )?;
        if !lent || intake.found.may_have_stopped.contains(&true) {
            self.raw.resize(self.raw.len().max(RUN_ROWS * columns), 0.0);
            let raw = &mut self.raw[..rows.len() * columns];
            frame.read(channel.amplifier.image(), rows.clone(), channel.window.clone(), raw)?;
            intake.take(raw, columns, |pixel| pixel);
            let (block, usual) = (self.whole.clone(), &mut self.usual[index]);
            let mut readout = Readout { frame, channel, block, usual };
            if readout.mask_stopped(rows.clone(), &intake.found.may_have_stopped, raw)? {
                intake.take(raw, columns, |pixel| pixel);
            }
        }
        self.converter.watch(channel, (rows.start - self.whole.start) / RUN_ROWS, &intake);
        let loaded = &intake.out[..intake.rows * layout.length - channel.slots.start];
        add_rows(&mut sums[channel.padded()], loaded, layout.length);
        self.centres[run * channels + index] = intake.found.centre * intake.per_adu;
        if self.rows == RUN_ROWS {
            self.prefetch.add(intake.found.next_rows);
        }
        for row in 0..intake.rows {
            self.holes[(first + row) * channels + index] = intake.found.holes[row];
            self.largest[(first + row) * channels + index] = intake.found.largest[row];
        }
        Ok(())
    }

    /// The mean of each column, and 1 where it has a valid pixel, as working rows.
    pub fn column_means(&self) -> (Vec<f32>, Vec<f32>) {
        let ones = &self.layout.ones;
        if let Some(sums) = self.column_sums() {
            return (sums.iter().map(|sum| sum / self.rows as f32).collect(), ones.clone());
        }
        let (mut sums, mut counts) = (vec![0.0; ones.len()], vec![0.0f32; ones.len()]);
        (0..self.rows).for_each(|row| add_and_count(&mut sums, &mut counts, self.row(row)));
        for ((sum, count), &one) in sums.iter_mut().zip(&mut counts).zip(ones) {
            (*sum, *count) = (*sum / count.max(1.0), count.min(one));
        }
        (sums, counts)
    }

    /// Takes each channel's mean over the block off its pixels, as in Eq. (14). Joined rows lose each
    /// column's mean, which is returned, since the baseline jumps at their break and then settles.
    pub fn centre_on_means(&mut self) -> Option<Vec<f32>> {
        let (layout, channels) = (self.layout, self.layout.channels.len());
        for (index, channel) in layout.channels.iter().enumerate() {
            let (mut count, mut mean, ones) = (0.0, 0.0, &layout.ones[channel.padded()]);
            // A running mean is exact for a constant channel, which must come out as all zeros.
            for row in (0..self.rows).filter(|&row| self.valid(row, index) > 0) {
                let valid = self.valid(row, index) as f64;
                let sum = f64::from(dot(&self.row(row)[channel.padded()], ones));
                count += valid;
                mean += (self.centres(row)[index] + sum / valid - mean) * (valid / count);
            }
            for row in 0..self.rows {
                let step = ((self.centres(row)[index] - mean) as f32).clamp(-LARGEST, LARGEST);
                add_scaled(&mut self.row_mut(row)[channel.padded()], step, ones);
            }
            self.centres.iter_mut().skip(index).step_by(channels).for_each(|centre| *centre = mean);
        }
        layout.row_break.as_ref()?;
        let means = self.column_means().0;
        (0..self.rows).for_each(|row| add_scaled(self.row_mut(row), -1.0, &means));
        self.largest = (0..self.rows * channels)
            .map(|at| {
                power_and_peak(&self.row(at / channels)[layout.channels[at % channels].padded()]).1
            })
            .collect();
        Some(means)
    }

    /// Loads these rows a run at a time, which keeps them in the cache, and visits each run.
    pub fn stream(
        &mut self,
        frame: &dyn Frame,
        rows: Range<usize>,
        mut visit: impl FnMut(&Self),
    ) -> Result<()> {
        self.begin(rows.clone());
        self.values.make_room(rows.len().min(RUN_ROWS) * self.layout.length);
        for first in rows.clone().step_by(RUN_ROWS) {
            self.load_rows(frame, first..rows.end.min(first.saturating_add(RUN_ROWS)))?;
            visit(self);
        }
        Ok(())
    }
}
