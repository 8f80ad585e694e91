//! Cleaning a block of rows of the noise that would pass for charge.
//!
//! Charge is white along a row, new in every row, small, and shared at one lag alone. Each step
//! removes something that lacks one of these marks:
//!
//! | Step | Removes what is |
//! | --- | --- |
//! | [`screen`] | large: tracks, glitches, wild rows and amplifiers |
//! | [`settle`] | the same in every row |
//! | [`modes`], [`lines`] | not white: each row's offset and slope, and lines |
//! | [`mixing`], [`refit`] | shared at the same instant |
//! | [`filter`] | shared at the neighbouring lags too |
//!
//! All but the first are linear, so [`response`] can tell exactly what they leave of the charge.

mod cleaner;
mod filter;
mod findings;
mod levels;
mod lines;
mod mixing;
mod modes;
mod outcome;
mod products;
mod refit;
mod response;
mod robust;
mod screen;
mod settle;
mod spectrum;

pub(crate) use cleaner::{Cleaner, MIN_ROWS, Recipe};
pub(crate) use filter::Filter;
pub use findings::Line;
pub(crate) use findings::{Findings, LaneFindings};
pub(crate) use levels::MIN_COLUMNS;
pub(crate) use outcome::CleanedLane;
pub(crate) use response::Response;
pub(crate) use robust::{median, outlier_limit, spread};
