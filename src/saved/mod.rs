//! Sums and pools as text, to be kept or sent and merged later.
//!
//! Each version of the format has plain structs of its own, and no other private type is
//! stored. A file is read into the structs of its version, [upgraded](upgrade) to the newest,
//! [converted](convert) into the library's, and [validated](validate).

mod convert;
mod evidence;
mod upgrade;
mod v1;
mod v2;
mod validate;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::estimate::{Pool, Sums};
use convert::Convert;

/// A version that has been released never changes. To store more after that, add the next.
const FORMAT_VERSION: u64 = 2;
const SUMS: &str = "masccd-cov sums";
const POOL: &str = "masccd-cov pool";

#[derive(Serialize, Deserialize)]
struct Head {
    format: String,
    format_version: u64,
}

#[derive(Serialize)]
struct Document<T> {
    #[serde(flatten)]
    head: Head,
    #[serde(flatten)]
    body: T,
}

impl Sums {
    /// One JSON object. It keeps every digit, and later releases read it.
    ///
    /// Only its `format` and `format_version` are for other readers; the rest is private.
    pub fn to_json(&self) -> String {
        write(SUMS, self.clone().convert())
    }

    /// Reads what [`to_json`](Self::to_json) wrote, in this release or an earlier one. If that
    /// release cleaned differently, a result from its sums and new ones together has a
    /// [warning](crate::estimate::Doubt::CleaningsDiffer).
    ///
    /// # Errors
    /// [`Error::Format`] for other text, a newer version, or contents that do not fit together.
    pub fn from_json(text: &str) -> Result<Self> {
        read(SUMS, text, upgrade::sums, validate::sums)
    }
}

impl Pool {
    /// One JSON object, under the same terms as [`Sums::to_json`].
    pub fn to_json(&self) -> String {
        write(POOL, self.clone().convert())
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    ///
    /// # Errors
    /// As [`Sums::from_json`].
    pub fn from_json(text: &str) -> Result<Self> {
        read(POOL, text, upgrade::pool, validate::pool)
    }
}

fn write(format: &str, body: impl Serialize) -> String {
    let head = Head { format: format.into(), format_version: FORMAT_VERSION };
    serde_json::to_string(&Document { head, body })
        .expect("JSON takes any struct of numbers, lists and names")
}

fn read<V1: DeserializeOwned, V2: DeserializeOwned + Convert>(
    format: &str,
    text: &str,
    upgrade: fn(V1) -> V2,
    is_valid: fn(&V2::To) -> bool,
) -> Result<V2::To> {
    let Head { format: found, format_version } = serde_json::from_str(text)
        .map_err(|error| Error::format(format!("this is not a whole {format} file: {error}")))?;
    if found != format {
        return Err(Error::format(format!("this holds {found:?}, where {format:?} is expected")));
    }
    let damaged = |cause: &str| Error::format(format!("the {format} file is damaged: {cause}"));
    let saved = match format_version {
        0 => return Err(damaged("there is no format version 0")),
        1 => serde_json::from_str(text).map(upgrade),
        FORMAT_VERSION => serde_json::from_str(text),
        newer => {
            return Err(Error::format(format!(
                "this has format version {newer}, and this masccd-cov reads up to {FORMAT_VERSION}: update masccd-cov"
            )));
        }
    };
    let read = Some(saved.map_err(|error| damaged(&error.to_string()))?.convert());
    read.filter(is_valid).ok_or_else(|| damaged("its numbers do not fit its sensor and settings"))
}
