//! The result of a calibration, and its uses.

use super::files::FrameUse;
use super::transfer::CurvePoint;
use crate::doubt::{Doubt, Warnings};
use crate::error::{Error, Result};
use crate::estimate::Estimate;
use crate::geometry::{GainUnit, Selection, Sensor, SensorSettings};
use crate::measurement::Measurement;

/// The settings of a sensor, as they were given or as its frames show them. What is neither is `None`,
/// and is listed as [open](Self::open). It prints as a report. Images count from 1, in file order.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Calibration {
    /// The images of one readout.
    pub amplifiers: usize,
    /// `N_p`, the pixels between two stages.
    pub spacing: Option<usize>,
    /// The stage, from 1, of each image.
    pub stages: Option<Vec<usize>>,
    /// The columns that stage 1 records before the active area.
    pub prescan: Option<usize>,
    /// `N_act`, the columns of the active area.
    pub active_columns: Option<usize>,
    /// Each image's, in ADU per electron. One that is left out has none, and one that was given has a
    /// standard error of 0.
    pub gain: Option<Vec<Option<Measurement>>>,
    /// The covariance of the gains' relative errors, image by image. It is empty unless they were measured.
    pub gain_covariance: Vec<Vec<f64>>,
    /// The mean gain, by the third cumulant of the charge alone.
    pub third_cumulant: Option<Measurement>,
    /// The mean gain, by the photon transfer of the flats alone.
    pub photon_transfer: Option<Measurement>,
    /// The images whose columns are stored against the readout order.
    pub mirror: Vec<usize>,
    /// The images whose pixels fall as the charge grows.
    pub invert: Vec<usize>,
    /// The images to leave out: those that were given, and those that are dead or see no charge.
    pub exclude: Vec<usize>,
    /// The frames that were used. For a setting that borrows its gains, they are those of the lenders.
    pub frames: u64,
    /// Their rows.
    pub rows: u64,
    /// The pairs of flats that the gains rest on.
    pub pairs_of_flats: u64,
    /// What each frame that could be read was taken for, in their order.
    #[cfg_attr(feature = "serde", serde(default))]
    pub files: Vec<FrameUse>,
    /// The photon transfer curve, pair after pair. It is empty unless the flats gave gains.
    #[cfg_attr(feature = "serde", serde(default))]
    pub curve: Vec<CurvePoint>,
    /// The settings that the frames cannot tell. It is empty if the sensor is complete.
    pub open: Vec<Open>,
    /// The [`doubts`](Self::doubts), in words.
    pub warnings: Vec<String>,
    /// What contradicts a given setting, or makes a found one doubtful.
    #[cfg_attr(feature = "serde", serde(default))]
    #[cfg_attr(feature = "serde", serde(serialize_with = "crate::doubt::json::with_severities"))]
    pub doubts: Vec<Doubt>,
    /// What is worth knowing and is no fault.
    pub notes: Vec<String>,
    /// What the calibration was told.
    pub given: SensorSettings,
}

/// Settings or figures that some frames cannot tell.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Open {
    /// Their names, as in [`SensorSettings`] or in a [`Datasheet`](crate::characterize::Datasheet).
    pub settings: Vec<String>,
    /// Why, and what kind of frame would tell them.
    pub reason: String,
}

impl Calibration {
    /// Whether no doubt is [suspect](crate::estimate::Severity::Suspect). A warning that has no doubt counts
    /// as suspect. What is [open](Self::open) is no doubt, as it has no value that could be wrong.
    pub fn is_sound(&self) -> bool {
        Warnings { words: &self.warnings, doubts: &self.doubts }.are_all_handled()
    }

    /// Adds doubts from elsewhere, such as those about its files, with their warnings.
    pub fn add_doubts(&mut self, doubts: &[Doubt]) {
        Warnings::add(&mut self.warnings, &mut self.doubts, doubts);
    }

    /// The mean of the images' gains in ADU per electron, unless they are open. Their errors are mostly one common
    /// factor, so it has their mean error.
    pub fn mean_gain(&self) -> Option<Measurement> {
        self.gain.as_ref()?;
        let value = self.mean_over_gains(|gain| gain.value);
        Some(Measurement { value, standard_error: value * self.relative_gain_error() })
    }

    /// Why its gains are not those of the frame at this place (from 0), if they are not.
    pub fn why_not_for(&self, frame: usize) -> Option<&str> {
        let own =
            self.files.binary_search_by_key(&frame, |one| one.index).ok().map(|at| &self.files[at]);
        own.filter(|own| own.has_other_gains)?.remark.as_deref()
    }

    /// The doubt about a sensor file of its [`settings`](Self::settings), if some are open.
    #[doc(hidden)]
    pub fn doubt_of_sensor_file(&self) -> Option<Doubt> {
        let settings = Vec::from_iter(self.open.iter().flat_map(|open| open.settings.clone()));
        (!settings.is_empty()).then_some(Doubt::IncompleteSensorFile { settings })
    }

