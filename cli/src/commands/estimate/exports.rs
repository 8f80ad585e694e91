//! The files that `estimate` writes.

use std::path::Path;

use super::arguments::Arguments;
use super::outcome::Outcome;
use super::{charts, page, table};
use crate::console::Console;
use crate::failure::Failure;
use crate::output::Outputs;

pub fn write(
    outcome: &Outcome,
    arguments: &Arguments,
    inputs: &[&Path],
    console: &Console,
) -> Result<(), Failure> {
    let exports = &arguments.exports;
    if exports.any() && outcome.points.is_empty() {
        console.note("there is no result, so no file is written");
        return Ok(());
    }
    let mut files = Vec::new();
    if let Some(path) = &exports.csv {
        files.push((path, table::csv(outcome)?));
    }
    if let Some(path) = &exports.plot {
        files.push((path, charts::plot(outcome)?));
    }
    if let Some(path) = &exports.report {
        files.push((path, page::page(outcome, arguments)?));
    }
    Outputs { inputs, force: exports.force }.write(&files)
}
