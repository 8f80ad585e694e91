//! The sizes that nothing may exceed.

/// The most amplifiers that a sensor or a file may have. Σ grows with their fourth power, and a
/// later release may raise it.
pub const MAX_AMPLIFIERS: usize = 64;

/// The most columns that a frame may have, after any Skipper samples are averaged.
pub(crate) const MAX_COLUMNS: usize = 1 << 16;

/// The most pixels that one row may have over all images. A block of such rows takes 512 MiB.
pub(crate) const MAX_ROW_PIXELS: usize = 1 << 19;
