//! A sensor's settings in a TOML file.
//!
//! The keys are the fields of [`SensorSettings`], any of which may be missing, and
//! `format_version`. [`Layers`](crate::geometry::Layers) makes a sensor of them.
//!
//! ```
//! use masccd_cov::{geometry::SensorSettings, sensor_file};
//!
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("sensor.toml");
//! let mut settings = SensorSettings::default();
//! (settings.spacing, settings.stages) = (Some(15), Some(vec![1, 4, 2, 3]));
//! sensor_file::write(&path, &settings, false)?;
//! assert_eq!(sensor_file::read(&path)?, settings);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A file may have up to 256 KiB, in UTF-8 or UTF-16, with any line ends. With the feature `fits`, this opens a readout
//! as the file says, and takes its gains from a header keyword:
//!
//! ```no_run
//! # #[cfg(feature = "fits")] {
//! use masccd_cov::geometry::{Layers, SensorSettings};
//! use masccd_cov::{fits::FitsOptions, sensor_file};
//!
//! let mut given = SensorSettings::default();
//! given.gain_keyword = Some("GAIN".into());
//! let layers = Layers::new(given).file("sensor.toml", sensor_file::read("sensor.toml")?);
//! let frame = FitsOptions::new().arrangement(layers.arrangement()).open("a.fz")?;
//! let (sensor, sources) = frame.layered_sensor(&layers)?;
//! let warnings = [frame.warnings(), &frame.gain_warnings(&sources)].concat();
//! # }
//! # Ok::<(), masccd_cov::Error>(())
//! ```

mod decode;
mod format;
mod parse;
mod render;

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use self::format::{Fault, MAX_BYTES};
use crate::draft::Draft;
use crate::error::{Error, FileFault, Result};
use crate::geometry::SensorSettings;

/// Reads a sensor file in UTF-8 or UTF-16, with any line ends.
///
/// # Errors
/// [`Error::File`] if it is unreadable, over 256 KiB or of a newer format; or, with the line,
/// if it is not TOML or holds an unknown key, a decimal comma or an impossible value.
pub fn read(path: impl AsRef<Path>) -> Result<SensorSettings> {
    let path = path.as_ref();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_BYTES as u64 + 1).read_to_end(&mut bytes))
        .map_err(|error| refused(path, "read", &error))?;
    decode::text(&bytes).and_then(|text| parse::settings(&text)).map_err(|fault| at(path, fault))
}

/// Writes a sensor file, whole or not at all, with a commented line for each missing setting.
/// A file that exists is replaced only under `overwrite`.
///
/// # Errors
/// As [`SensorSettings::check`]; [`Error::File`] if the file exists, cannot be written, or would
/// be too large to read.
pub fn write(path: impl AsRef<Path>, settings: &SensorSettings, overwrite: bool) -> Result<()> {
    let path = path.as_ref();
    settings.check()?;
    let text = render::text(settings);
    // What could not be read back is not written.
    decode::text(text.as_bytes()).map_err(|fault| at(path, fault))?;
    let attempt = || {
        let mut draft = Draft::new(path)?;
        draft.write_all(text.as_bytes())?;
        draft.finish(overwrite)
    };
    attempt().map_err(|error| refused(path, "write", &error))
}

fn refused(path: &Path, verb: &str, error: &io::Error) -> Error {
    at(path, (FileFault::Io(error.kind()), format!("cannot {verb} the sensor file: {error}")))
}

fn at(path: &Path, (fault, reason): Fault) -> Error {
    Error::File { path: path.to_owned(), hdu: None, fault, setting: None, reason }
}
