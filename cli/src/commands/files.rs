//! What the commands that read frames share.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Serialize;

use crate::console::Console;
use crate::failure::Failure;
use crate::input::{Opened, Readout, Sources};
use crate::{advice, text};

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

/// A result, and how its readout was read.
#[derive(Serialize)]
pub struct Measured<T> {
    #[serde(flatten)]
    pub result: T,
    pub sources: Sources,
    pub notes: Vec<String>,
}

impl<T: fmt::Display> fmt::Display for Measured<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n{}", self.result, self.sources)?;
        self.notes.iter().try_for_each(|note| write!(f, "\nnote: {note}"))
    }
}

/// Opens the files of one readout and measures it.
pub fn measure<T>(
    files: &[PathBuf],
    readout: &Readout,
    measure: impl Fn(&Opened) -> masccd_cov::Result<T>,
) -> masccd_cov::Result<Measured<T>> {
    let opened = readout.open(files)?;
    let result =
        measure(&opened).map_err(|error| error.with_warnings(advice::warnings(&opened.doubts)))?;
    Ok(Measured { result, sources: opened.sources, notes: opened.notes })
}

/// Reports on each readout in turn. One that fails does not stop the others.
pub fn report_each<T: Serialize + fmt::Display>(
    paths: &[PathBuf],
    readout: &Readout,
    console: &mut Console,
    result: impl Fn(&Opened) -> masccd_cov::Result<T>,
) -> Result<(), Failure> {
    for files in readout.readouts(paths)? {
        match measure(&files, readout, &result) {
            Ok(result) => console.report(&OfFile::new(&files[0], result))?,
            Err(error) => console.file_failed(&files[0], &error)?,
        }
    }
    Ok(())
}