    /// What was given, with all that was found. It is for a sensor file, and for
    /// [`Layers`](crate::geometry::Layers). An image that is left out gets the mean gain, as it needs one.
    pub fn settings(&self) -> SensorSettings {
        let some =
            |numbers: &Vec<usize>| Some(numbers.clone()).filter(|numbers| !numbers.is_empty());
        let selection = |numbers: &Vec<usize>| match numbers.len() == self.amplifiers {
            true => Some(Selection::All),
            false => some(numbers).map(Selection::Only),
        };
        let mut settings = SensorSettings {
            amplifiers: Some(self.amplifiers),
            spacing: self.spacing,
            stages: self.stages.clone(),
            prescan: self.prescan,
            active_columns: self.active_columns,
            mirror: selection(&self.mirror),
            invert: selection(&self.invert),
            exclude: some(&self.exclude),
            ..self.given.clone()
        };
        if let Some(gains) = self.gain.as_ref().filter(|_| self.given.gain.is_none()) {
            let values = || gains.iter().flatten().map(|gain| gain.value);
            let mean = values().sum::<f64>() / values().count() as f64;
            // Six digits are more than any calibration has.
            let round = |gain: f64| format!("{gain:.5e}").parse().unwrap_or(gain);
            settings.gain = Some(
                gains.iter().map(|gain| round(gain.map_or(mean, |gain| gain.value))).collect(),
            );
            settings.gain_unit = settings.gain_unit.map(|_| GainUnit::AduPerElectron);
        }
        settings
    }

    /// The sensor, for frames that are [arranged](Self::arranged). It does not know of mirrored or inverted images, so
    /// measure a frame as it is stored with [`estimate`](Self::estimate) or [`stack`](Self::stack).
    ///
    /// # Errors
    /// [`Error::TooLittleData`], with the reasons, if a setting is open.
    pub fn sensor(&self) -> Result<Sensor> {
        if !self.open.is_empty() {
            let reasons = Vec::from_iter(self.open.iter().map(Open::to_string));
            return Err(Error::too_little_data(reasons.join("; ")));
        }
        self.settings().apply(Sensor::builder(self.amplifiers)).build()
    }

    /// Adds the error of the gains to an estimate that was made with them, and notes it as its
    /// [`gain_error`](Estimate::gain_error). One that has that already stays as it is, as does any where
    /// the gains were given. Combine frames first, since this error does not fall with their number.
    #[must_use]
    pub fn widen(&self, mut estimate: Estimate) -> Estimate {
        if self.gain_covariance.is_empty() || estimate.gain_error.is_some() {
            return estimate;
        }
        // The relative error of a sum of the gains' logarithms, given the factor of each stage.
        let error = |factor: &dyn Fn(usize) -> f64| {
            let factors = || {
                estimate.amplifiers.iter().map(|one| (one.image.index(), factor(one.stage.index())))
            };
            let element = |a: usize, b: usize| {
                self.gain_covariance.get(a).and_then(|row| row.get(b)).unwrap_or(&0.0)
            };
            let variance: f64 = factors()
                .flat_map(|(a, x)| factors().map(move |(b, y)| x * y * element(a, b)))
                .sum();
            Some(variance.sqrt()).filter(|error| error.is_finite()).unwrap_or(0.0)
        };
        // Each pair's covariance is divided by its two gains.
        let of_charge = error(&|stage| {
            let own = estimate
                .pairs
                .iter()
                .filter(|pair| [pair.i.index(), pair.j.index()].contains(&stage));
            own.map(|pair| pair.weight * pair.transfers).sum()
        });
        let used = || {
            estimate
                .amplifiers
                .iter()
                .filter(|one| one.read_noise.is_some())
                .map(|one| one.stage.index())
        };
        let middle = used().sum::<usize>() as f64 / used().count() as f64;
        let squares: f64 = used().map(|stage| (stage as f64 - middle).powi(2)).sum();
        let slope = |stage: usize| {
            if used().any(|one| one == stage) { (stage as f64 - middle) / squares } else { 0.0 }
        };
        let (trend, at_first_stage) = (
            error(&slope),
            error(&|stage| {
                2.0 * (f64::from(used().any(|one| one == stage)) / used().count() as f64
                    - middle * slope(stage))
            }),
        );

        let add =
            |to: &mut Measurement, error: f64| to.standard_error = to.standard_error.hypot(error);
        let scale = |to: &mut Measurement, share: f64| add(to, share * to.value);
        estimate.gain_error = Some(of_charge * estimate.spurious_charge.value.abs());
        scale(&mut estimate.spurious_charge, of_charge);
        estimate.dark_current.iter_mut().for_each(|dark| scale(dark, of_charge));
        if let Some(register) = &mut estimate.register {
            // A trend of the gains along the stages imitates both slopes.
            scale(&mut register.stage_charge, of_charge);
            add(&mut register.stage_charge, 2.0 * trend * register.first_stage_charge.value);
            scale(&mut register.first_stage_charge, at_first_stage);
            add(&mut register.transfer_loss, trend);
        }
        estimate
    }
}
