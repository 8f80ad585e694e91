//! Each doubt's name, how grave it is, and what it is about.

use super::kinds::Doubt;

/// Whether a result stands in spite of a [`Doubt`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Severity {
    /// Something was found and dealt with, such as tracks or a flat's tail. The value stands.
    Handled,
    /// The value or its error may be wrong.
    Suspect,
}

/// What a doubt is about.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Subject {
    /// The pixels whose covariance was measured.
    Region,
    Frames,
    StackedImage,
    Calibration,
    File,
}

struct Class {
    kind: &'static str,
    severity: Severity,
    subject: Subject,
}

impl Doubt {
    /// Its name in JSON and in Python, such as `outliers_removed`.
    pub fn kind(&self) -> &str {
        self.class().kind
    }

    /// Whether the result stands. A later release may rate a kind otherwise, as it learns to handle it.
    pub fn severity(&self) -> Severity {
        self.class().severity
    }

    pub(crate) fn subject(&self) -> Subject {
        self.class().subject
    }

    fn class(&self) -> Class {
        use Severity::{Handled, Suspect};
        use Subject::{Calibration, File, Frames, Region, StackedImage};
        let class = |kind, severity, subject| Class { kind, severity, subject };
        match self {
            Self::DeadAmplifier { .. } => class("dead_amplifier", Handled, Region),
            Self::WildAmplifier { .. } => class("wild_amplifier", Handled, Region),
            Self::HalfAreWild { .. } => class("half_are_wild", Suspect, Region),
            Self::NoWindow { .. } => class("no_window", Handled, Region),
            Self::InvalidPixels { .. } => class("invalid_pixels", Handled, Region),
            Self::OutliersRemoved { .. } => class("outliers_removed", Handled, Region),
            Self::OutliersKept { .. } => class("outliers_kept", Suspect, Region),
            Self::CorrelatedNoise { .. } => class("correlated_noise", Suspect, Region),
            Self::CommonNoise { .. } => class("common_noise", Suspect, Region),
            Self::TooManyLines { .. } => class("too_many_lines", Suspect, Region),
            Self::PairsDisagree { .. } => class("pairs_disagree", Suspect, Region),
            Self::PeakElsewhere { .. } => class("peak_elsewhere", Suspect, Region),
            Self::ChangesWithRow { .. } => class("changes_with_row", Suspect, Region),
            Self::NegativeCharge { .. } => class("negative_charge", Suspect, Region),
            Self::NoEmpiricalWeights { .. } => class("no_empirical_weights", Handled, Region),
            Self::FewRows { .. } => class("few_rows", Suspect, Region),
            Self::FramesDisagree { .. } => class("frames_disagree", Suspect, Region),
            Self::InSomeFrames { doubt, .. } => class("in_some_frames", doubt.severity(), Region),
            Self::InActiveArea { doubt, .. } => class("in_active_area", doubt.severity(), Region),
            Self::CleaningsDiffer { .. } => class("cleanings_differ", Suspect, Region),
            Self::Clipped { .. } => class("clipped", Suspect, Region),
            Self::Wrapped { .. } => class("wrapped", Suspect, Region),
            Self::Mirrored { .. } => class("mirrored", Suspect, Region),
            Self::Aligned { .. } => class("aligned", Suspect, Region),
            Self::Inverted { .. } => class("inverted", Suspect, Region),
            Self::Flipped { .. } => class("flipped", Suspect, Region),
            Self::OffTheGrid { .. } => class("off_the_grid", Suspect, Region),
            Self::SeveralRegisters { .. } => class("several_registers", Suspect, Region),
            Self::Slip { .. } => class("slip", Suspect, Region),
            Self::ChangesSteadily { .. } => class("changes_steadily", Handled, Region),
            Self::CrosstalkRemoved { .. } => class("crosstalk_removed", Handled, Region),
            Self::Duplicated { .. } => class("duplicated", Suspect, Region),
            Self::Smeared { .. } => class("smeared", Suspect, Region),
            Self::WrongEdge { .. } => class("wrong_edge", Suspect, Region),
            Self::ColumnsCut { .. } => class("columns_cut", Handled, Region),
            Self::ExcessCharge { .. } => class("excess_charge", Suspect, Region),
            Self::SharedNoiseLeft { .. } => class("shared_noise_left", Suspect, Region),
            Self::StageCharge { .. } => class("stage_charge", Suspect, Region),
            Self::TransferLoss { .. } => class("transfer_loss", Suspect, Region),
            Self::GainTrend { .. } => class("gain_trend", Suspect, Region),
            Self::WrongGain { .. } => class("wrong_gain", Suspect, Region),
            Self::Flushed { .. } => class("flushed", Suspect, Region),
            Self::RowStartDiffers { .. } => class("row_start_differs", Suspect, Region),
            Self::UnevenActiveArea { .. } => class("uneven_active_area", Suspect, Region),
            Self::SaturatedActiveArea { .. } => class("saturated_active_area", Suspect, Region),
            Self::RepeatedFrame { .. } => class("repeated_frame", Handled, Frames),
            Self::CountedTwice { .. } => class("counted_twice", Suspect, Frames),
            Self::FrameLeftOut { .. } => class("frame_left_out", Handled, Frames),
            Self::OddFrames { .. } => class("odd_frames", Suspect, Frames),
            Self::FramesInGroups { .. } => class("frames_in_groups", Suspect, Frames),
            Self::Saturated { .. } => class("saturated", Handled, StackedImage),
            Self::ImpossibleSaturation { .. } => {
                class("impossible_saturation", Suspect, StackedImage)
            }
            Self::LeftOutOfRows { .. } => class("left_out_of_rows", Handled, StackedImage),
            Self::RowsMasked { .. } => class("rows_masked", Handled, StackedImage),
            Self::RepeatedFrames { .. } => class("repeated_frames", Handled, Calibration),
            Self::ImagesLeftOut { .. } => class("images_left_out", Handled, Calibration),
            Self::SettingContradicted { .. } => class("setting_contradicted", Suspect, Calibration),
            Self::GainsContradicted { .. } => class("gains_contradicted", Suspect, Calibration),
            Self::ThirdCumulantsDiffer { .. } => {
                class("third_cumulants_differ", Suspect, Calibration)
            }
            Self::FlatsPastLinearRange { .. } => {
                class("flats_past_linear_range", Handled, Calibration)
            }
            Self::GainScalesDiffer { .. } => class("gain_scales_differ", Suspect, Calibration),
            Self::FlatsOfOtherNoise { .. } => class("flats_of_other_noise", Suspect, Calibration),
            Self::IncompleteSensorFile { .. } => {
                class("incomplete_sensor_file", Suspect, Calibration)
            }
            Self::GainsBorrowed { .. } => class("gains_borrowed", Handled, Calibration),
            Self::FiguresScatter { .. } => class("figures_scatter", Handled, Frames),
            Self::DoubtfulFigures { .. } => class("doubtful_figures", Suspect, Frames),
            Self::TrailingBytes { .. } => class("trailing_bytes", Handled, File),
            Self::MissingExtensions { .. } => class("missing_extensions", Suspect, File),
            Self::FailingDatasum { .. } => class("failing_datasum", Suspect, File),
            Self::LossyCompression { .. } => class("lossy_compression", Suspect, File),
            Self::IdleBlank { .. } => class("idle_blank", Suspect, File),
            Self::OtherPlanes { .. } => class("other_planes", Suspect, File),
            Self::SamplesAsAmplifiers { .. } => class("samples_as_amplifiers", Suspect, File),
            Self::UnreadSamples { .. } => class("unread_samples", Suspect, File),
            Self::LostSamples { .. } => class("lost_samples", Suspect, File),
            Self::RawSamplesClipped { .. } => class("raw_samples_clipped", Suspect, File),
            Self::RawSamplesWrapped { .. } => class("raw_samples_wrapped", Suspect, File),
            Self::MasterFrame { .. } => class("master_frame", Suspect, File),
            Self::Binned { .. } => class("binned", Suspect, File),
            Self::GainOnElectrons { .. } => class("gain_on_electrons", Suspect, File),
            Self::InverseGain { .. } => class("inverse_gain", Suspect, File),
        }
    }
}
