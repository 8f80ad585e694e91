//! One sensor from several sources.

use std::path::Path;

use super::arrangement::{Arrangement, SEVERAL_IN_ONE};
use super::sensor::Sensor;
use super::settings::SensorSettings;
use super::sources::{Source, Sourced, Sources};
use crate::error::{Error, Result};

/// The sources of a sensor. Each setting comes from the first of these that has it:
///
/// 1. the given values;
/// 2. a header keyword that the given settings name, or else the sensor file;
/// 3. the sensor file's values;
/// 4. what a [calibration](Self::calibration) has found;
/// 5. the cards that this crate writes into its own frames.
///
/// A keyword that is named and not overridden must be in the headers: nothing stands in for it.
/// The unit of the gains holds for those of the first three sources; the others state theirs.
///
/// ```
/// use masccd_cov::geometry::{Layers, SensorSettings, Source};
///
/// let (mut given, mut file) = (SensorSettings::default(), SensorSettings::default());
/// (file.spacing, file.active_columns, file.gain) = (Some(15), Some(512), Some(vec![50.0]));
/// given.spacing = Some(14);
/// let (sensor, sources) = Layers::new(given).file("mas.toml", file).sensor(16)?;
/// assert_eq!((sensor.spacing(), sources.spacing.source), (14, Source::Given));
/// assert_eq!(sources.gain.source, Source::SensorFile("mas.toml".into()));
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, Default, PartialEq)]
#[must_use]
pub struct Layers {
    given: SensorSettings,
    file: SensorSettings,
    file_name: Option<String>,
    calibration: Option<SensorSettings>,
}

