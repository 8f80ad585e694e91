//! Sensor files, saved text, and a first look at a readout's files.

use std::io::Write;
use std::path::PathBuf;

use masccd_cov::campaign::Card;
use masccd_cov::fits::{FitsFrame, FitsOptions};
use masccd_cov::geometry::Arrangement;
use masccd_cov::{draft::Draft, sensor_file};
use pyo3::prelude::*;

use crate::failure::{Failure, Result};
use crate::work;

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

#[derive(IntoPyObject)]
pub enum Value {
    Number(f64),
    Text(String),
}

/// These cards of a file's first image, or else of its primary header.
#[pyfunction]
pub fn cards(py: Python<'_>, path: PathBuf, keywords: Vec<String>) -> Result<Vec<Option<Value>>> {
    let open = |arrangement| FitsOptions::new().samples(1).arrangement(arrangement).open(&path);
    let first_alone = || (0..2_usize).find_map(|hdu| open(Arrangement::new().hdus([hdu])).ok());
    work::run(py, None, || {
        // One image is enough, and opens even if the others are of another shape.
        let frame = first_alone().map_or_else(|| open(Arrangement::new()), Ok)?;
        let value = |keyword: &String| {
            let Some(found) = frame.keyword(keyword) else { return Ok(None) };
            let card = Card::from(found.text()?);
            Ok(Some(card.number().map_or_else(|| Value::Text(card.to_string()), Value::Number)))
        };
        keywords.iter().map(value).collect()
    })
}
