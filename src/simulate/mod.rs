//! A seeded simulator of the pixel model.
//!
//! A packet that stage 1 records in column n, stage i records in column `n + (i − 1)·N_p`. Every
//! packet holds Poisson serial charge of mean `SC·T_i` there, which grows from stage to stage by
//! independent increments. Packets of the active area hold Poisson dark charge as well. A pixel is
//! `offset + gain·(charge + read noise + further noise)`, in ADU. A seed gives the same pixels on any
//! number of threads, but a later release may give others.
//!
//! A real device departs from this model in ways that [`Simulation::stage_charge`],
//! [`Simulation::transfer_loss`] and the kinds of [`Noise`] add. Flats and uneven darks come from
//! [`Simulation::light`]. Their electrons meet, in this order, [`Simulation::brighter_fatter`], the
//! [`Simulation::full_well`], the [`Simulation::serial_cti`] and the [`Simulation::converter_top`].
//!
//! ```
//! # use masccd_cov::{Sensor, simulate::Simulation};
//! let frame = Simulation::new(&Sensor::laboratory(), 20, 900)
//!     .spurious_charge(1e-4)
//!     .noise("sine:amplitude=2".parse()?)
//!     .frame(7)?;
//! assert_eq!(frame.to_array::<i32>()?.dim(), (16, 20, 900));
//! # Ok::<(), masccd_cov::Error>(())
//! ```

mod active_area;
mod baseline;
mod catalogue;
mod charge;
mod events;
mod frame;
mod kind;
mod loss;
mod noise;
mod pickup;
mod random;
mod register;
mod settings;
mod shared;
mod stray;

pub use frame::SimulatedFrame;
pub use kind::NoiseSetting;
pub use noise::Noise;
pub use settings::Simulation;
