//! The files that `estimate` writes.

use std::path::{Path, PathBuf};

use clap::Args;

use super::arguments::Arguments;
use super::outcome::Outcome;
use super::{charts, page, table};
use crate::arguments::values;
use crate::console::Console;
use crate::failure::Failure;
use crate::output::Outputs;

#[derive(Args)]
#[command(next_help_heading = "Campaign")]
pub struct Exports {
    /// Write a row for each result in this file
    #[arg(long, value_name = "TABLE.csv", value_parser = values::path_ending("csv"))]
    csv: Option<PathBuf>,

    /// Draw the results, against their setting or their file, in this file
    #[arg(long, value_name = "PLOT.svg", value_parser = values::path_ending("svg"))]
    plot: Option<PathBuf>,

    /// Write one page with the results, their warnings and their pictures in this file
    #[arg(long, value_name = "PAGE.html", value_parser = values::path_ending("html"))]
    report: Option<PathBuf>,

    /// Replace those files if they exist
    #[arg(long)]
    force: bool,
}

impl Exports {
    fn paths(&self) -> Vec<&Path> {
        [&self.csv, &self.plot, &self.report].into_iter().filter_map(Option::as_deref).collect()
    }

    pub fn any(&self) -> bool {
        !self.paths().is_empty()
    }

    pub fn check(&self, inputs: &[&Path]) -> Result<(), Failure> {
        Outputs { inputs, force: self.force }.check(&self.paths())
    }

    pub fn write(
        &self,
        outcome: &Outcome,
        arguments: &Arguments,
        inputs: &[&Path],
        console: &Console,
    ) -> Result<(), Failure> {
        if self.any() && outcome.points.is_empty() {
            console.note("there is no result, so no file is written");
            return Ok(());
        }
        let mut files = Vec::new();
        if let Some(path) = &self.csv {
            files.push((path, table::csv(outcome)?));
        }
        if let Some(path) = &self.plot {
            files.push((path, charts::plot(outcome)?));
        }
        if let Some(path) = &self.report {
            files.push((path, page::page(outcome, arguments)?));
        }
        Outputs { inputs, force: self.force }.write(&files)
    }
}
