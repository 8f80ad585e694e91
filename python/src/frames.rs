//! The calls that read a frame.

use std::path::PathBuf;

use masccd_cov::calibrate::Calibration;
use masccd_cov::discover::Finder;
use masccd_cov::estimate::{Doubt, with_severities};
use masccd_cov::fits::inventory::{self, Entry};
use masccd_cov::fits::{FitsFrame, FitsWriter};
use masccd_cov::frame::{Arranged, Watch};
use masccd_cov::geometry::Sources;
use masccd_cov::ndarray::aview0;
use masccd_cov::stack::{Stacked, Stacker};
use masccd_cov::stack_file::StackWriter;
use masccd_cov::{Estimator, Frame, Sensor};
use numpy::{IntoPyArray, PyArray2};
use pyo3::prelude::*;
use serde::Serialize;
use serde_json::{from_str, to_string};

use crate::failure::{Failure, Result};
use crate::pixels::{Borrowed, Pixels};
use crate::settings::{Call, parsed};
use crate::sums::Sums;
use crate::work;

/// The files of one readout, or else its images and any headers' [`Entry`] list as JSON.
pub type Input<'py> = (Vec<PathBuf>, Vec<Borrowed<'py>>, String);

/// A result, and its [`Reading`] as JSON.
type Read<T> = PyResult<(T, String)>;

#[derive(Default, Serialize)]
struct Reading {
    sensor: Option<Sensor>,
    sources: Option<Sources>,
    notes: Vec<String>,
    #[serde(serialize_with = "with_severities")]
    doubts: Vec<Doubt>,
}

struct Opened<'a> {
    call: &'a Call,
    frame: &'a dyn Frame,
    fits: Option<&'a FitsFrame>,
    /// Those of astropy's HDUs.
    headers: &'a [Entry],
    reading: Reading,
}

impl Opened<'_> {
    fn sensor(&mut self) -> Result<Sensor> {
        let layers = self.call.layers();
        let layered = match self.fits {
            Some(fits) => fits.layered_sensor(&layers),
            None => layers.sensor(self.frame.extent().images),
        };
        let (sensor, sources) = layered.map_err(Failure::of_layers)?;
        self.reading.notes.extend(sources.notes());
        let split = sources.split.value.unwrap_or_default();
        self.reading.doubts.extend(inventory::gain_on_electrons(self.headers, split, &sources));
        self.reading.doubts.extend(self.fits.iter().flat_map(|fits| fits.gain_doubts(&sources)));
        (self.reading.sensor, self.reading.sources) = (Some(sensor.clone()), Some(sources));
        Ok(sensor)
    }

    fn estimator(&mut self) -> Result<Estimator> {
        self.call.estimator(&self.sensor()?)
    }
}

/// A frame that can be opened without the interpreter's lock.
pub struct Given<'a> {
    pub files: &'a [PathBuf],
    pub pixels: Pixels<'a>,
    pub headers: Vec<Entry>,
}

impl<'a> Given<'a> {
    pub fn new((files, images, headers): &'a Input<'_>) -> Result<Self> {
        let headers: Vec<Entry> = from_str(headers)?;
        Ok(Self { files, pixels: Pixels::new(images, &headers)?, headers })
    }

    fn open<T>(
        &self,
        call: &Call,
        watch: &Watch,
        task: impl FnOnce(&mut Opened<'_>) -> Result<T>,
    ) -> Result<(T, String)> {
        let (Self { files, pixels, headers }, arrangement) = (self, call.arrangement());
        let (file, arrays);
        let (frame, fits): (&dyn Frame, _) = if files.is_empty() {
            arrays = Arranged::new(pixels, &arrangement)?;
            (&arrays, None)
        } else {
            file = call.reading().arrangement(arrangement.clone()).open_all(*files)?;
            (&file, Some(&file))
        };
        let (notes, doubts) = match fits {
            Some(fits) => (fits.notes().to_vec(), fits.doubts().to_vec()),
            None => (Vec::new(), inventory::doubts(headers, &arrangement)),
        };
        let reading = Reading { notes, doubts, ..Reading::default() };
        let frame = &watch.frame(frame);
        let mut opened = Opened { call, frame, fits, headers, reading };
        match task(&mut opened) {
            Ok(found) => Ok((found, to_string(&opened.reading)?)),
            Err(failure) => Err(failure.with_warnings(&Vec::from_iter(
                opened.reading.doubts.iter().map(Doubt::to_string),
            ))),
        }
    }
}

fn read<T: Send>(
    py: Python<'_>,
    frame: Input<'_>,
    call: &str,
    task: impl FnOnce(&mut Opened<'_>) -> Result<T> + Send,
) -> Read<T> {
    let (call, frame) = (parsed::<Call>(call)?, Given::new(&frame)?);
    work::interruptible(py, call.threads, |watch| frame.open(&call, watch, task))
}

/// The cards that an [`Entry`] should hold.
#[pyfunction]
pub fn header_cards() -> Vec<&'static str> {
    inventory::cards().collect()
}

/// The places of the call's HDUs in a list of [`Entry`].
#[pyfunction]
pub fn choose_hdus(call: &str, headers: &str) -> Result<Vec<usize>> {
    let (call, headers): (Call, Vec<Entry>) = (from_str(call)?, from_str(headers)?);
    Ok(inventory::choose(&headers, &call.layers().arrangement())?)
}

/// Checks that the call's arrangement fits an array of this shape.
#[pyfunction]
pub fn check_arrangement(call: &str, shape: (usize, usize, usize)) -> Result<()> {
    let (arrangement, pixel) = (from_str::<Call>(call)?.layers().arrangement(), aview0(&0u8));
    pixel.broadcast(shape).map(|frame| Arranged::new(frame, &arrangement)).transpose()?;
    Ok(())
}

/// Checks that the call and the headers give this frame a sensor.
#[pyfunction]
pub fn check_frame(py: Python<'_>, frame: Input<'_>, call: &str) -> Read<()> {
    read(py, frame, call, |it| it.sensor().map(drop))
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

type Plane<'py, T> = Bound<'py, PyArray2<T>>;
/// The image, its uncertainty and its mask.
type Planes<'py> = (Plane<'py, f32>, Plane<'py, f32>, Plane<'py, bool>);

/// The planes and the report. That has the error of the gains, if they are those of a `calibration`.
#[pyfunction]
#[pyo3(signature = (frame, call, calibration, out, overwrite))]
pub fn stack<'py>(
    py: Python<'py>,
    frame: Input<'_>,
    call: &str,
    calibration: Option<&str>,
    out: Option<PathBuf>,
    overwrite: bool,
) -> Read<(Planes<'py>, String)> {
    let calibration: Option<Calibration> = calibration.map(parsed).transpose()?;
    let (Stacked { image, uncertainty, mask, report, .. }, reading) =
        read(py, frame, call, |it| {
            let (sensor, columns) = (it.sensor()?, it.call.overscan_columns()?);
            let Some(out) = out else {
                let stacker = Stacker::new(&sensor).overscan_columns(columns);
                return Ok(calibration.iter().fold(stacker, Stacker::gains_of).stack(it.frame)?);
            };
            let writer = StackWriter::new(&sensor).overscan_columns(columns).overwrite(overwrite);
            let writer = it.reading.sources.iter().fold(writer, StackWriter::sources);
            Ok(calibration.iter().fold(writer, StackWriter::gains_of).write_frame(out, it.frame)?)
        })?;
    let planes = (image.into_pyarray(py), uncertainty.into_pyarray(py), mask.into_pyarray(py));
    Ok(((planes, to_string(&report).map_err(Failure::from)?), reading))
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
