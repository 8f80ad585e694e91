//! A result as the line of JSON that the program prints.

use serde::{Deserialize, Serialize};

use super::results::Estimate;
use crate::error::{Error, Result};

/// Raise it when a field changes its name or meaning, and go on reading the older ones.
const FORMAT_VERSION: u64 = 1;

#[derive(Serialize)]
struct Versioned<'a> {
    format_version: u64,
    #[serde(flatten)]
    estimate: &'a Estimate,
    sound: bool,
}

#[derive(Deserialize)]
struct Head {
    format_version: u64,
    error: Option<String>,
}

impl Estimate {
    /// One JSON object: its fields, with every digit, `format_version`, and whether it is [`sound`](Self::is_sound).
    pub fn to_json(&self) -> String {
        serde_json::to_string(&Versioned {
            format_version: FORMAT_VERSION,
            estimate: self,
            sound: self.is_sound(),
        })
        .expect("JSON takes any struct of numbers, lists and names")
    }

    /// Reads what [`to_json`](Self::to_json) wrote, or a line of `masccd-cov estimate --json`.
    ///
    /// # Errors
    /// [`Error::Format`] for other text, a newer version, or the line of a file that gave no result.
    pub fn from_json(text: &str) -> Result<Self> {
        let foreign = |error| format!("this is not a whole result of masccd-cov: {error}");
        match serde_json::from_str(text) {
            Ok(Head { format_version: 0, .. }) => Err("there is no format version 0".into()),
            Ok(Head { format_version: newer, .. }) if newer > FORMAT_VERSION => Err(format!(
                "this result has format version {newer}, and this masccd-cov reads up to {FORMAT_VERSION}: update masccd-cov"
            )),
            Ok(Head { error: Some(error), .. }) => Err(format!("this holds no result: {error:?}")),
            Ok(_) => serde_json::from_str(text).map_err(foreign),
            Err(error) => Err(foreign(error)),
        }
        .map_err(Error::format)
    }
}
