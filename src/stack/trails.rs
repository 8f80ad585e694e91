//! Finding the rows whose overscan lies under a trail, such as a saturated star leaves.
//!
//! The cleaning seeks outliers from a baseline, and a long or bright trail becomes part of that baseline.
//! But charge always has shot noise, which makes the [`steps`] between pixels large, whatever the trail's
//! shape and the row's offset. So such rows go before the cleaning, which then finds the fainter ones.

use std::ops::Range;

use super::steps;
use crate::block::{Block, Layout};
use crate::clean::quantile;
use crate::error::Result;
use crate::frame::{Extent, Frame};
use crate::geometry::Image;
use crate::simd::{Buffer, power_and_peak};

/// The share of the rows that must be free of trails, in a block or else in the frame. They show what is
/// usual.
const QUIET_ROWS: f64 = 0.25;
/// The rows that are read to tell what is usual in the frame. They give that share to 5 % of the rows.
const SAMPLED_ROWS: usize = 64;
/// A step is large from so many times the usual rms. Gaussian noise makes one step in 370 so large.
const LARGE_STEP: f32 = 3.0;
/// It must also be more than the electrons that spurious charge puts into a packet at once.
const FEW_ELECTRONS: f32 = 3.0;
/// The share of a row's steps, and their number, from which large ones are a trail. A track makes fewer,
/// and costs only a patch.
const TRAIL_SHARE: f32 = 0.15;
const TRAIL_STEPS: usize = 8;

/// Finds the trails of one frame.
pub(super) struct Trails {
    /// For each channel, the mean square of the steps in the frame's quiet rows.
    usual: Vec<f32>,
}

impl Trails {
    pub fn new(frame: &dyn Frame, overscan: &Layout) -> Result<Self> {
        let (sample, mut block) = (Sample(frame), Block::new(overscan));
        block.load(&sample, 0..sample.extent().rows)?;
        Ok(Self { usual: StepSizes::of(&block).usual })
    }

    /// Masks their rows in a block of overscan that has just been loaded.
    pub fn mask(&self, overscan: &mut Block<'_>) {
        let StepSizes { usual, peaks } = StepSizes::of(overscan);
        // The read noise may change along the frame, so a block's own quiet rows are the better guide.
        let usual = if self.cover(overscan, &usual) { &self.usual } else { &usual };
        let limit = |mean_square: &f32| (LARGE_STEP * mean_square.sqrt()).max(FEW_ELECTRONS);
        let limits = Vec::from_iter(usual.iter().map(limit));

        for (row, peaks) in peaks.iter().enumerate() {
            let large_in = |at: usize| {
                steps::of(overscan.channel(row, at)).filter(|step| step.abs() > limits[at]).count()
            };
            let channels = 0..limits.len();
            let large: usize =
                channels.clone().filter(|&at| peaks[at] > limits[at]).map(large_in).sum();
            let pixels: usize = channels.map(|at| overscan.valid(row, at)).sum();
            if large >= TRAIL_STEPS && large as f32 > TRAIL_SHARE * pixels as f32 {
                overscan.mask_row(row);
            }
        }
    }

    /// Whether trails cover even the quiet rows of a block, whose steps have these mean squares. They do
    /// if charge adds more to those steps than the frame's usual ones hold in all.
    fn cover(&self, overscan: &Block<'_>, mean_squares: &[f32]) -> bool {
        let mean = |values: &[f32]| values.iter().sum::<f32>() / values.len() as f32;
        let of_frame = mean(&self.usual);
        let shot_noise = |row: usize| {
            let charge = steps::charge_in_row(overscan, row)? * overscan.layout.transfers(0);
            Some(2.0 * charge as f32)
        };
        mean(mean_squares) - of_frame > of_frame
            && quantile((0..overscan.rows).filter_map(shot_noise), QUIET_ROWS) > of_frame
    }
}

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
        let usual = mean_squares.into_iter().map(|rows| quantile(rows, QUIET_ROWS)).collect();
        Self { usual, peaks }
    }
}

/// Rows that are spread evenly over a frame, as a frame.
struct Sample<'a>(&'a dyn Frame);

impl Frame for Sample<'_> {
    fn extent(&self) -> Extent {
        let extent = self.0.extent();
        Extent { rows: extent.rows.min(SAMPLED_ROWS), ..extent }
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
