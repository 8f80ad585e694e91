//! The regions of a frame together.

use super::covariances::Covariances;
use super::readout::ReadoutFindings;
use super::region::RegionSums;
use super::totals::Totals;
use crate::covariance::Region;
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
    pub readout: ReadoutFindings,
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
            readout: self.readout.clone(),
        })
    }
}

impl<C: Merge> Merge for FrameSums<C> {
    fn merge(&mut self, other: &Self) {
        self.columns = self.columns.max(other.columns);
        self.overscan.merge(&other.overscan);
        self.active.merge(&other.active);
        self.readout.merge(&other.readout);
    }
}
