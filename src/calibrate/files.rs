//! What a calibration took each frame for.

use std::fmt::{self, Display, Formatter};

/// What the pixels of a frame show. Its cards play no part.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum FrameKind {
    /// Smooth light of 30 e⁻ or more, whose shot noise exceeds the read noise.
    Flat,
    /// Such light with features, as of stars.
    Scene,
    /// A bias or a dark: less charge than that.
    Dark,
    /// Light with no shot noise: the pixels are full, or the converter is at its top.
    Saturated,
    /// Every image is constant.
    Blank,
}

impl Display for FrameKind {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Flat => "flat",
            Self::Scene => "scene",
            Self::Dark => "dark",
            Self::Saturated => "saturated",
            Self::Blank => "blank",
        })
    }
}

/// One frame of a calibration, and what became of it.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct FrameUse {
    /// Its place among the frames that were given, from 0.
    pub index: usize,
    /// Its [name](super::Calibrator::names).
    pub name: String,
    /// What it was taken for.
    pub kind: FrameKind,
    /// The rows of each image.
    pub rows: usize,
    /// The columns of each image.
    pub columns: usize,
    /// Its light above the overscan, in ADU, from a few rows. For a dark it is the mean of the whole row.
    pub level: f64,
    /// The noise of its overscan, in ADU, from the same rows.
    pub noise: f64,
    /// The frame that it was paired with, for photon transfer.
    pub paired_with: Option<String>,
    /// Why it was not used for all that such a frame can tell.
    pub remark: Option<String>,
    /// Whether the gains that were found are not its own, so that it must not be measured with them.
    pub has_other_gains: bool,
}
