//! Finding a sensor's settings from its frames alone.
//!
//! The charge that the amplifiers share holds all of them, free of read noise. Any frames of one
//! sensor will do together: biases, darks and flats.
//!
//! ```
//! use masccd_cov::{Estimator, Sensor, calibrate::Calibrator, simulate::Simulation};
//!
//! # let sensor = Sensor::builder(6).spacing(9).prescan(7).active_columns(200).gain(50.0);
//! # let sensor = sensor.stages([2, 4, 6, 1, 3, 5]).build()?;
//! # let darks = Simulation::new(&sensor, 300, 400).read_noise(2.0).dark_current(2.0);
//! # let frames = [darks.frame(1)?, darks.frame(2)?];
//! let calibration = Calibrator::new().calibrate(&frames)?;
//! assert_eq!((calibration.spacing, calibration.prescan), (Some(9), Some(7)));
//!
//! let estimate = Estimator::new(&calibration.sensor()?).estimate(&frames[0])?;
//! println!("{}, with the error of the gains", calibration.widen(estimate).spurious_charge);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! The frames are read several times, since each pass needs what the one before has found.
//!
//! | Pass | Finds | From |
//! | --- | --- | --- |
//! | 1 | the spacing and the cabling; mirrored, inverted and dead images | the search of [`discover`](crate::discover), summed over the frames |
//! | 2 | the prescan and the active columns | the steps in the shared charge along the row |
//! | 3 and on | the gains' ratios | the pairs' covariances, `g_i·g_j·λ_i` |
//! | | their scale | the triples' third cumulant, `g_i·g_j·g_k·λ_i`, and the photon transfer of pairs of flats |
//!
//! What is a track depends on the gains, so the last pass is repeated until they have settled. Each
//! [`Task`] of a pass reads one frame or two, and gives [`Evidence`] that merges with that of the others.
//! [`Passes`] hands them out, to be run anywhere.

mod areas;
mod calibration;
mod calibrator;
pub(crate) mod classes;
mod combined;
mod edges;
mod evidence;
mod facing;
mod findings;
mod flats;
mod gains;
mod light;
mod passes;
mod ratios;
mod scales;
mod task;
mod text;
mod working;

pub use calibration::{Calibration, Open};
pub use calibrator::Calibrator;
pub use evidence::Evidence;
pub use passes::Passes;
pub use task::Task;
#[cfg(feature = "serde")]
pub(crate) use {edges::Profiles, evidence::Seen, light::Light};
