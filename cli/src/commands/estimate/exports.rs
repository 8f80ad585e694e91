//! The files that `estimate` writes.

use std::path::Path;

use super::arguments::Arguments;
use super::outcome::Outcome;
use super::{charts, page, table};
use crate::console::Console;
use crate::failure::Failure;

pub fn write(
    outcome: &Outcome,
    arguments: &Arguments,
    inputs: &[&Path],
    console: &Console,
) -> Result<(), Failure> {
    let exports = &arguments.exports;
    if outcome.points.is_empty() {
        return exports.write(Vec::new(), inputs, console);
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
    exports.write(files, inputs, console)
}
