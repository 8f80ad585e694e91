//! What the commands that read frames share.

use std::fmt;
use std::path::{Path, PathBuf};

use masccd_cov::Sensor;
use masccd_cov::fits::FitsFrame;
use serde::Serialize;

use crate::arguments::Readout;
use crate::console::Console;
use crate::failure::Failure;
use crate::text;

/// A result under the name of its file.
#[derive(Serialize)]
pub struct OfFile<T> {
    file: String,
    #[serde(flatten)]
    result: T,
}

impl<T> OfFile<T> {
    pub fn new(path: &Path, result: T) -> Self {
        Self { file: text::file_name(path), result }
    }
}

impl<T: fmt::Display> fmt::Display for OfFile<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", text::one_line(&self.file), self.result)
    }
}

/// Opens a file and measures it.
pub fn measure<T>(
    path: &Path,
    readout: &Readout,
    measure: impl Fn(&FitsFrame, &Sensor) -> masccd_cov::Result<T>,
) -> masccd_cov::Result<T> {
    let frame = FitsFrame::open(path)?;
    measure(&frame, &readout.sensor(frame.sensor()?)?)
}

/// Reports on each file in turn. One that fails does not stop the others.
pub fn report_each<T: Serialize + fmt::Display>(
    paths: &[PathBuf],
    readout: &Readout,
    console: &mut Console,
    result: impl Fn(&FitsFrame, &Sensor) -> masccd_cov::Result<T>,
) -> Result<(), Failure> {
    readout.check().map_err(Failure::WrongCall)?;
    for path in paths {
        match measure(path, readout, &result) {
            Ok(result) => console.report(&OfFile::new(path, result))?,
            Err(error) => console.file_failed(path, &error)?,
        }
    }
    Ok(())
}

/// What the reader did with a file, as warnings.
pub fn notes(frame: &FitsFrame) -> Vec<String> {
    frame.notes().iter().map(|note| text::one_line(note)).collect()
}
