//! One aligned image in electrons from all amplifiers, and what its noise is made of.
//!
//! With the packets' charges q, pixels `p = A·q + noise`, and the covariance K of the amplifiers' noise
//! at one instant, the unbiased sum of least variance is
//!
//! ```text
//! q̂ = (AᵀK⁻¹A)⁻¹·AᵀK⁻¹·p
//! ```
//!
//! At any instant the amplifiers read different packets, so what they have in common then is noise, and
//! goes. Each block of rows gives its own K and each row's offsets, from its clean overscan. Nothing is
//! cleaned from the active area, and no bias, dark or flat is subtracted.
//!
//! ```
//! use masccd_cov::{simulate::Simulation, stack::Stacker};
//!
//! let frame = Simulation::laboratory().rows(200).noise("common".parse()?).frame(1)?;
//! let stacked = Stacker::new(frame.sensor()).stack(&frame)?;
//! assert_eq!(stacked.image.dim(), (200, 900));
//! assert!(stacked.report.noise.read < 1.1);
//! # Ok::<(), masccd_cov::Error>(())
//! ```

mod banded;
mod block;
mod budget;
mod charge;
mod check;
mod empty_packets;
mod hat;
mod instants;
mod least_squares;
mod noise;
mod offsets;
mod overscan;
mod report;
mod saturation;
mod stacker;
mod steps;
mod thresholds;
mod trails;

pub use budget::NoiseBudget;
pub use report::{StackReport, Stacked, StackedRows};
pub use stacker::Stacker;
