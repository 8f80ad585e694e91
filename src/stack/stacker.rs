//! The settings of a stack, and the ways to run it.

use std::ops::Range;

use log::debug;
use ndarray::{Array2, s};

use super::block::{Blocks, Buffers};
use super::least_squares::whole_rows;
use super::overscan::Overscan;
use super::report::{StackFindings, StackReport, Stacked, StackedRows};
use super::thresholds::{LEAST_ROWS_FOR_NOISE, MOST_BLOCK_PIXELS, SHARE_OF_ROWS_CUT};
use super::trails::Trails;
use crate::block::{BLOCK_ROWS, Channel, Joined, Layout};
use crate::calibrate::Calibration;
use crate::clean::{Cleaner, Ground, Recipe};
#[cfg(doc)]
use crate::error::Error;
use crate::error::Result;
use crate::estimate::{Estimate, Estimator};
use crate::frame::{Frame, Tally};
use crate::geometry::{Sensor, Span};
use crate::measurement::Measurement;
use crate::merge::Merge;
use crate::parallel;

/// Stacks the readouts of one sensor. The result has the same digits on any number of threads.
///
/// The frame is [estimated](Estimator::estimate) first, for its spurious charge and its warnings, and is
/// then read again.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Stacker {
    estimator: Estimator,
    /// The relative standard error of the gains.
    gain_error: f64,
}

impl Stacker {
    /// Takes the offsets and the noise from the whole overscan.
    pub fn new(sensor: &Sensor) -> Self {
        Self { estimator: Estimator::new(sensor), gain_error: 0.0 }
    }

    /// Takes them from these packets of it, as [`Estimator::overscan_columns`] does.
    pub fn overscan_columns(self, columns: impl Into<Span>) -> Self {
        Self { estimator: self.estimator.overscan_columns(columns), ..self }
    }

    /// Adds the error of a calibration's gains to that of the report's spurious charge.
    #[doc(hidden)]
    pub fn gains_of(self, calibration: &Calibration) -> Self {
        Self { gain_error: calibration.relative_gain_error(), ..self }
    }

    /// Stacks a frame into arrays.
    ///
    /// # Errors
    /// As [`stack_rows`](Self::stack_rows).
    pub fn stack(&self, frame: &(impl Frame + ?Sized)) -> Result<Stacked> {
        let shape = (frame.extent().rows, frame.extent().columns);
        let (mut image, mut uncertainty, mut mask) = Default::default();
        let report = self.stack_rows(frame, |rows| {
            // Only now is the frame known to have a sane size.
            if rows.first_row == 0 {
                image = Array2::zeros(shape);
                uncertainty = Array2::zeros(shape);
                mask = Array2::default(shape);
            }
            let place = s![rows.first_row..rows.first_row + rows.image.nrows(), ..];
            image.slice_mut(place).assign(&rows.image);
            uncertainty.slice_mut(place).assign(&rows.uncertainty);
            mask.slice_mut(place).assign(&rows.mask);
            Ok(())
        })?;
        Ok(Stacked { image, uncertainty, mask, report })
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
        let estimate = self.estimator.estimate(frame)?;
        let (sensor, extent) = (&self.estimator.settings.sensor, frame.extent());
        let mut dark = self.estimator.settings.overscan().layout(extent)?;
        // Saturated pixels are masked as the whole rows are loaded.
        dark.saturation = f64::INFINITY;
        let joined = dark.row_break.clone().map(|gap| Joined { frame: &frame, gap });
        let rows_as_stacked = joined.as_ref().map_or(&frame as &dyn Frame, |joined| joined);
        let overscan = Overscan {
            layout: &dark,
            cleaner: Cleaner::new(&dark, Recipe::Full, Ground::Even),
            cut: cut_columns(&estimate),
            trails: Trails::new(rows_as_stacked, &dark)?,
            spurious_charge: estimate.spurious_charge,
        };
        let layout = whole_rows(sensor, &dark, extent.columns);
        // A level that the user gives takes the place of those that the frame states.
        let stated = |channel: &Channel| match sensor.saturation() {
            Some(_) => None,
            None => frame.saturation_level(channel.amplifier.image()),
        };
        let blocks = Blocks {
            frame: rows_as_stacked,
            columns: extent.columns,
            overscan,
            saturation: layout.channels.iter().map(stated).collect(),
        };
        let tally = Tally::begin(frame.watched_by(), "rows stacked", extent.rows);
        let mut take = |rows: StackedRows| tally.count(rows.image.nrows(), || take(rows));
        let mut report = stack_in_order(&blocks, &layout, &mut take)?.report(estimate)?;
        // The charge goes as the inverse square of the gain.
        let Measurement { value, standard_error } = &mut report.spurious_charge;
        *standard_error = standard_error.hypot(2.0 * self.gain_error * *value);
        Ok(report)
    }
}

/// Stacks one block on each thread at a time, and hands them to `take` in order. The windows of the `layout`
/// are whole rows.
fn stack_in_order(
    blocks: &Blocks<'_>,
    layout: &Layout,
    mut take: impl FnMut(StackedRows) -> Result<()>,
) -> Result<StackFindings> {
    let threads = 0..rayon::current_num_threads();
    let mut buffers = Vec::from_iter(threads.map(|_| Buffers::new(layout, blocks.overscan.layout)));
    let (rows, height) = (blocks.frame.extent().rows, block_rows(layout));
    let mut to_do =
        (0..rows).step_by(height).map(|first| first..rows.min(first + height)).peekable();
    let mut findings = StackFindings::default();
    while to_do.peek().is_some() {
        let batch = buffers.iter_mut().zip(to_do.by_ref());
        for result in parallel::map(batch, |(buffers, rows)| blocks.stack(rows, buffers)) {
            let (rows, mut found) = result?;
            found.count_pixels(&rows);
            findings.merge(&found);
            take(rows)?;
        }
    }
    Ok(findings)
}

/// Wide rows make shorter blocks, to bound the memory.
fn block_rows(layout: &Layout) -> usize {
    let fitting = (MOST_BLOCK_PIXELS / layout.length).clamp(LEAST_ROWS_FOR_NOISE, BLOCK_ROWS);
    1 << fitting.ilog2()
}

/// The columns in which the estimate found other charge often enough to keep them out of all offsets.
fn cut_columns(estimate: &Estimate) -> Vec<Range<isize>> {
    let mut cut = Vec::new();
    for bin in &estimate.diagnostics.profile {
        if bin.cut_rows as f64 > SHARE_OF_ROWS_CUT * estimate.rows as f64 {
            let columns = bin.column as isize..(bin.column + bin.width) as isize;
            debug!(
                "columns {columns:?}: they stay out of all offsets, since {} of {} rows held other charge there",
                bin.cut_rows, estimate.rows
            );
            cut.push(columns);
        }
    }
    cut
}
