//! Results, and their forms as text and JSON. Nothing here computes one.

mod doubt;
mod finite;
#[cfg(feature = "serde")]
mod json;
mod results;
mod text;
mod warning;

pub use doubt::Doubt;
pub use results::{
    AmplifierReport, Continuity, Diagnostics, Estimate, FrameAgreement, LagPoint, MeanCharge,
    PairReport, ProfileBin, Register, Status,
};
