//! What is kept of a frame, or of a part of one.

use std::ops::Range;

use super::readout;
use super::report::Estimate;
use super::summary;
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::merge::Merge;
use crate::options::Weighting;
use crate::settings::Settings;
use crate::sigma::Sigma;
use crate::sorting::Order;
use crate::sums::{FrameSums, ReadoutFindings, measure, outline};

/// The sums of some rows of one frame: all that an estimate needs, in a size that does not grow
/// with the rows.
///
/// ```
/// use masccd_cov::{Estimator, ndarray::s, simulate::Simulation};
///
/// let frame = Simulation::paper().rows(400).frame(1)?;
/// let (estimator, pixels) = (Estimator::new(frame.sensor()), frame.to_array::<f32>()?);
/// let top = estimator.measure_part(&pixels.slice(s![.., ..256, ..]), 0)?;
/// let bottom = estimator.measure_part(&pixels.slice(s![.., 256.., ..]), 256)?;
/// assert_eq!(top.join(&bottom)?.estimate()?, estimator.estimate(&pixels)?);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Sums {
    pub(crate) settings: Settings,
    /// The rows of the frame that were seen, in order and apart.
    pub(crate) rows_seen: Vec<Range<usize>>,
    pub(crate) frame: FrameSums,
}

impl Sums {
    /// Measures the regions of some rows of a frame, and judges nothing.
    pub(super) fn measure(settings: &Settings, part: &dyn Frame, first_row: usize) -> Result<Self> {
        let measure = |region: Region| measure(settings, &region, part, first_row);
        let (overscan, outline) =
            rayon::join(|| measure(settings.overscan()), || outline(settings, part, first_row));
        let mut overscan = overscan?;
        overscan.profile.active = outline?;
        let active = settings.active().map(measure).transpose()?;
        let (rows, columns) = (first_row..first_row + part.extent().rows, part.extent().columns);
        Ok(Self {
            settings: settings.clone(),
            rows_seen: Vec::from_iter((!rows.is_empty()).then_some(rows)),
            frame: FrameSums { columns, overscan, active, readout: ReadoutFindings::default() },
        })
    }

    /// Adds what the check of the readout finds in the rows that were measured. It needs their pixels,
    /// so it cannot wait with the other checks until the sums are solved.
    pub(super) fn check_readout(mut self, part: &dyn Frame, first_row: usize) -> Result<Self> {
        let (settings, overscan) = (&self.settings, &self.frame.overscan);
        self.frame.readout =
            readout::of_part(settings, overscan, &settings.overscan(), part, first_row)?;
        Ok(self)
    }

    /// Adds other rows of the same frame, so that the means are those of all.
    ///
    /// Parts that are cut between [blocks](crate::covariance::BLOCK_ROWS) give the whole frame's
    /// result to rounding. So do any parts under the paper's corrections with optimal or simple weights.
    ///
    /// # Errors
    /// [`Error::Incompatible`] if the sensors, settings or widths differ, or a row is in both.
    pub fn join(mut self, other: &Self) -> Result<Self> {
        self.absorb(other).map(|()| self)
    }

    pub(super) fn absorb(&mut self, other: &Self) -> Result<()> {
        self.settings.check_alike(&other.settings, false)?;
        let (mine, theirs) = (self.frame.columns, other.frame.columns);
        if mine != theirs {
            let reason = format!("they come from frames of {mine} and of {theirs} columns");
            return Err(Error::incompatible(reason));
        }
        self.rows_seen = union(&self.rows_seen, &other.rows_seen)?;
        self.frame.merge(&other.frame);
        Ok(())
    }

    /// Solves them.
    ///
    /// # Errors
    /// [`Error::TooLittleData`] unless two amplifiers are alive and share valid pixels;
    /// [`Error::EmptyWindow`] if the noise phase is needed and no pair has one;
    /// [`Error::Numerical`] if Σ cannot be solved.
    pub fn estimate(&self) -> Result<Estimate> {
        self.estimate_with(self.settings.weights)
    }

    /// Solves them under other weights.
    ///
    /// # Errors
    /// As [`estimate`](Self::estimate), and [`Error::Setting`] for empirical weights where the
    /// scatter between rows was not measured.
    pub fn estimate_with(&self, weights: Weighting) -> Result<Estimate> {
        summary::estimate(&self.settings, weights, &self.frame.close(&self.settings)?)
    }

    /// Σ of the overscan's covariances, as it stands behind [`estimate`](Self::estimate): with that
    /// estimate's weights A, `AᵀΣA` is the square of its standard error. Unless simple weights were
    /// chosen, A are the optimal weights of this Σ.
    ///
    /// It is the [pixel model's](crate::sigma), for the noise and the charge that the frame shows.
    /// Where the error comes from the scatter between rows, as under [`Correction::Auto`](crate::Correction::Auto),
    /// the whole matrix is scaled to that error. Where [`Weighting::Empirical`] has had rows enough,
    /// it is that scatter itself, scaled by the allowance for fitting the weights to it.
    ///
    /// ```
    /// use masccd_cov::{Estimator, simulate::Simulation, weights::Weights};
    ///
    /// let frame = Simulation::paper().rows(100).frame(1)?;
    /// let sums = Estimator::new(frame.sensor()).measure(&frame)?;
    /// let (sigma, charge) = (sums.sigma()?, sums.estimate()?.spurious_charge);
    /// let weights = Weights::optimal(sigma.matrix.view(), sigma.distances.view())?;
    /// let error = weights.variance(sigma.matrix.view())?.sqrt();
    /// assert!((error / charge.standard_error - 1.0).abs() < 1e-9);
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`estimate`](Self::estimate).
    pub fn sigma(&self) -> Result<Sigma> {
        let totals = self.frame.close(&self.settings)?;
        summary::spurious_system(&self.settings, &totals)?.sigma(self.settings.weights)
    }
}

fn union(a: &[Range<usize>], b: &[Range<usize>]) -> Result<Vec<Range<usize>>> {
    let mut all = [a, b].concat();
    all.order_by_key(|rows| rows.start);
    let mut union: Vec<Range<usize>> = Vec::new();
    for rows in all {
        match union.last_mut() {
            Some(last) if rows.start < last.end => {
                return Err(Error::incompatible(format!(
                    "both hold row {}: parts of one frame are joined, and separate frames are pooled",
                    rows.start
                )));
            }
            Some(last) if rows.start == last.end => last.end = rows.end,
            _ => union.push(rows),
        }
    }
    Ok(union)
}
