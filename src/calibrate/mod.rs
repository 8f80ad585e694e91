//! Finding a sensor's settings from its frames alone.
//!
//! The charge that the amplifiers share holds all of them, free of read noise. Any frames of one
//! sensor will do together: biases, darks and flats.
//!
//! ```
//! use masccd_cov::{Sensor, calibrate::Calibrator, simulate::Simulation};
//!
//! # let sensor = Sensor::builder(6).spacing(9).prescan(7).active_columns(200).gain(50.0);
//! # let sensor = sensor.stages([2, 4, 6, 1, 3, 5]).build()?;
//! # let darks = Simulation::new(&sensor, 300, 400).read_noise(2.0).dark_current(2.0);
//! # let frames = [darks.frame(1)?, darks.frame(2)?];
//! let calibration = Calibrator::new().calibrate(&frames)?;
//! assert_eq!((calibration.spacing, calibration.prescan), (Some(9), Some(7)));
//!
//! // Both take a frame as it is stored, with any mirrored or inverted images.
//! println!("{}, with the error of the gains", calibration.estimate(&frames[0])?.spurious_charge);
//! println!("{} e⁻ of noise when stacked", calibration.stack(&frames[0])?.report.noise.total);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! The frames are read in passes, since each needs what the one before has found. A pass asks the few
//! frames that can best answer it, and all of them only if those cannot.
//!
//! | Pass | Finds | From |
//! | --- | --- | --- |
//! | look | each frame's kind, level and noise | a few rows of every frame |
//! | cabling | the spacing and the stages; mirrored, inverted, late and dead images | the search of [`discover`](crate::discover), on a few rows of two flats |
//! | edges | the prescan and the active columns | the light in the flats, or the shared charge in the darks |
//! | photon transfer | the gains | pairs of flats, packet by packet |
//! | third cumulant | a check of those gains; or the gains, if there are no flats | biases and darks |
//!
//! Frames must agree before they are averaged. Those that a clear majority contradicts are left out, and
//! [named](Calibration::files). With no majority the setting stays open.
//!
//! Each [`Task`] of a pass reads one frame or two, and gives [`Evidence`] that merges with that of the others.
//! [`Passes`] hands them out, to be run anywhere.

// To follow a calibration, read `plan` for what each step reads, `task` for how, and `learning` for what
// it concludes. `result` then writes that down. `scan` runs many calibrations, for the settings of a campaign.
mod areas;
mod borrowing;
mod cabling;
mod calibration;
mod calibrator;
mod cumulant;
mod evidence;
mod files;
mod findings;
mod folder;
mod gains;
mod growth;
mod learning;
mod lit_area;
mod look;
mod measuring;
mod outline;
mod passes;
mod plan;
mod result;
mod row_steps;
mod sample;
pub(crate) mod scan;
mod task;
mod text;
mod thresholds;
mod transfer;
mod vote;
mod working;

pub use calibration::{Calibration, Open};
pub use calibrator::Calibrator;
pub use evidence::Evidence;
pub use files::{FrameKind, FrameUse};
pub use passes::Passes;
pub use task::Task;
pub use transfer::CurvePoint;
pub(crate) use transfer::Stop;
#[cfg(feature = "serde")]
pub(crate) use {
    cabling::Surveys, cumulant::Class, look::Look, outline::Outline, transfer::PairSums,
};
