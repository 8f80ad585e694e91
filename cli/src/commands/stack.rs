//! `stack`: one image in electrons for each readout, and what its noise is made of.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};

use clap::Args;
use masccd_cov::Error;
use masccd_cov::campaign::{Group, Listing};
use masccd_cov::geometry::Span;
use masccd_cov::stack::StackReport;
use masccd_cov::stack_file::StackWriter;
use serde::Serialize;

use super::campaign::{Grouped, Line, Listed};
use super::files::OfFile;
use crate::arguments::{Choosing, WithFlag, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Opened, Readout, Sources};
use crate::judged::{Doubted, Judged};
use crate::output::{self, Outputs};
use crate::progress::PassBar;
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
    choosing: Choosing,

    #[command(flatten)]
    readout: Readout,
}

#[derive(Serialize)]
struct Written {
    out: String,
    #[serde(flatten)]
    cards: Option<Grouped>,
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
    let Arguments { files, readout, choosing, force, .. } = arguments;
    let bar = PassBar::default();
    let listed = Listed::of(files, readout, choosing, &bar)?
        .with(|campaign| campaign.calibrate(arguments.calibrate));
    let outputs = Outputs { inputs: &listed.inputs(), force: *force };
    let checked_images = |readouts: &[usize]| {
        let images = images(arguments, &listed, readouts)?;
        outputs.check(&Vec::from_iter(images.values())).map(|()| images)
    };
    // A refusal comes before the work, unless only the headers can tell which images are wanted.
    if !choosing.chooses() {
        checked_images(&Vec::from_iter(0..listed.campaign.readouts().len()))?;
    }
    console.outlive_the_pipe();
    let roster = listed.roster(console)?;
    let groups = roster
        .groups
        .iter()
        .flat_map(|group| group.readouts.iter().map(move |&at| (at, Ok(group))));
    let failures = roster.failures.iter().map(|(&at, error)| (at, Err(error)));
    let readouts = BTreeMap::from_iter(groups.chain(failures));
    let images = checked_images(&Vec::from_iter(
        roster.groups.iter().flat_map(|group| group.readouts.clone()),
    ))?;
    listed.announce(&roster, readout, &files[0], console)?;

    for (at, group) in readouts {
        let files = listed.files(at);
        let group = match group {
            Ok(group) => group,
            Err(error) => {
                console.file_failed(&files[0], error)?;
                continue;
            }
        };
        match (group.calibration().and_then(|found| found.why_not_for(at)), images.get(&at)) {
            (Some(reason), _) => console.file_refused(&files[0], reason)?,
            (_, None) => {
                console.file_refused(&files[0], "the folder holds no FITS file of a readout")?
            }
            (_, Some(image)) => match write(arguments, group, files, image) {
                Ok(written) => {
                    console.report(&Line::new(OfFile::new(&files[0], written), group)?)?
                }
                Err(error) => console.file_failed(&files[0], &error)?,
            },
        }
    }
    Ok(())
}

/// The file for each of these readouts, but for a folder that stands for itself. Makes their folder, if they go into one.
fn images(
    Arguments { files, out, .. }: &Arguments,
    listed: &Listed<'_>,
    readouts: &[usize],
) -> Result<BTreeMap<usize, PathBuf>, Failure> {
    let is_folder = out.is_dir() || out.to_string_lossy().ends_with(std::path::is_separator);
    if !is_folder && listed.campaign.readouts().len() == 1 && !files[0].is_dir() {
        return Ok(BTreeMap::from([(0, out.clone())]));
    }
    if !is_folder && Some(Listing::stem(out)) != out.file_name() && out.file_name().is_some() {
        return Err(input::wrong_call(format!(
            "a folder or several readouts give one image each, so --out must name a folder, not {}",
            text::file_name(out)
        )));
    }
    let (mut images, mut taken) = (BTreeMap::new(), BTreeMap::new());
    for (at, file) in
        readouts.iter().map(|&at| (at, &listed.files(at)[0])).filter(|(_, file)| !file.is_dir())
    {
        let mut name = Listing::stem(file).to_owned();
        name.push(".fits");
        let image = out.join(&name);
        // Some file systems take names that differ in case for one.
        if let Some(other) = taken.insert(name.to_ascii_lowercase(), file) {
            let [one, other] = [file, other].map(|file| text::file_name(file));
            let reason = format!("both {other} and {one} would be written here: stack them apart");
            return Err(Failure::Refused { path: image, reason });
        }
        images.insert(at, image);
    }
    std::fs::create_dir_all(out).map_err(output::cannot_write(out))?;
    Ok(images)
}

fn write(
    arguments: &Arguments,
    group: &Group,
    files: &[PathBuf],
    image: &Path,
) -> Result<Written, Error> {
    let Opened { frame, sensor, sources, notes, doubts } =
        arguments.readout.open_with(files, group.calibration())?;
    let mut report = StackWriter::new(&sensor)
        .with(group.calibration(), StackWriter::gains_of)
        .overscan_columns(arguments.overscan_columns.unwrap_or_default())
        .sources(&sources)
        .overwrite(arguments.force)
        .write(image, &frame)
        .map_err(|error| error.with_warnings(advice::warnings(&doubts)))?;
    report.notes.splice(..0, notes);
    let of_calibration = group.calibration().map_or(&[][..], |found| &found.doubts);
    let report = report.judged(&[&doubts, of_calibration].concat());
    Ok(Written {
        out: text::file_name(image),
        cards: Grouped::if_any(&group.setting),
        report,
        sources,
    })
}
