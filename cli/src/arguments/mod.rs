//! Groups of flags that several commands share.

mod estimator;
pub mod lists;
mod sensor;
mod simulation;
pub mod values;
mod with_flag;

pub use estimator::{Cuts, Method, OverscanCuts};
pub use sensor::{Device, Stream};
pub use simulation::Conditions;
pub use with_flag::WithFlag;
