//! What is kept of the pixels: sums that are small, and add up over blocks, parts and frames.
//!
//! [`measure`] takes each block of a region through one pass, which gives the pairs'
//! [`Covariances`]. Every other sum is a [`Sum`] in a file of its own, and is listed in [`region`].
//! When a frame is complete its means are known, and its covariances are *closed* into [`Totals`].

mod clean_pass;
mod cleaning;
mod covariances;
mod findings;
mod frame;
mod measure;
mod plain_pass;
mod region;
mod residual_noise;
mod response;
mod scatter;
mod sum;
mod totals;
mod trend;
mod weighted_mean;

pub(crate) use covariances::Covariances;
pub(crate) use frame::FrameSums;
pub(crate) use measure::measure;
pub(crate) use region::RegionSums;
pub(crate) use scatter::Scatter;
#[cfg(doc)]
use sum::Sum;
pub(crate) use totals::Totals;
pub(crate) use weighted_mean::WeightedMean;
#[cfg(feature = "serde")]
pub(crate) use {
    cleaning::Cleaning,
    covariances::ChannelMoments,
    residual_noise::ResidualNoise,
    response::Response,
    totals::{ChannelTotals, PairTotals, Products},
    trend::Trend,
};
