//! What one source says about a sensor.

use super::arrangement::{Arrangement, Hdu, Selection, Split};
use super::limits::MAX_AMPLIFIERS;
use super::sensor::{Sensor, SensorBuilder};
use crate::choices::choices;
use crate::error::{Error, Result};

choices!(
    /// The unit in which gains are given. The default is [`AduPerElectron`](Self::AduPerElectron).
    #[derive(Default)]
    GainUnit, "gain_unit", {
        /// ADU per electron, which is what a [`Sensor`] holds.
        #[default]
        AduPerElectron = "adu-per-electron",
        /// Its inverse, which astronomers use.
        ElectronsPerAdu = "electrons-per-adu",
    }
);

impl GainUnit {
    /// An impossible gain stays as it is, so that its error quotes what was given.
    pub(crate) fn to_adu_per_electron(self, gains: &[f64]) -> Vec<f64> {
        let is_inverse =
            |gain: f64| self == Self::ElectronsPerAdu && gain > 0.0 && gain.is_finite();
        gains.iter().map(|&gain| if is_inverse(gain) { gain.recip() } else { gain }).collect()
    }
}

/// A part of a sensor's description, such as a command's flags or a sensor file hold. Anything may
/// be missing. The names are those of [`SensorBuilder`] and [`Arrangement`];
/// [`Layers`](super::Layers) makes both.
#[derive(Debug, Clone, Default, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(default, deny_unknown_fields))]
#[non_exhaustive]
pub struct SensorSettings {
    /// The images that a readout must have.
    pub amplifiers: Option<usize>,
    /// The pixels between two stages.
    pub spacing: Option<usize>,
    /// The columns that stage 1 records before the active area.
    pub prescan: Option<usize>,
    /// The columns of the active area.
    pub active_columns: Option<usize>,
    /// In the `gain_unit`: one for all, or one for each image in file order.
    pub gain: Option<Vec<f64>>,
    /// The stage, from 1, of each image in file order.
    pub stages: Option<Vec<usize>>,
    /// The images to leave out, from 1 in file order.
    pub exclude: Option<Vec<usize>>,
    /// The magnitude, in ADU, from which a pixel is left out.
    pub saturation: Option<f64>,
    /// The header keyword that holds the spacing.
    pub spacing_keyword: Option<String>,
    /// The header keyword that holds the prescan.
    pub prescan_keyword: Option<String>,
    /// The header keyword that holds the active columns.
    pub active_columns_keyword: Option<String>,
    /// The header keyword that holds each image's gain.
    pub gain_keyword: Option<String>,
    /// The header keyword that holds the saturation, in ADU.
    pub saturation_keyword: Option<String>,
    /// The unit of the gains; ADU per electron unless given.
    pub gain_unit: Option<GainUnit>,
    /// The HDUs of each file that hold amplifiers.
    pub hdus: Option<Vec<Hdu>>,
    /// The amplifiers that each stored image holds.
    pub split: Option<Split>,
    /// The images whose columns are stored against the readout order.
    pub mirror: Option<Selection>,
    /// The images whose rows are stored against the readout order.
    pub flip: Option<Selection>,
    /// The images whose pixels fall as the charge grows.
    pub invert: Option<Selection>,
    /// Whether the rows are one stream.
    pub continuous: Option<bool>,
}

impl SensorSettings {
    /// Overrides the builder's settings with the values that are here. Keywords, the arrangement and
    /// the number of amplifiers play no part.
    pub fn apply(&self, builder: SensorBuilder) -> SensorBuilder {
        let builder = self.spacing.into_iter().fold(builder, SensorBuilder::spacing);
        let builder = self.prescan.into_iter().fold(builder, SensorBuilder::prescan);
        let builder = self.active_columns.into_iter().fold(builder, SensorBuilder::active_columns);
        let unit = self.gain_unit.unwrap_or_default();
        let gains = self.gain.iter().map(|gains| unit.to_adu_per_electron(gains));
        let builder = gains.fold(builder, SensorBuilder::gains);
        let builder = self.stages.iter().cloned().fold(builder, SensorBuilder::stages);
        let builder = self.exclude.iter().cloned().fold(builder, SensorBuilder::exclude);
        let builder = self.continuous.into_iter().fold(builder, SensorBuilder::continuous);
        self.saturation.into_iter().fold(builder, SensorBuilder::saturation)
    }

    /// The number of amplifiers: as stated, or as a list with an entry for each one tells it.
    pub fn amplifier_count(&self) -> Option<usize> {
        let gains = self.gain.as_ref().map(Vec::len).filter(|&count| count > 1);
        self.amplifiers.or(self.stages.as_ref().map(Vec::len)).or(gains)
    }

    /// Checks that some readout could fit these settings, once what is missing is added.
    ///
    /// # Errors
    /// As [`SensorBuilder::build`], and [`Error::Setting`] for a keyword that no header can hold.
    pub fn check(&self) -> Result<()> {
        for (setting, keyword) in self.keywords() {
            let is_name = |name: &str| {
                !name.trim().is_empty()
                    && name.bytes().all(|c| matches!(c, b' '..=b'~') && c != b'=')
            };
            if let Some(name) = keyword.filter(|name| !is_name(name)) {
                let reason = format!("must be the name of a header card, not {name:?}");
                return Err(Error::setting(setting, reason));
            }
        }
        let images = self.amplifier_count().unwrap_or(MAX_AMPLIFIERS);
        self.apply(Sensor::unknown(images)).build()?;
        self.arrange(Arrangement::new()).check(images)
    }

    /// Overrides an arrangement with the values that are here.
    pub(crate) fn arrange(&self, other: Arrangement) -> Arrangement {
        Arrangement {
            hdus: self.hdus.clone().or(other.hdus),
            split: self.split.unwrap_or(other.split),
            mirror: self.mirror.clone().unwrap_or(other.mirror),
            flip: self.flip.clone().unwrap_or(other.flip),
            invert: self.invert.clone().unwrap_or(other.invert),
        }
    }

    /// Each setting that names a keyword, and its keyword.
    pub(crate) fn keywords(&self) -> [(&'static str, Option<&str>); 5] {
        [
            ("spacing_keyword", self.spacing_keyword.as_deref()),
            ("prescan_keyword", self.prescan_keyword.as_deref()),
            ("active_columns_keyword", self.active_columns_keyword.as_deref()),
            ("gain_keyword", self.gain_keyword.as_deref()),
            ("saturation_keyword", self.saturation_keyword.as_deref()),
        ]
    }
}
