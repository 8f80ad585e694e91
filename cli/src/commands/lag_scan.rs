//! `lag-scan`: the picture that shows whether a frame's charge peak is real.

use std::fmt;
use std::path::PathBuf;

use clap::Args;
use masccd_cov::Measurement;
use masccd_cov::covariance::LagScan;
use serde::Serialize;

use super::files::{self, OfFile};
use crate::arguments::{OverscanCuts, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Opened, Readout};
use crate::judged::Verdict;
use crate::output::Outputs;
use crate::plot::lag_scan;
use crate::spreadsheet;

#[derive(Args)]
pub struct Arguments {
    /// The FITS file or files of one readout, with one image for each amplifier
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Draw the scan in this file
    #[arg(long, value_name = "PLOT.svg", value_parser = values::path_ending("svg"))]
    out: Option<PathBuf>,

    /// Write its numbers, for the mean and for each pair, in this file
    #[arg(long, value_name = "TABLE.csv", value_parser = values::path_ending("csv"))]
    csv: Option<PathBuf>,

    /// Pixels to scan on each side of the charge's lag
    #[arg(long, value_name = "N", default_value_t = 20, value_parser = values::whole::<usize>)]
    reach: usize,

    /// Replace those files if they exist
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    readout: Readout,

    #[command(flatten)]
    cuts: OverscanCuts,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    scan: LagScan,
    #[serde(flatten)]
    verdict: Verdict,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scan = &self.scan;
        writeln!(
            f,
            "mean covariance of the pairs, in e⁻²; shared noise or charge adds to these errors"
        )?;
        write!(f, "   τ′{:>22}{:>22}{:>22}", "charge phase", "noise phase", "corrected")?;
        for (at, offset) in scan.offsets.iter().enumerate() {
            write!(f, "\n{offset:>5}")?;
            for curves in [&scan.charge_phase, &scan.noise_phase, &scan.corrected] {
                let mean = curves.mean[at].as_ref().map(Measurement::to_string);
                write!(f, " {:>21}", mean.as_deref().unwrap_or("no window"))?;
            }
        }
        self.verdict.fmt(f)
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, out, csv, reach, force, readout, cuts } = arguments;
    let file = &input::only(&readout.readouts(files)?, "lag-scan")?;
    let outputs = Outputs { inputs: &readout.inputs(files), force: *force };
    outputs.check(&Vec::from_iter(out.iter().chain(csv)))?;

    let measured = files::measure(files, readout, |Opened { frame, sensor, doubts, .. }| {
        let scan = cuts.overscan(sensor).lag_scan(frame, *reach)?;
        Ok(Report { scan, verdict: Verdict::of(doubts) })
    });
    let report = match measured {
        Ok(report) => report,
        Err(error) if error.setting_name() == Some("reach") => {
            return Err(Failure::WrongCall(error));
        }
        Err(error) => return console.file_failed(file, &error),
    };

    let mut written = Vec::new();
    if let Some(path) = out {
        written.push((path, lag_scan::figure(file, &report.result.scan)?));
    }
    if let Some(path) = csv {
        written.push((path, spreadsheet::csv(lag_scan::rows(&report.result.scan))?));
    }
    outputs.write(&written)?;
    console.report(&OfFile::new(file, report))
}
