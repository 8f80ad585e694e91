//! Spurious charge of a MAS-CCD from the covariance of its amplifiers.

#![warn(missing_docs)]

mod clean;
pub mod covariance;
pub mod discover;
#[cfg(any(feature = "fits", feature = "serde"))]
mod draft;
mod error;
pub mod estimate;
#[cfg(feature = "fits")]
pub mod fits;
pub mod frame;
pub mod geometry;
pub mod histogram;
mod linalg;
mod measurement;
pub mod model;
pub mod precision;
#[cfg(feature = "serde")]
pub mod sensor_file;
mod simd;
pub mod simulate;
mod sinusoid;
pub mod weights;

pub use error::{Error, FileFault, Result};
pub use estimate::{Correction, Estimate, Estimator, Weighting};
pub use frame::Frame;
pub use geometry::Sensor;
pub use measurement::Measurement;
pub use ndarray;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
