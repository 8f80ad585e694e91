//! Rows of a frame in working form: centred, in electrons, with NaN for what is not a measurement.

use std::ops::Range;

use super::layout::{Lane, Layout};
use crate::error::Result;
use crate::frame::{Frame, Intake, LARGEST, RUN_ROWS};
use crate::simd::{Buffer, Upcoming, add_rows, add_scaled, dot, or_zero};

#[derive(Debug)]
pub(crate) struct Block<'a> {
    pub layout: &'a Layout,
    pub rows: usize,
    values: Buffer,
    /// The electrons taken off, for each run and lane.
    centres: Vec<f64>,
    /// The NaN in each row and lane.
    holes: Vec<usize>,
    /// For each row and lane, the farthest that a valid pixel lay from its centre when it was loaded.
    largest: Vec<f32>,
    /// The sum of all rows, taken while they passed through the cache, until one is changed.
    sums: Option<Vec<f32>>,
    raw: Vec<f64>,
    /// The frame's next run, if this is one. A whole block would not stay in the cache.
    pub upcoming: Upcoming,
}

impl<'a> Block<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let (values, centres, holes, largest, raw, upcoming) = Default::default();
        Self { layout, rows: 0, values, centres, holes, largest, sums: None, raw, upcoming }
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[row * self.layout.length..][..self.layout.length]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        self.sums = None;
        &mut self.values[row * self.layout.length..][..self.layout.length]
    }

    /// One lane's padded slots in a row and in the next.
    pub fn padded_pair_mut(&mut self, row: usize, lane: usize) -> [&mut [f32]; 2] {
        self.sums = None;
        let (length, slots) = (self.layout.length, self.layout.lanes[lane].padded());
        let (first, second) = self.values[row * length..].split_at_mut(length);
        [&mut first[slots.clone()], &mut second[slots]]
    }

    /// A row with 0 for NaN, in `scratch` if it has any.
    pub fn row_without_nan<'r>(&'r self, row: usize, scratch: &'r mut Vec<f32>) -> &'r [f32] {
        if self.is_whole(row) {
            return self.row(row);
        }
        scratch.clear();
        scratch.extend(self.row(row).iter().map(|&pixel| or_zero(pixel)));
        scratch
    }

    pub fn lane(&self, row: usize, lane: usize) -> &[f32] {
        &self.row(row)[self.layout.lanes[lane].slots.clone()]
    }

    pub fn lane_mut(&mut self, row: usize, lane: usize) -> &mut [f32] {
        let slots = self.layout.lanes[lane].slots.clone();
        &mut self.row_mut(row)[slots]
    }

    /// The NaN in each lane of a row.
    pub fn holes(&self, row: usize) -> &[usize] {
        &self.holes[row * self.layout.lanes.len()..][..self.layout.lanes.len()]
    }

    pub fn is_whole(&self, row: usize) -> bool {
        self.holes(row).iter().all(|&holes| holes == 0)
    }

    pub fn valid(&self, row: usize, lane: usize) -> usize {
        self.layout.lanes[lane].window.len() - self.holes(row)[lane]
    }

    pub fn largest(&self, row: usize) -> &[f32] {
        &self.largest[row * self.layout.lanes.len()..][..self.layout.lanes.len()]
    }

    /// The sum of the rows, if they have no holes and are as they were loaded.
    pub fn column_sums(&self) -> Option<&[f32]> {
        self.sums.as_deref()
    }

    /// The rows that have a valid pixel.
    pub fn live_rows(&self) -> Vec<usize> {
        let lanes = self.layout.lanes.len();
        (0..self.rows).filter(|&row| (0..lanes).any(|lane| self.valid(row, lane) > 0)).collect()
    }

    /// Leaves out pixels, counted from the start of the lane's window. Returns how many were valid.
    pub fn mask(&mut self, row: usize, lane: usize, pixels: Range<usize>) -> usize {
        let pixels = &mut self.lane_mut(row, lane)[pixels];
        let masked = pixels.iter().filter(|pixel| !pixel.is_nan()).count();
        pixels.fill(f32::NAN);
        self.holes[row * self.layout.lanes.len() + lane] += masked;
        masked
    }

    pub fn mask_lane(&mut self, row: usize, lane: usize) -> usize {
        self.mask(row, lane, 0..self.layout.lanes[lane].window.len())
    }

    /// The electrons taken off each lane of a row.
    pub fn centres(&self, row: usize) -> &[f64] {
        &self.centres[row / RUN_ROWS * self.layout.lanes.len()..][..self.layout.lanes.len()]
    }

    /// Replaces the contents with these rows of a frame.
    pub fn load(&mut self, frame: &dyn Frame, rows: Range<usize>) -> Result<()> {
        let (layout, lanes) = (self.layout, self.layout.lanes.len());
        self.rows = rows.len();
        if self.values.len() < self.rows * layout.length {
            self.values = Buffer::zeros(self.rows * layout.length);
        }
        self.centres = vec![0.0; self.rows.div_ceil(RUN_ROWS) * lanes];
        self.holes = vec![0; self.rows * lanes];
        self.largest = vec![0.0; self.rows * lanes];
        self.upcoming.clear();
        let mut sums = vec![0.0; layout.length];
        for (run, first) in rows.clone().step_by(RUN_ROWS).enumerate() {
            let rows = first..rows.end.min(first.saturating_add(RUN_ROWS));
            for lane in (0..lanes).filter(|&lane| !layout.lanes[lane].window.is_empty()) {
                self.load_run(frame, rows.clone(), (run, lane), &mut sums)?;
            }
        }
        self.sums = self.holes.iter().all(|&holes| holes == 0).then_some(sums);
        Ok(())
    }

    /// Loads one lane of one run, and adds its rows to `sums`.
    fn load_run(
        &mut self,
        frame: &dyn Frame,
        rows: Range<usize>,
        (run, index): (usize, usize),
        sums: &mut [f32],
    ) -> Result<()> {
        let (layout, lanes, first) = (self.layout, self.layout.lanes.len(), run * RUN_ROWS);
        let (lane, columns) = (&layout.lanes[index], layout.lanes[index].window.len());
        let mut intake = Intake {
            out: &mut self.values[first * layout.length + lane.slots.start..],
            out_stride: layout.length,
            rows: rows.len(),
            columns,
            per_adu: lane.amplifier.gain().recip(),
            saturation: layout.saturation,
            found: Default::default(),
        };
        let lent =
            frame.lend(lane.amplifier.image(), rows.clone(), lane.window.clone(), &mut intake)?;
        if !lent || intake.found.ends_in_zero {
            self.raw.resize(self.raw.len().max(RUN_ROWS * columns), 0.0);
            let raw = &mut self.raw[..rows.len() * columns];
            read(frame, lane, rows, raw)?;
            intake.take(raw, columns, |pixel| pixel);
        }
        let loaded = &intake.out[..intake.rows * layout.length - lane.slots.start];
        add_rows(&mut sums[lane.padded()], loaded, layout.length);
        self.centres[run * lanes + index] = intake.found.centre * intake.per_adu;
        if self.rows == RUN_ROWS {
            self.upcoming.add(intake.found.next_rows);
        }
        for row in 0..intake.rows {
            self.holes[(first + row) * lanes + index] = intake.found.holes[row];
            self.largest[(first + row) * lanes + index] = intake.found.largest[row];
        }
        Ok(())
    }

    /// Gives all rows of each lane one centre, their mean.
    pub fn centre_on_means(&mut self) {
        let ones = self.layout.ones();
        let mean = |(index, lane): (usize, &Lane)| {
            let (mut count, mut sum, ones) = (0.0, 0.0, &ones[lane.padded()]);
            for row in 0..self.rows {
                let valid = self.valid(row, index) as f64;
                sum += f64::from(dot(&self.row(row)[lane.padded()], ones))
                    + valid * self.centres(row)[index];
                count += valid;
            }
            sum / f64::max(count, 1.0)
        };
        let means: Vec<_> = self.layout.lanes.iter().enumerate().map(mean).collect();
        self.centre_on(&means);
    }

    /// Gives all rows of each lane this centre, in electrons.
    pub fn centre_on(&mut self, centres: &[f64]) {
        let (layout, ones) = (self.layout, self.layout.ones());
        for row in 0..self.rows {
            for (index, lane) in layout.lanes.iter().enumerate() {
                let step = (self.centres(row)[index] - centres[index]) as f32;
                let pixels = &mut self.row_mut(row)[lane.padded()];
                add_scaled(pixels, step.clamp(-LARGEST, LARGEST), &ones[lane.padded()]);
            }
        }
        self.centres.chunks_exact_mut(centres.len()).for_each(|run| run.copy_from_slice(centres));
    }

    /// Loads these rows a run at a time, which keeps them in the cache, and visits each run.
    pub fn stream(
        &mut self,
        frame: &dyn Frame,
        rows: Range<usize>,
        mut visit: impl FnMut(&mut Self),
    ) -> Result<()> {
        for first in rows.clone().step_by(RUN_ROWS) {
            self.load(frame, first..rows.end.min(first.saturating_add(RUN_ROWS)))?;
            visit(self);
        }
        Ok(())
    }
}

