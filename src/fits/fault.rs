//! A fault of a file, on its way up to where the file's name is known.

use std::io;
use std::path::Path;

use crate::error::{Error, FileFault};

pub(super) type Outcome<T> = Result<T, Fault>;

#[derive(Debug)]
pub(super) struct Fault {
    kind: FileFault,
    hdu: Option<usize>,
    setting: Option<&'static str>,
    reason: String,
}

/// A [`Fault`] of the given [`FileFault`] kind, with a formatted reason.
macro_rules! fault {
    ($kind:ident, $($reason:tt)+) => {
        $crate::fits::fault::Fault::new($crate::error::FileFault::$kind, format!($($reason)+))
    };
}
pub(super) use fault;

impl Fault {
    #[cold]
    pub fn new(kind: FileFault, reason: String) -> Self {
        Self { kind, hdu: None, setting: None, reason }
    }

    pub fn in_hdu(self, hdu: usize) -> Self {
        Self { hdu: self.hdu.or(Some(hdu)), ..self }
    }

    pub fn mended_by(self, setting: &'static str) -> Self {
        Self { setting: Some(setting), ..self }
    }

    pub fn within(self, place: impl std::fmt::Display) -> Self {
        Self { reason: format!("{place}: {}", self.reason), ..self }
    }

    pub fn in_file(self, path: &Path) -> Error {
        Error::File {
            path: path.to_owned(),
            hdu: self.hdu,
            fault: self.kind,
            setting: self.setting,
            reason: self.reason,
        }
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        Self::new(FileFault::Io(error.kind()), error.to_string())
    }
}
