//! Every kind of doubt, with its figures.

use super::continuity::Continuity;
use crate::geometry::{Image, Span, Stage};
use crate::measurement::Measurement;

/// A reason to look twice at an estimate, a stacked image, a calibration or a file. It prints as a plain
/// warning, and its [`severity`](Self::severity) tells whether the result stands.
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
    /// They lie in these `images` (from 1).
    #[non_exhaustive]
    InvalidPixels {
        pixels: u64,
        #[cfg_attr(feature = "serde", serde(default))]
        images: Vec<usize>,
    },
    /// This many `pixels` of tracks and glitches were left out, whole `rows` among them. They lie in
    /// these `images` (from 1).
    #[non_exhaustive]
    OutliersRemoved {
        pixels: u64,
        rows: u64,
        #[cfg_attr(feature = "serde", serde(default))]
        images: Vec<usize>,
    },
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
    InSomeFrames {
        frames: u64,
        #[cfg_attr(feature = "serde", serde(serialize_with = "super::json::one"))]
        doubt: Box<Doubt>,
    },
    /// A `doubt` about the active area, and so about the dark current.
    #[non_exhaustive]
    InActiveArea {
        #[cfg_attr(feature = "serde", serde(serialize_with = "super::json::one"))]
        doubt: Box<Doubt>,
    },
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
    /// The rows of these `images` (from 1) run against those of the rest.
    #[non_exhaustive]
    Flipped { images: Vec<usize> },
    /// These `images` (from 1) record each packet so many `rows` and `columns` later than their stages should.
    /// What is negative is early.
    #[non_exhaustive]
    OffTheGrid { images: Vec<usize>, rows: isize, columns: isize },
    /// The `images` (from 1) of each register share charge only with each other. If a file's HDUs tell them apart,
    /// these are the `hdus` of each, as that setting takes them.
    #[non_exhaustive]
    SeveralRegisters { images: Vec<Vec<usize>>, hdus: Option<Vec<String>> },
    /// The images change their places at this `row`, as when samples are lost. The `usable` rows lie on one side.
    #[non_exhaustive]
    Slip { row: usize, usable: Span },
    /// The charge changes smoothly from the first row to the last, and the value is its mean.
    #[non_exhaustive]
    ChangesSteadily,
    /// The ghosts of bright pixels, which one amplifier leaves in the others, were subtracted in this many `rows`.
    #[non_exhaustive]
    CrosstalkRemoved { rows: u64 },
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
    /// The pixels of the active area differ in their mean charge, and one frame's covariance holds that pattern
    /// beside the dark current. If some `columns` stand out, they are counted as stage 1 records them. It
    /// `may_be_the_gain` instead, where the pixels cannot tell.
    #[non_exhaustive]
    UnevenActiveArea { columns: Option<Span>, may_be_the_gain: bool },
    /// The active area is saturated or blank, so there is no dark current. The spurious charge is given.
    #[non_exhaustive]
    SaturatedActiveArea,

    // Of a set of frames.
    /// The frame of this `name` has the pixels of its `twin`, and they are counted once.
    #[non_exhaustive]
    RepeatedFrame { name: String, twin: String },
    /// The frames of these `names` were in each of two pools that were merged, so the error is too small.
    #[non_exhaustive]
    CountedTwice { names: Vec<String> },
    /// The frame of this `name` was left out, for a `reason`.
    #[non_exhaustive]
    FrameLeftOut { name: String, reason: String },
    /// The frames of these `names` disagree with a clear majority, for a likely `cause`, and are still in the value.
    #[non_exhaustive]
    OddFrames { names: Vec<String>, cause: String },
    /// Some `figures`, such as the gains, differ between these `groups` of frames, and none is a clear majority.
    #[non_exhaustive]
    FramesInGroups { figures: String, groups: Vec<Vec<String>> },

    // Of a stacked image.
    /// This many `readings`, all `within_rows`, are saturated and were left out. The images (from 1) are those
    /// with readings `at_converters_top`, and `past_stated_level` of their `SATURATE` card.
    #[non_exhaustive]
    Saturated {
        readings: u64,
        at_converters_top: Vec<usize>,
        past_stated_level: Vec<usize>,
        within_rows: Span,
    },
    /// The `SATURATE` card of these `images` (from 1) is not above their offset, and is ignored.
    #[non_exhaustive]
    ImpossibleSaturation { images: Vec<usize> },
    /// The amplifier at `stage`, in `image`, has no clean overscan in this many `rows`, all `within_rows`, and
    /// is not in their sum.
    #[non_exhaustive]
    LeftOutOfRows { stage: Stage, image: Image, rows: u64, within_rows: Span },
    /// This many `rows`, all `within_rows`, have no known offset, and are masked.
    #[non_exhaustive]
    RowsMasked { rows: u64, within_rows: Span },

    // Of a calibration.
    /// This many `frames` repeat the pixels of others, and are counted once.
    #[non_exhaustive]
    RepeatedFrames { frames: u64 },
    /// These `images` (from 1) are dead, see no charge or are wild, and are left out.
    #[non_exhaustive]
    ImagesLeftOut { images: Vec<usize> },
    /// A `setting` was `given` and is kept, though another value was `found`. Both are as a user writes them.
    #[non_exhaustive]
    SettingContradicted { setting: String, given: String, found: String },
    /// The given gains are kept, though others were `found` for these `images` (from 1), in ADU per electron.
    /// If the `inverse_fits`, the given ones are likely in the other unit.
    #[non_exhaustive]
    GainsContradicted { images: Vec<usize>, found: Vec<Measurement>, inverse_fits: bool },
    /// In some frames or columns the third cumulant gives gains that are larger by a `ratio`. The rest are used.
    #[non_exhaustive]
    ThirdCumulantsDiffer { ratio: f64 },
    /// Flats of this `charge`, in e⁻, give gains that differ by a `ratio` from those of fainter ones. They and any
    /// brighter ones were left out.
    #[non_exhaustive]
    FlatsPastLinearRange { charge: f64, ratio: f64 },
    /// The gains by the third cumulant have this `ratio` to those by photon transfer, which are used.
    #[non_exhaustive]
    GainScalesDiffer { ratio: Measurement },
    /// The flats have this `ratio` to the other frames in their read noise, in ADU, so they may have other gains.
    #[non_exhaustive]
    FlatsOfOtherNoise { ratio: f64 },
    /// A sensor file of this calibration lacks these `settings`.
    #[non_exhaustive]
    IncompleteSensorFile { settings: Vec<String> },
    /// This setting's frames do not tell its gains well enough, so it has the mean of this many other `settings`.
    /// Their error allows for a `drift` with the setting, as a share.
    #[non_exhaustive]
    GainsBorrowed { settings: u64, drift: f64 },

    // Of a datasheet.
    /// The frames that give some `figures` scatter beyond chance, and the errors have grown by this `widening`.
    #[non_exhaustive]
    FiguresScatter { figures: Vec<String>, widening: f64 },
    /// Some `figures` of a datasheet may be wrong, for a `cause`. The others stand.
    #[non_exhaustive]
    DoubtfulFigures { figures: Vec<String>, cause: String },

    // Of a file.
    /// This many `bytes` are ignored, after the last HDU or else after the data of this `packing`.
    #[non_exhaustive]
    TrailingBytes { bytes: u64, packing: Option<String> },
    /// `NEXTEND` has `stated` more extensions than were `found`.
    #[non_exhaustive]
    MissingExtensions { stated: usize, found: usize },
    /// `DATASUM` fails in these `hdus` (from 0) of a `file`.
    #[non_exhaustive]
    FailingDatasum { file: String, hdus: Vec<usize> },
    /// The pixels are compressed with loss.
    #[non_exhaustive]
    LossyCompression,
    /// No stored value can equal the `blank` that the header states.
    #[non_exhaustive]
    IdleBlank { blank: i64 },
    /// These `hdus` (from 0) are read as amplifiers, though their `names` tell of masks, errors or the like. The rest
    /// are the `amplifiers`, as the setting `hdus` takes them.
    #[non_exhaustive]
    OtherPlanes { hdus: Vec<usize>, names: Vec<String>, amplifiers: Option<String> },
    /// A cube's `planes` are read as amplifiers, though a `card` states as many Skipper samples.
    #[non_exhaustive]
    SamplesAsAmplifiers { card: String, planes: usize },
    /// `NDCMS` states this many `samples`, and the columns are read as they are stored.
    #[non_exhaustive]
    UnreadSamples { samples: usize },
    /// `NPIX` counts the samples that `arrived`, and so many are `missing` from a whole image.
    #[non_exhaustive]
    LostSamples { arrived: usize, missing: usize },
    /// The raw Skipper samples of these `images` (from 1) are clipped at an end of the converter's range.
    #[non_exhaustive]
    RawSamplesClipped { images: Vec<usize> },
    /// The raw Skipper samples of these `images` (from 1) have wrapped round.
    #[non_exhaustive]
    RawSamplesWrapped { images: Vec<usize> },
    /// A `card` says that the pixels are combined from this many `frames`.
    #[non_exhaustive]
    MasterFrame { card: String, frames: usize },
    /// A `card` says that the columns are binned `by` so many.
    #[non_exhaustive]
    Binned { card: String, by: usize },
    /// The `unit` of an `image` is electrons, and yet it is divided by a `gain`.
    #[non_exhaustive]
    GainOnElectrons { image: Image, unit: String, gain: f64 },
    /// The `comment` of the gain's `card` says electrons per ADU, and the gain is read as ADU per electron.
    #[non_exhaustive]
    InverseGain { card: String, comment: String },
}
