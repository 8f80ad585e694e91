//! Why one readout gave no result.

use std::path::Path;

use masccd_cov::Error;

use crate::console::Console;

pub enum Fault {
    Library(Error),
    Own(String),
    /// The calibration's gains are not its own. The calibration's doubts say so too.
    OtherGains(String),
}

impl Fault {
    /// In words that follow the name of the readout's first file.
    pub fn reason(&self, path: &Path, console: &Console) -> String {
        match self {
            Self::Library(error) => console.explain(path, error),
            Self::Own(reason) | Self::OtherGains(reason) => reason.clone(),
        }
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}
