//! The library's preset sensors, with another number of amplifiers.

use masccd_cov::{Sensor, geometry::SensorBuilder};

/// The preset's geometry and its one gain, in file order.
pub fn resized(preset: &Sensor, amplifiers: usize) -> SensorBuilder {
    Sensor::builder(amplifiers)
        .spacing(preset.spacing())
        .prescan(preset.prescan())
        .active_columns(preset.active_columns())
        .gain(preset.amplifiers()[0].gain())
}
