//! Pictures, as SVG text that needs no other file.
//!
//! A [`Chart`] says what to show, and [`figure`] draws some side by side.

mod axis;
mod chart;
mod draw;
pub mod lag_scan;
pub mod pairs;
mod raster;
mod style;

pub use axis::{Axis, scientific};
pub use chart::{Chart, Mark, Series};
pub use draw::figure;
pub use raster::{Palette, Raster};
pub use style::{BLACK, BLUE, GREEN, GREY, ORANGE, PER_TRANSFER, RED};
