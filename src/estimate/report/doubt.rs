//! What may be wrong with a result.

use super::results::Continuity;
use crate::geometry::{Image, Span, Stage};
use crate::measurement::Measurement;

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
    /// The images `may_be_mirrored` if this is the given order reversed, and the pixels cannot tell which.
    #[non_exhaustive]
    PeakElsewhere {
        spacing: usize,
        stages: Vec<usize>,
        significance: f64,
        ambiguous: bool,
        #[cfg_attr(feature = "serde", serde(default))]
        may_be_mirrored: bool,
    },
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
    /// The columns of these `images` (from 1) run against the readout order. If there are `stages`,
    /// those are needed too.
    #[non_exhaustive]
    Mirrored { images: Vec<usize>, stages: Option<Vec<usize>> },
    /// These `images` (from 1) have been aligned already, with each packet in one column of all.
    #[non_exhaustive]
    Aligned { images: Vec<usize> },
    /// The signal of these `images` (from 1) has the opposite sign to that of the rest.
    #[non_exhaustive]
    Inverted { images: Vec<usize> },
    /// These `images` (from 1) hold the same pixels, so they share their read noise too.
    #[non_exhaustive]
    Duplicated { images: Vec<usize> },
    /// Each reading holds this `share` of the packet before it, as when an amplifier has not settled.
    #[non_exhaustive]
    Smeared { share: f64 },
    /// The prescan plus the active columns are `given`, and the pixels show `found`.
    #[non_exhaustive]
    WrongEdge { given: usize, found: usize },
    /// The columns from `start` to before `end`, as stage 1 records them, were left out of this many
    /// `rows` for their charge. The overscan is `given` to start at one column, and the pixels show the
    /// `edge` of the active area, if that is lit. In a stream they may come just `before_next_row`'s active area.
    #[non_exhaustive]
    ColumnsCut {
        start: usize,
        end: usize,
        rows: u64,
        given: usize,
        edge: Option<usize>,
        before_next_row: bool,
    },
    /// The columns from `start` to before `end` hold charge that no single block of rows could cut. It
    /// raises the value by a `bias`, in standard errors. The columns to `keep` are for
    /// [`Estimator::overscan_columns`](crate::Estimator::overscan_columns).
    #[non_exhaustive]
    ExcessCharge { start: usize, end: usize, bias: f64, keep: Span },
    /// Shared noise is left beside the peak, and the error has grown by this `widening` for it.
    #[non_exhaustive]
    SharedNoiseLeft { widening: f64 },
    /// From one stage to the next a packet gains the e⁻ `found`, where the paper's model has `expected`.
    #[non_exhaustive]
    StageCharge { found: f64, expected: f64 },
    /// From one stage to the next a packet loses this `share` of its charge.
    #[non_exhaustive]
    TransferLoss { share: f64 },
    /// The true gains over the given ones grow by this share `per_stage`.
    #[non_exhaustive]
    GainTrend { per_stage: f64 },
    /// The gains have a mean of `given` ADU per electron, and the third cumulant of the charge has `found`
    /// another. Either they are wrong, or the charge comes in clusters. If the `inverse_fits`, they are
    /// likely in electrons per ADU.
    #[non_exhaustive]
    WrongGain { given: f64, found: Measurement, inverse_fits: bool },
    /// The rows were taken as one stream, and no charge is `found` across the break between them.
    #[non_exhaustive]
    Flushed { found: Continuity },
    /// The rows were taken as one stream, and other charge is `found` at their start than in the overscan.
    #[non_exhaustive]
    RowStartDiffers { found: Continuity },
}

impl Doubt {
    pub(crate) fn is_of_the_register(&self) -> bool {
        matches!(
            self,
            Self::StageCharge { .. }
                | Self::TransferLoss { .. }
                | Self::GainTrend { .. }
                | Self::Flushed { .. }
                | Self::RowStartDiffers { .. }
        )
    }

    /// Whether it makes an electron seem larger or smaller than it is.
    pub(crate) fn distorts_electrons(&self) -> bool {
        matches!(self, Self::Smeared { .. } | Self::Clipped { .. } | Self::Wrapped { .. })
    }

    pub(crate) fn in_active_area(self) -> Self {
        Self::InActiveArea { doubt: Box::new(self) }
    }

    /// Whether a frame's doubt has to be remembered, as the pooled sums would not show it.
    pub(crate) fn is_lost_in_a_pool(&self) -> bool {
        match self {
            Self::DeadAmplifier { .. } | Self::ChangesWithRow | Self::TooManyLines { .. } => true,
            Self::InActiveArea { doubt } => doubt.is_lost_in_a_pool(),
            _ => false,
        }
    }
}
