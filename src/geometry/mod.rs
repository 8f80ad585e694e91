//! Where the pixels are: the sensor, its stages and their pairs.

mod numbers;
mod pairs;
mod sensor;
mod span;

pub(crate) use numbers::comma_separated;
pub use numbers::{Image, PairIndex, Stage};
pub use pairs::{Pair, Pairs};
pub use sensor::{Amplifier, Sensor, SensorBuilder};
pub use span::Span;
pub(crate) use span::overlap;

/// The most amplifiers that a sensor or a file may have. Σ grows with their fourth power.
pub const MAX_AMPLIFIERS: usize = 128;

/// The most columns that a frame may have, after any Skipper samples are averaged.
pub const MAX_COLUMNS: usize = 1 << 16;
