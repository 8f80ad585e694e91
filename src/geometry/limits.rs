//! The sizes that nothing may exceed.

/// The most amplifiers that a sensor or a file may have. Σ grows with their fourth power, and a
/// later release may raise it.
pub const MAX_AMPLIFIERS: usize = 64;

/// The most columns that a frame may have, after any Skipper samples are averaged.
pub(crate) const MAX_COLUMNS: usize = 1 << 16;
