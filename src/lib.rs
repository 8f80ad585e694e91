//! Spurious charge of a multi-amplifier sensing CCD (MAS-CCD), from the covariance of its amplifiers.
//!
//! The amplifiers read each charge packet in turn. They share its charge and not their noise, so
//! their covariance at the right lag measures charge far below the read noise (Gamero et al.,
//! arXiv:2604.13220).
//!
//! ```
//! use masccd_cov::{Estimator, Sensor};
//!
//! let sensor = Sensor::builder(16).spacing(15).prescan(27).active_columns(512).gain(50.0).build()?;
//! # let pixels = masccd_cov::simulate::Simulation::new(&sensor, 50, 900).frame(1)?.to_array::<i32>()?;
//! // Any array of (amplifiers, rows, columns), in ADU.
//! let estimate = Estimator::new(&sensor).estimate(&pixels)?;
//! println!("{} e⁻ per pixel per transfer; {:?}", estimate.spurious_charge, estimate.warnings);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! | To | See |
//! | --- | --- |
//! | describe a sensor, or find its cabling | [`geometry`], [`discover`] |
//! | bring pixels | [`frame`], [`simulate`], and `fits` with the feature of that name |
//! | measure one frame, rows as they arrive, or many frames | [`Estimator`], [`estimate::Feed`], [`estimate::Pool`] |
//! | check a result | [`estimate::Doubt`], [`covariance`], [`histogram`] |
//! | study a sensor with no pixels | [`model`], [`Estimator::sigma`], [`weights`], [`precision`] |
//!
//! Pixels are in ADU. Everything else is in electrons (e⁻): covariances in e⁻², and spurious charge
//! in e⁻ per pixel per transfer. Stages and images count from 1, rows and columns from 0. Bad input
//! gives an [`Error`], never a panic or NaN; a result that may be wrong carries warnings.
//!
//! # Features
//!
//! All are off by default.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `fits` | the module `fits`, which reads and writes frames, in pure Rust |
//! | `serde` | the module `sensor_file`; `to_json` and `from_json`; `Serialize` and `Deserialize` |
//! | `lapack` | no item: Σ is solved by the system's OpenBLAS, which pays at 64 amplifiers |

#![cfg_attr(docsrs, feature(doc_cfg))]
#![warn(missing_docs, missing_debug_implementations, clippy::missing_errors_doc)]

mod chance;
mod choices;
mod clean;
pub mod covariance;
pub mod discover;
#[cfg(any(feature = "fits", feature = "serde"))]
pub mod draft;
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
