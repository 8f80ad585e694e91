//! From the library's errors to the exceptions of `masccd_cov.errors`.

use std::io::ErrorKind;

use masccd_cov::{Error, FileFault};
use pyo3::prelude::*;

pub type Result<T> = std::result::Result<T, Failure>;

/// The name of an exception's class, and its message.
pub struct Failure(pub &'static str, pub String);

impl Failure {
    pub fn setting(message: impl Into<String>) -> Self {
        Self("SettingError", message.into())
    }

    /// Says what would find a setting that a frame lacks.
    pub fn of_layers(error: Error) -> Self {
        let is_sought = matches!(&error, Error::Setting { setting: "spacing" | "active_columns" | "gain", reason, .. }
            if reason.starts_with("is missing"));
        let Self(class, message) = error.into();
        Self(
            class,
            message + if is_sought { " (`calibrate` finds it from the frames)" } else { "" },
        )
    }

    /// As [`Error::with_warnings`].
    pub fn with_warnings(self, warnings: &[String]) -> Self {
        Self(self.0, [&[self.1], warnings].concat().join("; "))
    }

    pub fn file(kind: ErrorKind, message: String) -> Self {
        match kind {
            ErrorKind::NotFound => Self("MissingFileError", message),
            ErrorKind::AlreadyExists => {
                Self("ExistingFileError", message + "; pass overwrite=True to replace it")
            }
            _ => Self("FileError", message),
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let class = match error {
            Error::Setting { .. } => "SettingError",
            Error::Shape { .. } | Error::EmptyWindow { .. } => "FrameError",
            Error::TooLittleData { .. } | Error::Numerical { .. } => "DataError",
            Error::Incompatible { .. } => "MergeError",
            Error::Format { .. } => "FormatError",
            Error::File { fault: FileFault::Io(kind), .. } => {
                return Self::file(kind, error.to_string());
            }
            Error::File { .. } => "FileError",
            _ => "Error",
        };
        // Other errors begin with their setting, or name it.
        let keyword = error.setting_name().filter(|name| ["hdus", "split"].contains(name));
        match keyword.filter(|_| class != "SettingError") {
            Some(keyword) => Self(class, format!("{error} (see `{keyword}`)")),
            None => Self(class, error.to_string()),
        }
    }
}

impl From<serde_json::Error> for Failure {
    fn from(error: serde_json::Error) -> Self {
        Self::setting(error.to_string())
    }
}

impl From<Failure> for PyErr {
    fn from(Failure(class, message): Failure) -> Self {
        Python::attach(|py| {
            let errors = py.import("masccd_cov.errors");
            let made = errors.and_then(|errors| errors.getattr(class)?.call1((message,)));
            made.map_or_else(|error| error, PyErr::from_value)
        })
    }
}
