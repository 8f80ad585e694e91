//! What may be wrong with a result or a file. Nothing here finds a doubt.
//!
//! To add one, give it a variant in `kinds.rs`, a line in `severity.rs`, a text in `words.rs` that names
//! the cause and what to do, and a row in `docs/warnings.md`. The words name no flag: the program and the
//! Python package each add their own advice.

mod continuity;
#[cfg(feature = "serde")]
pub(crate) mod json;
mod kinds;
mod severity;
mod warnings;
mod words;

pub use continuity::Continuity;
pub use kinds::Doubt;
pub use severity::Severity;
pub(crate) use severity::Subject;
pub(crate) use warnings::{Warnings, in_words};
pub(crate) use words::first_names;
#[cfg(feature = "fits")]
pub(crate) use words::named_hdus;
