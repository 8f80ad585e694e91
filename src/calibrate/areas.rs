//! The parts of a row that are measured for the gains.

use std::ops::Range;

/// Packets, by the columns in which stage 1 records them.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Areas {
    /// It is the whole row where no edges are known.
    pub active: Range<usize>,
    pub overscan: Option<Range<usize>>,
}
