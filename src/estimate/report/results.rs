//! Results. Their fields have the same names in JSON and in Python.

use crate::clean::Line;
use crate::doubt::{Continuity, Doubt, Warnings};
use crate::geometry::{Image, Pair, Stage};
use crate::measurement::Measurement;
use crate::options::{Correction, Weighting};

/// The spurious charge of a frame, with what it rests on. It prints as a report.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Estimate {
    /// In e⁻ per pixel per transfer.
    pub spurious_charge: Measurement,
    /// The part of its standard error that comes from the gains, once a
    /// [calibration](crate::calibrate::Calibration::widen) has added that. All results that rest on one
    /// calibration share it: it moves them by the same factor.
    #[cfg_attr(feature = "serde", serde(default))]
    pub gain_error: Option<f64>,
    /// In e⁻ per pixel, if it was asked for: the active columns' charge less the serial
    /// register's share, whose error it includes.
    pub dark_current: Option<Measurement>,
    /// The [pairs of frames](crate::estimate::DarkPair) whose differences gave the dark current. With none it
    /// comes from single frames, and holds the variance of any fixed pattern too.
    #[cfg_attr(feature = "serde", serde(default))]
    pub dark_pairs: u64,
    /// Where the charge is made. It is `None` with fewer than three amplifiers.
    #[cfg_attr(feature = "serde", serde(default))]
    pub register: Option<Register>,
    /// The correction that was made.
    pub correction: Correction,
    /// The weights that were used.
    pub weights: Weighting,
    /// The frames that were combined; 1 unless it comes from a [`Pool`](crate::estimate::Pool).
    pub frames: u64,
    /// The rows that were used.
    pub rows: u64,
    /// The overscan of every pair of amplifiers that are not excluded, in u order.
    pub pairs: Vec<PairReport>,
    /// The overscan of every amplifier, in stage order.
    pub amplifiers: Vec<AmplifierReport>,
    /// The checks on the result.
    pub diagnostics: Diagnostics,
    /// The [doubts](Diagnostics::doubts), in words.
    pub warnings: Vec<String>,
    /// What is worth knowing and is no fault: that a result with no peak confirms none of its settings.
    #[cfg_attr(feature = "serde", serde(default))]
    pub notes: Vec<String>,
}

impl Estimate {
    /// Whether no doubt is [suspect](crate::estimate::Severity::Suspect). A warning that has no doubt counts
    /// as suspect.
    pub fn is_sound(&self) -> bool {
        Warnings { words: &self.warnings, doubts: &self.diagnostics.doubts }.are_all_handled()
    }

    /// Adds doubts from elsewhere, such as those about its files, with their warnings.
    pub fn add_doubts(&mut self, doubts: &[Doubt]) {
        Warnings::add(&mut self.warnings, &mut self.diagnostics.doubts, doubts);
    }
}

/// The serial register, fitted to the pairs' covariances:
///
/// ```text
/// c_ij = (first_stage_charge + (i − 1)·stage_charge)·(1 − transfer_loss)^(j − i)
/// ```
///
/// The paper's model has `SC·T_1`, `SC·N_p` and no loss. A larger stage charge points to the gates of
/// the stages, and not to the register's clocks. A trend of the gains along the stages imitates both
/// slopes.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Register {
    /// The e⁻ in a packet of the overscan at stage 1.
    pub first_stage_charge: Measurement,
    /// The e⁻ that it gains from one stage to the next.
    pub stage_charge: Measurement,
    /// The share of its charge that falls behind on that way.
    pub transfer_loss: Measurement,
}

impl Register {
    /// `c_ij` in e⁻², by the formula above.
    pub fn covariance(&self, pair: Pair) -> f64 {
        let (i, j) = (pair.i().index() as f64, pair.j().index() as f64);
        let charge = self.first_stage_charge.value + i * self.stage_charge.value;
        charge * (1.0 - self.transfer_loss.value).powf(j - i)
    }
}

/// The mean charge of a region: the paper's plain form, Eq. (43).
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct MeanCharge {
    /// In e⁻ per pixel, whatever made it: the serial register's share is in it.
    pub mean_charge: Measurement,
    /// The rows that were used.
    pub rows: u64,
    /// Every pair of amplifiers that are not excluded, in u order.
    pub pairs: Vec<PairReport>,
    /// Every amplifier, in stage order.
    pub amplifiers: Vec<AmplifierReport>,
    /// The [`doubts`](Self::doubts), in words.
    pub warnings: Vec<String>,
    /// Every reason to look twice. Empty for a clean frame.
    #[cfg_attr(feature = "serde", serde(default))]
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::doubt::json::with_severities"))]
    pub doubts: Vec<Doubt>,
}

impl MeanCharge {
    /// Whether no doubt is [suspect](crate::estimate::Severity::Suspect). A warning that has no doubt counts
    /// as suspect.
    pub fn is_sound(&self) -> bool {
        Warnings { words: &self.warnings, doubts: &self.doubts }.are_all_handled()
    }

    /// Adds doubts from elsewhere, such as those about its files, with their warnings.
    pub fn add_doubts(&mut self, doubts: &[Doubt]) {
        Warnings::add(&mut self.warnings, &mut self.doubts, doubts);
    }
}

