//! Which cleaning made a sum.

use std::collections::BTreeSet;

use super::measured_block::MeasuredBlock;
use super::sum::Sum;
use crate::clean::REVISION;
use crate::merge::merge_fields;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Cleaning {
    /// It is empty if no row was cleaned, and holds several only where saved sums were merged.
    pub revisions: BTreeSet<u64>,
}

merge_fields!(Cleaning: revisions);

impl Sum for Cleaning {}

impl Cleaning {
    pub(super) fn of(block: &MeasuredBlock<'_>) -> Self {
        Self { revisions: block.clean().map(|_| REVISION).into_iter().collect() }
    }
}
