//! Rows of a frame in working form: centred, in electrons, with NaN for what is not a measurement.

use std::ops::Range;

use super::layout::{Lane, Layout};
use crate::error::Result;
use crate::frame::Frame;
use crate::simd::{VECTOR, add_scaled, dot, vectorized};

/// Rows that are read and centred together. They fit the second-level cache.
pub(crate) const RUN_ROWS: usize = 16;

/// Electrons from the centre beyond which a pixel is no measurement, and its square no `f32`.
const LARGEST: f32 = 1e15;

#[derive(Debug)]
pub(crate) struct Block<'a> {
    pub layout: &'a Layout,
    pub rows: usize,
    values: Vec<f32>,
    /// Where the first row starts in `values`, on a cache line.
    start: usize,
    /// The electrons taken off, for each run and lane.
    centres: Vec<f64>,
    /// The NaN in each row and lane.
    holes: Vec<usize>,
    /// For each row and lane, the farthest that a valid pixel lay from its centre when it was loaded.
    largest: Vec<f32>,
    raw: Vec<f64>,
}

impl<'a> Block<'a> {
    pub fn new(layout: &'a Layout) -> Self {
        let (values, centres, holes, largest, raw) = Default::default();
        Self { layout, rows: 0, values, start: 0, centres, holes, largest, raw }
    }

    pub fn row(&self, row: usize) -> &[f32] {
        &self.values[self.start + row * self.layout.length..][..self.layout.length]
    }

