//! Version 1 of the saved sums and pools, as release 0.1.0 wrote it. These structs never change.
//!
//! The names are those in the files: a *lane* is a channel, `Elsewhere` a misplaced peak, `Unremoved`
//! the residual noise and `Spread` a weighted mean. The public types in here promise their own JSON.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::estimate::{Correction, Doubt, Line, Weighting};
use crate::geometry::{Sensor, Span};

#[derive(Deserialize)]
pub(super) struct SavedSums {
    pub settings: Settings,
    pub columns: usize,
    pub rows_seen: Vec<Range<usize>>,
    pub overscan: RegionSums,
    pub active: Option<RegionSums>,
    pub elsewhere: Option<Elsewhere>,
}

#[derive(Deserialize)]
pub(super) struct SavedPool {
    pub gains_may_differ: bool,
    pub contents: Option<Contents>,
}

#[derive(Deserialize)]
pub(super) struct Contents {
    pub settings: Settings,
    pub closed: Closed,
    pub frames: u64,
    pub spurious_charge: Spread,
    pub dark_current: Spread,
    pub doubts: Vec<(Doubt, u64)>,
}

#[derive(Deserialize)]
pub(super) struct Closed {
    pub columns: usize,
    pub overscan: Totals,
    pub active: Option<Totals>,
    pub elsewhere: Option<Elsewhere>,
}

#[derive(Deserialize)]
pub(super) struct RegionSums {
    pub rows: u64,
    pub lanes: Vec<LaneSums>,
    pub charge_phase: Vec<Moments>,
    pub noise_phase: Vec<Moments>,
    pub responses: Vec<Response>,
    pub scatter: Option<Scatter>,
    pub findings: Findings,
    pub unremoved: Unremoved,
    pub trend: Spread,
}

#[derive(Deserialize)]
pub(super) struct Totals {
    pub rows: u64,
    pub lanes: Vec<LaneTotals>,
    pub pairs: Vec<PairTotals>,
    pub scatter: Option<Scatter>,
    pub findings: Findings,
    pub unremoved: Unremoved,
    pub trend: Spread,
}

#[derive(Deserialize)]
pub(super) struct LaneSums {
    pub moments: Moments,
    pub invalid: u64,
    pub largest: f64,
    pub freedom: f64,
    pub working_squares: f64,
    pub findings: LaneFindings,
}

#[derive(Deserialize)]
pub(super) struct LaneTotals {
    pub squares: Products,
    pub working_variance: f64,
    pub invalid: u64,
    pub findings: LaneFindings,
    pub has_outliers: bool,
}

#[derive(Deserialize)]
pub(super) struct LaneFindings {
    pub outliers: u64,
    pub wild_rows: u64,
}

#[derive(Deserialize)]
pub(super) struct Findings {
    pub rows_removed: u64,
    pub rows_decorrelated: u64,
    pub rows_crowded: u64,
    pub lines: Vec<Line>,
}

#[derive(Deserialize)]
pub(super) struct Settings {
    pub sensor: Sensor,
    pub rows: Span,
    pub columns: Span,
    pub correction: Correction,
    pub weights: Weighting,
    pub dark_current: bool,
    pub dark_rows: Option<Span>,
}

#[derive(Deserialize)]
pub(super) struct Elsewhere {
    pub spacing: usize,
    pub stages: Vec<usize>,
    pub significance: f64,
    pub ambiguous: bool,
}

#[derive(Deserialize)]
pub(super) struct Scatter {
    pub lower: Vec<f64>,
    pub freedom: f64,
}

// Version 2 uses the rest as they are, and so writes them too.

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Moments {
    pub count: f64,
    pub mean_x: f64,
    pub mean_y: f64,
    pub product: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Response {
    pub uniform: f64,
    pub serial: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Products {
    pub count: f64,
    pub sum: f64,
    pub divisor: f64,
    pub effective: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct PairTotals {
    pub charge_phase: Products,
    pub noise_phase: Products,
    pub serial: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Unremoved {
    pub beside_peak: bool,
    pub same_instant: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Spread {
    pub count: f64,
    pub moments: Moments,
}
