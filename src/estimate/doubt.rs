//! What may be wrong with a result, and what to try.

use std::fmt;

use crate::geometry::{Image, Stage};

/// A reason to look twice at an [`Estimate`](super::Estimate). It prints as a plain warning.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(tag = "kind", rename_all = "snake_case"))]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text names its fields")]
pub enum Doubt {
    /// The amplifier at `stage`, in `image`, is constant or has no valid pixels, and was left out.
    #[non_exhaustive]
    DeadAmplifier { stage: Stage, image: Image },
    /// The frame ends before the window of `stage`, in `image`, begins.
    #[non_exhaustive]
    NoWindow { stage: Stage, image: Image },
    /// So many `pixels` were not finite, blank, saturated, masked or in rows of zeros.
    #[non_exhaustive]
    InvalidPixels { pixels: u64 },
    /// Empirical weights could not be fitted to these `rows`; they take more than `needed`.
    #[non_exhaustive]
    NoEmpiricalWeights { rows: u64, needed: u64 },
    /// These `rows` are too few for an error from their scatter.
    #[non_exhaustive]
    FewRows { rows: u64 },
    /// A `doubt` about the active area, and so about the dark current.
    #[non_exhaustive]
    InActiveArea { doubt: Box<Doubt> },
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DeadAmplifier { stage, image } => write!(
                f,
                "image {image} (stage {stage}) is dead, being constant or without valid pixels, and was left out"
            ),
            Self::NoWindow { stage, image } => write!(
                f,
                "image {image} (stage {stage}) has no columns in the chosen region, and was left out: check the geometry and the cut on the columns"
            ),
            Self::InvalidPixels { pixels } => write!(
                f,
                "{pixels} pixels were left out as not finite, blank, saturated, masked or in rows of zeros"
            ),
            Self::NoEmpiricalWeights { rows, needed } => write!(
                f,
                "empirical weights need over {needed} rows that differ, and {rows} were used: fell back to optimal weights, with the error from the scatter between rows"
            ),
            Self::FewRows { rows } => write!(
                f,
                "{rows} rows are too few for a trustworthy error: use 20 or more, or combine frames"
            ),
            Self::InActiveArea { doubt } => write!(f, "in the active area, {doubt}"),
        }
    }
}
