//! What may be wrong with a result, and what to try.

use std::fmt;

use crate::discover::MisplacedPeak;
use crate::geometry::{Image, Stage, comma_separated};

/// A reason to look twice at an [`Estimate`](super::Estimate). It prints as a plain warning.
///
/// The wording may change in any release. Kinds and their fields may be added, and stay.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(tag = "kind", rename_all = "snake_case"))]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text names its fields")]
pub enum Doubt {
    /// The amplifier at `stage`, in `image`, is constant or has no valid pixels, and was left out.
    #[non_exhaustive]
    DeadAmplifier { stage: Stage, image: Image },
    /// The amplifier at `stage`, in `image`, was far noisier or quieter than the rest in this many
    /// `rows`, and was left out of them.
    #[non_exhaustive]
    WildAmplifier { stage: Stage, image: Image, rows: u64 },
    /// As many `amplifiers` were left out as wild as were kept, so the faulty ones may be those kept.
    #[non_exhaustive]
    HalfAreWild { amplifiers: u64 },
    /// The window of `stage`, in `image`, is empty, or under the 6 columns that cleaning takes.
    #[non_exhaustive]
    NoWindow { stage: Stage, image: Image },
    /// This many `pixels` were not finite, blank, saturated, masked or left by a readout that stopped.
    #[non_exhaustive]
    InvalidPixels { pixels: u64 },
    /// This many `pixels` of tracks and glitches were left out, whole `rows` among them.
    #[non_exhaustive]
    OutliersRemoved { pixels: u64, rows: u64 },
    /// The estimator kept pixels that are too large for noise and spurious charge.
    #[non_exhaustive]
    OutliersKept,
    /// The estimator finds covariance beside the charge peak too, so shared noise biases it.
    #[non_exhaustive]
    CorrelatedNoise,
    /// The amplifiers share noise at the same instant, which the model's error does not allow for.
    #[non_exhaustive]
    CommonNoise,
    /// This many `rows` hold more lines than their width lets the cleaning remove.
    #[non_exhaustive]
    TooManyLines { rows: u64 },
    /// The pairs do not show one common charge. If one amplifier spoils it, that is at `stage`, in `image`.
    #[non_exhaustive]
    PairsDisagree {
        chi_square: f64,
        degrees_of_freedom: u64,
        stage: Option<Stage>,
        image: Option<Image>,
    },
    /// The charge peak sits at this `spacing` and these `stages` (from 1, in file order), with this
    /// `significance` in standard errors. It is `ambiguous` if other orders fit nearly as well.
    #[non_exhaustive]
    PeakElsewhere { spacing: usize, stages: Vec<usize>, significance: f64, ambiguous: bool },
    /// The charge differs between blocks of rows, so the value is their mean.
    #[non_exhaustive]
    ChangesWithRow,
    /// The charge is negative by this `significance`, in standard errors.
    #[non_exhaustive]
    NegativeCharge { significance: f64 },
    /// Empirical weights could not be fitted to these `rows`; they take more than `needed`.
    #[non_exhaustive]
    NoEmpiricalWeights { rows: u64, needed: u64 },
    /// These `rows` are too few for an error from their scatter.
    #[non_exhaustive]
    FewRows { rows: u64 },
    /// The frames of a pool differ by more than their errors.
    #[non_exhaustive]
    FramesDisagree { chi_square: f64, degrees_of_freedom: u64 },
    /// A `doubt` that this many `frames` of a pool raised on their own.
    #[non_exhaustive]
    InSomeFrames { frames: u64, doubt: Box<Doubt> },
    /// A `doubt` about the active area, and so about the dark current.
    #[non_exhaustive]
    InActiveArea { doubt: Box<Doubt> },
    /// Sums were merged that different `revisions` of the cleaning had made, in different releases.
    #[non_exhaustive]
    CleaningsDiffer { revisions: Vec<u64> },
    /// The noise of these `images` (from 1) is cut off at one value, as by an end of the converter.
    #[non_exhaustive]
    Clipped { images: Vec<usize> },
    /// The pixels of these `images` (from 1) lie at both ends of a range of integers.
    #[non_exhaustive]
    Wrapped { images: Vec<usize> },
}

impl Doubt {
    pub(crate) fn peak_elsewhere(found: MisplacedPeak) -> Self {
        let MisplacedPeak { spacing, stages, significance, ambiguous } = found;
        Self::PeakElsewhere { spacing, stages, significance, ambiguous }
    }

    pub(crate) fn in_active_area(self) -> Self {
        Self::InActiveArea { doubt: Box::new(self) }
    }

