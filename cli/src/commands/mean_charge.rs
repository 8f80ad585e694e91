//! `mean-charge`: the paper's plain form, for any region.

use std::path::PathBuf;

use clap::Args;
use masccd_cov::geometry::Span;

use super::files;
use crate::arguments::{Method, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{Opened, Readout};
use crate::judged::Doubted;

#[derive(Args)]
#[command(after_help = "The region must be evenly filled: a level that varies across it adds its \
                        variance to the result.")]
pub struct Arguments {
    /// FITS files, plain or Rice-compressed, with one image for each amplifier
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// The region's columns as stage 1 records them: from 0 and half-open, as in NumPy
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    columns: Span,

    /// The region's rows [default: all]
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    rows: Option<Span>,

    #[command(flatten)]
    readout: Readout,

    #[command(flatten)]
    method: Method,
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, columns, rows, readout, method } = arguments;
    files::report_each(files, readout, console, |Opened { frame, sensor, doubts, .. }| {
        let estimator = method.estimator(sensor).rows(rows.unwrap_or_default()).columns(*columns);
        Ok(estimator.mean_charge(frame)?.judged(doubts))
    })
}
