//! `estimate`: the spurious charge of each file.

use std::fmt;
use std::path::{Path, PathBuf};

use clap::Args;
use masccd_cov::Estimate;
use masccd_cov::fits::FitsFrame;
use serde::Serialize;

use crate::arguments::{Cuts, Method, Readout};
use crate::console::Console;
use crate::failure::Failure;
use crate::text;

#[derive(Args)]
#[command(
    after_help = "--spacing, --active-columns and --gain are never assumed, and the prescan \
                        is 0 unless given.\nFrames written by `simulate` carry all of them in \
                        their headers; flags override those."
)]
pub struct Arguments {
    /// FITS files, plain or Rice-compressed, with one image for each amplifier
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    #[command(flatten)]
    readout: Readout,

    #[command(flatten)]
    cuts: Cuts,

    #[command(flatten)]
    method: Method,
}

#[derive(Serialize)]
struct Report {
    file: String,
    #[serde(flatten)]
    estimate: Estimate,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", text::one_line(&self.file), self.estimate)
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    arguments.readout.check().map_err(Failure::WrongCall)?;
    for path in &arguments.files {
        match estimate(arguments, path) {
            Ok(estimate) => console.report(&Report { file: text::file_name(path), estimate })?,
            Err(error) => console.file_failed(path, &error)?,
        }
    }
    Ok(())
}

fn estimate(arguments: &Arguments, path: &Path) -> masccd_cov::Result<Estimate> {
    let frame = FitsFrame::open(path)?;
    let sensor = arguments.readout.sensor(frame.sensor()?)?;
    let estimator = arguments.cuts.apply(arguments.method.estimator(&sensor));
    let mut estimate = estimator.estimate(&frame)?;
    estimate.warnings.extend(frame.notes().iter().map(|note| text::one_line(note)));
    Ok(estimate)
}
