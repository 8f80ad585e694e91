//! `calibrate`: a sensor's geometry, cabling and gains, from its frames alone.

use std::fmt;
use std::path::PathBuf;

use clap::Args;
use masccd_cov::calibrate::Calibration;
use masccd_cov::geometry::Span;
use masccd_cov::sensor_file;
use serde::Serialize;

use super::calibrating::{self, Calibrating};
use super::listing::Listing;
use crate::arguments::values;
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Readout;
use crate::judged::{Doubted, Judged};
use crate::output::Outputs;
use crate::text;

#[derive(Args)]
#[command(after_help = "Any frames of one sensor will do together: biases, darks and flats. \
                        Settings that are given are kept, and checked.\nWhat the frames cannot \
                        tell is left open and never guessed, and the exit status is then 1.")]
pub struct Arguments {
    /// FITS files with one image for each amplifier, or folders of them
    #[arg(value_name = "FILE_OR_FOLDER", required = true)]
    files: Vec<PathBuf>,

    /// Write what is known as a sensor file
    #[arg(long, value_name = "SENSOR.toml")]
    out: Option<PathBuf>,

    /// Replace that file if it exists
    #[arg(long)]
    force: bool,

    /// Use only these rows: from 0 and half-open, as in NumPy; either end may be left out
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    rows: Option<Span>,

    #[command(flatten)]
    readout: Readout,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    calibration: Judged<Calibration>,
    sensor_file: Option<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.calibration)?;
        let mut names = self.sensor_file.iter();
        names.try_for_each(|name| write!(f, "\n\nwritten          {}", text::one_line(name)))
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, out, force, rows, readout } = arguments;
    let Listing { readouts, notes } = Listing::of(files, readout)?;
    let files = readouts.concat();
    Outputs { inputs: &readout.inputs(&files), force: *force }.check(out.as_slice())?;
    // The exit status must tell of open settings and failed files, even if nobody reads on.
    console.outlive_the_pipe();
    notes.iter().for_each(|note| console.note(note));

    let mut frames = Calibrating::new(readout, &readouts);
    let mut calibration = match frames.run(rows.unwrap_or_default()) {
        Ok(Some(calibration)) => calibration,
        other => return frames.report_faults(console).and(other.map(drop).map_err(Failure::from)),
    };
    calibration.notes.splice(..0, frames.notes.clone());
    let write = |path| sensor_file::write(path, &calibration.settings(), *force).err();
    let unwritten = out.as_ref().and_then(|path| Some((path, write(path)?)));
    let sensor_file = out.as_deref().filter(|_| unwritten.is_none()).map(text::file_name);
    let mut doubts = frames.doubts.clone();
    if sensor_file.is_some() {
        doubts.extend(calibration.doubt_of_sensor_file());
    }

    // Scripts find the calibration on the first line, so the failures follow it.
    let report = Report { calibration: calibration.judged(&doubts), sensor_file };
    console.report(&report)?;
    frames.report_faults(console)?;
    if let Some((path, error)) = unwritten {
        console.file_failed(path, &error)?;
    }
    match report.calibration.result.open[..] {
        [] => Ok(()),
        _ => Err(Failure::Open(calibrating::reasons(&report.calibration.result))),
    }
}
