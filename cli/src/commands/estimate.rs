//! `estimate`: the spurious charge of each file.

use std::path::PathBuf;

use clap::Args;
use masccd_cov::{Estimator, geometry::Span};

use super::files;
use crate::arguments::{Cuts, Method, WithFlag, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{Opened, Readout};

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

    /// Also estimate the charge per pixel of the active columns, less the serial register's share
    #[arg(long, help_heading = "Estimator")]
    dark_current: bool,

    /// The rows for dark current, in place of --rows: leave out those read past the active area.
    /// Implies --dark-current
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    #[arg(help_heading = "Estimator")]
    dark_rows: Option<Span>,
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, readout, cuts, method, dark_current, dark_rows } = arguments;
    files::report_each(files, readout, console, |Opened { frame, sensor, warnings, .. }| {
        let estimator = cuts.apply(method.estimator(sensor)).dark_current(*dark_current);
        let mut estimate = estimator.with(*dark_rows, Estimator::dark_rows).estimate(frame)?;
        estimate.warnings.extend_from_slice(warnings);
        Ok(estimate)
    })
}
