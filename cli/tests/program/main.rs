//! Runs the built program as a user would.

mod arrangement;
mod calibrate;
mod campaign;
mod characterize;
mod charge;
mod demo;
mod discover;
mod doubts;
mod errors;
mod estimate;
mod exports;
mod histogram;
mod input;
mod lag_scan;
mod noise_table;
mod notes;
mod overscan;
mod plan;
mod promises;
mod real_frames;
mod register;
mod reproduce;
mod simulate;
mod stack;
mod stream;
mod support;
#[cfg(target_os = "linux")]
mod terminal;
#[cfg(unix)]
mod tutorial;