/// Reads a lane's window, with NaN for the zeros that a readout leaves when it is cut short.
fn read(frame: &dyn Frame, lane: &Lane, rows: Range<usize>, raw: &mut [f64]) -> Result<()> {
    let image = lane.amplifier.image();
    frame.read(image, rows.clone(), lane.window.clone(), raw)?;
    for (row, raw) in rows.zip(raw.chunks_exact_mut(lane.window.len())) {
        if raw.iter().rfind(|pixel| pixel.is_finite()) == Some(&0.0) {
            let mut whole = vec![0.0; frame.extent().columns];
            frame.read(image, row..row + 1, 0..whole.len(), &mut whole)?;
            let kept = columns_read_out(&whole).saturating_sub(lane.window.start);
            raw.iter_mut().skip(kept).for_each(|pixel| *pixel = f64::NAN);
        }
    }
    Ok(())
}

/// The columns before the zeros that end a row, unless zero is a value that its pixels can have.
fn columns_read_out(row: &[f64]) -> usize {
    let Some(last) = row.iter().rposition(|&pixel| pixel.is_finite() && pixel != 0.0) else {
        return 0;
    };
    let zeros = row[last..].iter().filter(|&&pixel| pixel == 0.0).count();
    let mut before = row[..=last].iter().rev().filter(|pixel| pixel.is_finite()).take(32);
    let far_from_zero = before.all(|pixel| pixel * row[last].signum() > 0.0);
    if zeros >= 2 && far_from_zero { last + 1 } else { row.len() }
}
