//! A datasheet for each setting, and the choice between them.

mod charts;
mod page;
mod sheet;
mod table;

pub use charts::trade;
pub use page::page;
pub use sheet::{Decision, Sheet};
