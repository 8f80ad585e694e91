//! Groups of flags that several commands share.

mod choosing;
mod command_line;
mod estimator;
mod exports;
pub mod lists;
mod sensor;
mod simulation;
pub mod values;
mod with_flag;

pub use choosing::Choosing;
pub use command_line::command_line;
pub use estimator::{Cuts, Method, OverscanCuts};
pub use exports::Exports;
pub use sensor::{Device, Stream};
pub use simulation::Conditions;
pub use with_flag::WithFlag;
