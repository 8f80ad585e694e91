//! `stack`: one image in electrons for each readout, and what its noise is made of.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use clap::Args;
use masccd_cov::geometry::Span;
use masccd_cov::stack::StackReport;
use masccd_cov::stack_file::StackWriter;
use serde::Serialize;

use super::calibrated::Calibrated;
use super::fault::Fault;
use super::files::OfFile;
use super::listing::{self, Listing};
use crate::arguments::values;
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Opened, Readout, Sources};
use crate::judged::{Doubted, Judged};
use crate::output::{self, Outputs};
use crate::{advice, text};

#[derive(Args)]
pub struct Arguments {
    /// FITS files with one image for each amplifier, or folders of them
    #[arg(value_name = "FILE_OR_FOLDER", required = true)]
    files: Vec<PathBuf>,

    /// The file for one readout's image; for a folder or several readouts, the folder for theirs
    #[arg(long, value_name = "IMAGE.fits|FOLDER")]
    out: PathBuf,

    /// Replace images that exist, but never an input
    #[arg(long)]
    force: bool,

    /// Take offsets and noise only from these columns of stage 1's overscan, and from the same
    /// packets in the other stages
    #[arg(long, value_name = "A:B", value_parser = values::parsed::<Span>)]
    overscan_columns: Option<Span>,

    /// First find every setting that is not given, from all the frames
    #[arg(long, help_heading = "Sensor")]
    calibrate: bool,

    #[command(flatten)]
    readout: Readout,
}

#[derive(Serialize)]
struct Written {
    out: String,
    /// Its doubts end with the reader's and the calibration's.
    #[serde(flatten)]
    report: Judged<StackReport>,
    sources: Sources,
}

impl fmt::Display for Written {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut report = self.report.result.clone();
        let notes = std::mem::take(&mut report.notes);
        write!(f, "written          {}\n{report}", text::one_line(&self.out))?;
        write!(f, "\n\n{}", self.sources)?;
        notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, readout, force, .. } = arguments;
    let Listing { readouts, notes } = Listing::of(files, readout)?;
    let images = images(arguments, &readouts)?;
    let wanted = images.iter().zip(&readouts).filter(|(_, files)| !files[0].is_dir());
    let wanted = Vec::from_iter(wanted.map(|(image, _)| image));
    Outputs { inputs: &readout.inputs(&readouts.concat()), force: *force }.check(&wanted)?;
    console.outlive_the_pipe();
    notes.iter().for_each(|note| console.note(note));

    let calibrated = match arguments.calibrate {
        true => Calibrated::of((readout, Span::default()), &files[0], &readouts, console)?,
        false => Calibrated::default(),
    };
    for (at, (files, image)) in readouts.iter().zip(&images).enumerate() {
        let (file, attempt) = (&files[0], || write(arguments, &calibrated, files, image));
        match calibrated.faults.get(&at).map_or_else(|| Ok(attempt()), Err) {
            Ok(Ok(written)) => console.report(&calibrated.line(&OfFile::new(file, written)))?,
            Ok(Err(fault)) => console.file_refused(file, &fault.reason(file, console))?,
            Err(earlier) => console.file_refused(file, &earlier.reason(file, console))?,
        }
    }
    Ok(())
}

/// The file for each readout. Makes their folder, if they go into one.
fn images(
    Arguments { files, out, .. }: &Arguments,
    readouts: &[Vec<PathBuf>],
) -> Result<Vec<PathBuf>, Failure> {
    let is_folder = out.is_dir() || out.to_string_lossy().ends_with(std::path::is_separator);
    if !is_folder && readouts.len() == 1 && !files[0].is_dir() {
        return Ok(vec![out.clone()]);
    }
    if !is_folder && Some(listing::stem(out)) != out.file_name() && out.file_name().is_some() {
        return Err(input::wrong_call(format!(
            "a folder or several readouts give one image each, so --out must name a folder, not {}",
            text::file_name(out)
        )));
    }
    let (mut images, mut taken) = (Vec::new(), BTreeMap::new());
    for file in readouts.iter().map(|files| &files[0]) {
        let mut name = listing::stem(file).to_owned();
        name.push(".fits");
        let image = out.join(&name);
        // Some file systems take names that differ in case for one.
        if !file.is_dir()
            && let Some(other) = taken.insert(name.to_ascii_lowercase(), file)
        {
            let [one, other] = [file, other].map(|file| text::file_name(file));
            let reason = format!("both {other} and {one} would be written here: stack them apart");
            return Err(Failure::Refused { path: image, reason });
        }
        images.push(image);
    }
    std::fs::create_dir_all(out).map_err(output::cannot_write(out))?;
    Ok(images)
}

fn write(
    arguments: &Arguments,
    calibrated: &Calibrated,
    files: &[PathBuf],
    image: &Path,
) -> Result<Written, Fault> {
    listing::check(files)?;
    let Opened { frame, sensor, sources, notes, doubts } = arguments.readout.open(files)?;
    let mut report = StackWriter::new(&sensor)
        .overscan_columns(arguments.overscan_columns.unwrap_or_default())
        .sources(&sources)
        .overwrite(arguments.force)
        .write(image, &frame)
        .map_err(|error| error.with_warnings(advice::warnings(&doubts)))?;
    report.notes.splice(..0, notes);
    let report = report.judged(&[&doubts, calibrated.doubts()].concat());
    Ok(Written { out: text::file_name(image), report, sources })
}
