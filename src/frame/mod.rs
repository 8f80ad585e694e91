//! Where pixels come from: arrays, files, the simulator or a source of your own.

mod arranged;
mod arrays;
mod intake;
mod overflow;
mod source;
mod thresholds;
mod watch;

pub use arranged::Arranged;
pub(crate) use arranged::turns_against;
#[cfg(feature = "fits")]
pub(crate) use arranged::{Part, part_shape};
pub use arrays::{Images, Masked};
pub(crate) use intake::{Intake, LARGEST, LONG_REPEAT, RUN_ROWS};
pub(crate) use overflow::Overflow;
#[cfg(feature = "fits")]
pub(crate) use source::Storage;
pub use source::{Extent, Frame};
pub(crate) use watch::Tally;
pub use watch::{Progress, Watch};
