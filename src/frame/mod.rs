//! Where pixels come from: arrays, files, the simulator or a source of your own.

mod arrays;
mod intake;
mod source;

pub use arrays::{Images, Masked};
pub(crate) use intake::{Intake, LARGEST, RUN_ROWS};
pub use source::{Extent, Frame};
