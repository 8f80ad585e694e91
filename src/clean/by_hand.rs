//! Small blocks for the tests beside the code, with pixels that are given one by one.

use ndarray::Array3;
use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Sensor;
use crate::block::{Block, Layout};

pub(crate) const SPACING: usize = 8;
/// The column in which stage 1 records the first packet of the overscan.
pub(crate) const EDGE: usize = 100;

/// Seeded noise with a variance of 1.
pub(crate) struct Gaussian(Xoshiro256PlusPlus);

impl Gaussian {
    pub fn new(seed: u64) -> Self {
        Self(Xoshiro256PlusPlus::seed_from_u64(seed))
    }

    pub fn draw(&mut self) -> f64 {
        StandardNormal.sample(&mut self.0)
    }
}

/// The overscans of so many channels with a gain of 1, of which the first holds so many packets.
pub(crate) fn layout(channels: usize, packets: usize) -> Layout {
    let sensor = Sensor::builder(channels).spacing(SPACING).active_columns(EDGE).gain(1.0);
    Layout::new(&sensor.build().unwrap(), |amplifier| amplifier.overscan(EDGE + packets))
}

/// Where a pixel lies.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pixel {
    pub channel: usize,
    pub row: usize,
    /// The column of the image, which is the same for all channels at one instant.
    pub column: usize,
    /// Counted from the first of the overscan.
    pub packet: usize,
}

/// A loaded block whose pixels hold white noise of 1 e⁻, and what is `added` to each.
pub(crate) fn block(layout: &Layout, rows: usize, added: impl Fn(Pixel) -> f64) -> Block<'_> {
    let mut noise = Gaussian::new(1);
    let shape = (layout.channels.len(), rows, layout.channels[0].window.end);
    let frame = Array3::from_shape_fn(shape, |(channel, row, column)| {
        let packet = column.checked_sub(layout.channels[channel].window.start);
        packet.map_or(0.0, |packet| noise.draw() + added(Pixel { channel, row, column, packet }))
    });
    let mut block = Block::new(layout);
    block.load(&frame, 0..rows).unwrap();
    block
}

/// A table of seeded noise for each row and column, which any channel may share.
pub(crate) fn shared_noise(layout: &Layout, rows: usize) -> impl Fn(Pixel) -> f64 + use<> {
    let (mut noise, columns) = (Gaussian::new(2), layout.channels[0].window.end);
    let table = Vec::from_iter((0..rows * columns).map(|_| noise.draw()));
    move |pixel| table[pixel.row * columns + pixel.column]
}
