//! Sums and pools. Neither changes once it is made, so threads may share them.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use masccd_cov::estimate;
use pyo3::prelude::*;
use serde_json::to_string;

use crate::failure::{Failure, Result};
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
pub struct Pool(estimate::Pool);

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
    fn add(&self, py: Python<'_>, frame: &Sums) -> Result<(Self, String)> {
        work::run(py, Some(1), || {
            let mut pool = self.0.clone();
            let alone = pool.add(&frame.0)?;
            Ok((Self(pool), to_string(&alone)?))
        })
    }

    fn merge(&self, other: &Self) -> Result<Self> {
        Ok(Self(self.0.clone().merge(&other.0)?))
    }

    fn frames(&self) -> u64 {
        self.0.frames()
    }

    fn estimate(&self, py: Python<'_>) -> Result<String> {
        work::run(py, Some(1), || Ok(to_string(&self.0.estimate()?)?))
    }
}

/// Writes a file whole or not at all.
#[pyfunction]
pub fn write_text(py: Python<'_>, path: PathBuf, text: &str, overwrite: bool) -> Result<()> {
    let attempt = || {
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            return Err(io::Error::other("it is not a regular file"));
        }
        let folder = path.parent().filter(|&folder| folder != Path::new(""));
        // Created by us, since a temporary file's own permissions would be its owner's alone.
        let mut draft = (tempfile::Builder::new().prefix(".masccd-cov-"))
            .make_in(folder.unwrap_or(Path::new(".")), |path| File::create_new(path))?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_data()?;
        let named = if overwrite { draft.persist(&path) } else { draft.persist_noclobber(&path) };
        named.map(drop).map_err(|failure| failure.error)
    };
    py.detach(attempt).map_err(|error| {
        Failure::file(error.kind(), format!("{}: cannot write it: {error}", path.display()))
    })
}
