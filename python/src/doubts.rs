//! Doubts that Python has gathered or made, for the library to rate and put into words.

use masccd_cov::estimate::{Doubt, with_severities};
use pyo3::prelude::*;
use serde::Serialize;
use serde_json::{from_str, to_string};

use crate::failure::Result;

#[derive(Serialize)]
struct Rated {
    #[serde(serialize_with = "with_severities")]
    doubts: Vec<Doubt>,
    warnings: Vec<String>,
}

#[pyfunction]
pub fn rate(doubts: &str) -> Result<String> {
    let doubts: Vec<Doubt> = from_str(doubts)?;
    Ok(to_string(&Rated { warnings: doubts.iter().map(Doubt::to_string).collect(), doubts })?)
}
