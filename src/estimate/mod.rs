//! From a frame to a charge with its error.
//!
//! An [`Estimator`] holds the settings. Measuring a frame gives [`Sums`], which are small and
//! can be joined; solving them gives an [`Estimate`].

mod checks;
mod estimator;
mod feed;
mod pair_charges;
pub(crate) mod pool;
mod readout;
mod repeats;
mod report;
pub(crate) mod solve;
mod summary;
mod sums;
mod thresholds;

pub use crate::clean::Line;
#[cfg(feature = "serde")]
#[doc(hidden)]
pub use crate::doubt::json::with_severities;
pub use crate::doubt::{Doubt, Severity};
pub use crate::options::{Correction, Weighting};
pub use crate::sigma::Sigma;
pub use estimator::Estimator;
pub use feed::Feed;
pub use pool::{DarkPair, OddFrame, Pool};
pub use repeats::Repeats;
pub use report::{
    AmplifierReport, Continuity, Diagnostics, Estimate, FrameAgreement, LagPoint, MeanCharge,
    PairReport, ProfileBin, Register, Status,
};
pub use sums::Sums;
