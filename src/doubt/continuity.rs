//! The figures of the check on a stream, which its doubts carry too.

use std::fmt::{self, Display, Formatter};

use crate::measurement::Measurement;

/// The spurious charge from each kind of product in a [stream](crate::Estimator::continuous), in e⁻ per
/// pixel per transfer. A kind that the frame does not have is `None`. Their errors are on the safe side.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Continuity {
    /// Both stages read the packet in the overscan.
    pub overscan: Option<Measurement>,
    /// The later stage reads it in the next row. A flushed register has no charge here.
    pub across: Option<Measurement>,
    /// Both read it at the start of the next row.
    pub row_start: Option<Measurement>,
}

impl Display for Continuity {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let parts = [
            (self.overscan, "in the overscan"),
            (self.across, "across the break"),
            (self.row_start, "at the row's start"),
        ];
        let words =
            parts.iter().filter_map(|(charge, place)| Some(format!("{} {place}", (*charge)?)));
        f.write_str(&Vec::from_iter(words).join(", "))
    }
}
