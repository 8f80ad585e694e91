//! Version 2 of the saved sums and pools.
//!
//! Each field means what the library's field of that name does. The structs that version 1 had
//! already are taken from there; to change one, give this version a copy of its own.

use std::collections::BTreeSet;
use std::ops::Range;

use serde::{Deserialize, Serialize};

pub(super) use super::v1::{Moments, PairTotals, Products, Response, Spread, Unremoved};
use crate::estimate::{Correction, Doubt, Line, Weighting};
use crate::geometry::{Sensor, Span};

#[derive(Serialize, Deserialize)]
pub(super) struct SavedSums {
    pub settings: Settings,
    pub rows_seen: Vec<Range<usize>>,
    pub frame: FrameSums<Covariances>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct SavedPool {
    pub gains_may_differ: bool,
    pub contents: Option<Pooled>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Pooled {
    pub settings: Settings,
    pub totals: FrameSums<Totals>,
    pub frames: u64,
    pub spurious_charge: Spread,
    pub dark_current: Spread,
    pub doubts: Vec<(Doubt, u64)>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct FrameSums<C> {
    pub columns: usize,
    pub overscan: RegionSums<C>,
    pub active: Option<RegionSums<C>>,
    pub misplaced_peak: Option<MisplacedPeak>,
    pub survey: KeptSurvey,
}

#[derive(Serialize, Deserialize)]
pub(super) struct RegionSums<C> {
    pub covariances: C,
    pub findings: Findings,
    pub scatter: Option<Scatter>,
    pub even_charge: EvenCharge,
    pub controls: Controls,
    pub scan: Scan,
    pub profile: Profile,
    pub triples: Triples,
    pub continuity: Continuity,
    pub residual_noise: Unremoved,
    pub trend: Trend,
    pub cleaning: Cleaning,
    pub converter: Converter,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Covariances {
    pub channels: Vec<ChannelMoments>,
    pub charge_phase: Vec<Moments>,
    pub noise_phase: Vec<Moments>,
    pub responses: Vec<Response>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ChannelMoments {
    pub moments: Moments,
    pub largest: f64,
    pub freedom: f64,
    pub working_squares: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Totals {
    pub channels: Vec<ChannelTotals>,
    pub pairs: Vec<PairTotals>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ChannelTotals {
    pub squares: Products,
    pub working_variance: f64,
    pub has_outliers: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Findings {
    pub rows: u64,
    pub rows_removed: u64,
    pub rows_decorrelated: u64,
    pub rows_filtered: u64,
    pub rows_crowded: u64,
    pub channels: Vec<ChannelFindings>,
    pub lines: Vec<Line>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ChannelFindings {
    pub invalid: u64,
    pub outliers: u64,
    pub wild_rows: u64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Trend {
    pub blocks: Spread,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Cleaning {
    pub revisions: BTreeSet<u64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Converter {
    pub clipped: BTreeSet<usize>,
    pub wrapped: BTreeSet<usize>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Settings {
    pub sensor: Sensor,
    pub rows: Span,
    pub columns: Span,
    pub overscan_columns: Span,
    pub correction: Correction,
    pub weights: Weighting,
    pub dark_current: bool,
    pub dark_rows: Option<Span>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct MisplacedPeak {
    pub spacing: usize,
    pub stages: Vec<usize>,
    pub significance: f64,
    pub ambiguous: bool,
    pub mirrored: Vec<usize>,
    pub aligned: Vec<usize>,
    pub may_be_mirrored: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Scatter {
    pub lower: Vec<f64>,
    pub controls: Vec<f64>,
    pub freedom: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Controls {
    pub noise: Vec<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Scan {
    pub points: Vec<ScanPoint>,
    pub weight: f64,
    pub filtered: f64,
    pub spread: f64,
    pub in_controls: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ScanPoint {
    pub pairs: f64,
    pub controls: f64,
    pub of_pairs: f64,
    pub of_controls: f64,
    pub of_both: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Profile {
    pub used: Vec<Bin>,
    pub cut: Vec<Bin>,
    pub active: Vec<Bin>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Bin {
    pub sum: f64,
    pub weight: f64,
    pub variance: f64,
    pub packets: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct KeptSurvey {
    pub frames: u64,
    pub rows: u64,
    pub pulls: Vec<Vec<Option<i64>>>,
    pub same_instant: Vec<f64>,
    pub instant: Instant,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Instant {
    pub own: RowMean,
    pub second: RowMean,
    pub third: RowMean,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct RowMean {
    pub sum: f64,
    pub weight: f64,
    pub variance: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct EvenCharge {
    pub beyond_divisor: Vec<f64>,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Triples {
    pub tilts: Vec<Cumulants>,
    pub middles: Vec<f64>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Cumulants {
    pub third: f64,
    pub second: f64,
    pub noise: f64,
    pub of_third: f64,
    pub of_second: f64,
    pub of_both: f64,
}

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Continuity {
    pub charges: Vec<Weighted>,
    pub excesses: Vec<Weighted>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Weighted {
    pub sum: f64,
    pub noise: f64,
    pub weight: f64,
    pub variance: f64,
}
