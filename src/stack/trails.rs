//! Finding the rows whose overscan lies under a trail, such as a saturated star leaves.
//!
//! The cleaning seeks outliers from a baseline, and a long or bright trail becomes part of that baseline.
//! But charge always has shot noise, which makes the [`steps`] between pixels large, whatever the trail's
//! shape and the row's offset. So such rows go before the cleaning, which then finds the fainter ones.

use std::ops::Range;

use log::debug;

use super::steps;
use super::thresholds::{
    LARGE_STEP, LEAST_STEPS_IN_TRAIL, ROWS_SAMPLED_FOR_TRAILS, SHARE_OF_QUIET_ROWS,
    SHARE_OF_STEPS_IN_TRAIL, STEP_EXCESS_OF_COVERED_BLOCK,
};
use crate::block::{Block, Layout};
use crate::clean::quantile;
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::Image;
use crate::simd::{Buffer, power_and_peak};

/// Finds the trails of one frame.
pub(super) struct Trails {
    /// For each channel, the mean square of the steps in the frame's quiet rows.
    usual: Vec<f32>,
}

impl Trails {
    pub fn new(frame: &dyn Frame, overscan: &Layout) -> Result<Self> {
        let sample = SpreadRows(frame);
        let rows = 0..sample.extent().rows;
        debug!("rows from all over the frame are read as rows {rows:?}, to learn its usual steps");
        let mut block = Block::new(overscan);
        block.load(&sample, rows)?;
        Ok(Self { usual: StepSizes::of(&block).usual })
    }

    /// Masks the rows that lie under a trail, in a block of overscan that has just been loaded.
    pub fn mask(&self, overscan: &mut Block<'_>) {
        let own = StepSizes::of(overscan);
        // The read noise may change along the frame, so a block's own quiet rows are the better guide.
        let usual = if self.cover_block(overscan, &own.usual) { &self.usual } else { &own.usual };
        let limit = |mean_square: &f32| LARGE_STEP.limit(mean_square.sqrt().into()) as f32;
        let limits = Vec::from_iter(usual.iter().map(limit));

        for (row, peaks) in own.peaks.iter().enumerate() {
            let large = large_steps(overscan, row, peaks, &limits);
            let pixels: usize = (0..limits.len()).map(|at| overscan.valid(row, at)).sum();
            if large >= LEAST_STEPS_IN_TRAIL
                && large as f32 > SHARE_OF_STEPS_IN_TRAIL * pixels as f32
            {
                debug!(
                    "row {}: its overscan lies under a trail, with {large} large steps among {pixels} pixels",
                    overscan.frame_rows().start + row
                );
                overscan.mask_row(row);
            }
        }
    }

    /// Whether trails cover even the quiet rows of a block, whose steps have these mean squares. They do if
    /// those steps are far larger than the frame's usual ones, and the stages share the excess as they do
    /// charge. Otherwise the block is only noisier.
    fn cover_block(&self, overscan: &Block<'_>, mean_squares: &[f32]) -> bool {
        let (of_block, of_frame) = (mean(mean_squares), mean(&self.usual));
        let least_excess = STEP_EXCESS_OF_COVERED_BLOCK * of_frame;
        let is_covered =
            of_block - of_frame > least_excess && shot_noise_of_quiet_rows(overscan) > least_excess;
        if is_covered {
            debug!(
                "rows {:?}: trails cover even the quietest, whose steps have a mean square of {of_block:.3} e⁻² against the frame's {of_frame:.3}",
                overscan.frame_rows()
            );
        }
        is_covered
    }
}

fn mean(values: &[f32]) -> f32 {
    values.iter().sum::<f32>() / values.len() as f32
}

/// What charge adds to the mean square of a step, in the rows of a block that have the least of it.
fn shot_noise_of_quiet_rows(overscan: &Block<'_>) -> f32 {
    let charges = (0..overscan.rows).filter_map(|row| steps::charge_in_row(overscan, row));
    let of_two_packets = |charge: f64| 2.0 * (charge * overscan.layout.transfers(0)) as f32;
    quantile(charges.map(of_two_packets), SHARE_OF_QUIET_ROWS)
}

/// How many steps of a row exceed their channel's limit. The channels' `peaks` save looking at most.
fn large_steps(overscan: &Block<'_>, row: usize, peaks: &[f32], limits: &[f32]) -> usize {
    let mut large = 0;
    for (at, (&peak, &limit)) in peaks.iter().zip(limits).enumerate() {
        if peak > limit {
            large += steps::of(overscan.channel(row, at)).filter(|step| step.abs() > limit).count();
        }
    }
    large
}

