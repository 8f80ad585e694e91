//! Sensor files, saved text, and a first look at a readout's files.

use std::io::Write;
use std::path::PathBuf;

use masccd_cov::{draft::Draft, fits::FitsFrame, sensor_file};
use pyo3::prelude::*;

use crate::failure::{Failure, Result};

#[pyfunction]
pub fn read_sensor(path: PathBuf) -> Result<String> {
    Ok(serde_json::to_string(&sensor_file::read(path)?)?)
}

#[pyfunction]
pub fn write_sensor(path: PathBuf, sensor: &str, overwrite: bool) -> Result<()> {
    Ok(sensor_file::write(path, &serde_json::from_str(sensor)?, overwrite)?)
}

#[pyfunction]
pub fn write_text(py: Python<'_>, path: PathBuf, text: &str, overwrite: bool) -> Result<()> {
    let attempt = || {
        let mut draft = Draft::new(&path)?;
        draft.write_all(text.as_bytes())?;
        draft.finish(overwrite)
    };
    py.detach(attempt).map_err(|error| {
        Failure::file(error.kind(), format!("{}: cannot write it: {error}", path.display()))
    })
}

#[pyfunction]
pub fn refuse_stacked(py: Python<'_>, paths: Vec<PathBuf>) -> Result<()> {
    Ok(py.detach(|| paths.iter().try_for_each(FitsFrame::refuse_stacked))?)
}
