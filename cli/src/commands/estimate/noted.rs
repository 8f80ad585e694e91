//! An estimate as it is printed, with one list of notes.

use std::fmt;

use masccd_cov::Estimate;
use masccd_cov_report::charge::{table, without_notes};
use serde::Serialize;

use crate::advice;
use crate::input::Sources;
use crate::judged::Judged;

/// An estimate and its sources: those of one readout, or the list of a group's.
#[derive(Serialize)]
pub struct Noted<S> {
    #[serde(flatten)]
    estimate: Judged<Estimate>,
    sources: S,
}

impl<S> Noted<S> {
    /// The notes on how it was read go before the estimate's own.
    pub fn new(mut estimate: Judged<Estimate>, sources: S, notes: Vec<String>) -> Self {
        estimate.result.notes.splice(..0, advice::printable(&notes));
        Self { estimate, sources }
    }

    pub fn estimate(&self) -> &Estimate {
        &self.estimate.result
    }

    fn write(&self, f: &mut fmt::Formatter<'_>, sources: &[Sources]) -> fmt::Result {
        f.write_str(&without_notes(self.estimate()))?;
        table::provenance(f, sources, &self.estimate().notes)
    }
}

impl fmt::Display for Noted<Sources> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, std::slice::from_ref(&self.sources))
    }
}

impl fmt::Display for Noted<Vec<Sources>> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write(f, &self.sources)
    }
}
