//! What can go wrong.

use std::path::PathBuf;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why no result could be given. The message names the cause and what to change.
///
/// The wording may change in any release: tell errors apart by their variant and their
/// [`setting_name`](Self::setting_name). A setting that a message advises stands in backticks.
///
/// ```
/// use masccd_cov::{Error, Sensor};
///
/// let builder = Sensor::builder(4).spacing(15).active_columns(512);
/// let error = builder.gains([50.0, 51.0]).build().unwrap_err();
/// assert!(matches!(error, Error::Shape { .. }));
/// assert_eq!(error.setting_name(), Some("gain"));
/// ```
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
    #[error("{reason}")]
    #[non_exhaustive]
    Shape {
        /// The setting that does not fit it, if one can be named.
        setting: Option<&'static str>,
        /// The cause, in words.
        reason: String,
    },
    /// The geometry and the cuts leave no pixels to use.
    #[error("{reason}")]
    #[non_exhaustive]
    EmptyWindow {
        /// The cause, in words.
        reason: String,
    },
    /// Too few amplifiers, rows or valid pixels remain for a value and its error.
    #[error("{reason}")]
    #[non_exhaustive]
    TooLittleData {
        /// The cause, in words.
        reason: String,
    },
    /// A matrix could not be solved, or a fit did not converge.
    #[error("{reason}")]
    #[non_exhaustive]
    Numerical {
        /// The cause, in words.
        reason: String,
    },
    /// Two sums do not belong together.
    #[error("the sums cannot be merged: {reason}")]
    #[non_exhaustive]
    Incompatible {
        /// The cause, in words.
        reason: String,
    },
    /// Saved text is of another kind, of a newer version, or damaged.
    #[error("{reason}")]
    #[non_exhaustive]
    Format {
        /// The cause, in words.
        reason: String,
    },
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
        /// The setting that would let it be read, if there is one.
        setting: Option<&'static str>,
        /// The cause, in words.
        reason: String,
    },
    /// The failure of a [`Frame`](crate::Frame) that is implemented outside this crate. The message is its
    /// own, and [`source`](std::error::Error::source) gives it to be downcast.
    #[error("{cause}")]
    #[non_exhaustive]
    Source {
        /// Its own error.
        #[source]
        cause: Box<dyn std::error::Error + Send + Sync>,
    },
    /// The call's [`Watch`](crate::frame::Watch) has cancelled it.
    #[error("the call was cancelled")]
    Cancelled,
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
    /// The file was written to while it was open, so its pixels may be those of two frames.
    Changed,
}

impl Error {
    /// An [`Error::Shape`], for a [`Frame`](crate::Frame) of your own.
    pub fn shape(reason: impl Into<String>) -> Self {
        Self::Shape { setting: None, reason: reason.into() }
    }

    /// An [`Error::Source`], for a [`Frame`](crate::Frame) of your own that cannot give its pixels.
    pub fn from_source(cause: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Self {
        Self::Source { cause: cause.into() }
    }

    /// The setting to change, as its builder method names it, if the error lies with one.
    pub fn setting_name(&self) -> Option<&'static str> {
        match *self {
            Self::Setting { setting, .. } => Some(setting),
            Self::Shape { setting, .. } | Self::File { setting, .. } => setting,
            _ => None,
        }
    }

    /// The same error, with warnings about the readout added to its message: one may be its cause.
    #[must_use]
    pub fn with_warnings(mut self, warnings: impl IntoIterator<Item: AsRef<str>>) -> Self {
        if let Self::Setting { reason, .. }
        | Self::Shape { reason, .. }
        | Self::EmptyWindow { reason }
        | Self::TooLittleData { reason }
        | Self::Numerical { reason }
        | Self::File { reason, .. } = &mut self
        {
            warnings.into_iter().for_each(|warning| reason.extend(["; ", warning.as_ref()]));
        }
        self
    }

    pub(crate) fn setting(setting: &'static str, reason: impl Into<String>) -> Self {
        Self::Setting { setting, reason: reason.into() }
    }

    /// A setting that could be right, but does not fit the frame or the sensor.
    pub(crate) fn misfit(setting: &'static str, reason: impl Into<String>) -> Self {
        Self::Shape { setting: Some(setting), reason: reason.into() }
    }

    pub(crate) fn empty_window(reason: impl Into<String>) -> Self {
        Self::EmptyWindow { reason: reason.into() }
    }

    pub(crate) fn too_little_data(reason: impl Into<String>) -> Self {
        Self::TooLittleData { reason: reason.into() }
    }

    pub(crate) fn numerical(reason: impl Into<String>) -> Self {
        Self::Numerical { reason: reason.into() }
    }

    pub(crate) fn incompatible(reason: impl Into<String>) -> Self {
        Self::Incompatible { reason: reason.into() }
    }

    #[cfg(feature = "serde")]
    pub(crate) fn format(reason: impl Into<String>) -> Self {
        Self::Format { reason: reason.into() }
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
