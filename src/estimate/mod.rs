//! From a frame to a charge with its error.
//!
//! An [`Estimator`] holds the settings. Measuring a frame gives [`Sums`], which are small and
//! can be joined; solving them gives an [`Estimate`].

mod checks;
mod estimator;
mod feed;
pub(crate) mod pool;
mod repeats;
mod report;
pub(crate) mod solve;
mod summary;
mod sums;

pub use crate::clean::Line;
pub use crate::options::{Correction, Weighting};
pub use crate::sigma::Sigma;
pub use estimator::Estimator;
pub use feed::Feed;
pub use pool::Pool;
pub use repeats::Repeats;
pub use report::{
    AmplifierReport, Continuity, Diagnostics, Doubt, Estimate, FrameAgreement, LagPoint,
    MeanCharge, PairReport, ProfileBin, Register, Status,
};
pub use sums::Sums;
