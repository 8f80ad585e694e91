//! Sums once their frame is complete: its means are spent, and what is left adds up linearly.

use super::measure::RegionSums;
use super::scatter::Scatter;
use crate::covariance::{Layout, Moments};

/// One pair at one lag.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Products {
    pub count: f64,
    pub sum: f64,
    /// What `sum` would be for a covariance of 1.
    pub divisor: f64,
}

impl Products {
    fn of(moments: Moments) -> Self {
        match moments.covariance() {
            Some(_) => {
                Self { count: moments.count, sum: moments.product, divisor: moments.count - 1.0 }
            }
            None => Self::default(),
        }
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
    /// Empty for a dead amplifier.
    pub squares: Products,
    pub invalid: u64,
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Totals {
    pub rows: u64,
    pub lanes: Vec<LaneTotals>,
    pub pairs: Vec<PairTotals>,
    pub scatter: Option<Scatter>,
}

impl Totals {
    pub fn close(sums: &RegionSums, layout: &Layout) -> Self {
        let alive = |lane: usize| sums.lanes[lane].moments.living_variance().is_some();
        let lanes = (sums.lanes.iter().enumerate())
            .map(|(index, lane)| LaneTotals {
                squares: if alive(index) {
                    Products::of(lane.moments)
                } else {
                    Products::default()
                },
                invalid: lane.invalid,
            })
            .collect();
        let pairs = (layout.charge_terms().into_iter().enumerate())
            .map(|(u, term)| {
                if !(alive(term.x) && alive(term.y)) {
                    return PairTotals::default();
                }
                let charge_phase = Products::of(sums.charge_phase[u]);
                let transfers = layout.transfers(term.x);
                PairTotals {
                    charge_phase,
                    noise_phase: sums
                        .noise_phase
                        .get(u)
                        .copied()
                        .map(Products::of)
                        .unwrap_or_default(),
                    serial: charge_phase.divisor * transfers,
                }
            })
            .collect();
        Self { rows: sums.rows, lanes, pairs, scatter: sums.scatter.clone() }
    }
}