/// A readout's headers. `setting` is the one that a keyword was named for.
pub(crate) trait Headers {
    fn length(&self, setting: &'static str, keyword: &str) -> Result<usize>;
    fn level(&self, setting: &'static str, keyword: &str) -> Result<f64>;
    fn levels(&self, setting: &'static str, keyword: &str) -> Result<Vec<f64>>;
}

impl Layers {
    /// Starts from the settings that override all others.
    pub fn new(given: SensorSettings) -> Self {
        Self { given, ..Self::default() }
    }

    /// Adds the settings of a sensor file. Its path serves only to name the source.
    pub fn file(self, path: impl AsRef<Path>, settings: SensorSettings) -> Self {
        Self { file: settings, file_name: Some(path.as_ref().display().to_string()), ..self }
    }

    /// Adds the settings of a calibration that was told the [stated](Self::stated) ones. They fill what
    /// the user left out, and their `exclude` holds in any case, since it adds the dead images.
    /// A prescan or stages that no source has are then an error, and have no default.
    pub fn calibration(self, found: &SensorSettings) -> Self {
        let unit = found.gain_unit.unwrap_or_default();
        let found = SensorSettings {
            amplifiers: found.amplifiers,
            spacing: found.spacing,
            prescan: found.prescan,
            active_columns: found.active_columns,
            gain: found.gain.as_ref().map(|gains| unit.to_adu_per_electron(gains)),
            stages: found.stages.clone(),
            exclude: found.exclude.clone(),
            mirror: found.mirror.clone(),
            invert: found.invert.clone(),
            ..SensorSettings::default()
        };
        Self { calibration: Some(found), ..self }
    }

    /// What the user has stated, in the first three sources, for images that have no headers. For FITS
    /// files, the feature `fits` has `FitsFrame::stated_settings`.
    ///
    /// # Errors
    /// As [`SensorSettings::check`]; [`Error::Setting`] if a keyword would be needed.
    pub fn stated(&self) -> Result<SensorSettings> {
        self.stated_in(None)
    }

    pub(crate) fn stated_in(&self, headers: Option<&dyn Headers>) -> Result<SensorSettings> {
        let layers = &Self { calibration: None, ..self.clone() };
        let layered = Layered { layers, headers, own: &SensorSettings::default() };
        let sources = layered.sources()?;
        // A keyword that a given value overrides must not come back to life in a sensor file.
        let keyword = |source: &Source| match source {
            Source::Keyword(name) => Some(name.clone()),
            _ => None,
        };
        let stated = SensorSettings {
            amplifiers: layered.value(|s| &s.amplifiers).value,
            spacing_keyword: keyword(&sources.spacing.source),
            prescan_keyword: keyword(&sources.prescan.source),
            active_columns_keyword: keyword(&sources.active_columns.source),
            gain_keyword: keyword(&sources.gain.source),
            saturation_keyword: keyword(&sources.saturation.source),
            gain_unit: sources.gain_unit.value,
            hdus: sources.hdus.value.clone(),
            split: sources.split.value,
            mirror: sources.mirror.value.clone(),
            flip: sources.flip.value.clone(),
            invert: sources.invert.value.clone(),
            ..sources.of_the_sensor()
        };
        stated.check().map_err(|error| self.with_source(error, &sources))?;
        Ok(stated)
    }

    /// Whether each readout brings its own gains, so that they may differ between readouts.
    pub fn gains_from_headers(&self) -> bool {
        let Self { given, file, calibration, .. } = self;
        let named = given.gain_keyword.is_some() || file.gain_keyword.is_some();
        let is_calibrated = calibration.as_ref().is_some_and(|found| found.gain.is_some());
        given.gain.is_none() && (named || file.gain.is_none() && !is_calibrated)
    }

    /// How the images are stored. A frame must be arranged so before its sensor is made.
    pub fn arrangement(&self) -> Arrangement {
        let layers = self.calibration.iter().chain([&self.file, &self.given]);
        layers.fold(Arrangement::new(), |below, settings| settings.arrange(below))
    }

    /// The sensor for this many images that have no headers, such as an array's once it is
    /// [arranged](Self::arrangement). For FITS files, the feature `fits` has `FitsFrame::layered_sensor`.
    ///
    /// # Errors
    /// As [`SensorBuilder::build`](super::SensorBuilder::build); [`Error::Shape`] if the settings
    /// state another number of amplifiers; [`Error::Setting`] if a keyword would be needed.
    pub fn sensor(&self, images: usize) -> Result<(Sensor, Sources)> {
        self.resolve(images, None, &SensorSettings::default())
    }

    pub(crate) fn resolve(
        &self,
        images: usize,
        headers: Option<&dyn Headers>,
        own: &SensorSettings,
    ) -> Result<(Sensor, Sources)> {
        self.given.check()?;
        let layered = Layered { layers: self, headers, own };
        let amplifiers = layered.value(|s| &s.amplifiers);
        let advice = self.advice_on_count(images);
        if let Some(stated) = amplifiers.value.filter(|&stated| stated != images) {
            return Err(Error::misfit(
                "amplifiers",
                format!(
                    "the sensor has {stated} amplifiers ({}), but the readout has {images} images: check the sensor, and the files per readout",
                    amplifiers.source
                ),
            ).with_warnings(advice));
        }
        let mut sources = layered.sources()?;
        if let (Some(unit), Some(gains)) = (sources.gain_unit.value, &mut sources.gain.value)
            && sources.gain.source.is_the_users()
        {
            *gains = unit.to_adu_per_electron(gains);
        }
        if let Some(setting) = sources.first_unset().filter(|_| self.calibration.is_some()) {
            let reason = "is left open by the calibration, and is not assumed: give it";
            return Err(Error::setting(setting, reason));
        }
        match sources.of_the_sensor().apply(Sensor::builder(images)).build() {
            Ok(sensor) => Ok((sensor, sources)),
            Err(error) => Err(self.with_source(error, &sources).with_warnings(advice)),
        }
    }

    /// What may mend a readout that has another number of images than the settings have amplifiers.
    fn advice_on_count(&self, images: usize) -> Option<&'static str> {
        let stated = self.given.amplifier_count().or(self.file.amplifier_count());
        match stated.or((images == 1).then_some(2))? {
            stated if stated < images => Some("if some HDUs are no amplifiers, choose with `hdus`"),
            stated if stated > images && stated.is_multiple_of(images) => Some(SEVERAL_IN_ONE),
            _ => None,
        }
    }

    /// Adds where the setting at fault came from, since that is where to mend it.
    fn with_source(&self, mut error: Error, sources: &Sources) -> Error {
        let at_fault = error.setting_name();
        let (Error::Setting { reason: text, .. } | Error::Shape { reason: text, .. }) = &mut error
        else {
            return error;
        };
        let suspects = [
            ("spacing", &sources.spacing.source),
            ("prescan", &sources.prescan.source),
            ("active_columns", &sources.active_columns.source),
            ("gain", &sources.gain.source),
            ("stages", &sources.stages.source),
            ("exclude", &sources.exclude.source),
            ("saturation", &sources.saturation.source),
        ];
        match (suspects.into_iter().find(|&(name, _)| at_fault == Some(name)), &self.file_name) {
            (Some((name, Source::Default)), Some(file)) => {
                *text += &format!(", or set {name} in {file:?}");
            }
            (None | Some((_, Source::Given | Source::Default)), _) => {}
            (Some((name, source)), _) => *text += &format!(" ({name} {source})"),
        }
        error
    }
}

/// The layers, over those of one readout.
struct Layered<'a> {
    layers: &'a Layers,
    headers: Option<&'a dyn Headers>,
    own: &'a SensorSettings,
}

type Field<T> = fn(&SensorSettings) -> &Option<T>;

impl<'a> Layered<'a> {
    /// The gains are in the unit of their source.
    fn sources(&self) -> Result<Sources> {
        let (length, level, levels) = (Headers::length, Headers::level, Headers::levels);
        Ok(Sources {
            spacing: self.named("spacing", |s| &s.spacing, |s| &s.spacing_keyword, length)?,
            prescan: self.named("prescan", |s| &s.prescan, |s| &s.prescan_keyword, length)?,
            active_columns: self.named(
                "active_columns",
                |s| &s.active_columns,
                |s| &s.active_columns_keyword,
                length,
            )?,
            gain: self.named("gain", |s| &s.gain, |s| &s.gain_keyword, levels)?,
            stages: self.value(|s| &s.stages),
            exclude: self.exclude(),
            saturation: self.named(
                "saturation",
                |s| &s.saturation,
                |s| &s.saturation_keyword,
                level,
            )?,
            gain_unit: self.value(|s| &s.gain_unit),
            hdus: self.value(|s| &s.hdus),
            split: self.value(|s| &s.split),
            mirror: self.value(|s| &s.mirror),
            flip: self.value(|s| &s.flip),
            invert: self.value(|s| &s.invert),
            continuous: self.value(|s| &s.continuous),
        })
    }

