//! The calls that read a frame.

use std::path::PathBuf;

use masccd_cov::discover::Finder;
use masccd_cov::fits::{FitsFrame, FitsWriter};
use masccd_cov::geometry::Sources;
use masccd_cov::{Estimator, Frame, Sensor};
use pyo3::prelude::*;
use serde::Serialize;
use serde_json::to_string;

use crate::failure::Result;
use crate::pixels::{Borrowed, Pixels};
use crate::settings::Call;
use crate::sums::Sums;
use crate::work;

/// The files of one readout, or else its images.
type Input<'py> = (Vec<PathBuf>, Vec<Borrowed<'py>>);

/// A result, and its [`Reading`] as JSON.
type Read<T> = Result<(T, String)>;

#[derive(Default, Serialize)]
struct Reading {
    sensor: Option<Sensor>,
    sources: Option<Sources>,
    notes: Vec<String>,
    warnings: Vec<String>,
}

struct Opened<'a> {
    call: &'a Call,
    frame: &'a dyn Frame,
    fits: Option<&'a FitsFrame>,
    reading: Reading,
}

impl Opened<'_> {
    fn sensor(&mut self) -> Result<Sensor> {
        let layers = self.call.layers();
        let (sensor, sources) = match self.fits {
            Some(fits) => fits.layered_sensor(&layers)?,
            None => layers.sensor(self.frame.extent().images)?,
        };
        self.reading.notes.extend(sources.notes());
        (self.reading.sensor, self.reading.sources) = (Some(sensor.clone()), Some(sources));
        Ok(sensor)
    }

    fn estimator(&mut self) -> Result<Estimator> {
        self.call.estimator(&self.sensor()?)
    }
}

fn read<T: Send>(
    py: Python<'_>,
    (files, images): Input<'_>,
    call: &str,
    task: impl FnOnce(&mut Opened<'_>) -> Result<T> + Send,
) -> Read<T> {
    let (call, pixels) = (serde_json::from_str::<Call>(call)?, Pixels::new(&images)?);
    work::run(py, call.threads, || {
        let fits = (!files.is_empty()).then(|| call.reading().open_all(&files)).transpose()?;
        let mut opened =
            Opened { call: &call, frame: &pixels, fits: None, reading: Reading::default() };
        if let Some(fits) = &fits {
            (opened.frame, opened.fits) = (fits, Some(fits));
            opened.reading.notes = fits.notes().to_vec();
            opened.reading.warnings = fits.warnings().to_vec();
        }
        Ok((task(&mut opened)?, to_string(&opened.reading)?))
    })
}

#[pyfunction]
pub fn estimate(py: Python<'_>, frame: Input<'_>, call: &str) -> Read<String> {
    read(py, frame, call, |it| Ok(to_string(&it.estimator()?.estimate(&it.frame)?)?))
}

#[pyfunction]
pub fn measure(py: Python<'_>, frame: Input<'_>, call: &str) -> Read<Sums> {
    read(py, frame, call, |it| Ok(Sums(it.estimator()?.measure(&it.frame)?)))
}

#[pyfunction]
pub fn measure_part(py: Python<'_>, frame: Input<'_>, call: &str, first_row: usize) -> Read<Sums> {
    read(py, frame, call, |it| Ok(Sums(it.estimator()?.measure_part(&it.frame, first_row)?)))
}

#[pyfunction]
pub fn mean_charge(py: Python<'_>, frame: Input<'_>, call: &str) -> Read<String> {
    read(py, frame, call, |it| Ok(to_string(&it.estimator()?.mean_charge(&it.frame)?)?))
}

#[pyfunction]
pub fn lag_scan(py: Python<'_>, frame: Input<'_>, call: &str, reach: usize) -> Read<String> {
    read(py, frame, call, |it| {
        Ok(to_string(&it.estimator()?.region().lag_scan(&it.frame, reach)?)?)
    })
}

#[pyfunction]
pub fn discover(py: Python<'_>, frame: Input<'_>, call: &str) -> Read<String> {
    read(py, frame, call, |Opened { call, frame, .. }| {
        let finder = Finder::new().rows(call.rows()?).columns(call.columns()?);
        let finder = finder.exclude(call.given.exclude.iter().flatten().copied());
        Ok(to_string(&finder.discover(&*frame)?)?)
    })
}

#[pyfunction]
pub fn write_fits(
    py: Python<'_>,
    frame: Input<'_>,
    call: &str,
    path: PathBuf,
    format: &str,
    overwrite: bool,
) -> Read<()> {
    read(py, frame, call, |it| {
        let writer = FitsWriter::new().format(format.parse()?).overwrite(overwrite);
        Ok(writer.sensor(&it.sensor()?).write(path, it.frame)?)
    })
}
