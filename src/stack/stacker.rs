//! The settings of a stack, and the ways to run it.

use std::fmt;
use std::ops::Range;

use ndarray::{Array2, s};
use rayon::prelude::*;

use super::budget::{NoiseBudget, Variances};
use super::check::Check;
use super::overscan::Overscan;
use super::sum::{Sum, whole_rows};
use crate::block::{Block, Grid, Joined};
use crate::clean::{Cleaner, Ground, Recipe};
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Estimator};
use crate::frame::Frame;
use crate::geometry::{Sensor, Span};
use crate::measurement::Measurement;
use crate::merge::Merge;
use crate::simd::add_scaled;

/// The rows that a block's noise is taken from, at least.
const LEAST_ROWS: usize = 64;
/// The share of the rows from which columns that held other charge are kept out of all offsets.
const CUT_ROWS: f64 = 0.03;

/// Stacks the readouts of one sensor. The result has the same digits on any number of threads.
///
/// The frame is [estimated](Estimator::estimate) first, for its spurious charge and its warnings, and is
/// then read again.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Stacker {
    estimator: Estimator,
}

/// A whole stacked image.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Stacked {
    /// As in [`StackedRows`].
    pub image: Array2<f32>,
    /// As in [`StackedRows`].
    pub uncertainty: Array2<f32>,
    /// Its noise, and what may be wrong with it.
    pub report: StackReport,
}

/// Some rows of a stacked image, with as many columns as one amplifier's image has.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct StackedRows {
    /// The first of them, from 0.
    pub first_row: usize,
    /// In e⁻ above the overscan. Column n holds the packet that stage 1 records in column n. A packet with
    /// no valid reading is NaN.
    pub image: Array2<f32>,
    /// Each pixel's read noise in e⁻ rms, with no shot noise in it.
    pub uncertainty: Array2<f32>,
}

/// What is known of a stacked image. It prints as a report.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct StackReport {
    /// What the noise of an active pixel is made of.
    pub noise: NoiseBudget,
    /// In e⁻ per pixel per transfer.
    pub spurious_charge: Measurement,
    /// The pixels that are NaN.
    pub blank: u64,
    /// Those of the frame's [estimate](Estimate::warnings).
    pub warnings: Vec<String>,
    /// Those of its [notes](Estimate::notes).
    pub notes: Vec<String>,
}

impl fmt::Display for StackReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\nspurious charge  {} e⁻/pixel/transfer", self.noise, self.spurious_charge)?;
        if self.blank > 0 {
            write!(
                f,
                "\nblank            {} pixels have no valid reading, and are NaN",
                self.blank
            )?;
        }
        self.warnings
            .iter()
            .try_for_each(|warning| write!(f, "\nwarning: in the overscan, {warning}"))?;
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

impl Stacker {
    /// Takes the offsets and the noise from the whole overscan.
    pub fn new(sensor: &Sensor) -> Self {
        Self { estimator: Estimator::new(sensor) }
    }

    /// Takes them from these packets of it, as [`Estimator::overscan_columns`] does.
    pub fn overscan_columns(self, columns: impl Into<Span>) -> Self {
        Self { estimator: self.estimator.overscan_columns(columns) }
    }

    /// Stacks a frame into arrays.
    ///
    /// # Errors
    /// As [`stack_rows`](Self::stack_rows).
    pub fn stack(&self, frame: &(impl Frame + ?Sized)) -> Result<Stacked> {
        let (shape, mut planes) = ((frame.extent().rows, frame.extent().columns), None);
        let report = self.stack_rows(frame, |rows| {
            let [image, uncertainty] =
                planes.get_or_insert_with(|| [(); 2].map(|()| Array2::zeros(shape)));
            let place = s![rows.first_row..rows.first_row + rows.image.nrows(), ..];
            image.slice_mut(place).assign(&rows.image);
            uncertainty.slice_mut(place).assign(&rows.uncertainty);
            Ok(())
        })?;
        let [image, uncertainty] = planes.unwrap_or_default();
        Ok(Stacked { image, uncertainty, report })
    }

