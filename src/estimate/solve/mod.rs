//! From totals to a result. No pixel is read here.

mod agreement;
mod doubts;
mod sigma;
mod solution;
mod summary;
mod system;

pub use sigma::Sigma;
pub(super) use summary::{estimate, mean_charge};
