//! Results, and their forms as text and JSON. Nothing here computes one.

mod finite;
#[cfg(feature = "serde")]
mod json;
mod results;
mod text;

pub use crate::doubt::Continuity;
pub use results::{
    AmplifierReport, Diagnostics, Estimate, FrameAgreement, LagPoint, MeanCharge, PairReport,
    ProfileBin, Register, Status,
};
