//! Where each setting of a sensor came from.

use std::fmt;

use super::arrangement::{Hdu, Selection, Split};
use super::numbers::comma_separated;
use super::settings::{GainUnit, SensorSettings};

/// Where one setting came from.
#[derive(Debug, Clone, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(tag = "source", content = "name", rename_all = "snake_case"))]
#[non_exhaustive]
pub enum Source {
    /// The caller gave it, as a flag for example.
    Given,
    /// The header keyword of this name, which the user chose.
    Keyword(String),
    /// The sensor file of this name.
    SensorFile(String),
    /// The cards that this crate writes into its own frames.
    OwnCards,
    /// Nothing said it: no prescan, file order, no image left out, or no saturation.
    Default,
    /// A [calibration](super::Layers::calibration) found it in the pixels.
    Calibration,
}

impl Source {
    /// Whether the user stated it, and so chose its unit.
    pub(super) fn is_the_users(&self) -> bool {
        matches!(self, Self::Given | Self::Keyword(_) | Self::SensorFile(_))
    }
}

/// A setting's value, and where it came from.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Sourced<T> {
    /// `None` under [`Source::Default`].
    pub value: Option<T>,
    /// Its origin.
    #[cfg_attr(feature = "serde", serde(flatten))]
    pub source: Source,
}

/// The settings that made a sensor, as in [`SensorSettings`]. It prints a
/// line for each source. The gains are in ADU per electron, whatever unit they were given in.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
#[allow(missing_docs, reason = "the fields are those of `SensorSettings`")]
pub struct Sources {
    pub spacing: Sourced<usize>,
    pub prescan: Sourced<usize>,
    pub active_columns: Sourced<usize>,
    pub gain: Sourced<Vec<f64>>,
    pub stages: Sourced<Vec<usize>>,
    pub exclude: Sourced<Vec<usize>>,
    pub saturation: Sourced<f64>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub gain_unit: Sourced<GainUnit>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub hdus: Sourced<Vec<Hdu>>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub split: Sourced<Split>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub mirror: Sourced<Selection>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub flip: Sourced<Selection>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub invert: Sourced<Selection>,
    #[cfg_attr(
        feature = "serde",
        serde(default = "Sourced::unset", skip_serializing_if = "Sourced::is_unset")
    )]
    pub continuous: Sourced<bool>,
}

impl Sources {
    /// The values that a sensor is built from.
    pub(super) fn of_the_sensor(&self) -> SensorSettings {
        SensorSettings {
            spacing: self.spacing.value,
            prescan: self.prescan.value,
            active_columns: self.active_columns.value,
            gain: self.gain.value.clone(),
            stages: self.stages.value.clone(),
            exclude: self.exclude.value.clone(),
            saturation: self.saturation.value,
            continuous: self.continuous.value,
            ..SensorSettings::default()
        }
    }

    /// The first that has no value, of the settings that a calibration seeks.
    pub(super) fn first_unset(&self) -> Option<&'static str> {
        [
            ("spacing", self.spacing.is_unset()),
            ("stages", self.stages.is_unset()),
            ("prescan", self.prescan.is_unset()),
            ("active_columns", self.active_columns.is_unset()),
            ("gain", self.gain.is_unset()),
        ]
        .into_iter()
        .find_map(|(setting, is_unset)| is_unset.then_some(setting))
    }

    /// What was assumed for want of a setting, and what it costs if that is wrong, in words.
    pub fn notes(&self) -> Vec<String> {
        const NO_PRESCAN: &str = "no prescan is given, so it is taken as 0. If the sensor has one, \
            spurious charge comes out too large: dark charge of the last active columns counts as \
            spurious, and too few transfers are counted. Give the prescan, even if it is 0";
        const NO_STAGES: &str = "no stages are given, so the images are taken to be in stage order. \
            If they are not, spurious charge comes out too small, and a faint frame gives no \
            warning. Give the stages, which discover finds, even if they are 1,2,3,…";
        const OWN_UNIT: &str = "the gains are from the frame's own cards, which hold ADU per \
            electron, so the unit that is given does not apply";
        const FILE_UNIT: &str = "the gains that are given are taken as electrons per ADU, since \
            the sensor file says so";
        let inverse = self.gain_unit.value == Some(GainUnit::ElectronsPerAdu);
        let unit_from_file = matches!(self.gain_unit.source, Source::SensorFile(_));
        [
            (self.prescan.is_unset(), NO_PRESCAN),
            (self.stages.is_unset(), NO_STAGES),
            (inverse && self.gain.source == Source::OwnCards, OWN_UNIT),
            (inverse && self.gain.source == Source::Given && unit_from_file, FILE_UNIT),
        ]
        .into_iter()
        .filter(|&(applies, _)| applies)
        .map(|(_, note)| note.to_owned())
        .collect()
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Given => f.write_str("given"),
            Self::Keyword(name) => write!(f, "from the keyword {name:?}"),
            Self::SensorFile(name) => write!(f, "from the sensor file {name:?}"),
            Self::OwnCards => f.write_str("from the frame's own cards"),
            Self::Calibration => f.write_str("from the calibration"),
            Self::Default => f.write_str("by default"),
        }
    }
}

impl<T> Sourced<T> {
    pub(super) fn unset() -> Self {
        Self { value: None, source: Source::Default }
    }

    fn is_unset(&self) -> bool {
        self.value.is_none()
    }

    fn words(&self, default: &str, words: impl Fn(&T) -> String) -> (&Source, String) {
        (&self.source, self.value.as_ref().map_or_else(|| default.to_owned(), words))
    }
}

impl fmt::Display for Sources {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut settings = vec![
            self.spacing.words("no spacing", |pixels| format!("spacing {pixels}")),
            self.prescan.words("prescan 0", |columns| format!("prescan {columns}")),
            self.active_columns.words("no active columns", |n| format!("active columns {n}")),
            self.gain.words("no gain", |gains| format!("gain {} ADU/e⁻", range(gains))),
            self.stages.words("stages in file order", |s| format!("stages {}", comma_separated(s))),
            self.exclude.words("exclude none", |images| match images[..] {
                [] => "exclude none".to_owned(),
                _ => format!("exclude {}", comma_separated(images)),
            }),
            self.saturation.words("no saturation", |adu| format!("saturation {adu} ADU")),
            self.gain_unit.words("", |unit| format!("gain unit {unit}")),
            self.hdus.words("", |hdus| format!("HDUs {}", comma_separated(hdus))),
            self.split.words("", |split| format!("split {split}")),
            self.mirror.words("", |images| format!("mirror {images}")),
            self.flip.words("", |images| format!("flip {images}")),
            self.invert.words("", |images| format!("invert {images}")),
            self.continuous
                .words("", |&is| if is { "continuous" } else { "not continuous" }.into()),
        ];
        settings.retain(|(_, words)| !words.is_empty());
        for (at, (source, _)) in settings.iter().enumerate() {
            if settings[..at].iter().all(|(earlier, _)| earlier != source) {
                let same = settings.iter().filter(|(other, _)| other == source);
                let words: Vec<_> = same.map(|(_, words)| words.as_str()).collect();
                f.write_str(if at == 0 { "settings         " } else { "\n                 " })?;
                write!(f, "{source}: {}", words.join("; "))?;
            }
        }
        Ok(())
    }
}

fn range(values: &[f64]) -> String {
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    let most = values.iter().copied().fold(least, f64::max);
    if least == most { least.to_string() } else { format!("{least} to {most}") }
}
