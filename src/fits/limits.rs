//! The largest files that are read, besides the limits of any frame. The module's docs list them.

/// The most HDUs in one file, tables included.
pub const MAX_HDUS: usize = 1024;

/// The longest header, in bytes: 12 960 cards.
pub const MAX_HEADER_BYTES: usize = 360 * 2880;

/// The most bytes that go to a temporary file when a file is inflated or its tiles are unpacked.
pub const MAX_INFLATED_BYTES: u64 = 16 << 30;

/// The most pixels in one compressed tile.
pub const MAX_TILE_PIXELS: usize = 1 << 23;

/// The most Skipper samples of one pixel.
pub const MAX_SAMPLES: usize = 1 << 20;
