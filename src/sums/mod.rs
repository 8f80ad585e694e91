//! What is kept of the pixels: sums that are small, and add up over blocks, parts and frames.
//!
//! [`measure()`] takes each block of a region through a plain or a cleaning pass, which gives the pairs'
//! [`covariances`]. Every other sum is a [`Sum`](sum::Sum) in a file of its own, and is listed in [`region`].
//! When a frame is complete its means are known, and its covariances are *closed* into [`Totals`].
//! Every number that decides something is in [`thresholds`].

mod block_products;
mod block_profile;
mod by_part;
mod clean_pass;
pub(crate) mod cleaning;
pub(crate) mod continuity;
mod control_fit;
mod control_pairs;
mod control_sums;
pub(crate) mod controls;
mod correlator;
pub(crate) mod covariances;
mod cut;
mod edge_step;
pub(crate) mod even_charge;
pub(crate) mod excess;
mod findings;
mod frame;
mod measure;
mod measured_block;
mod multiplier;
mod outline;
mod plain_pass;
pub(crate) mod profile;
mod readout;
mod region;
pub(crate) mod residual_noise;
pub(crate) mod response;
mod row_triples;
pub(crate) mod scan;
mod scatter;
mod sum;
mod thresholds;
mod tilt;
pub(crate) mod totals;
pub(crate) mod trend;
mod triple_pass;
pub(crate) mod triples;
mod weighted_mean;

pub(crate) use frame::FrameSums;
pub(crate) use measure::measure;
pub(crate) use outline::{outline, packet_charges};
pub(crate) use readout::{Misplaced, ReadoutFindings};
pub(crate) use region::RegionSums;
pub(crate) use scatter::Scatter;
pub(crate) use thresholds::STEP_PACKETS;
pub(crate) use totals::Totals;
pub(crate) use weighted_mean::WeightedMean;
