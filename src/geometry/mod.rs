//! Where the pixels are: the sensor, its stages and their pairs.

mod layers;
mod numbers;
mod pairs;
mod sensor;
mod settings;
mod sources;
mod span;

#[cfg(feature = "fits")]
pub(crate) use layers::Headers;
pub use layers::Layers;
pub(crate) use numbers::comma_separated;
pub use numbers::{Image, PairIndex, Stage};
pub use pairs::{Pair, Pairs};
pub use sensor::{Amplifier, Sensor, SensorBuilder};
pub use settings::SensorSettings;
pub use sources::{Source, Sourced, Sources};
pub use span::Span;
pub(crate) use span::overlap;

/// The most amplifiers that a sensor or a file may have. Σ grows with their fourth power.
pub const MAX_AMPLIFIERS: usize = 128;

/// The most columns that a frame may have, after any Skipper samples are averaged.
pub const MAX_COLUMNS: usize = 1 << 16;
