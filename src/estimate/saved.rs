//! Sums and pools as text, to be kept or sent and merged later.

use std::fmt::Display;
use std::ops::Range;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::measure::{RegionSums, Totals};
use super::pool::{Contents, Pool};
use super::settings::Settings;
use super::sums::Sums;
use crate::discover::Elsewhere;
use crate::error::{Error, Result};

/// Raise it when a stored field changes its name or meaning, and go on reading the older ones.
/// Raise it too when `BLOCK_ROWS` or the cleaning changes, or sums of two releases join in silence.
/// A new stored field, one of `Doubt`'s included, needs `#[serde(default)]`.
const FORMAT_VERSION: u64 = 1;
const SUMS: &str = "masccd-cov sums";
const POOL: &str = "masccd-cov pool";

#[derive(Serialize)]
struct Stored<T> {
    format: String,
    format_version: u64,
    #[serde(flatten)]
    body: T,
}

#[derive(Deserialize)]
struct Head {
    format: String,
    format_version: u64,
}

#[derive(Serialize, Deserialize)]
struct StoredSums {
    settings: Settings,
    columns: usize,
    rows_seen: Vec<Range<usize>>,
    overscan: RegionSums,
    active: Option<RegionSums>,
    elsewhere: Option<Elsewhere>,
}

#[derive(Serialize, Deserialize)]
struct StoredPool {
    gains_may_differ: bool,
    contents: Option<Contents>,
}

impl Sums {
    /// One JSON object. It keeps every digit, and later releases read it.
    ///
    /// Only its `format` and `format_version` are for other readers; the rest is private.
    pub fn to_json(&self) -> String {
        let Self { settings, columns, seen, overscan, active, elsewhere } = self.clone();
        write(SUMS, StoredSums { settings, columns, rows_seen: seen, overscan, active, elsewhere })
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    ///
    /// # Errors
    /// [`Error::Format`] for other text, a newer version, or contents that do not fit together.
    pub fn from_json(text: &str) -> Result<Self> {
        let StoredSums { settings, columns, rows_seen: seen, overscan, active, elsewhere } =
            read(SUMS, text)?;
        let in_order = seen.iter().all(|rows| rows.start < rows.end)
            && seen.windows(2).all(|two| two[0].end < two[1].start);
        let regions = overscan.fits(&settings) && active.iter().all(|sums| sums.fits(&settings));
        check(&settings, columns, active.is_some(), in_order && regions)?;
        Ok(Self { settings, columns, seen, overscan, active, elsewhere })
    }
}

impl Pool {
    /// One JSON object, under the same terms as [`Sums::to_json`].
    pub fn to_json(&self) -> String {
        write(
            POOL,
            StoredPool { gains_may_differ: self.gains_may_differ, contents: self.contents.clone() },
        )
    }

    /// Reads what [`to_json`](Self::to_json) wrote.
    ///
    /// # Errors
    /// As [`Sums::from_json`].
    pub fn from_json(text: &str) -> Result<Self> {
        let StoredPool { gains_may_differ, contents } = read(POOL, text)?;
        if let Some(Contents { settings, closed, .. }) = &contents {
            let fits = |totals: &Totals| totals.fits(settings);
            check(
                settings,
                closed.columns,
                closed.active.is_some(),
                fits(&closed.overscan) && closed.active.iter().all(fits),
            )?;
        }
        Ok(Self { gains_may_differ, contents })
    }
}

fn write(format: &str, body: impl Serialize) -> String {
    serde_json::to_string(&Stored { format: format.into(), format_version: FORMAT_VERSION, body })
        .expect("JSON takes any struct of numbers, lists and names")
}

fn read<T: DeserializeOwned>(format: &str, text: &str) -> Result<T> {
    let head: Head = serde_json::from_str(text)
        .map_err(|error| Error::format(format!("this is not a whole {format} file: {error}")))?;
    if head.format != format {
        return Err(Error::format(format!(
            "this holds {:?}, where {format:?} is expected",
            head.format
        )));
    }
    let damaged = |cause: &dyn Display| format!("the {format} file is damaged: {cause}");
    match head.format_version {
        0 => Err(damaged(&"there is no format version 0")),
        1..=FORMAT_VERSION => serde_json::from_str(text).map_err(|error| damaged(&error)),
        newer => Err(format!(
            "this has format version {newer}, and this masccd-cov reads up to {FORMAT_VERSION}: update masccd-cov"
        )),
    }
    .map_err(Error::format)
}

fn check(settings: &Settings, columns: usize, has_active: bool, sound: bool) -> Result<()> {
    let mut regions = std::iter::once(settings.overscan()).chain(settings.active());
    if sound
        && has_active == settings.dark_current
        && regions.all(|region| region.layout_for(columns).is_ok())
    {
        return Ok(());
    }
    Err(Error::format(
        "the saved sums are damaged: their numbers do not fit their sensor and settings",
    ))
}