    /// Whether a frame's doubt has to be remembered, as the pooled sums would not show it.
    pub(crate) fn is_lost_in_a_pool(&self) -> bool {
        match self {
            Self::DeadAmplifier { .. } | Self::ChangesWithRow => true,
            Self::InActiveArea { doubt } => doubt.is_lost_in_a_pool(),
            _ => false,
        }
    }
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::DeadAmplifier { stage, image } => write!(
                f,
                "image {image} (stage {stage}) is dead, being constant or without valid pixels, and was left out"
            ),
            Self::WildAmplifier { stage, image, rows } => write!(
                f,
                "image {image} (stage {stage}) is over five times noisier or quieter than the rest in {rows} rows, and was left out of them: check its gain, or exclude it"
            ),
            Self::HalfAreWild { amplifiers } => write!(
                f,
                "{amplifiers} amplifiers were left out as wild and no more were kept, so their noise cannot tell which are faulty: if the quiet ones are cut off, the value is wrong; exclude the faulty ones"
            ),
            Self::OutliersRemoved { pixels, rows } => write!(
                f,
                "{pixels} pixels were left out as tracks or glitches, {rows} whole rows among them"
            ),
            Self::OutliersKept => f.write_str(
                "some pixels are far too large for noise and spurious charge, and this estimator keeps them: tracks make the value too large; use the correction auto",
            ),
            Self::CorrelatedNoise => f.write_str(
                "the amplifiers share correlated noise that this estimator does not remove, so the value is biased: use the correction auto, and look at the lag scan",
            ),
            Self::CommonNoise => f.write_str(
                "the amplifiers share correlated noise at the same instant, so this estimator's error is too small: use the correction auto",
            ),
            Self::TooManyLines { rows } => write!(
                f,
                "{rows} rows hold more spectral lines than could be removed, so the value may be biased: read a wider overscan, and look at the lag scan"
            ),
            Self::PairsDisagree { chi_square, degrees_of_freedom, stage, image } => {
                write!(f, "the pairs do not show one common charge (χ² = {chi_square:.0} for {degrees_of_freedom} degrees of freedom): ")?;
                match stage.zip(*image) {
                    Some((stage, image)) => write!(f, "image {image} (stage {stage}) spoils it; check its gain and stage, or exclude it"),
                    None => f.write_str("check the cabling order, the spacing, the gains, the prescan and the active columns, and look at the lag scan"),
                }
            }
            Self::PeakElsewhere { spacing, stages, significance, ambiguous } => write!(
                f,
                "the charge peak is not where the given spacing and cabling put it, so the value is wrong: spacing {spacing} with stages {} fits ({significance:.1} standard errors); {}",
                comma_separated(stages),
                if *ambiguous { "other orders fit nearly as well, so check the cabling, or run discover on a frame with more charge" } else { "use those" }
            ),
            Self::ChangesWithRow => f.write_str(
                "the charge changes with the row, and the value is its mean: choose rows that are alike (those read beyond the active area hold no dark charge; see the dark rows)",
            ),
            Self::NegativeCharge { significance } => write!(
                f,
                "the charge is negative by {significance:.1} standard errors, which only shared noise or an inverted amplifier can make: look at the lag scan"
            ),
            Self::NoWindow { stage, image } => write!(
                f,
                "image {image} (stage {stage}) has too few columns in the chosen region, and was left out: check the geometry and the cut on the columns"
            ),
            Self::InvalidPixels { pixels } => write!(
                f,
                "{pixels} pixels were left out as not finite, blank, saturated, masked, or constant as a readout leaves them when it stops"
            ),
            Self::NoEmpiricalWeights { rows, needed } => write!(
                f,
                "empirical weights need over {needed} rows that differ, and {rows} were used: fell back to optimal weights, with the error from the scatter between rows"
            ),
            Self::FewRows { rows } => write!(
                f,
                "{rows} rows are too few for a trustworthy error: use 20 or more, or combine frames"
            ),
            Self::FramesDisagree { chi_square, degrees_of_freedom } => write!(
                f,
                "the frames disagree with each other (χ² = {chi_square:.1} for {degrees_of_freedom} degrees of freedom), so the combined error is too small: look at them one by one"
            ),
            Self::InSomeFrames { frames, doubt } => write!(f, "in {frames} of the frames, {doubt}"),
            Self::InActiveArea { doubt } => write!(f, "in the active area, {doubt}"),
            Self::CleaningsDiffer { revisions } => write!(
                f,
                "these sums come from releases that clean differently (revisions {}), so noise that the older cleaning left in may bias the value: measure the older frames again with this release",
                comma_separated(revisions)
            ),
            Self::Clipped { images } => write!(
                f,
                "the noise is clipped at an end of the converter's range in image {}, which makes the value too small, whether or not those pixels are left out: move the offset away from that end, or exclude those images",
                comma_separated(images)
            ),
            Self::Wrapped { images } => write!(
                f,
                "the integers have wrapped round from one end of their range to the other in image {}, so the value is wrong: if unsigned pixels are stored as signed, mend BZERO or the array's type; if not, move the offset away from that end",
                comma_separated(images)
            ),
        }
    }
}
