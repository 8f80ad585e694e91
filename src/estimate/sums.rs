//! What is kept of a frame, or of a part of one.

use std::ops::Range;

use super::measure::{Closed, RegionSums, Totals, measure_region, second_look};
use super::options::Weighting;
use super::report::Estimate;
use super::settings::Settings;
use super::solve;
use crate::covariance::Region;
use crate::discover::Elsewhere;
use crate::error::{Error, Result};
use crate::frame::Frame;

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
    pub(super) settings: Settings,
    pub(super) columns: usize,
    /// The rows of the frame that were seen, in order and apart.
    pub(super) seen: Vec<Range<usize>>,
    pub(super) overscan: RegionSums,
    pub(super) active: Option<RegionSums>,
    /// Where a second look found the peak.
    pub(super) elsewhere: Option<Elsewhere>,
}

impl Sums {
    pub(super) fn measure(settings: &Settings, part: &dyn Frame, first_row: usize) -> Result<Self> {
        let measure = |region: Region| measure_region(settings, &region, part, first_row);
        let overscan = measure(settings.overscan())?;
        let active = settings.active().map(measure).transpose()?;
        let extent = part.extent();
        let rows = first_row..first_row + extent.rows;
        // One part of each frame is searched for a misplaced peak: that with the first chosen row.
        let mut elsewhere = None;
        let chosen = settings.rows.within(rows.end);
        if !chosen.is_empty() && rows.contains(&chosen.start) {
            let region = settings.overscan().rows(chosen.start - first_row..chosen.end - first_row);
            let layout = region.layout_for(extent.columns)?;
            let totals = Totals::close(&overscan, &layout);
            elsewhere = second_look(settings, (&totals, &layout), &region, part)?;
        }
        Ok(Self {
            settings: settings.clone(),
            columns: extent.columns,
            seen: Some(rows).filter(|rows| !rows.is_empty()).into_iter().collect(),
            overscan,
            active,
            elsewhere,
        })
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
        if self.columns != other.columns {
            return Err(Error::incompatible(format!(
                "they come from frames of {} and of {} columns",
                self.columns, other.columns
            )));
        }
        self.seen = union(&self.seen, &other.seen)?;
        self.overscan.merge(&other.overscan);
        if let (Some(mine), Some(theirs)) = (&mut self.active, &other.active) {
            mine.merge(theirs);
        }
        Elsewhere::keep_clearer(&mut self.elsewhere, &other.elsewhere);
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
        solve::estimate(&self.settings, weights, &self.close()?)
    }

    pub(super) fn close(&self) -> Result<Closed> {
        let close = |sums, region: Region| {
            Ok::<_, Error>(Totals::close(sums, &region.layout_for(self.columns)?))
        };
        let active = self.active.as_ref().zip(self.settings.active());
        Ok(Closed {
            columns: self.columns,
            elsewhere: self.elsewhere.clone(),
            overscan: close(&self.overscan, self.settings.overscan())?,
            active: active.map(|(sums, region)| close(sums, region)).transpose()?,
        })
    }
}

fn union(a: &[Range<usize>], b: &[Range<usize>]) -> Result<Vec<Range<usize>>> {
    let mut all = [a, b].concat();
    all.sort_by_key(|rows| rows.start);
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
