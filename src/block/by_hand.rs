//! Small sensors, pixels and blocks for the tests beside the code.

use ndarray::Array3;
use rand::SeedableRng;
use rand_distr::{Distribution, Normal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::layout::Layout;
use super::rows::Block;
use crate::frame::Frame;
use crate::geometry::Sensor;

pub(crate) const SPACING: usize = 3;
pub(crate) const ACTIVE: usize = 10;

/// A sensor with no prescan, whose ADU are electrons. Its stages have 10, 13, 16, … transfers.
pub(crate) fn sensor(stages: usize) -> Sensor {
    Sensor::builder(stages).spacing(SPACING).active_columns(ACTIVE).gain(1.0).build().unwrap()
}

/// The whole rows of that sensor.
pub(crate) fn whole_layout(stages: usize, columns: usize) -> Layout {
    Layout::new(&sensor(stages), |_| 0..columns)
}

/// The overscan of that sensor.
pub(crate) fn overscan_layout(stages: usize, columns: usize) -> Layout {
    Layout::new(&sensor(stages), |amplifier| amplifier.overscan(columns))
}

/// Gaussian pixels about 0, of images × rows × columns.
pub(crate) fn white_noise(shape: (usize, usize, usize), rms: f64, seed: u64) -> Array3<f64> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let normal = Normal::new(0.0, rms).unwrap();
    Array3::from_shape_simple_fn(shape, || normal.sample(&mut random))
}

/// Pixels that alternate between +1 and −1 along each row. Constant ones would be a stopped readout.
pub(crate) fn zigzag(shape: (usize, usize, usize)) -> Array3<f64> {
    Array3::from_shape_fn(shape, |(_, _, column)| if column % 2 == 0 { 1.0 } else { -1.0 })
}

/// All rows of a frame, with their centres taken off as usual.
pub(crate) fn loaded<'a>(layout: &'a Layout, frame: &impl Frame) -> Block<'a> {
    let mut block = Block::new(layout);
    block.load(frame, 0..frame.extent().rows).unwrap();
    block
}

/// The same with the centres put back, so that the working rows hold the very pixels.
pub(crate) fn uncentred<'a>(layout: &'a Layout, frame: &impl Frame) -> Block<'a> {
    let mut block = loaded(layout, frame);
    for row in 0..block.rows {
        for channel in 0..layout.channels.len() {
            let centre = block.centres(row)[channel] as f32;
            block.channel_mut(row, channel).iter_mut().for_each(|pixel| *pixel += centre);
        }
    }
    block.centres.fill(0.0);
    block
}
