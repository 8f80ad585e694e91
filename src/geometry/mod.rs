//! Where the pixels are: the sensor, its stages and their pairs.

mod arrangement;
mod layers;
mod limits;
mod numbers;
mod pairs;
mod sensor;
mod settings;
mod sources;
mod span;

pub(crate) use arrangement::SEVERAL_IN_ONE;
pub use arrangement::{Arrangement, Hdu, Selection, Split};
#[cfg(feature = "fits")]
pub(crate) use layers::Headers;
pub use layers::Layers;
pub use limits::MAX_AMPLIFIERS;
pub(crate) use limits::{MAX_COLUMNS, why_row_too_long};
pub use numbers::{Image, PairIndex, Stage};
pub(crate) use numbers::{comma_separated, for_each_image};
pub use pairs::{Pair, Pairs};
pub use sensor::{Amplifier, Sensor, SensorBuilder};
pub use settings::{GainUnit, SensorSettings};
pub use sources::{Source, Sourced, Sources};
pub use span::Span;
pub(crate) use span::overlap;
