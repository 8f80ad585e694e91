//! The parts of a row that are measured for the gains.

use std::ops::Range;

use super::thresholds::PACKETS_BESIDE_THE_GAINS;

/// Packets, by the columns in which stage 1 records them.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Areas {
    /// It is the whole row where no edges are known.
    pub active: Range<usize>,
    pub overscan: Option<Range<usize>>,
}

impl Areas {
    /// For where the overscan only has to check the gains.
    pub fn with_short_overscan(&self) -> Self {
        let start_of =
            |all: &Range<usize>| all.start..all.end.min(all.start + PACKETS_BESIDE_THE_GAINS);
        Self { active: self.active.clone(), overscan: self.overscan.as_ref().map(start_of) }
    }
}
