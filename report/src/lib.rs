//! The tables, plots and pages of `masccd-cov`, which its program and its Python package share.
//!
//! It only lays out what the library has measured, and reads no file. Its interface is no promise.

pub mod advice;
pub mod cells;
pub mod charge;
pub mod datasheets;
mod html;
pub mod judged;
mod map;
pub mod plot;
pub mod shared_doubts;
pub mod text;

use serde::Deserialize;

/// Why a picture could not be drawn.
#[derive(Debug)]
pub struct CannotDraw(pub String);

/// A readout that gave no result.
#[derive(Deserialize)]
pub struct Failed {
    pub file: String,
    pub reason: String,
}
