//! What can go wrong.

use std::path::PathBuf;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why no result could be given. The message names the cause and what to change.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting is missing or impossible, whatever the frame.
    #[error("{setting}: {reason}")]
    #[non_exhaustive]
    Setting {
        /// The setting, as its builder method names it.
        setting: &'static str,
        /// What is wrong with it.
        reason: String,
    },
    /// The frame or array does not have the shape that the settings describe.
    #[error("{0}")]
    Shape(String),
    /// The geometry and the cuts leave no pixels to use.
    #[error("{0}")]
    EmptyWindow(String),
    /// Too few amplifiers, rows or valid pixels remain for a value and its error.
    #[error("{0}")]
    TooLittleData(String),
    /// A matrix could not be solved, or a fit did not converge.
    #[error("{0}")]
    Numerical(String),
    /// Two sums do not belong together.
    #[error("the sums cannot be merged: {0}")]
    Incompatible(String),
    /// Saved text is of another kind, of a newer version, or damaged.
    #[error("{0}")]
    Format(String),
    /// A file could not be read or written.
    #[error("{}{}: {reason}", path.display(), hdu.map(|n| format!(", HDU {n}")).unwrap_or_default())]
    #[non_exhaustive]
    File {
        /// The file.
        path: PathBuf,
        /// The HDU at fault, if one is; the primary HDU is 0.
        hdu: Option<usize>,
        /// The kind of fault.
        fault: FileFault,
        /// The cause, in words.
        reason: String,
    },
    /// The failure of a [`Frame`](crate::Frame) that is implemented outside this crate.
    #[error(transparent)]
    Source(Box<dyn std::error::Error + Send + Sync>),
}

/// The kinds of [`Error::File`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FileFault {
    /// The operating system refused.
    Io(std::io::ErrorKind),
    /// The file is empty, or of another format.
    Foreign,
    /// The file ends before its contents do.
    Truncated,
    /// The contents contradict their format or each other.
    Malformed,
    /// The contents are valid, but not something that this version reads.
    Unsupported,
    /// The file is past one of the stated limits.
    TooLarge,
}

impl Error {
    pub(crate) fn setting(setting: &'static str, reason: impl Into<String>) -> Self {
        Self::Setting { setting, reason: reason.into() }
    }
}

/// Beyond this, the fourth powers in Σ leave the range of the floats that hold them.
const LARGEST_SETTING: f64 = 1e15;

fn checked(setting: &'static str, value: f64, lowest: f64, wanted: &str) -> Result<f64> {
    if (lowest..=LARGEST_SETTING).contains(&value) {
        Ok(value)
    } else {
        Err(Error::setting(setting, format!("must be {wanted}, not {value:?}")))
    }
}

pub(crate) fn finite(setting: &'static str, value: f64) -> Result<f64> {
    checked(setting, value, -LARGEST_SETTING, "a number within ±1e15")
}

pub(crate) fn not_negative(setting: &'static str, value: f64) -> Result<f64> {
    checked(setting, value, 0.0, "a number from 0 to 1e15")
}

pub(crate) fn positive(setting: &'static str, value: f64) -> Result<f64> {
    checked(setting, value, 1.0 / LARGEST_SETTING, "a positive number (1e-15 to 1e15)")
}
