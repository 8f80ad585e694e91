//! The numbers that decide something in a campaign. See [`crate::threshold`].

/// The frames of a setting whose rows are stacked for its noise.
/// Chosen: they stand for the quieter, the usual and the noisier third of its frames.
pub(super) const FRAMES_FOR_NOISE: usize = 3;

/// The rows that are stacked of each. Derived: with 100 columns of overscan, all give the noise to 0.3 %.
pub(super) const ROWS_FOR_NOISE: usize = 192;

/// The e⁻ in an active pixel from which a frame is not stacked for the noise, if there are fainter ones.
/// Chosen: below it, neither crosstalk nor deferred charge adds to the overscan's noise.
pub(super) const TOO_BRIGHT_FOR_NOISE: f64 = 100.0;
