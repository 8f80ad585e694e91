//! From a frame to a charge with its error.
//!
//! An [`Estimator`] holds the settings. Measuring a frame gives [`Sums`], which are small and
//! can be joined; solving them gives an [`Estimate`].

mod agreement;
mod doubt;
mod estimator;
mod feed;
#[cfg(feature = "serde")]
mod json;
mod measure;
mod options;
mod pool;
mod probe;
mod region_sums;
mod repeats;
mod report;
#[cfg(feature = "serde")]
mod saved;
mod scatter;
mod settings;
mod sigma;
mod solve;
mod summary;
mod sums;
mod suspicion;
mod text;
mod totals;
mod trend;

pub use crate::clean::Line;
pub use doubt::Doubt;
pub use estimator::Estimator;
pub use feed::Feed;
pub use options::{Correction, Weighting};
pub use pool::Pool;
pub use repeats::Repeats;
pub use report::{
    AmplifierReport, Diagnostics, Estimate, FrameAgreement, MeanCharge, PairReport, Status,
};
pub use sigma::Sigma;
pub use sums::Sums;
