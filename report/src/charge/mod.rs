//! The spurious charge of some readouts, or of each setting of a scan.

mod budget;
mod charts;
mod decades;
mod outcome;
mod page;
mod profile;
pub mod table;

pub use charts::plot;
pub use outcome::{Agreement, Group, Member, Origin, Outcome, Point, Pooled};
pub use page::{Readouts, page, without_notes};
