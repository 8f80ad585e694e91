//! Why one readout gave no result.

use masccd_cov::Error;

pub enum Fault {
    Library(Error),
    Own(String),
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Library(error)
    }
}
