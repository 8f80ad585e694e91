//! From file names and flags to a frame and its sensor, for every command that reads files.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use clap::error::ErrorKind;
use clap::{ArgAction, Args};
use masccd_cov::calibrate::Calibration;
use masccd_cov::estimate::Doubt;
use masccd_cov::fits::{FitsFrame, FitsOptions};
pub use masccd_cov::geometry::Sources;
use masccd_cov::geometry::{Arrangement, GainUnit, Hdu, Layers, Selection, SensorSettings, Split};
use masccd_cov::{Result, Sensor, sensor_file};

use crate::advice::printable;
use crate::arguments::{Device, WithFlag, values};
use crate::failure::Failure;
use crate::text;

/// How files become frames.
#[derive(Args)]
#[command(next_help_heading = "Reading")]
pub struct Reading {
    /// The HDUs of each file that are amplifiers, in this order: numbers from 0, or an EXTNAME
    #[arg(long, value_name = "HDU,...", value_delimiter = ',', action = ArgAction::Set)]
    hdus: Option<Vec<String>>,

    /// Each image holds A amplifiers across and D down, counted along the first rows first
    #[arg(long, value_name = "AxD", value_parser = values::parsed::<Split>)]
    split: Option<Split>,

    /// Images whose columns are stored against the readout order; from 1, after splitting
    #[arg(long, value_name = "all|K,...", value_parser = values::parsed::<Selection>)]
    mirror: Option<Selection>,

    /// Images whose rows are stored against the readout order; from 1, after splitting
    #[arg(long, value_name = "all|K,...", value_parser = values::parsed::<Selection>)]
    flip: Option<Selection>,

    /// Images whose pixels fall as the charge grows; from 1, after splitting
    #[arg(long, value_name = "all|K,...", value_parser = values::parsed::<Selection>)]
    invert: Option<Selection>,

    /// The unit of the gains from a flag, a keyword or a sensor file; the first unless given
    #[arg(long, value_name = "UNIT")]
    #[arg(value_parser = values::one_of::<GainUnit>(GainUnit::ALL.iter().map(|unit| unit.name())))]
    gain_unit: Option<GainUnit>,

    /// Take this many files in a row as one readout; their images follow each other
    #[arg(long, value_name = "N", default_value = "1", value_parser = values::count)]
    files_per_readout: NonZeroUsize,

    /// Skipper samples that lie side by side for each pixel; 1 reads the columns as stored
    /// [default: from NSAMP or NDCM, and NCOL]
    #[arg(long, value_name = "N", value_parser = values::count)]
    samples: Option<NonZeroUsize>,

    /// Leave each pixel's first samples out of a raw Skipper frame's average
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = values::whole::<usize>)]
    skip_samples: usize,
}

impl Reading {
    fn check(&self) -> Result<(), Failure> {
        self.add_to(SensorSettings::default()).check().map_err(Failure::WrongCall)?;
        let skipped = self.skip_samples;
        match self.samples.filter(|samples| samples.get() <= skipped) {
            Some(samples) => Err(wrong_call(format!(
                "--skip-samples {skipped} leaves none of --samples {samples}"
            ))),
            None => Ok(()),
        }
    }

    /// Checks the flags, and parts the files into readouts.
    pub fn readouts(&self, files: &[PathBuf]) -> Result<Vec<Vec<PathBuf>>, Failure> {
        self.check()?;
        let (given, each) = (files.len(), self.files_per_readout.get());
        if !given.is_multiple_of(each) {
            return Err(wrong_call(format!(
                "--files-per-readout is {each}, which does not divide the number of files, {given}"
            )));
        }
        Ok(files.chunks(each).map(<[_]>::to_vec).collect())
    }

    /// Adds those of its flags that a sensor file can hold too.
    pub fn add_to(&self, mut settings: SensorSettings) -> SensorSettings {
        settings.hdus =
            self.hdus.as_ref().map(|all| all.iter().map(|one| Hdu::from(&**one)).collect());
        (settings.split, settings.gain_unit) = (self.split, self.gain_unit);
        (settings.mirror, settings.flip) = (self.mirror.clone(), self.flip.clone());
        settings.invert = self.invert.clone();
        settings
    }

    /// Opens a readout as the flags alone say.
    pub fn open(&self, files: &[PathBuf]) -> Result<FitsFrame> {
        self.open_as(Layers::new(self.add_to(SensorSettings::default())).arrangement(), files)
    }

    fn open_as(&self, arrangement: Arrangement, files: &[PathBuf]) -> Result<FitsFrame> {
        files.iter().for_each(|file| log::debug!("reading {}", text::file_name(file)));
        files.iter().try_for_each(FitsFrame::refuse_stacked)?;
        self.fits_options().arrangement(arrangement).open_all(files)
    }

    fn fits_options(&self) -> FitsOptions {
        let options = FitsOptions::new().skip_samples(self.skip_samples);
        options.with(self.samples.map(NonZeroUsize::get), FitsOptions::samples)
    }
}

/// How files are read, the device that they were read with, and what of it to leave out.
#[derive(Args)]
#[command(next_help_heading = "Sensor")]
pub struct Readout {
    /// A sensor file, which flags and named keywords override
    #[arg(long, value_name = "FILE")]
    sensor: Option<PathBuf>,

