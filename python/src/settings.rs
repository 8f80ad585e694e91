//! The keywords of a call.

use masccd_cov::fits::FitsOptions;
use masccd_cov::geometry::{Arrangement, Layers, Selection, SensorSettings, Span, Split};
use masccd_cov::{Estimator, Sensor};
use pyo3::prelude::*;
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::failure::{Failure, Result};

pub fn parsed<T: DeserializeOwned>(json: &str) -> Result<T> {
    Ok(serde_json::from_str(json)?)
}

/// The sensor, where no frame tells the number of amplifiers.
pub fn sensor_of(settings: &SensorSettings) -> Result<Sensor> {
    let count = (settings.amplifier_count())
        .ok_or_else(|| Failure::setting("amplifiers: is missing: give their number"))?;
    Ok(Layers::new(settings.clone()).sensor(count)?.0)
}

/// What is not given keeps the library's default.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Call {
    pub given: SensorSettings,
    /// A name for `sensor=`, and what it holds.
    sensor: Option<(String, SensorSettings)>,
    /// The settings that a calibration has found.
    calibration: Option<SensorSettings>,
    rows: Option<String>,
    columns: Option<String>,
    overscan_columns: Option<String>,
    correction: Option<String>,
    weights: Option<String>,
    dark_current: bool,
    dark_rows: Option<String>,
    samples: Option<usize>,
    skip_samples: usize,
    /// Whether the frame is split, mirrored and flipped already, as a Dask array's chunks are.
    is_arranged: bool,
    pub threads: Option<usize>,
}

impl Call {
    pub fn layers(&self) -> Layers {
        let layers = Layers::new(self.given.clone());
        let layers = self.calibration.iter().fold(layers, Layers::calibration);
        self.sensor.iter().fold(layers, |layers, (name, held)| layers.file(name, held.clone()))
    }

    /// What is left to do to a frame's images. Dask leaves the negating to the library, since it
    /// would wrap unsigned pixels.
    pub fn arrangement(&self) -> Arrangement {
        let whole = self.layers().arrangement();
        match self.is_arranged {
            true => whole
                .split(Split::default())
                .mirror(Selection::default())
                .flip(Selection::default()),
            false => whole,
        }
    }

    pub fn reading(&self) -> FitsOptions {
        let options = FitsOptions::new().skip_samples(self.skip_samples);
        self.samples.into_iter().fold(options, FitsOptions::samples)
    }

    pub fn rows(&self) -> Result<Span> {
        Ok(span("rows", &self.rows)?.unwrap_or_default())
    }

    pub fn columns(&self) -> Result<Span> {
        Ok(span("columns", &self.columns)?.unwrap_or_default())
    }

    pub fn overscan_columns(&self) -> Result<Span> {
        Ok(span("overscan_columns", &self.overscan_columns)?.unwrap_or_default())
    }

    pub fn estimator(&self, sensor: &Sensor) -> Result<Estimator> {
        self.apply(Estimator::new(sensor))
    }

    pub fn apply(&self, estimator: Estimator) -> Result<Estimator> {
        let estimator = estimator
            .rows(self.rows()?)
            .columns(self.columns()?)
            .overscan_columns(self.overscan_columns()?)
            .correction(self.correction.as_deref().map(str::parse).transpose()?.unwrap_or_default())
            .weights(self.weights.as_deref().map(str::parse).transpose()?.unwrap_or_default())
            .dark_current(self.dark_current);
        Ok(span("dark_rows", &self.dark_rows)?.into_iter().fold(estimator, Estimator::dark_rows))
    }
}

fn span(keyword: &str, text: &Option<String>) -> Result<Option<Span>> {
    text.as_deref().map(str::parse).transpose().map_err(|error| match error {
        masccd_cov::Error::Setting { reason, .. } => {
            Failure::setting(format!("{keyword}: {reason}"))
        }
        other => other.into(),
    })
}

/// Checks what needs no frame. Returns the first chosen row.
#[pyfunction]
pub fn check_call(call: &str) -> Result<usize> {
    let call: Call = serde_json::from_str(call)?;
    call.given.check()?;
    let _ = call.estimator(&Sensor::paper())?;
    Ok(call.rows()?.within(usize::MAX).start)
}

#[pyfunction]
pub fn check_sensor(sensor: &str) -> Result<()> {
    Ok(serde_json::from_str::<SensorSettings>(sensor)?.check()?)
}

#[pyfunction]
pub fn preset(laboratory: bool) -> Result<String> {
    Ok(serde_json::to_string(&if laboratory { Sensor::laboratory() } else { Sensor::paper() })?)
}