    fn exclude(&self) -> Sourced<Vec<usize>> {
        let first = self.value(|s| &s.exclude);
        match self.layers.calibration.as_ref().and_then(|found| found.exclude.clone()) {
            value @ Some(_) if value != first.value => {
                Sourced { value, source: Source::Calibration }
            }
            _ => first,
        }
    }

    fn value<T: Clone>(&self, field: Field<T>) -> Sourced<T> {
        let Layers { given, file, file_name, calibration } = self.layers;
        let file_source = Source::SensorFile(file_name.clone().unwrap_or_default());
        [(given, Source::Given), (file, file_source)]
            .into_iter()
            .chain(calibration.iter().map(|found| (found, Source::Calibration)))
            .chain([(self.own, Source::OwnCards)])
            .map(|(settings, source)| Sourced { value: field(settings).clone(), source })
            .find(|found| found.value.is_some())
            .unwrap_or_else(Sourced::unset)
    }

    fn named<T: Clone>(
        &self,
        setting: &'static str,
        field: Field<T>,
        keyword: Field<String>,
        read: impl Fn(&(dyn Headers + 'a), &'static str, &str) -> Result<T>,
    ) -> Result<Sourced<T>> {
        let found = self.value(field);
        let Some(name) = self.value(keyword).value.filter(|_| found.source != Source::Given) else {
            return Ok(found);
        };
        let headers = self.headers.ok_or_else(|| {
            let reason = format!("is to come from the keyword {name:?}, but there is no header");
            Error::setting(setting, reason + ": give its value")
        })?;
        Ok(Sourced { value: Some(read(headers, setting, &name)?), source: Source::Keyword(name) })
    }
}
