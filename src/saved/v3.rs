//! Version 3 of the saved sums and pools, which is the one that is written. It adds the faults of a readout, the
//! rows with crosstalk, a record of each frame of a pool, and the sums of darks in pairs.
//!
//! Each field means what the library's field of that name does. The structs that version 2 had
//! already are taken from there; to change one, give this version a copy of its own.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::v2::{
    ChannelFindings, Cleaning, Continuity, Controls, Converter, Covariances, EvenCharge,
    KeptSurvey, Profile, Scan, Scatter, Settings, Spread, Totals, Trend, Triples, Unremoved,
};
use crate::estimate::{Doubt, Line};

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
    pub records: Vec<Record>,
    pub unrecorded: Spread,
    pub differences: Option<Differences>,
    pub repeats: Vec<Doubt>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Record {
    pub name: Option<String>,
    pub spurious_charge: Figure,
    pub dark_current: Option<Figure>,
    pub noise_variance: Figure,
    pub weight: f64,
    pub light: f64,
    pub rows: usize,
    pub columns: usize,
    pub master_card: Option<String>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Figure {
    pub value: f64,
    pub standard_error: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Differences {
    pub marks: Vec<f64>,
    pub active: RegionSums<Totals>,
}

#[derive(Serialize, Deserialize)]
pub(super) struct FrameSums<C> {
    pub columns: usize,
    pub overscan: RegionSums<C>,
    pub active: Option<RegionSums<C>>,
    pub readout: ReadoutFindings,
}

#[derive(Serialize, Deserialize)]
pub(super) struct ReadoutFindings {
    pub misplaced: Option<Misplaced>,
    pub along_rows: Option<Doubt>,
    pub survey: KeptSurvey,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Misplaced {
    pub doubts: Vec<Doubt>,
    pub significance: f64,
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
pub(super) struct Findings {
    pub rows: u64,
    pub rows_removed: u64,
    pub rows_decorrelated: u64,
    pub rows_filtered: u64,
    pub rows_crowded: u64,
    pub rows_with_crosstalk: u64,
    pub channels: Vec<ChannelFindings>,
    pub lines: Vec<Line>,
}
