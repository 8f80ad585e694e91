//! Runs the built program as a user would.

mod demo;
mod errors;
mod estimate;
mod real_frames;
mod simulate;
mod support;
#[cfg(target_os = "linux")]
mod terminal;
