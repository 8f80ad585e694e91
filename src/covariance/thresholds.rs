//! The numbers that decide something about a covariance. [`crate::threshold`] explains their comments.

/// The pixel variance, in e⁻², up to which an amplifier counts as constant, and so as dead.
/// Chosen: it is far below any real read noise, and near where squares leave the range of an `f32`.
pub(crate) const DEAD_VARIANCE: f64 = 1e-30;
