//! The uses of a calibration.

use masccd_cov::calibrate::Calibration;
use pyo3::prelude::*;
use serde_json::{from_str, to_string};

use crate::failure::Result;

/// What a calibration knows. If it must be `whole`, an open setting is an error.
#[pyfunction]
pub fn calibrated_settings(calibration: &str, whole: bool) -> Result<String> {
    let calibration: Calibration = from_str(calibration)?;
    if whole {
        calibration.sensor()?;
    }
    Ok(to_string(&calibration.settings())?)
}

#[pyfunction]
pub fn widen(calibration: &str, estimate: &str) -> Result<String> {
    Ok(to_string(&from_str::<Calibration>(calibration)?.widen(from_str(estimate)?))?)
}
