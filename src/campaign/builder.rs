//! What a campaign is told.

use std::fmt;

use super::readout::{Opened, Readout};
use super::remote::Runner;
use super::roster::Roster;
use crate::cards::Choice;
use crate::error::{Error, Result};
use crate::estimate::Estimator;
#[cfg(feature = "fits")]
use crate::fits::FitsOptions;
use crate::frame::Watch;
use crate::geometry::{Layers, Sensor, SensorSettings, Span};

/// Readouts, and how to choose, group and measure them.
#[must_use]
pub struct Campaign<'a> {
    pub(super) readouts: Vec<Readout<'a>>,
    layers: Layers,
    #[cfg(feature = "fits")]
    fits_options: FitsOptions,
    method: Box<dyn Fn(Estimator) -> Estimator + Sync + 'a>,
    pub(super) choices: Vec<Choice>,
    pub(super) keywords: Vec<String>,
    pub(super) exposure_keyword: Option<String>,
    pub(super) calibrates: bool,
    pub(super) wants_noise: bool,
    pub(super) watch: Watch,
    pub(super) runner: Option<Box<dyn Runner + 'a>>,
}

impl<'a> Campaign<'a> {
    /// Takes all of them as one group, and knows no setting.
    pub fn new(readouts: impl IntoIterator<Item = Readout<'a>>) -> Self {
        Self {
            readouts: readouts.into_iter().collect(),
            layers: Layers::default(),
            #[cfg(feature = "fits")]
            fits_options: FitsOptions::new(),
            method: Box::new(|estimator| estimator),
            choices: Vec::new(),
            keywords: Vec::new(),
            exposure_keyword: None,
            calibrates: false,
            wants_noise: false,
            watch: Watch::default(),
            runner: None,
        }
    }

    /// What is known of the sensor, and of how its images are stored.
    pub fn layers(self, layers: Layers) -> Self {
        Self { layers, ..self }
    }

    /// How files are opened. Their arrangement is that of the [`layers`](Self::layers).
    #[cfg(feature = "fits")]
    pub fn fits_options(self, fits_options: FitsOptions) -> Self {
        Self { fits_options, ..self }
    }

    /// Changes each readout's estimator, as in `|estimator| estimator.rows(5..)`. Those rows hold for every figure.
    pub fn estimator(self, change: impl Fn(Estimator) -> Estimator + Sync + 'a) -> Self {
        Self { method: Box::new(change), ..self }
    }

    /// Passes over the readouts that lack such a card. With several choices, a readout must meet all.
    pub fn only_where(mut self, choice: Choice) -> Self {
        self.choices.push(choice);
        self
    }

    /// Makes a group of each combination of these cards' values. A readout that lacks one of them fails.
    pub fn group_by(mut self, keywords: impl IntoIterator<Item: AsRef<str>>) -> Self {
        for keyword in keywords {
            let keyword = keyword.as_ref().trim();
            if !self.keywords.iter().any(|known| known.eq_ignore_ascii_case(keyword)) {
                self.keywords.push(keyword.to_owned());
            }
        }
        self
    }

    /// The card with the seconds of exposure, in place of `EXPTIME` or `EXPOSURE`.
    pub fn exposure_keyword(self, keyword: &str) -> Self {
        Self { exposure_keyword: Some(keyword.trim().to_owned()), ..self }
    }

    /// First [finds](crate::calibrate) every setting that is not given.
    ///
    /// Groups whose cablings and edges agree are of one sensor, whose geometry comes from all their frames. Each has its
    /// own gains if its frames tell them to 2 %. Otherwise it borrows those of the others, and says so.
    pub fn calibrate(self, calibrates: bool) -> Self {
        Self { calibrates, ..self }
    }

    /// Gives each [combined result](super::Combined) the noise of its stacked image too.
    pub fn stacked_noise(self, wants_noise: bool) -> Self {
        Self { wants_noise, ..self }
    }

    /// Tells each pass over the readouts to this watch, job by job. Once that is cancelled, every call ends with
    /// [`Error::Cancelled`].
    pub fn watch(self, watch: &Watch) -> Self {
        Self { watch: watch.clone(), ..self }
    }

    /// Its readouts. Results know them by their places here.
    pub fn readouts(&self) -> &[Readout<'a>] {
        &self.readouts
    }

    /// Chooses and groups the readouts, and calibrates the groups if that was asked for.
    ///
    /// # Errors
    /// [`Error::Setting`] for an empty keyword or cut; [`Error::Shape`] if no readout is chosen and none has
    /// failed, or if given settings do not fit the frames of a calibration.
    pub fn roster(&self) -> Result<Roster<'_>> {
        let keywords = self.keywords.iter().map(|keyword| ("group_by", keyword));
        let of_exposure = self.exposure_keyword.iter().map(|keyword| ("exposure_keyword", keyword));
        if let Some((setting, _)) =
            keywords.chain(of_exposure).find(|(_, keyword)| keyword.is_empty())
        {
            return Err(Error::setting(setting, "must name a header card"));
        }
        self.rows().checked("rows")?;
        Roster::of(self)
    }

    pub(super) fn estimator_of(&self, sensor: &Sensor) -> Estimator {
        (self.method)(Estimator::new(sensor))
    }

    /// They are the same for any sensor.
    pub(super) fn rows(&self) -> Span {
        self.estimator_of(&Sensor::paper()).settings.rows
    }

    /// The layers, with what a calibration has `found`.
    pub(super) fn layers_with(&self, found: Option<&SensorSettings>) -> Layers {
        found.into_iter().fold(self.layers.clone(), Layers::calibration)
    }

    pub(super) fn open<'r>(
        &self,
        readout: &'r Readout<'_>,
        found: Option<&SensorSettings>,
    ) -> Result<Opened<'r>> {
        readout.open(
            self.layers_with(found),
            #[cfg(feature = "fits")]
            &self.fits_options,
        )
    }
}

impl fmt::Debug for Campaign<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { readouts, layers, choices, keywords, calibrates, .. } = self;
        (f.debug_struct("Campaign").field("readouts", readouts).field("layers", layers))
            .field("choices", choices)
            .field("keywords", keywords)
            .field("calibrates", calibrates)
            .finish_non_exhaustive()
    }
}
