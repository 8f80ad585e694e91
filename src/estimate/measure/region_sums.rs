//! All that is kept of one region of a frame.

use super::probe::Unremoved;
use super::scatter::Scatter;
use super::trend::Trend;
use crate::clean::{Findings, LaneFindings, Response};
use crate::covariance::Moments;
use crate::estimate::settings::Settings;

/// The pixels of one amplifier's window.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LaneSums {
    pub moments: Moments,
    pub invalid: u64,
    /// The farthest that a pixel lay from its neighbours' level, where outliers are kept.
    pub largest: f64,
    /// After cleaning: the degrees of freedom of `moments`.
    pub freedom: f64,
    /// After cleaning: the variance that counts for the products, times the pixels.
    pub working_squares: f64,
    pub findings: LaneFindings,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct RegionSums {
    pub rows: u64,
    pub lanes: Vec<LaneSums>,
    /// Cleaned blocks have spent their own means, and have none here.
    pub charge_phase: Vec<Moments>,
    /// Empty unless the correction needs it.
    pub noise_phase: Vec<Moments>,
    /// Empty unless the correction cleans.
    pub responses: Vec<Response>,
    pub scatter: Option<Scatter>,
    pub findings: Findings,
    pub unremoved: Unremoved,
    pub trend: Trend,
}

impl RegionSums {
    pub fn zeros(settings: &Settings) -> Self {
        let (lanes, pairs) = (settings.sensor.used().len(), settings.sensor.pairs().len());
        let pairs_if = |needed: bool| if needed { pairs } else { 0 };
        Self {
            rows: 0,
            lanes: vec![LaneSums::default(); lanes],
            charge_phase: vec![Moments::default(); pairs],
            noise_phase: vec![Moments::default(); pairs_if(settings.measures_noise_phase())],
            responses: vec![Response::default(); pairs_if(settings.recipe().is_some())],
            scatter: settings.measures_scatter().then(|| Scatter::zeros(pairs)),
            findings: Findings::default(),
            unremoved: Unremoved::default(),
            trend: Trend::default(),
        }
    }

    /// Whether sums that were read from a file could have come from these settings.
    #[cfg(feature = "serde")]
    pub fn fits(&self, settings: &Settings) -> bool {
        let pairs = settings.sensor.pairs().len();
        let pairs_if = |needed: bool| if needed { pairs } else { 0 };
        let lanes = self.lanes.iter().map(|lane| &lane.moments);
        self.lanes.len() == settings.sensor.used().len()
            && self.charge_phase.len() == pairs
            && self.noise_phase.len() == pairs_if(settings.measures_noise_phase())
            && self.responses.len() == pairs_if(settings.recipe().is_some())
            && Scatter::fits(self.scatter.as_ref(), settings)
            && lanes
                .chain(&self.charge_phase)
                .chain(&self.noise_phase)
                .all(|moments| moments.count >= 0.0)
    }

    pub fn merge(&mut self, other: &Self) {
        self.rows = self.rows.saturating_add(other.rows);
        for (mine, theirs) in self.lanes.iter_mut().zip(&other.lanes) {
            mine.moments.merge(theirs.moments);
            mine.invalid = mine.invalid.saturating_add(theirs.invalid);
            mine.largest = mine.largest.max(theirs.largest);
            mine.freedom += theirs.freedom;
            mine.working_squares += theirs.working_squares;
            mine.findings.merge(theirs.findings);
        }
        Moments::merge_all(&mut self.charge_phase, &other.charge_phase);
        Moments::merge_all(&mut self.noise_phase, &other.noise_phase);
        for (mine, theirs) in self.responses.iter_mut().zip(&other.responses) {
            mine.uniform += theirs.uniform;
            mine.serial += theirs.serial;
        }
        if let (Some(mine), Some(theirs)) = (&mut self.scatter, &other.scatter) {
            mine.merge(theirs);
        }
        self.findings.merge(&other.findings);
        self.unremoved.merge(other.unremoved);
        self.trend.merge(other.trend);
    }
}
