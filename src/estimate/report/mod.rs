//! Results, and their forms as text and JSON. Nothing here computes one.

mod doubt;
mod finite;
#[cfg(feature = "serde")]
mod json;
mod results;
mod text;

pub use doubt::Doubt;
pub use results::{
    AmplifierReport, Diagnostics, Estimate, FrameAgreement, MeanCharge, PairReport, Status,
};
