//! The histogram itself.

use super::average::Average;
use super::report::Method;
use crate::covariance::Region;
use crate::error::{Error, Result};
use crate::frame::Frame;

/// The histogram of the stage-averaged image, in electrons from its mean.
///
/// Each entry is one charge packet, averaged over the amplifiers that are not excluded. It takes
/// the packets that lie in the window of every one of them, and are valid in all.
#[derive(Debug, Clone, PartialEq)]
pub struct Histogram {
    pub(super) start: f64,
    /// Of a fine bin.
    pub(super) width: f64,
    pub(super) fine: Vec<u64>,
    /// Of each stage in the average.
    pub(super) transfers: Vec<f64>,
    /// The variance that spreading the converter's counts has added.
    pub(super) dither: f64,
    invalid: u64,
    outliers: u64,
}

impl Histogram {
    /// Counts a region of the overscan, in two passes and in memory that does not grow with the
    /// rows. `bins` are those of [`Method::ChiSquare`]; 100 serve unless electrons are resolved
    /// and many. They span the packets, but no more than 8 standard deviations below the mean, or
    /// 8 and 4 e⁻ above.
    ///
    /// # Errors
    /// [`Error::Setting`] unless `bins` is 10 to 10 000 and the region lies in the overscan;
    /// [`Error::EmptyWindow`] if the stages share no packet; [`Error::TooLittleData`] for a dead
    /// amplifier or under 100 valid packets; and those of [`Region::covariances`].
    pub fn measure(region: &Region, frame: &(impl Frame + ?Sized), bins: usize) -> Result<Self> {
        if !(10..=10_000).contains(&bins) {
            return Err(Error::setting("bins", format!("must be 10 to 10000, not {bins}")));
        }
        let average = Average::new(region, &frame)?;
        let first = average.first_pass()?;
        let (valid, mean) = (first.moments.count as u64, first.moments.mean_x);
        let Some(variance) = first.moments.living_variance().filter(|_| valid >= 100) else {
            return Err(Error::too_little_data(format!(
                "a histogram needs 100 packets that differ and are valid in every stage, and {valid} are valid: use more rows or columns"
            )));
        };
        let spread = variance.sqrt();
        let start = (first.lowest - mean - spread).max(-8.0 * spread);
        // The place of one electron is in range even if it is empty: that too is a measurement.
        let end = (first.highest - mean + spread).min(8.0 * spread + 4.0).max(1.0 + 4.0 * spread);
        let bins = bins * Method::ChiSquare.merged();
        let width = (end - start) / bins as f64;
        let fine = average.count(mean + start, width, bins, &first.steps)?;
        let stages = first.steps.len() as f64;
        Ok(Self {
            start,
            width,
            transfers: average.transfers(),
            dither: first.steps.iter().map(|step| (step / stages).powi(2) / 12.0).sum(),
            invalid: average.packets().saturating_sub(valid),
            outliers: valid.saturating_sub(fine.iter().sum()),
            fine,
        })
    }

    /// The edges of a method's bins, in e⁻ from the mean: one more than there are bins.
    pub fn edges(&self, method: Method) -> Vec<f64> {
        let edges = (0..=self.fine.len()).step_by(method.merged());
        edges.map(|edge| self.start + edge as f64 * self.width).collect()
    }

    /// The packets in each of a method's bins.
    pub fn counts(&self, method: Method) -> Vec<u64> {
        method.merge(&self.fine)
    }

    /// The packets in all bins.
    pub fn packets(&self) -> u64 {
        self.fine.iter().sum()
    }

    /// The packets that were left out because a stage's pixel was not a measurement.
    pub fn invalid(&self) -> u64 {
        self.invalid
    }

    /// The valid packets that lie beyond the bins.
    pub fn outliers(&self) -> u64 {
        self.outliers
    }
}