/// One pair of stages.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct PairReport {
    /// The stage that sees a packet first.
    pub i: Stage,
    /// The stage that sees it later.
    pub j: Stage,
    /// The products in charge phase.
    pub count: u64,
    /// Their covariance in e⁻², or `None` without two products. No noise phase is subtracted from
    /// it. After cleaning it is scaled up by what that took of the charge, and has lost the shared noise
    /// that the control pairs show.
    pub covariance: Option<f64>,
    /// The covariance in noise phase, in e⁻², where it was measured.
    pub noise_phase: Option<f64>,
    /// `a_u`; 0 for a pair that could not be used.
    pub weight: f64,
    /// `D_u`: the covariance that a spurious charge of 1 would give.
    pub transfers: f64,
    /// The corrected covariance over `D_u`: the spurious charge from this pair alone.
    pub spurious_charge: Option<Measurement>,
}

/// One amplifier.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct AmplifierReport {
    /// Its place along the serial register.
    pub stage: Stage,
    /// Its place in the file.
    pub image: Image,
    /// Whether it was used.
    pub status: Status,
    /// Its read noise in e⁻: the root of its pixel variance less its mean charge.
    pub read_noise: Option<f64>,
    /// The pixels that were used.
    pub pixels: u64,
    /// The pixels that were not measurements.
    pub invalid: u64,
    /// The valid pixels that [`Correction::Auto`] left out: tracks, glitches and wild rows.
    pub outliers: u64,
}

/// Whether an amplifier was used, and if not, why.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Status {
    /// It was.
    Used,
    /// The user left it out.
    Excluded,
    /// It is constant, or has no valid pixels.
    Dead,
    /// It is over five times noisier, or quieter, than the rest. Only [`Correction::Auto`] tells.
    Wild,
    /// Its window lies outside the frame or the chosen columns, or is too narrow to clean.
    NoWindow,
}

/// The checks on an [`Estimate`].
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Diagnostics {
    /// The height of the charge peak in standard errors.
    pub significance: f64,
    /// χ² of the pairs against one common charge, allowing 2 % for errors of gain; `None` for one pair.
    pub chi_square: Option<f64>,
    /// Its degrees of freedom.
    pub degrees_of_freedom: u64,
    /// The chance of a larger χ² on a clean frame.
    pub probability: Option<f64>,
    /// The rows that were left out in all amplifiers, for a track in or beside them or for excess noise.
    pub rows_removed: u64,
    /// The rows from which noise that the amplifiers share at the same instant was subtracted.
    pub rows_decorrelated: u64,
    /// The rows whose covariance at the neighbouring lags was subtracted, as their noise was shared or not white.
    #[cfg_attr(feature = "serde", serde(default))]
    pub rows_filtered: u64,
    /// The spectral lines that were removed.
    pub lines: Vec<Line>,
    /// The shared noise that the control pairs took off the value, in e⁻ per pixel per transfer.
    #[cfg_attr(feature = "serde", serde(default))]
    pub shared_noise: f64,
    /// About the factor by which the error was widened, for noise that is left in the [`lag_scan`](Self::lag_scan).
    #[cfg_attr(feature = "serde", serde(default = "not_widened"))]
    pub widening: f64,
    /// The prescan plus the active columns, as the pixels show them. It is the given sum unless they
    /// contradict that, and `None` if the active area is too dark to tell.
    #[cfg_attr(feature = "serde", serde(default))]
    pub edge: Option<usize>,
    /// The charge along the overscan. It is empty under every correction but [`Correction::Auto`].
    #[cfg_attr(feature = "serde", serde(default))]
    pub profile: Vec<ProfileBin>,
    /// The pairs' weighted mean covariance around the charge phase, after cleaning. It is empty under
    /// every correction but [`Correction::Auto`].
    #[cfg_attr(feature = "serde", serde(default))]
    pub lag_scan: Vec<LagPoint>,
    /// The charge on each side of the break between the rows and across it, if they were taken as one stream.
    #[cfg_attr(feature = "serde", serde(default))]
    pub continuity: Option<Continuity>,
    /// Whether the frames agree with each other, if there are several.
    pub frame_agreement: Option<FrameAgreement>,
    /// Every reason to look twice. Empty for a clean frame.
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::doubt::json::with_severities"))]
    pub doubts: Vec<Doubt>,
}

#[cfg(feature = "serde")]
fn not_widened() -> f64 {
    1.0
}

/// Some columns of the overscan, and the charge that the amplifiers share in them.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct ProfileBin {
    /// The first of them, from 0, as stage 1 records it. In a stream they count on into the next row.
    pub column: usize,
    /// How many they are: one, but far into a wide overscan.
    pub width: usize,
    /// The e⁻ in a packet, in the rows that used these columns.
    pub charge: Option<Measurement>,
    /// Those rows.
    pub rows: u64,
    /// The e⁻ in a packet, in the rows that left them out.
    pub cut_charge: Option<Measurement>,
    /// Those rows.
    pub cut_rows: u64,
}

/// One point of the lag scan after cleaning.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LagPoint {
    /// τ′, in pixels from the charge phase.
    pub offset: isize,
    /// In e⁻², with the error from the scatter between rows.
    pub covariance: Measurement,
}

/// The frames' own spurious charges against their weighted mean.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct FrameAgreement {
    /// χ².
    pub chi_square: f64,
    /// The frames less one.
    pub degrees_of_freedom: u64,
    /// The chance of a larger χ² from frames that agree. Under 0.001 there is a warning.
    pub probability: f64,
}
