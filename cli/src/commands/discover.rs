//! `discover`: the spacing and the cabling, from the pixels alone.

use std::fmt;
use std::path::{Path, PathBuf};

use clap::Args;
use masccd_cov::discover::Discovery;
use masccd_cov::sensor_file;
use serde::Serialize;

use super::files::OfFile;
use crate::advice;
use crate::arguments::{Cuts, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Reading};
use crate::judged::Verdict;
use crate::output::Outputs;
use crate::text;

#[derive(Args)]
#[command(after_help = "The frame must hold some charge: a long dark exposure or a faint flat. \
                        Where it cannot tell, nothing is guessed or written.\n\
                        `calibrate` finds the other settings too, from many frames together.")]
pub struct Arguments {
    /// FITS files with one image for each amplifier, in any order of stages
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Images to leave out, from 1 in file order; each still holds a stage
    #[arg(long, value_name = "K,K,...", value_parser = values::image_number)]
    #[arg(value_delimiter = ',')]
    exclude: Option<Vec<usize>>,

    /// Write what was found as a sensor file, for you to complete
    #[arg(long, value_name = "SENSOR.toml")]
    out: Option<PathBuf>,

    /// Replace that file if it exists
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    cuts: Cuts,

    #[command(flatten)]
    reading: Reading,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    found: Discovery,
    sensor_file: Option<String>,
    notes: Vec<String>,
    #[serde(flatten)]
    verdict: Verdict,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.found)?;
        if let Some(name) = &self.sensor_file {
            let name = text::one_line(name);
            write!(
                f,
                "\nwritten          {name}: add the prescan, active columns and gains, which calibrate finds"
            )?;
        }
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))?;
        self.verdict.fmt(f)
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, exclude, out, force, cuts, reading } = arguments;
    let readouts = reading.readouts(files)?;
    if let Some(path) = out {
        input::only(&readouts, "--out")?;
        let inputs: Vec<&Path> = files.iter().map(PathBuf::as_path).collect();
        Outputs { inputs: &inputs, force: *force }.check(&[path])?;
    }
    let finder = cuts.finder().exclude(exclude.iter().flatten().copied());
    for files in &readouts {
        let outcome = reading.open(files).and_then(|frame| match finder.discover(&frame) {
            Ok(found) => Ok((found, frame)),
            Err(error) => Err(error.with_warnings(frame.warnings())),
        });
        let (found, frame) = match outcome {
            Ok(outcome) => outcome,
            Err(error) => {
                console.file_failed(&files[0], &error)?;
                continue;
            }
        };
        if let Some(path) = out {
            let mut settings = reading.add_to(found.settings());
            settings.exclude = exclude.clone();
            if let Err(error) = sensor_file::write(path, &settings, *force) {
                return console.file_failed(path, &error);
            }
        }
        let report = Report {
            found,
            sensor_file: out.as_deref().map(text::file_name),
            notes: advice::printable(frame.notes()),
            verdict: Verdict::of(frame.doubts()),
        };
        console.report(&OfFile::new(&files[0], report))?;
    }
    Ok(())
}
