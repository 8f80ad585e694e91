//! What the tables and pages of all campaigns share.

pub mod cells;
pub mod html;
pub mod map;
pub mod shared_doubts;
