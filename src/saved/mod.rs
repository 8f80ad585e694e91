//! Sums and pools as text, to be kept or sent and merged later.
//!
//! Each version of the format has plain structs of its own, and no other private type is
//! stored. A file is read into the structs of its version, [upgraded](upgrade) to the newest,
//! [converted](convert) into the library's, and [validated](validate).

mod as_field;
mod convert;
mod evidence;
pub(crate) mod sent;
mod upgrade;
mod v1;
mod v2;
mod v3;
mod validate;

use serde::{Deserialize, Serialize};

use crate::error::{Error, Result};
use crate::estimate::{Pool, Sums};
use convert::Convert;

/// A kind of file, and the version in which it is written.
#[derive(Clone, Copy)]
struct Format {
    name: &'static str,
    version: u64,
}

// A version that has been released never changes. To store more after that, add the next.
const SUMS: Format = Format { name: "masccd-cov sums", version: 3 };
const POOL: Format = Format { name: "masccd-cov pool", version: 3 };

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
        read(SUMS, text, validate::sums, |text, version| match version {
            1 => (serde_json::from_str(text).map(upgrade::sums_of_version_1))
                .map(upgrade::sums_of_version_2),
            2 => serde_json::from_str(text).map(upgrade::sums_of_version_2),
            _ => serde_json::from_str(text),
        })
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
        read(POOL, text, validate::pool, |text, version| match version {
            1 => (serde_json::from_str(text).map(upgrade::pool_of_version_1))
                .map(upgrade::pool_of_version_2),
            2 => serde_json::from_str(text).map(upgrade::pool_of_version_2),
            _ => serde_json::from_str(text),
        })
    }
}

fn write(format: Format, body: impl Serialize) -> String {
    let head = Head { format: format.name.into(), format_version: format.version };
    serde_json::to_string(&Document { head, body })
        .expect("JSON takes any struct of numbers, lists and names")
}

/// `upgraded` reads the text as one of a given version, into the structs of the newest.
fn read<Newest: Convert>(
    Format { name: format, version: newest }: Format,
    text: &str,
    is_valid: fn(&Newest::To) -> bool,
    upgraded: impl Fn(&str, u64) -> serde_json::Result<Newest>,
) -> Result<Newest::To> {
    // `Serialize` gives the same text within a string.
    let within_string = serde_json::from_str::<String>(text);
    let text = within_string.as_deref().unwrap_or(text);
    let Head { format: found, format_version } = serde_json::from_str(text)
        .map_err(|error| Error::format(format!("this is not a whole {format} file: {error}")))?;
    if found != format {
        return Err(Error::format(format!("this holds {found:?}, where {format:?} is expected")));
    }
    let damaged = |cause: &str| Error::format(format!("the {format} file is damaged: {cause}"));
    let saved = match format_version {
        0 => return Err(damaged("there is no format version 0")),
        known if known <= newest => upgraded(text, known),
        newer => {
            return Err(Error::format(format!(
                "this has format version {newer}, and this masccd-cov reads up to {newest}: update masccd-cov"
            )));
        }
    };
    let read = Some(saved.map_err(|error| damaged(&error.to_string()))?.convert());
    read.filter(is_valid).ok_or_else(|| damaged("its numbers do not fit its sensor and settings"))
}
