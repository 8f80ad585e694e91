//! What the frames of one setting tell of a sensor.

use crate::calibrate::{Calibration, Open};
use crate::cards::Setting;
use crate::doubt::{Doubt, Warnings};
use crate::measurement::Measurement;
use crate::stack::NoiseBudget;

/// A sensor's figures under one setting. One that the frames cannot tell is `None`, and is listed as
/// [open](Self::open). Every error includes that of the gains. It prints as a report.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Datasheet {
    /// The cards that its frames share. It is empty unless they were grouped.
    pub setting: Setting,
    /// The name of each readout of the setting that could be read.
    pub files: Vec<String>,
    /// The earliest and the latest of their `DATE-OBS` or `DATE` cards, as those spell them.
    pub dates: Option<[String; 2]>,
    /// The sensor's geometry, with this setting's gains and its photon transfer curve.
    pub calibration: Calibration,
    /// In e⁻ per pixel per transfer.
    pub spurious_charge: Option<Measurement>,
    /// The part of its error that other settings share, as [in an estimate](crate::Estimate::gain_error).
    pub gain_error: Option<f64>,
    /// The e⁻ at which a pixel stops taking charge. The converter's top never stands in for it.
    pub full_well: Option<Measurement>,
    /// The highest level that was seen to be sound, in e⁻.
    pub full_well_at_least: Option<f64>,
    /// The share of a packet that is left behind in one transfer before stage 1.
    pub serial_cti: Option<Measurement>,
    /// The share that is left behind from stage 1 to stage 2, and so on for each gap.
    pub stage_loss: Vec<Option<Measurement>>,
    /// In e⁻ per active pixel per day of exposure, without tracks and hot pixels.
    pub dark_rate: Option<Measurement>,
    /// The e⁻ in an active pixel at no exposure, without the serial register's charge and hot columns.
    pub parallel_charge: Option<Measurement>,
    /// That of the stacked image.
    pub noise: Option<NoiseBudget>,
    /// The standard error of its total, in e⁻.
    pub noise_error: Option<f64>,
    /// The flats that were read for the serial CTI and the losses, from the brightest.
    pub flats: Vec<FlatPoint>,
    /// The dark charge against the exposure.
    pub darks: Vec<DarkPoint>,
    /// The figures that the frames cannot tell, with the frames that would.
    pub open: Vec<Open>,
    /// The [`doubts`](Self::doubts), in words.
    pub warnings: Vec<String>,
    /// Every reason to look twice, those of the calibration and the files among them.
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::doubt::json::with_severities"))]
    pub doubts: Vec<Doubt>,
    /// What is worth knowing and is no fault.
    pub notes: Vec<String>,
    /// Whether it keeps every [limit](super::Limit).
    pub passes: bool,
    /// Why it does not, with a reason for each limit that it fails.
    pub reasons: Vec<String>,
    /// Whether it has the least noise of the settings that pass, and whose noise is sound.
    pub best: bool,
}

/// What one flat alone tells of the transfer.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct FlatPoint {
    /// Its readout's.
    pub name: String,
    /// The e⁻ in its last active column.
    pub level: f64,
    /// As in a [`Datasheet`].
    pub serial_cti: Option<Measurement>,
    /// As in a [`Datasheet`].
    pub stage_loss: Vec<Option<Measurement>>,
    /// Why it is left out, if it is.
    pub remark: Option<String>,
}

/// The charge of one dark by its level, or of two by their shot noise.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct DarkPoint {
    /// Of the one readout, or the two.
    pub names: Vec<String>,
    /// Their exposure.
    pub seconds: f64,
    /// The e⁻ in an active pixel. The levels share an offset, which is fitted to the shot noise.
    pub charge: Measurement,
    /// Whether the figures rest on it.
    pub is_used: bool,
}

impl Datasheet {
    /// Whether no doubt is [suspect](crate::estimate::Severity::Suspect). What is [open](Self::open) is no doubt.
    pub fn is_sound(&self) -> bool {
        Warnings { words: &self.warnings, doubts: &self.doubts }.are_all_handled()
    }

    pub(crate) fn add_doubts(&mut self, doubts: &[Doubt]) {
        Warnings::add(&mut self.warnings, &mut self.doubts, doubts);
    }
}