    pub fn row_mut(&mut self, row: usize) -> &mut [f32] {
        &mut self.values[self.start + row * self.layout.length..][..self.layout.length]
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

    pub fn valid(&self, row: usize, lane: usize) -> usize {
        self.layout.lanes[lane].window.len() - self.holes(row)[lane]
    }

    pub fn largest(&self, row: usize) -> &[f32] {
        &self.largest[row * self.layout.lanes.len()..][..self.layout.lanes.len()]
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
        let needed = self.rows * layout.length + VECTOR;
        if self.values.len() < needed {
            self.values = vec![0.0; needed];
            self.start = self.values.as_ptr().align_offset(VECTOR * size_of::<f32>()).min(VECTOR);
        }
        self.centres = vec![0.0; self.rows.div_ceil(RUN_ROWS) * lanes];
        self.holes = vec![0; self.rows * lanes];
        self.largest = vec![0.0; self.rows * lanes];
        let widest = layout.lanes.iter().map(|lane| lane.window.len()).max().unwrap_or(0);
        let mut raw = std::mem::take(&mut self.raw);
        raw.resize(RUN_ROWS * widest, 0.0);
        for (run, first) in rows.clone().step_by(RUN_ROWS).enumerate() {
            let rows = first..rows.end.min(first.saturating_add(RUN_ROWS));
            for (index, lane) in layout.lanes.iter().enumerate() {
                let raw = &mut raw[..rows.len() * lane.window.len()];
                if !raw.is_empty() {
                    read(frame, lane, rows.clone(), raw)?;
                    self.store(run, index, raw);
                }
            }
        }
        self.raw = raw;
        Ok(())
    }

    fn store(&mut self, run: usize, index: usize, raw: &[f64]) {
        let layout = self.layout;
        let lane = &layout.lanes[index];
        let scale = Scale {
            centre: typical(raw, layout.saturation),
            per_adu: lane.amplifier.gain().recip(),
            saturation: layout.saturation,
        };
        self.centres[run * layout.lanes.len() + index] = scale.centre * scale.per_adu;
        vectorized(
            #[inline(always)]
            || {
                for (row, raw) in (run * RUN_ROWS..).zip(raw.chunks_exact(lane.window.len())) {
                    let (holes, largest) = scale.convert(raw, self.lane_mut(row, index));
                    self.holes[row * layout.lanes.len() + index] = holes;
                    self.largest[row * layout.lanes.len() + index] = largest;
                }
            },
        );
    }

    /// Gives all rows of each lane one centre, their mean.
    pub fn centre_on_means(&mut self) {
        let (layout, ones) = (self.layout, self.layout.ones());
        for (index, lane) in layout.lanes.iter().enumerate() {
            let (mut count, mut sum, ones) = (0.0, 0.0, &ones[lane.padded()]);
            for row in 0..self.rows {
                let valid = self.valid(row, index) as f64;
                sum += f64::from(dot(&self.row(row)[lane.padded()], ones))
                    + valid * self.centres(row)[index];
                count += valid;
            }
            let mean = sum / f64::max(count, 1.0);
            for row in 0..self.rows {
                let step = ((self.centres(row)[index] - mean) as f32).clamp(-LARGEST, LARGEST);
                add_scaled(&mut self.row_mut(row)[lane.padded()], step, ones);
            }
            self.centres
                .iter_mut()
                .skip(index)
                .step_by(layout.lanes.len())
                .for_each(|centre| *centre = mean);
        }
    }
}

/// Reads a lane's window, with NaN for the zeros that a readout leaves when it is cut short.
fn read(frame: &dyn Frame, lane: &Lane, rows: Range<usize>, raw: &mut [f64]) -> Result<()> {
    let image = lane.amplifier.image();
    frame.read(image, rows.clone(), lane.window.clone(), raw)?;
    for (row, raw) in rows.zip(raw.chunks_exact_mut(lane.window.len())) {
        if raw.iter().rfind(|pixel| !pixel.is_nan()) == Some(&0.0) {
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
    let Some(last) = row.iter().rposition(|pixel| pixel.abs() > 0.0) else { return 0 };
    let zeros = row[last..].iter().filter(|&&pixel| pixel == 0.0).count();
    let mut before = row[..=last].iter().rev().filter(|pixel| !pixel.is_nan()).take(32);
    let far_from_zero = before.all(|pixel| pixel * row[last].signum() > 0.0);
    if zeros >= 2 && far_from_zero { last + 1 } else { row.len() }
}

/// The median of a few valid pixels: near enough to the mean, whatever outliers there are.
fn typical(raw: &[f64], saturation: f64) -> f64 {
    const SAMPLES: usize = 9;
    let (mut sample, mut count) = ([0.0; SAMPLES], 0);
    for part in raw.chunks(raw.len().div_ceil(SAMPLES)) {
        let (left, right) = part.split_at(part.len() / 2);
        if let Some(&pixel) = right.iter().chain(left).find(|pixel| pixel.abs() < saturation) {
            sample[count] = pixel;
            count += 1;
        }
    }
    sample[..count].sort_unstable_by(f64::total_cmp);
    // An absurd centre would overflow the sums; against zero such pixels are left out.
    Some(sample[count / 2]).filter(|centre| centre.abs() < 1e30).unwrap_or(0.0)
}

#[derive(Clone, Copy)]
struct Scale {
    centre: f64,
    per_adu: f64,
    saturation: f64,
}

impl Scale {
    /// Returns the count of invalid pixels and the largest magnitude of the others.
    #[inline(always)]
    fn convert(self, raw: &[f64], out: &mut [f32]) -> (usize, f32) {
        // The bits of positive floats sort as they do, with NaN on top.
        let mut bits = 0;
        for (value, &pixel) in out.iter_mut().zip(raw) {
            *value = ((pixel - self.centre) * self.per_adu) as f32;
            bits = bits.max(value.abs().to_bits());
        }
        let largest = f32::from_bits(bits);
        if largest < LARGEST
            && self.centre.abs() + 1.001 * f64::from(largest) / self.per_adu < self.saturation
        {
            return (0, largest);
        }
        let (mut holes, mut largest) = (0u32, 0);
        for (value, &pixel) in out.iter_mut().zip(raw) {
            let valid = (pixel.abs() < self.saturation) & (value.abs() < LARGEST);
            holes = holes.wrapping_add(u32::from(!valid));
            largest = largest.max(if valid { value.abs().to_bits() } else { 0 });
            *value = if valid { *value } else { f32::NAN };
        }
        (holes as usize, f32::from_bits(largest))
    }
}
