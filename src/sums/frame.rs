//! The regions of a frame together.

use super::covariances::Covariances;
use super::region::RegionSums;
use super::totals::Totals;
use crate::covariance::Region;
use crate::discover::{KeptSurvey, MisplacedPeak};
use crate::error::{Error, Result};
use crate::merge::Merge;
use crate::settings::Settings;

/// The sums of a frame, of a part of one, or with [`Totals`] of many.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct FrameSums<C = Covariances> {
    /// Of the widest frame.
    pub columns: usize,
    pub overscan: RegionSums<C>,
    /// Only if dark current is wanted.
    pub active: Option<RegionSums<C>>,
    /// What the cabling check found. That needs pixels, so it cannot wait until the sums are solved.
    pub misplaced_peak: Option<MisplacedPeak>,
    /// What that check saw in frames with no clear peak.
    pub survey: KeptSurvey,
}

impl FrameSums {
    /// The sums of a frame to which no more rows are added.
    pub fn close(&self, settings: &Settings) -> Result<FrameSums<Totals>> {
        let close = |(sums, region): (&RegionSums, Region)| {
            Ok::<_, Error>(sums.close(&region.layout_for(self.columns)?))
        };
        Ok(FrameSums {
            columns: self.columns,
            overscan: close((&self.overscan, settings.overscan()))?,
            active: self.active.as_ref().zip(settings.active()).map(close).transpose()?,
            misplaced_peak: self.misplaced_peak.clone(),
            survey: self.survey.clone(),
        })
    }
}

impl<C: Merge> Merge for FrameSums<C> {
    fn merge(&mut self, other: &Self) {
        self.columns = self.columns.max(other.columns);
        self.overscan.merge(&other.overscan);
        self.active.merge(&other.active);
        self.survey.merge(&other.survey);
        let peaks = self.misplaced_peak.take().into_iter().chain(other.misplaced_peak.clone());
        self.misplaced_peak = peaks.max_by(|a, b| a.significance.total_cmp(&b.significance));
    }
}
