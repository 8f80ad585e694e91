//! From a region's totals to a charge with its error. No pixel is read here.

mod agreement;
mod edge;
mod planned;
mod register;
mod shared_noise;
mod solution;
mod solved;
mod system;

pub(super) use planned::{sigma_of_frame, sigma_of_one_packet};
pub(super) use solution::ErrorFrom;
pub(super) use solved::Solved;
pub(super) use system::{Quantity, System};
