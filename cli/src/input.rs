//! From file names and flags to a frame and its sensor, for every command that reads files.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use clap::Args;
use clap::error::ErrorKind;
use masccd_cov::fits::{FitsFrame, FitsOptions};
use masccd_cov::geometry::{MAX_AMPLIFIERS, SensorBuilder};
use masccd_cov::{Result, Sensor};
use serde::Serialize;

use crate::arguments::{Device, WithFlag, values};
use crate::failure::Failure;
use crate::text;

/// How files are read, the device that they were read with, and what of it to leave out.
#[derive(Args)]
#[command(next_help_heading = "Sensor")]
pub struct Readout {
    #[command(flatten)]
    device: Device,

    /// Images to leave out, from 1 in file order
    #[arg(long, value_name = "K,K,...", value_parser = values::image_number)]
    #[arg(value_delimiter = ',')]
    exclude: Option<Vec<usize>>,

    /// Leave out every pixel whose magnitude is this many ADU or more
    #[arg(long, value_name = "ADU", value_parser = values::number)]
    saturation: Option<f64>,

    /// Take this many files in a row as one readout
    #[arg(long, value_name = "N", default_value = "1")]
    files_per_readout: NonZeroUsize,
}

/// A readout that is ready to be measured.
pub struct Opened {
    pub frame: FitsFrame,
    pub sensor: Sensor,
    /// Where each setting came from.
    pub sources: Sources,
    /// What the reader did, which is no cause for doubt.
    pub notes: Vec<String>,
    /// What is doubtful about the files: these belong among the result's warnings.
    pub warnings: Vec<String>,
}

/// Where each setting came from.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Sources {
    gain: &'static str,
}

impl fmt::Display for Sources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "settings         gain from the {}", self.gain)
    }
}

impl Readout {
    /// Checks the flags, and parts the files into readouts. Call it before [`open`](Self::open).
    pub fn readouts(&self, files: &[PathBuf]) -> Result<Vec<Vec<PathBuf>>, Failure> {
        let amplifiers = self.device.amplifiers().unwrap_or(MAX_AMPLIFIERS);
        let best = Sensor::builder(amplifiers).spacing(1).active_columns(1).gain(1.0);
        self.sensor(best).map_err(Failure::WrongCall)?;
        let (given, each) = (files.len(), self.files_per_readout.get());
        if !given.is_multiple_of(each) {
            let message = format!("--files-per-readout: {given} files are no multiple of {each}");
            return Err(clap::Error::raw(ErrorKind::WrongNumberOfValues, message).into());
        }
        Ok(files.chunks(each).map(<[_]>::to_vec).collect())
    }

    /// Opens the files of one readout.
    pub fn open(&self, files: &[PathBuf]) -> Result<Opened> {
        let frame = FitsOptions::new().open_all(files)?;
        let sensor = self.sensor(frame.sensor()?)?;
        let sources = Sources { gain: if self.gains_from_headers() { "header" } else { "flag" } };
        let warnings = frame.notes().iter().map(|note| text::one_line(note)).collect();
        Ok(Opened { frame, sensor, sources, notes: Vec::new(), warnings })
    }

    /// Whether each readout brings its own gains, so that they may differ between readouts.
    pub fn gains_from_headers(&self) -> bool {
        self.device.gain.is_none()
    }

    /// Every file that is read, which no output may replace: the frames and any sensor file.
    pub fn inputs<'a>(&'a self, files: &'a [PathBuf]) -> Vec<&'a Path> {
        files.iter().map(PathBuf::as_path).collect()
    }

    fn sensor(&self, header: SensorBuilder) -> Result<Sensor> {
        self.device
            .apply(header)
            .with(self.exclude.clone(), SensorBuilder::exclude)
            .with(self.saturation, SensorBuilder::saturation)
            .build()
    }
}
