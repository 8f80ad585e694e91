//! From a region's totals to a charge with its error. No pixel is read here.
//!
//! [`System`] sets up the equations `C = SC·D`, with the shared noise taken off C. [`Solved`] solves them,
//! fits the register, tests whether the pairs agree and finds the edge of the active area. The numbers
//! that decide anything are in [`thresholds`].

mod agreement;
mod continuity;
mod controls;
mod edge;
mod no_pairs;
mod planned;
mod register;
mod register_model;
mod scale;
mod scans;
mod shared_noise;
mod solution;
mod solved;
mod student;
mod system;
mod thresholds;
mod whole_row;

pub(super) use agreement::{Explanation, Verdict};
pub(super) use planned::{sigma_of_frame, sigma_of_one_packet};
pub(crate) use register_model::{Expected, Figures, RegisterModel};
pub(crate) use scale::Scale;
pub(super) use shared_noise::NullTest;
pub(super) use solution::ErrorFrom;
pub(super) use solved::Solved;
pub(crate) use system::{Quantity, System};
pub(super) use whole_row::WholeRow;
