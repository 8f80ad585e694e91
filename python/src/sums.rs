//! What is kept of frames. Sums and pools never change once made, so threads may share them.

use masccd_cov::estimate;
use pyo3::prelude::*;
use serde_json::to_string;

use crate::failure::Result;
use crate::work;

#[pyclass(frozen, module = "masccd_cov._core")]
pub struct Sums(pub estimate::Sums);

#[pymethods]
impl Sums {
    #[staticmethod]
    fn from_json(py: Python<'_>, text: &str) -> Result<Self> {
        py.detach(|| Ok(Self(estimate::Sums::from_json(text)?)))
    }

    fn to_json(&self, py: Python<'_>) -> String {
        py.detach(|| self.0.to_json())
    }

    fn join(&self, other: &Self) -> Result<Self> {
        Ok(Self(self.0.clone().join(&other.0)?))
    }

    #[pyo3(signature = (weights))]
    fn estimate(&self, py: Python<'_>, weights: Option<&str>) -> Result<String> {
        work::run(py, Some(1), || {
            Ok(to_string(&match weights {
                Some(weights) => self.0.estimate_with(weights.parse()?)?,
                None => self.0.estimate()?,
            })?)
        })
    }
}

#[pyclass(frozen, module = "masccd_cov._core")]
pub struct Pool(pub estimate::Pool);

#[pymethods]
impl Pool {
    #[staticmethod]
    fn empty(gains_may_differ: bool) -> Self {
        Self(estimate::Pool::new().gains_may_differ(gains_may_differ))
    }

    #[staticmethod]
    fn from_json(py: Python<'_>, text: &str) -> Result<Self> {
        py.detach(|| Ok(Self(estimate::Pool::from_json(text)?)))
    }

    fn to_json(&self, py: Python<'_>) -> String {
        py.detach(|| self.0.to_json())
    }

    /// The pool with one more frame, and that frame's own estimate.
    #[pyo3(signature = (frame, name))]
    fn add(&self, py: Python<'_>, frame: &Sums, name: Option<&str>) -> Result<(Self, String)> {
        work::run(py, Some(1), || {
            let mut pool = self.0.clone();
            let alone = match name {
                Some(name) => pool.add_named(&frame.0, name, &[])?,
                None => pool.add(&frame.0)?,
            };
            Ok((Self(pool), to_string(&alone)?))
        })
    }

    fn merge(&self, other: &Self) -> Result<Self> {
        let mut pool = self.0.clone();
        pool.merge(&other.0)?;
        Ok(Self(pool))
    }

    fn frames(&self) -> u64 {
        self.0.frames()
    }

    fn estimate(&self, py: Python<'_>) -> Result<String> {
        work::run(py, Some(1), || Ok(to_string(&self.0.estimate()?)?))
    }
}