/// The sizes of the steps in a block.
struct StepSizes {
    /// For each channel, the mean square of the steps in the quiet rows.
    usual: Vec<f32>,
    /// For each row, each channel's largest step.
    peaks: Vec<Vec<f32>>,
}

impl StepSizes {
    fn of(overscan: &Block<'_>) -> Self {
        let channels = &overscan.layout.channels;
        let mut row_of_steps = Buffer::zeros(overscan.layout.length);
        let mut mean_squares = vec![Vec::new(); channels.len()];
        let mut peaks = vec![Vec::new(); overscan.rows];
        for (row, peaks) in peaks.iter_mut().enumerate() {
            for (at, channel) in channels.iter().enumerate() {
                let out = row_of_steps[channel.slots.clone()].iter_mut();
                out.zip(steps::of(overscan.channel(row, at))).for_each(|(out, step)| *out = step);
                let (power, peak) = power_and_peak(&row_of_steps[channel.padded()]);
                if overscan.valid(row, at) > 1 {
                    mean_squares[at].push(power / (overscan.valid(row, at) - 1) as f32);
                }
                peaks.push(peak);
            }
        }
        let usual =
            mean_squares.into_iter().map(|rows| quantile(rows, SHARE_OF_QUIET_ROWS)).collect();
        Self { usual, peaks }
    }
}

/// Rows that are spread evenly over a frame, as a frame.
struct SpreadRows<'a>(&'a dyn Frame);

impl Frame for SpreadRows<'_> {
    fn extent(&self) -> Extent {
        let extent = self.0.extent();
        Extent { rows: extent.rows.min(ROWS_SAMPLED_FOR_TRAILS), ..extent }
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.extent().check(image, &rows, &columns, out.len())?;
        for (row, out) in rows.zip(out.chunks_exact_mut(columns.len().max(1))) {
            let row = row * self.0.extent().rows / self.extent().rows;
            self.0.read(image, row..row + 1, columns.clone(), out)?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use ndarray::{Array3, s};

    use super::*;
    use crate::block::by_hand::{SPACING, overscan_layout, white_noise, zigzag};

    const SHAPE: (usize, usize, usize) = (2, 128, 110);

    /// Puts charge that leaps by 2·`height` from one packet to the next into the first packets of some rows.
    fn add_trail(pixels: &mut Array3<f64>, rows: Range<usize>, packets: usize, height: f64) {
        for stage in 0..2 {
            let first = 10 + stage * SPACING;
            let mut trail =
                pixels.slice_mut(s![stage..=stage, rows.clone(), first..first + packets]);
            trail += &(height * zigzag(trail.dim()));
        }
    }

    /// The rows that are masked when these are a block.
    fn masked(pixels: &Array3<f64>, rows: Range<usize>) -> Vec<usize> {
        let layout = overscan_layout(2, SHAPE.2);
        let mut block = Block::new(&layout);
        block.load(pixels, rows.clone()).unwrap();
        Trails::new(pixels, &layout).unwrap().mask(&mut block);
        rows.clone().filter(|row| block.valid(row - rows.start, 0) == 0).collect()
    }

    #[test]
    fn a_trail_takes_its_row_and_a_short_track_does_not() {
        let mut pixels = white_noise(SHAPE, 1.0, 1);
        add_trail(&mut pixels, 3..4, 20, 30.0);
        add_trail(&mut pixels, 5..6, 8, 30.0);
        assert_eq!(masked(&pixels, 0..32), [3]);
    }

    #[test]
    fn single_electrons_make_no_trail_however_low_the_noise() {
        let mut pixels = white_noise(SHAPE, 0.01, 1);
        add_trail(&mut pixels, 3..4, 90, 1.4);
        add_trail(&mut pixels, 5..6, 90, 1.6);
        assert_eq!(masked(&pixels, 0..32), [5]);
    }

    #[test]
    fn a_block_full_of_trails_is_held_against_the_frame_and_a_noisier_one_is_not() {
        let mut pixels = white_noise(SHAPE, 1.0, 1);
        add_trail(&mut pixels, 0..32, 90, 5.0);
        pixels.slice_mut(s![.., 32..64, ..]).mapv_inplace(|pixel| 5.0 * pixel);
        assert_eq!(masked(&pixels, 0..32), Vec::from_iter(0..32));
        assert!(masked(&pixels, 32..64).is_empty());
    }
}
