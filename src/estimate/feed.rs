//! Rows as they arrive.

use ndarray::{Array3, s};

use super::report::Estimate;
use super::sums::Sums;
use crate::block::BLOCK_ROWS;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::Image;
use crate::settings::Settings;

/// Takes the rows of one readout in order, any number at a time. It holds one block of them,
/// and gives the digits that the whole frame would.
///
/// Misplaced images are sought in the first block alone, which takes more charge to show
/// them. Check the settings once on a whole frame, with [`Estimator::estimate`](crate::Estimator::estimate).
///
/// ```
/// use masccd_cov::{Estimator, ndarray::Axis, simulate::Simulation};
///
/// let frame = Simulation::paper().rows(300).frame(1)?;
/// let (estimator, pixels) = (Estimator::new(frame.sensor()), frame.to_array::<f32>()?);
/// let mut feed = estimator.feed(900)?;
/// for row in pixels.axis_chunks_iter(Axis(1), 1) {
///     feed.push(&row)?;
/// }
/// assert_eq!(feed.estimate()?, estimator.estimate(&pixels)?);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Feed {
    /// Of the complete blocks, which end at `first_waiting`.
    sums: Sums,
    first_waiting: usize,
    waiting: usize,
    buffer: Array3<f64>,
}

impl Feed {
    pub(super) fn new(settings: &Settings, columns: usize) -> Result<Self> {
        settings.overscan().layout_for(columns)?;
        let buffer = Array3::zeros((settings.sensor.amplifiers().len(), BLOCK_ROWS, columns));
        let sums = Sums::measure(settings, &buffer.slice(s![.., ..0, ..]), 0)?;
        Ok(Self { sums, first_waiting: 0, waiting: 0, buffer })
    }

    /// Adds the next rows: a frame of (images, any number of rows, columns). One row of
    /// (images, columns) becomes that by `row.insert_axis(Axis(1))`.
    ///
    /// **It blocks.** Most calls only copy their rows, but the one that completes a block of [`BLOCK_ROWS`] measures
    /// that block, which takes as long as an estimate of so many rows. Do not call it from a thread that must not
    /// wait; the example `readout` puts a queue between the two.
    ///
    /// **It uses `rayon`,** as every method here does, and so starts the global pool with a thread for each core. To
    /// avoid that, make and use the feed within `ThreadPool::install` of a pool of your own.
    ///
    /// **Lost samples are NaN,** in their own places, or hidden by a [`Masked`](crate::frame::Masked) frame if the
    /// pixels are whole numbers. Push a lost row as NaN too. Never fill a gap with zeros, which count as readings, and
    /// never close it, which moves the later samples to other columns.
    ///
    /// # Errors
    /// [`Error::Shape`] for other images or columns, or whatever reading the rows gives.
    /// [`rows`](Self::rows) then tells how many were taken.
    pub fn push(&mut self, rows: &(impl Frame + ?Sized)) -> Result<()> {
        let (extent, (images, _, columns)) = (rows.extent(), self.buffer.dim());
        if (extent.images, extent.columns) != (images, columns) {
            return Err(Error::shape(format!(
                "the rows are {extent}, but the feed takes {images} images of {columns} columns"
            )));
        }
        let mut taken = 0;
        while taken < extent.rows {
            let room = self.sums.settings.grid().rest(self.rows());
            let count = room.min(extent.rows - taken);
            for (index, mut image) in self.buffer.outer_iter_mut().enumerate() {
                let image = image.as_slice_mut().expect("the buffer is in standard layout");
                let out = &mut image[self.waiting * columns..][..count * columns];
                rows.read(Image::from_index(index), taken..taken + count, 0..columns, out)?;
            }
            taken += count;
            self.waiting += count;
            if count == room {
                self.sums.absorb(&self.measure_waiting()?)?;
                (self.first_waiting, self.waiting) = (self.rows(), 0);
            }
        }
        Ok(())
    }

    /// The rows taken so far.
    pub fn rows(&self) -> usize {
        self.first_waiting + self.waiting
    }

    /// The sums of all rows so far. The feed can go on.
    ///
    /// # Errors
    /// As [`Estimator::measure_part`](crate::Estimator::measure_part).
    pub fn sums(&self) -> Result<Sums> {
        self.sums.clone().join(&self.measure_waiting()?)
    }

    /// The estimate from all rows so far. The feed can go on.
    ///
    /// Each call measures the unfinished block again, so ask every hundred rows or so. Under 20
    /// rows the error is itself too uncertain to stop on, and a warning says so.
    ///
    /// # Errors
    /// As [`Sums::estimate`]: [`Error::TooLittleData`] while there are under 3 rows to clean.
    pub fn estimate(&self) -> Result<Estimate> {
        self.sums()?.estimate()
    }

    fn measure_waiting(&self) -> Result<Sums> {
        let waiting = self.buffer.slice(s![.., ..self.waiting, ..]);
        Sums::measure(&self.sums.settings, &waiting, self.first_waiting)?
            .check_readout(&waiting, self.first_waiting)
    }
}
