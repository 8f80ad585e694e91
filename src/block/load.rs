//! Loading a frame's rows into a [`Block`], one run of one channel at a time.

use std::ops::Range;

use super::converter::Converter;
use super::rows::Block;
use super::stopped::Readout;
use crate::error::Result;
use crate::frame::{Frame, Intake, RUN_ROWS};
use crate::simd::add_rows;

/// Rows that are loaded and centred together.
struct Run {
    /// The rows of the frame.
    rows: Range<usize>,
    /// Its place among the runs that the block holds now.
    index: usize,
}

impl Block<'_> {
    /// Replaces the contents with these rows of a frame.
    pub fn load(&mut self, frame: &dyn Frame, rows: Range<usize>) -> Result<()> {
        self.begin(rows.clone());
        self.room = self.room.max(rows.len());
        self.values.make_room(self.room * self.layout.length);
        self.load_rows(frame, rows)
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
        for run in runs(rows) {
            self.load_rows(frame, run.rows)?;
            visit(self);
        }
        Ok(())
    }

    /// Forgets what was learnt of the last block.
    fn begin(&mut self, frame_rows: Range<usize>) {
        self.frame_rows = frame_rows;
        self.usual = vec![None; self.layout.channels.len()];
        self.converter = Converter::default();
    }

    fn load_rows(&mut self, frame: &dyn Frame, rows: Range<usize>) -> Result<()> {
        let (layout, channels) = (self.layout, self.layout.channels.len());
        self.rows = rows.len();
        self.centres = vec![0.0; self.rows.div_ceil(RUN_ROWS) * channels];
        self.holes = vec![0; self.rows * channels];
        self.largest = vec![0.0; self.rows * channels];
        self.prefetch.clear();
        let mut sums = vec![0.0; layout.length];
        for run in runs(rows) {
            for channel in (0..channels).filter(|&at| !layout.channels[at].window.is_empty()) {
                self.load_run(frame, &run, channel, &mut sums)?;
            }
        }
        self.sums = self.holes.iter().all(|&holes| holes == 0).then_some(sums);
        Ok(())
    }

    /// Loads the channel with this `index` in one run, and adds its rows to `sums`.
    fn load_run(
        &mut self,
        frame: &dyn Frame,
        run: &Run,
        index: usize,
        sums: &mut [f32],
    ) -> Result<()> {
        let (layout, channels) = (self.layout, self.layout.channels.len());
        let channel = &layout.channels[index];
        let (image, columns) = (channel.amplifier.image(), channel.window.len());
        let first_row = run.index * RUN_ROWS;
        let mut intake = Intake {
            out: &mut self.values[first_row * layout.length + channel.slots.start..],
            out_stride: layout.length,
            rows: run.rows.len(),
            columns,
            per_adu: channel.amplifier.gain().recip(),
            saturation: layout.saturation,
            is_last: run.rows.end == self.frame_rows.end,
            found: Default::default(),
        };
        // A frame that lends its pixels saves a copy. But a stopped readout is masked in such a copy.
        let is_lent = frame.lend(image, run.rows.clone(), channel.window.clone(), &mut intake)?;
        if !is_lent || intake.found.may_have_stopped.contains(&true) {
            self.raw.resize(self.raw.len().max(RUN_ROWS * columns), 0.0);
            let raw = &mut self.raw[..run.rows.len() * columns];
            frame.read(image, run.rows.clone(), channel.window.clone(), raw)?;
            intake.take(raw, columns, |pixel| pixel);
            let block = self.frame_rows.clone();
            let mut readout = Readout { frame, channel, block, usual: &mut self.usual[index] };
            if readout.mask_stopped(run.rows.clone(), &intake.found.may_have_stopped, raw)? {
                intake.take(raw, columns, |pixel| pixel);
            }
        }
        self.converter.watch(channel, &run.rows, self.frame_rows.start, &intake);

        let loaded = &intake.out[..intake.rows * layout.length - channel.slots.start];
        add_rows(&mut sums[channel.padded()], loaded, layout.length);
        self.centres[run.index * channels + index] = intake.found.centre * intake.per_adu;
        for row in 0..intake.rows {
            let place = (first_row + row) * channels + index;
            self.holes[place] = intake.found.holes[row];
            self.largest[place] = intake.found.largest[row];
        }
        let holds_a_single_run = self.rows == RUN_ROWS;
        if holds_a_single_run {
            self.prefetch.add(intake.found.next_rows);
        }
        Ok(())
    }
}

fn runs(rows: Range<usize>) -> impl Iterator<Item = Run> {
    let end = rows.end;
    let starts = rows.step_by(RUN_ROWS).enumerate();
    starts.map(move |(index, row)| Run { rows: row..end.min(row.saturating_add(RUN_ROWS)), index })
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::block::Layout;
    use crate::block::by_hand::{loaded, sensor, white_noise};

    #[test]
    fn a_pixel_and_its_centre_make_the_electrons_whatever_the_offset() {
        let sensor = sensor(2).to_builder().gain(4.0).build().unwrap();
        let layout = Layout::new(&sensor, |amplifier| amplifier.overscan(30));
        let mut pixels = white_noise((2, 2 * RUN_ROWS + 3, 30), 4.0, 1) + 1e9;
        pixels[[1, 20, 15]] = f64::INFINITY;
        let block = loaded(&layout, &pixels);
        for ((image, row, column), adu) in pixels.indexed_iter() {
            let channel = &layout.channels[image];
            if channel.window.contains(&column) && adu.is_finite() {
                let pixel = f64::from(block.row(row)[channel.slot(column)]);
                assert_abs_diff_eq!(pixel + block.centres(row)[image], adu / 4.0, epsilon = 1e-5);
            }
        }
        assert_eq!((block.holes(19), block.holes(20)), (&[0, 0][..], &[0, 1][..]));
        assert_eq!(block.column_sums(), None);

        let mut streamed = Vec::new();
        let keep = |run: &Block<'_>| streamed.extend((0..run.rows).map(|row| run.valid(row, 1)));
        Block::new(&layout).stream(&pixels, 0..block.rows, keep).unwrap();
        assert_eq!(streamed, Vec::from_iter((0..block.rows).map(|row| block.valid(row, 1))));
    }
}
