//! The flags that name the files which a campaign writes.

use std::path::{Path, PathBuf};

use clap::Args;

use super::values;
use crate::console::Console;
use crate::failure::Failure;
use crate::output::Outputs;

#[derive(Args)]
#[command(next_help_heading = "Campaign")]
pub struct Exports {
    /// Write a row for each result in this file
    #[arg(long, value_name = "TABLE.csv", value_parser = values::path_ending("csv"))]
    pub csv: Option<PathBuf>,

    /// Draw the results in this file
    #[arg(long, value_name = "PLOT.svg", value_parser = values::path_ending("svg"))]
    pub plot: Option<PathBuf>,

    /// Write one page with the results, their warnings and their pictures in this file
    #[arg(long, value_name = "PAGE.html", value_parser = values::path_ending("html"))]
    pub report: Option<PathBuf>,

    /// Replace those files if they exist
    #[arg(long)]
    pub force: bool,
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

    /// Writes each file's text. There are none if there is no result.
    pub fn write(
        &self,
        files: Vec<(&PathBuf, String)>,
        inputs: &[&Path],
        console: &Console,
    ) -> Result<(), Failure> {
        if self.any() && files.is_empty() {
            console.note("there is no result, so no file is written");
        }
        Outputs { inputs, force: self.force }.write(&files)
    }
}
