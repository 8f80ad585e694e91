//! A doubt in a result's JSON has its severity beside its figures. Reading passes over that.

use serde::{Serialize, Serializer};

use super::kinds::Doubt;
use super::severity::Severity;

#[derive(Serialize)]
struct Rated<'a> {
    #[serde(flatten)]
    doubt: &'a Doubt,
    severity: Severity,
}

fn rated(doubt: &Doubt) -> Rated<'_> {
    Rated { doubt, severity: doubt.severity() }
}

pub(super) fn one<S: Serializer>(doubt: &Doubt, serializer: S) -> Result<S::Ok, S::Error> {
    rated(doubt).serialize(serializer)
}

/// For `#[serde(serialize_with)]`: each doubt with its `severity`.
///
/// # Errors
/// Those of the serializer.
pub fn with_severities<S: Serializer>(doubts: &[Doubt], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_seq(doubts.iter().map(rated))
}
