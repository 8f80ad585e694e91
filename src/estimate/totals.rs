//! Sums once their frame is complete: its means are spent, and what is left adds up linearly.

use super::probe::Unremoved;
use super::region_sums::{LaneSums, RegionSums};
use super::scatter::Scatter;
use super::trend::Trend;
use crate::clean::{Findings, LaneFindings, outlier_limit};
use crate::covariance::{Layout, Moments};

/// One pair at one lag, or one lane with itself.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Products {
    pub count: f64,
    pub sum: f64,
    /// What `sum` would be for a covariance of 1.
    pub divisor: f64,
    /// How many independent products would scatter as much.
    pub effective: f64,
}

impl Products {
    /// `cleaned` is the divisor that cleaning leaves, if there was any.
    fn of(moments: Moments, cleaned: Option<f64>) -> Self {
        let (count, sum) = (moments.count, moments.product);
        let (divisor, effective) =
            cleaned.map_or((count - 1.0, count), |divisor| (divisor, divisor));
        if divisor >= 1.0 { Self { count, sum, divisor, effective } } else { Self::default() }
    }

    pub fn covariance(self) -> Option<f64> {
        (self.divisor > 0.0).then(|| self.sum / self.divisor)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct PairTotals {
    pub charge_phase: Products,
    pub noise_phase: Products,
    /// What the charge phase's sum would be for a spurious charge of 1.
    pub serial: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct LaneTotals {
    /// Empty for an amplifier that is left out.
    pub squares: Products,
    /// The variance that counts for the products: without the common noise, where that is subtracted.
    pub working_variance: f64,
    pub invalid: u64,
    pub findings: LaneFindings,
    /// Whether pixels were kept that neither noise nor charge explains.
    pub has_outliers: bool,
}

impl LaneTotals {
    fn close(lane: &LaneSums, cleaned: bool) -> Self {
        let mut totals = Self { invalid: lane.invalid, findings: lane.findings, ..Self::default() };
        let squares = Products::of(lane.moments, cleaned.then_some(lane.freedom));
        if let Some(variance) = lane.moments.living_variance().and(squares.covariance()) {
            let working = if cleaned { lane.working_squares / squares.count } else { variance };
            if working > 0.0 {
                (totals.squares, totals.working_variance) = (squares, working);
                // The level that `largest` is taken from is itself rough.
                totals.has_outliers = lane.largest > 1.2 * outlier_limit(0.0, variance);
            }
        }
        totals
    }
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Totals {
    pub rows: u64,
    pub lanes: Vec<LaneTotals>,
    pub pairs: Vec<PairTotals>,
    pub scatter: Option<Scatter>,
    pub findings: Findings,
    pub unremoved: Unremoved,
    pub trend: Trend,
}

impl Totals {
    pub fn close(sums: &RegionSums, layout: &Layout) -> Self {
        let cleaned = !sums.responses.is_empty();
        let lanes: Vec<_> =
            sums.lanes.iter().map(|lane| LaneTotals::close(lane, cleaned)).collect();
        let pairs = (layout.charge_terms().into_iter().enumerate())
            .map(|(u, term)| {
                let response = sums.responses.get(u);
                let charge_phase =
                    Products::of(sums.charge_phase[u], response.map(|response| response.uniform));
                let noise_phase = sums
                    .noise_phase
                    .get(u)
                    .map(|&moments| Products::of(moments, None))
                    .unwrap_or_default();
                let serial = response
                    .map_or(charge_phase.divisor * layout.transfers(term.x), |response| {
                        response.serial
                    });
                let alive = |lane: usize| lanes[lane].working_variance > 0.0;
                if alive(term.x) && alive(term.y) && charge_phase.divisor > 0.0 && serial > 0.0 {
                    PairTotals { charge_phase, noise_phase, serial }
                } else {
                    PairTotals::default()
                }
            })
            .collect();
        let (scatter, findings) = (sums.scatter.clone(), sums.findings.clone());
        Self {
            rows: sums.rows,
            lanes,
            pairs,
            scatter,
            findings,
            unremoved: sums.unremoved,
            trend: sums.trend,
        }
    }
}
