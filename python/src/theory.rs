//! The calls that need no frame.

use masccd_cov::discover::Discovery;
use masccd_cov::estimate::MeanCharge;
use masccd_cov::geometry::{Pair, SensorSettings, Sources};
use masccd_cov::model::PixelModel;
use masccd_cov::precision::Plan;
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::{NoiseBudget, StackReport};
use masccd_cov::weights::Weights;
use masccd_cov::{Estimate, Estimator, Measurement, Sensor};
use numpy::{IntoPyArray, PyArray1, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::{from_str, json};

use crate::failure::{Failure, Result};
use crate::settings::sensor_of;
use crate::work;

#[derive(Deserialize)]
struct Conditions {
    sensor: SensorSettings,
    rows: usize,
    columns: usize,
    spurious_charge: f64,
    stage_charge: Option<f64>,
    transfer_loss: f64,
    dark_current: f64,
    serial_cti: Option<f64>,
    brighter_fatter: Option<f64>,
    full_well: Option<f64>,
    converter_top: Option<f64>,
    active_rows: usize,
    read_noise: Vec<f64>,
    offset: Vec<f64>,
    noise: Vec<String>,
    seed: u64,
    threads: Option<usize>,
}

#[pyfunction]
pub fn simulate<'py>(py: Python<'py>, conditions: &str, dtype: &str) -> Result<Bound<'py, PyAny>> {
    let given: Conditions = from_str(conditions)?;
    let mut simulation = Simulation::new(&sensor_of(&given.sensor)?, given.rows, given.columns)
        .spurious_charge(given.spurious_charge)
        .transfer_loss(given.transfer_loss)
        .dark_current(given.dark_current)
        .active_rows(given.active_rows)
        .read_noises(given.read_noise)
        .offsets(given.offset);
    simulation = given.serial_cti.into_iter().fold(simulation, Simulation::serial_cti);
    simulation = given.brighter_fatter.into_iter().fold(simulation, Simulation::brighter_fatter);
    simulation = given.full_well.into_iter().fold(simulation, Simulation::full_well);
    simulation = given.converter_top.into_iter().fold(simulation, Simulation::converter_top);
    if let Some(electrons) = given.stage_charge {
        simulation = simulation.stage_charge(electrons);
    }
    for noise in given.noise {
        simulation = simulation.noise(noise.parse()?);
    }
    macro_rules! array_of {
        ($type:ty) => {
            work::run(py, given.threads, || {
                Ok(simulation.frame(given.seed)?.to_array::<$type>()?)
            })
            .map(|pixels| pixels.into_pyarray(py).into_any())
        };
    }
    match dtype {
        "float32" => array_of!(f32),
        "float64" => array_of!(f64),
        "int32" => array_of!(i32),
        _ => Err(Failure::setting(format!("dtype: {dtype} is none of float32, float64, int32"))),
    }
}

/// A sensor, what is expected of it, and what is asked.
#[derive(Deserialize)]
struct Expected {
    sensor: SensorSettings,
    read_noise: Vec<f64>,
    spurious_charge: f64,
    correction: String,
    weights: Option<String>,
    precision: Option<f64>,
    pixels: Option<u64>,
    rows: Option<usize>,
    columns: Option<usize>,
}

impl Expected {
    fn model(&self) -> Result<(Sensor, PixelModel)> {
        let sensor = sensor_of(&self.sensor)?;
        let model = PixelModel::new(&sensor, &self.read_noise, self.spurious_charge)?;
        Ok((sensor, model))
    }
}

/// What follows from a precision, from pixels, or from rows and columns.
#[pyfunction]
pub fn plan(py: Python<'_>, expected: &str) -> Result<String> {
    let given: Expected = from_str(expected)?;
    work::run(py, Some(1), || {
        let (sensor, model) = given.model()?;
        let plan = Plan::new(&sensor, &model)
            .correction(given.correction.parse()?)
            .weights(given.weights.as_deref().map(str::parse).transpose()?.unwrap_or_default());
        let mut found = match (given.precision, given.pixels, given.rows, given.columns) {
            (Some(precision), None, None, columns) => json!({
                "paper_pixels":
                    plan.paper_pixels(precision)?,
                "pixels": plan.pixels_for(precision)?,
                "rows": columns.map(|columns| plan.rows_for(precision, columns)).transpose()?,
            }),
            (None, Some(pixels), None, None) => json!({
                "paper_precision":
                    plan.paper_precision(pixels)?,
                "precision": plan.precision_of_pixels(pixels)?,
            }),
            (None, None, Some(rows), Some(columns)) => {
                json!({ "precision": plan.precision_of_rows(rows, columns)? })
            }
            _ => {
                return Err(Failure::setting(
                    "give one of: precision (with columns, for the rows), pixels, or rows and columns",
                ));
            }
        };
        found["noise"] = json!(NoiseBudget::planned(&sensor, &model, given.columns).ok());
        found["continuous"] = json!(sensor.is_continuous());
        Ok(found.to_string())
    })
}

type Vector<'py> = Bound<'py, PyArray1<f64>>;
type Sigma<'py> = (Vec<(usize, usize)>, Vector<'py>, Bound<'py, PyArray2<f64>>);

/// The pairs, D and Σ of a frame's overscan.
#[pyfunction]
pub fn sigma<'py>(py: Python<'py>, expected: &str) -> Result<Sigma<'py>> {
    let given: Expected = from_str(expected)?;
    let sigma = work::run(py, Some(1), || {
        let (sensor, model) = given.model()?;
        let estimator = Estimator::new(&sensor).correction(given.correction.parse()?);
        Ok(estimator.sigma(&model, given.rows.unwrap_or(0), given.columns.unwrap_or(0))?)
    })?;
    let stages = |pair: &Pair| (pair.i().number(), pair.j().number());
    let pairs = sigma.pairs.iter().map(stages).collect();
    Ok((pairs, sigma.distances.into_pyarray(py), sigma.matrix.into_pyarray(py)))
}

/// Optimal weights, or simple ones without Σ.
#[pyfunction]
#[pyo3(signature = (distances, sigma))]
pub fn weights<'py>(
    py: Python<'py>,
    distances: PyReadonlyArray1<'py, f64>,
    sigma: Option<PyReadonlyArray2<'py, f64>>,
) -> Result<Vector<'py>> {
    let (distances, sigma) = (distances.as_array(), sigma.as_ref().map(|sigma| sigma.as_array()));
    let weights = work::run(py, Some(1), || match sigma {
        Some(sigma) => Ok(Weights::optimal(sigma, distances)?),
        None => Ok(Weights::simple(distances)?),
    })?;
    Ok(weights.values().to_owned().into_pyarray(py))
}

/// The text that the library prints for a result.
#[pyfunction]
pub fn describe(kind: &str, json: &str) -> Result<String> {
    Ok(match kind {
        "Measurement" => from_str::<Measurement>(json)?.to_string(),
        "Estimate" => from_str::<Estimate>(json)?.to_string(),
        "MeanCharge" => from_str::<MeanCharge>(json)?.to_string(),
        "Discovery" => from_str::<Discovery>(json)?.to_string(),
        "Calibration" => from_str::<masccd_cov::calibrate::Calibration>(json)?.to_string(),
        "Datasheet" => from_str::<masccd_cov::characterize::Datasheet>(json)?.to_string(),
        "NoiseBudget" => from_str::<NoiseBudget>(json)?.to_string(),
        "StackReport" => from_str::<StackReport>(json)?.to_string(),
        "Sources" => from_str::<Sources>(json)?.to_string(),
        _ => return Err(Failure::setting(format!("{kind} has no text"))),
    })
}
