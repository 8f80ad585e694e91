//! What one source says about a sensor.

use super::limits::MAX_AMPLIFIERS;
use super::sensor::{Sensor, SensorBuilder};
use crate::error::{Error, Result};

/// A part of a sensor's description, such as a command's flags or a sensor file hold. Anything may
/// be missing. The names are those of [`SensorBuilder`]; [`Layers`](super::Layers) makes the sensor.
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
    /// ADU per electron: one for all, or one for each image in file order.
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
    /// The header keyword that holds each image's gain, in ADU per electron.
    pub gain_keyword: Option<String>,
    /// The header keyword that holds the saturation, in ADU.
    pub saturation_keyword: Option<String>,
}

impl SensorSettings {
    /// Overrides the builder's settings with the values that are here. Keywords and the number of
    /// amplifiers play no part.
    pub fn apply(&self, builder: SensorBuilder) -> SensorBuilder {
        let builder = self.spacing.into_iter().fold(builder, SensorBuilder::spacing);
        let builder = self.prescan.into_iter().fold(builder, SensorBuilder::prescan);
        let builder = self.active_columns.into_iter().fold(builder, SensorBuilder::active_columns);
        let builder = self.gain.iter().cloned().fold(builder, SensorBuilder::gains);
        let builder = self.stages.iter().cloned().fold(builder, SensorBuilder::stages);
        let builder = self.exclude.iter().cloned().fold(builder, SensorBuilder::exclude);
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
        let best = Sensor::builder(self.amplifier_count().unwrap_or(MAX_AMPLIFIERS));
        self.apply(best.spacing(1).active_columns(1).gain(1.0)).build().map(drop)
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
