//! The keywords of a call, and the sensor file.

use std::path::PathBuf;

use masccd_cov::fits::FitsOptions;
use masccd_cov::geometry::{Layers, SensorSettings, Span};
use masccd_cov::{Estimator, Sensor, sensor_file};
use pyo3::prelude::*;
use serde::{Deserialize, Serialize};

use crate::failure::{Failure, Result};

macro_rules! described_by {
    ($($field:ident: $type:ty),* $(,)?) => {
        /// The fields of `masccd_cov.Sensor`, which are those of [`SensorSettings`].
        #[derive(Clone, Default, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct Described {
            $($field: Option<$type>),*
        }

        impl Described {
            fn of(settings: SensorSettings) -> Self {
                Self { $($field: settings.$field),* }
            }

            pub fn settings(&self) -> SensorSettings {
                let mut settings = SensorSettings::default();
                $(settings.$field.clone_from(&self.$field);)*
                settings
            }
        }
    };
}

described_by! {
    amplifiers: usize,
    spacing: usize,
    prescan: usize,
    active_columns: usize,
    gain: Vec<f64>,
    stages: Vec<usize>,
    exclude: Vec<usize>,
    saturation: f64,
    spacing_keyword: String,
    prescan_keyword: String,
    active_columns_keyword: String,
    gain_keyword: String,
    saturation_keyword: String,
}

impl Described {
    /// The sensor, where no frame tells the number of amplifiers.
    pub fn sensor(&self) -> Result<Sensor> {
        let settings = self.settings();
        let count = (settings.amplifier_count())
            .ok_or_else(|| Failure::setting("amplifiers: is missing: give their number"))?;
        Ok(Layers::new(settings).sensor(count)?.0)
    }
}

/// What is not given keeps the library's default.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Call {
    pub given: Described,
    /// A name for `sensor=`, and what it holds.
    sensor: Option<(String, Described)>,
    rows: Option<String>,
    columns: Option<String>,
    correction: Option<String>,
    weights: Option<String>,
    dark_current: bool,
    dark_rows: Option<String>,
    samples: Option<usize>,
    skip_samples: usize,
    pub threads: Option<usize>,
}

impl Call {
    pub fn layers(&self) -> Layers {
        let layers = Layers::new(self.given.settings());
        self.sensor.iter().fold(layers, |layers, (name, held)| layers.file(name, held.settings()))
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

    pub fn estimator(&self, sensor: &Sensor) -> Result<Estimator> {
        let estimator = Estimator::new(sensor)
            .rows(self.rows()?)
            .columns(self.columns()?)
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

/// Checks what needs no frame. Returns the first chosen row, and whether frames bring their gains.
#[pyfunction]
pub fn check_call(call: &str) -> Result<(usize, bool)> {
    let call: Call = serde_json::from_str(call)?;
    call.given.settings().check()?;
    let _ = call.estimator(&Sensor::paper())?;
    Ok((call.rows()?.within(usize::MAX).start, call.layers().gains_from_headers()))
}

#[pyfunction]
pub fn check_sensor(sensor: &str) -> Result<()> {
    Ok(serde_json::from_str::<Described>(sensor)?.settings().check()?)
}

#[pyfunction]
pub fn preset(laboratory: bool) -> Result<String> {
    Ok(serde_json::to_string(&if laboratory { Sensor::laboratory() } else { Sensor::paper() })?)
}

#[pyfunction]
pub fn read_sensor(path: PathBuf) -> Result<String> {
    Ok(serde_json::to_string(&Described::of(sensor_file::read(path)?))?)
}

#[pyfunction]
pub fn write_sensor(path: PathBuf, sensor: &str, overwrite: bool) -> Result<()> {
    let settings = serde_json::from_str::<Described>(sensor)?.settings();
    Ok(sensor_file::write(path, &settings, overwrite)?)
}
