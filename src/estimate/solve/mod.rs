//! From a region's totals to a charge with its error. No pixel is read here.

mod agreement;
mod continuity;
mod edge;
mod planned;
mod register;
mod responses;
mod scale;
mod shared_noise;
mod solution;
mod solved;
mod system;

pub(super) use planned::{sigma_of_frame, sigma_of_one_packet};
pub(crate) use responses::Responses;
pub(crate) use scale::Scale;
pub(super) use solution::ErrorFrom;
pub(super) use solved::Solved;
pub(crate) use system::{Quantity, System};
