//! `calibrate`: a sensor's geometry, cabling and gains, from its frames alone.

use std::fmt;
use std::path::PathBuf;

use clap::Args;
use masccd_cov::calibrate::Calibration;
use masccd_cov::campaign::Setting;
use masccd_cov::geometry::Span;
use masccd_cov::sensor_file;
use serde::Serialize;

use super::campaign::{self, Grouped, Listed};
use crate::advice;
use crate::arguments::{Choosing, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Readout};
use crate::judged::{Doubted, Judged};
use crate::output::Outputs;
use crate::progress::PassBar;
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
    choosing: Choosing,

    #[command(flatten)]
    readout: Readout,
}

#[derive(Serialize)]
struct Report {
    #[serde(flatten)]
    cards: Option<Grouped>,
    #[serde(skip)]
    setting: Setting,
    #[serde(flatten)]
    calibration: Judged<Calibration>,
    sensor_file: Option<String>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.setting.is_empty() {
            writeln!(f, "setting          {}", text::one_line(&self.setting.to_string()))?;
        }
        write!(f, "{}", self.calibration)?;
        let mut names = self.sensor_file.iter();
        names.try_for_each(|name| write!(f, "\n\nwritten          {}", text::one_line(name)))
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, out, force, rows, choosing, readout } = arguments;
    let bar = PassBar::default();
    let listed = Listed::of(files, readout, choosing, &bar)?.with(|campaign| {
        campaign.estimator(|all| all.rows(rows.unwrap_or_default())).calibrate(true)
    });
    Outputs { inputs: &listed.inputs(), force: *force }.check(out.as_slice())?;
    // The exit status must tell of open settings and failed files, even if nobody reads on.
    console.outlive_the_pipe();
    let roster = listed.roster(console)?;
    if out.is_some() && roster.groups.len() > 1 {
        return Err(input::wrong_call(format!(
            "--out writes one sensor file, and there are {} settings: choose one with --where\n",
            roster.groups.len()
        )));
    }

    let (mut unwritten, mut open) = (None, None);
    for group in &roster.groups {
        let Some(mut calibration) = group.reported_calibration() else { continue };
        calibration.notes = advice::printable(&calibration.notes);
        let write = |path| sensor_file::write(path, &calibration.settings(), *force).err();
        unwritten = out.as_ref().and_then(|path| Some((path, write(path)?)));
        let sensor_file = out.as_deref().filter(|_| unwritten.is_none()).map(text::file_name);
        let doubt = sensor_file.as_ref().and_then(|_| calibration.doubt_of_sensor_file());
        open = open.or((!calibration.open.is_empty()).then(|| campaign::reasons(&calibration)));
        console.report(&Report {
            cards: Grouped::if_any(&group.setting),
            setting: group.setting.clone(),
            calibration: calibration.judged(doubt.as_slice()),
            sensor_file,
        })?;
    }
    // Scripts find the calibration on the first line, so the failures follow it.
    listed.report_failures(&roster, console)?;
    if let Some((path, error)) = unwritten {
        console.file_failed(path, &error)?;
    }
    open.map_or(Ok(()), |reasons| Err(Failure::Open(reasons)))
}
