//! From the blocks of a region to sums, and from the sums of a whole frame to its totals.

mod blocks;
mod probe;
mod region_sums;
mod scatter;
mod suspicion;
mod totals;
mod trend;

pub(super) use blocks::measure_region;
pub(super) use region_sums::RegionSums;
pub(super) use scatter::Scatter;
pub(super) use suspicion::second_look;
pub(super) use totals::{Closed, LaneTotals, Totals};
