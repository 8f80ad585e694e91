//! Spurious charge of a MAS-CCD from the covariance of its amplifiers.

#![warn(missing_docs)]

mod error;
#[cfg(feature = "fits")]
pub mod fits;
pub mod frame;
pub mod geometry;
mod simd;
pub mod simulate;

pub use error::{Error, FileFault, Result};
pub use frame::Frame;
pub use geometry::Sensor;
pub use ndarray;
