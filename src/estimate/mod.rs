//! From a frame to a charge with its error.
//!
//! An [`Estimator`] holds the settings. Measuring a frame gives [`Sums`], which are small and
//! can be joined; solving them gives an [`Estimate`].

mod estimator;
mod feed;
mod measure;
mod options;
mod pool;
mod repeats;
mod report;
#[cfg(feature = "serde")]
mod saved;
mod settings;
mod solve;
mod sums;

pub use crate::clean::Line;
pub use estimator::Estimator;
pub use feed::Feed;
pub use options::{Correction, Weighting};
pub use pool::Pool;
pub use repeats::Repeats;
pub use report::{
    AmplifierReport, Diagnostics, Doubt, Estimate, FrameAgreement, MeanCharge, PairReport, Status,
};
pub use solve::Sigma;
pub use sums::Sums;
