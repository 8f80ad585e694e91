//! The gains without flats, from the charge of biases and darks.
//!
//! The pairs' covariances, `g_i·g_j·λ_i`, give the gains' ratios. The triples' third cumulant,
//! `g_i·g_j·g_k·λ_i`, gives their scale, if electrons are made one at a time.

mod classes;
mod counted;
mod fit;
mod ratios;
mod scales;

pub(super) use classes::settings;
pub(crate) use classes::{Class, Reading};
pub(super) use counted::Counted;
pub(super) use fit::Fit;
