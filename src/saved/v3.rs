//! Version 3 of the saved pools, which is the one that is written. It adds a record of each frame, and the sums
//! of darks in pairs.
//!
//! Each field means what the library's field of that name does. The structs that version 2 had
//! already are taken from there; to change one, give this version a copy of its own.

use serde::{Deserialize, Serialize};

use super::v2::{FrameSums, RegionSums, Settings, Spread, Totals};
use crate::estimate::Doubt;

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
    pub pairs: u64,
    pub active: RegionSums<Totals>,
}