    #[command(flatten)]
    device: Device,

    /// Images to leave out, from 1 in file order
    #[arg(long, value_name = "K,K,...", value_parser = values::image_number)]
    #[arg(value_delimiter = ',')]
    exclude: Option<Vec<usize>>,

    /// Leave out every pixel whose magnitude is this many ADU or more
    #[arg(long, value_name = "ADU", value_parser = values::number)]
    saturation: Option<f64>,

    /// The header keyword with each image's gain; the primary header's, if it has none
    #[arg(long, value_name = "KEY")]
    gain_keyword: Option<String>,

    /// The header keyword with the spacing
    #[arg(long, value_name = "KEY")]
    spacing_keyword: Option<String>,

    /// The header keyword with the prescan
    #[arg(long, value_name = "KEY")]
    prescan_keyword: Option<String>,

    /// The header keyword with the active columns
    #[arg(long, value_name = "KEY")]
    active_columns_keyword: Option<String>,

    /// The header keyword with the saturation
    #[arg(long, value_name = "KEY")]
    saturation_keyword: Option<String>,

    #[command(flatten)]
    reading: Reading,

    /// The sensor file is read once, so that all readouts get the same.
    #[arg(skip)]
    layers: OnceLock<Layers>,
}

/// A readout that is ready to be measured.
pub struct Opened {
    pub frame: FitsFrame,
    pub sensor: Sensor,
    /// Where each setting came from.
    pub sources: Sources,
    /// What the reader did and what was assumed, which is no cause for doubt.
    pub notes: Vec<String>,
    /// What is doubtful about the files: these belong among the result's doubts.
    pub doubts: Vec<Doubt>,
}

impl Readout {
    /// Checks the flags and the sensor file, and parts the files into readouts.
    pub fn readouts(&self, files: &[PathBuf]) -> Result<Vec<Vec<PathBuf>>, Failure> {
        let _ = self.layers().map_err(Failure::WrongCall)?;
        self.reading.readouts(files)
    }

    /// Checks the flags and the sensor file, and gives what they say.
    pub fn checked_layers(&self) -> Result<Layers, Failure> {
        let layers = self.layers().map_err(Failure::WrongCall)?;
        self.reading.check().map(|()| layers.clone())
    }

    pub fn files_per_readout(&self) -> usize {
        self.reading.files_per_readout.get()
    }

    pub fn fits_options(&self) -> FitsOptions {
        self.reading.fits_options()
    }

    /// Opens the files of one readout.
    pub fn open(&self, files: &[PathBuf]) -> Result<Opened> {
        self.open_with(files, None)
    }

    /// The same, where a calibration fills in what the user has left out.
    pub fn open_with(
        &self,
        files: &[PathBuf],
        calibration: Option<&Calibration>,
    ) -> Result<Opened> {
        let found = calibration.map(Calibration::settings);
        let layers = &self.layers()?.clone().with(found.as_ref(), Layers::calibration);
        let frame = self.reading.open_as(layers.arrangement(), files)?;
        let (sensor, sources) =
            frame.layered_sensor(layers).map_err(|error| error.with_warnings(frame.warnings()))?;
        let notes = [printable(frame.notes()), sources.notes()].concat();
        let doubts = [frame.doubts(), &frame.gain_doubts(&sources)].concat();
        Ok(Opened { frame, sensor, sources, notes, doubts })
    }

    /// Every file that is read, which no output may replace: the frames and any sensor file.
    pub fn inputs<'a>(&'a self, files: &'a [PathBuf]) -> Vec<&'a Path> {
        files.iter().chain(&self.sensor).map(PathBuf::as_path).collect()
    }

    fn layers(&self) -> Result<&Layers> {
        if let Some(layers) = self.layers.get() {
            return Ok(layers);
        }
        let given = self.given();
        given.check()?;
        let mut layers = Layers::new(given);
        if let Some(path) = &self.sensor {
            layers = layers.file(path, sensor_file::read(path)?);
        }
        Ok(self.layers.get_or_init(|| layers))
    }

    fn given(&self) -> SensorSettings {
        let mut given = self.reading.add_to(self.device.settings());
        given.exclude = self.exclude.clone();
        given.saturation = self.saturation;
        given.gain_keyword = self.gain_keyword.clone();
        given.spacing_keyword = self.spacing_keyword.clone();
        given.prescan_keyword = self.prescan_keyword.clone();
        given.active_columns_keyword = self.active_columns_keyword.clone();
        given.saturation_keyword = self.saturation_keyword.clone();
        given
    }
}

/// The first file of the only readout. `taker` is the command or flag that takes no more than one.
pub fn only(readouts: &[Vec<PathBuf>], taker: &str) -> Result<PathBuf, Failure> {
    match readouts {
        [files] => Ok(files[0].clone()),
        _ => Err(wrong_call(format!(
            "{taker} takes one readout, not {}: if the files are parts of one, give --files-per-readout",
            readouts.len()
        ))),
    }
}

pub fn wrong_call(message: String) -> Failure {
    clap::Error::raw(ErrorKind::ValueValidation, message).into()
}