    /// Hands the rows to `take` in order, a block at a time, so memory does not grow with them.
    ///
    /// # Errors
    /// Those of [`Estimator::estimate`] and of `take`; [`Error::TooLittleData`] if no active pixel has
    /// a reading.
    pub fn stack_rows(
        &self,
        frame: &(impl Frame + ?Sized),
        mut take: impl FnMut(StackedRows) -> Result<()>,
    ) -> Result<StackReport> {
        let (estimate, extent) = (self.estimator.estimate(frame)?, frame.extent());
        let (sensor, region) =
            (&self.estimator.settings.sensor, self.estimator.settings.overscan());
        let mut dark = region.layout(extent)?;
        // Saturated pixels are masked as the whole rows are loaded.
        dark.saturation = f64::INFINITY;
        let charge = estimate.spurious_charge.value.max(0.0);
        let overscan = Overscan {
            layout: &dark,
            cleaner: Cleaner::new(&dark, Recipe::Full, Ground::Even),
            cut: cut_columns(&estimate),
            charges: (0..dark.channels.len()).map(|at| charge * dark.transfers(at)).collect(),
        };
        let layout = whole_rows(sensor, &dark, extent.columns);
        let joined = dark.row_break.clone().map(|gap| Joined { frame: &frame, gap });
        let pixels = joined.as_ref().map_or(&frame as &dyn Frame, |joined| joined);
        let mut buffers = Vec::from_iter(
            (0..rayon::current_num_threads()).map(|_| [&layout, &dark].map(Block::new)),
        );
        let (mut blocks, mut variances, mut blank) =
            (Grid::through(0).blocks(0..extent.rows).peekable(), Variances::default(), 0);
        while blocks.peek().is_some() {
            let batch = Vec::from_iter(buffers.iter_mut().zip(blocks.by_ref()));
            let stack = |(block, rows)| {
                stack_block(
                    (pixels, rows, extent.columns),
                    block,
                    &overscan,
                    estimate.spurious_charge,
                )
            };
            for result in batch.into_par_iter().map(stack).collect::<Vec<_>>() {
                let (rows, own) = result?;
                variances.merge(&own);
                blank += rows.image.iter().filter(|pixel| pixel.is_nan()).count() as u64;
                take(rows)?;
            }
        }
        let Estimate { spurious_charge, warnings, notes, .. } = estimate;
        let none = || {
            Error::too_little_data("no active pixel is read by an amplifier that has an overscan")
        };
        Ok(StackReport {
            noise: variances.budget(charge).ok_or_else(none)?,
            spurious_charge,
            blank,
            warnings,
            notes,
        })
    }
}

fn cut_columns(estimate: &Estimate) -> Vec<Range<isize>> {
    let cut = estimate
        .diagnostics
        .profile
        .iter()
        .filter(|bin| bin.cut_rows as f64 > CUT_ROWS * estimate.rows as f64);
    cut.map(|bin| bin.column as isize..(bin.column + bin.width) as isize).collect()
}

/// The image has so many `columns`. The frame has more if its rows are joined.
fn stack_block(
    (frame, rows, columns): (&dyn Frame, Range<usize>, usize),
    [block, clean]: &mut [Block<'_>; 2],
    overscan: &Overscan<'_>,
    charge: Measurement,
) -> Result<(StackedRows, Variances)> {
    let (layout, extent) = (block.layout, frame.extent());
    // A short last block borrows rows from the one before it.
    let first = rows.start.min(rows.end.saturating_sub(LEAST_ROWS));
    // A joined row takes its two offsets from the rows beside it too.
    let margin = usize::from(overscan.layout.row_break.is_some());
    let first = first.saturating_sub(margin);
    block.load(frame, first..extent.rows.min(rows.end + margin))?;
    let width = layout.channels[0].window.len();
    let noise = overscan.subtract(block, clean, extent)?;
    let mut planes = [(); 2].map(|()| vec![f32::NAN; block.rows * width]);
    let mut sums = Variances::default();
    if let Some(sum) = Sum::new(layout, &noise) {
        let mut found = sum.of(block);
        let Check { share, excess } = Check::of(&found, &sum, clean, charge);
        add_scaled(&mut found.means, share as f32, &found.corrections);
        found
            .variances
            .iter_mut()
            .for_each(|variance| *variance = (*variance + excess as f32).sqrt());
        planes = [found.means, found.variances];
        sums = Variances::of(layout, &sum, &noise, rows.len() as f64);
        sums.read += excess * sums.pixels;
    }
    let [image, uncertainty] = planes.map(|plane| {
        let plane = Array2::from_shape_vec((block.rows, width), plane);
        let plane = plane.expect("the plane has these rows");
        match plane.dim() == (rows.len(), columns) {
            true => plane,
            false => plane.slice(s![rows.start - first..rows.end - first, ..columns]).to_owned(),
        }
    });
    Ok((StackedRows { first_row: rows.start, image, uncertainty }, sums))
}
