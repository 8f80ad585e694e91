//! The sensor: its geometry, cabling and gains.

use std::ops::Range;

use ndarray::Array1;

use super::limits::MAX_COLUMNS;
use super::numbers::{Image, Stage, check_images, for_each_image};
use super::pairs::{Pair, Pairs};
use crate::error::{Error, Result, positive};
use crate::sorting::Order;

/// A MAS-CCD as it is cabled and calibrated.
///
/// ```
/// # use masccd_cov::Sensor;
/// let sensor = Sensor::builder(4)
///     .spacing(15)
///     .prescan(27)
///     .active_columns(512)
///     .gains([48.0, 50.5, 51.0, 54.0])
///     .stages([1, 4, 2, 3])
///     .exclude([3])
///     .build()?;
/// let last = sensor.amplifiers()[3];
/// assert_eq!((last.image().number(), last.transfers()), (2, 27 + 512 + 3 * 15));
/// assert_eq!(sensor.pairs().len(), 3);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "SensorBuilder", into = "SensorBuilder"))]
pub struct Sensor {
    spacing: usize,
    prescan: usize,
    active_columns: usize,
    saturation: Option<f64>,
    continuous: bool,
    amplifiers: Vec<Amplifier>,
}

/// One output stage of a [`Sensor`].
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Amplifier {
    stage: Stage,
    image: Image,
    gain: f64,
    excluded: bool,
    first_active: usize,
    transfers: usize,
}

impl Amplifier {
    /// Its place along the serial register.
    pub fn stage(self) -> Stage {
        self.stage
    }

    /// Its place in the file.
    pub fn image(self) -> Image {
        self.image
    }

    /// Its gain, in ADU per electron.
    pub fn gain(self) -> f64 {
        self.gain
    }

    /// Whether the user left it out.
    pub fn is_excluded(self) -> bool {
        self.excluded
    }

    /// `T_i = prescan + N_act + (i − 1)·N_p`: the transfers that a packet has undergone here, as in
    /// Eq. (4).
    pub fn transfers(self) -> usize {
        self.transfers
    }

    /// The columns in which it records the active area.
    pub fn active(self) -> Range<usize> {
        self.first_active..self.transfers
    }

    /// Its overscan in a frame of this many columns: from column `T_i` on. It may be empty.
    pub fn overscan(self, columns: usize) -> Range<usize> {
        self.transfers.min(columns)..columns
    }
}

impl Sensor {
    /// Starts describing a sensor with this many amplifiers, those to be left out included.
    pub fn builder(amplifiers: usize) -> SensorBuilder {
        SensorBuilder {
            amplifiers,
            spacing: None,
            prescan: 0,
            active_columns: None,
            gain: Vec::new(),
            stages: None,
            exclude: Vec::new(),
            saturation: None,
            continuous: false,
        }
    }

    /// A builder with stand-ins for the settings that are never assumed, for when they are not known yet.
    pub(crate) fn unknown(amplifiers: usize) -> SensorBuilder {
        Self::builder(amplifiers).spacing(1).active_columns(1).gain(1.0)
    }

    /// The paper's device: 16 stages 15 pixels apart, 512 active columns, no prescan, 50 ADU/e⁻.
    pub fn paper() -> Self {
        Self::preset(0)
    }

    /// The paper's device with the 27 pixels of prescan that the real one has.
    pub fn laboratory() -> Self {
        Self::preset(27)
    }

    fn preset(prescan: usize) -> Self {
        let builder = Self::builder(16).spacing(15).prescan(prescan).active_columns(512).gain(50.0);
        builder.build().expect("the preset is valid")
    }

    /// A builder that holds this sensor, to change some of it.
    pub fn to_builder(&self) -> SensorBuilder {
        let mut by_image = self.amplifiers.clone();
        by_image.order_by_key(|a| a.image);
        SensorBuilder {
            amplifiers: by_image.len(),
            spacing: Some(self.spacing),
            prescan: self.prescan,
            active_columns: Some(self.active_columns),
            gain: by_image.iter().map(|a| a.gain).collect(),
            stages: Some(by_image.iter().map(|a| a.stage.number()).collect()),
            exclude: by_image.iter().filter(|a| a.excluded).map(|a| a.image.number()).collect(),
            saturation: self.saturation,
            continuous: self.continuous,
        }
    }

    /// For pixels that are made of others, whose saturation has been seen to.
    pub(crate) fn without_saturation(&self) -> Self {
        Self { saturation: None, ..self.clone() }
    }

    pub(crate) fn with_continuous(self, continuous: bool) -> Self {
        Self { continuous, ..self }
    }

    /// `N_p`, the pixels between two stages.
    pub fn spacing(&self) -> usize {
        self.spacing
    }

    /// The columns that stage 1 records before the active area.
    pub fn prescan(&self) -> usize {
        self.prescan
    }

    /// `N_act`, the columns of the active area.
    pub fn active_columns(&self) -> usize {
        self.active_columns
    }

    /// The magnitude, in ADU, from which a pixel is left out as saturated.
    pub fn saturation(&self) -> Option<f64> {
        self.saturation
    }

    /// Whether its rows are [one stream](SensorBuilder::continuous).
    pub fn is_continuous(&self) -> bool {
        self.continuous
    }

    /// Every amplifier, excluded ones too, in stage order.
    pub fn amplifiers(&self) -> &[Amplifier] {
        &self.amplifiers
    }

    /// The pairs of the amplifiers that are not excluded, in u order.
    pub fn pairs(&self) -> Vec<Pair> {
        let used = self.amplifiers_in_use();
        Pairs::indices(used.len())
            .map(|(a, b)| Pair::ordered(used[a].stage, used[b].stage))
            .collect()
    }

    /// The distance vector D of Eq. (24): for each of [`pairs`](Self::pairs), the transfers `T_i` of
    /// its first stage.
    pub fn distances(&self) -> Array1<f64> {
        self.pairs().iter().map(|pair| self.amplifiers[pair.i().index()].transfers as f64).collect()
    }

    /// The amplifiers that are not excluded, in stage order. These are the stages of a
    /// [`PixelModel`](crate::model::PixelModel), and the ones that [`pairs`](Self::pairs) are made of.
    pub fn amplifiers_in_use(&self) -> Vec<Amplifier> {
        self.amplifiers.iter().copied().filter(|a| !a.excluded).collect()
    }
}

/// The settings of a [`Sensor`]. Spacing, active columns and gain are never assumed.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(deny_unknown_fields))]
#[must_use]
pub struct SensorBuilder {
    amplifiers: usize,
    spacing: Option<usize>,
    prescan: usize,
    active_columns: Option<usize>,
    gain: Vec<f64>,
    stages: Option<Vec<usize>>,
    exclude: Vec<usize>,
    saturation: Option<f64>,
    #[cfg_attr(feature = "serde", serde(default, skip_serializing_if = "std::ops::Not::not"))]
    continuous: bool,
}

impl SensorBuilder {
    /// `N_p`, the pixels between two stages.
    pub fn spacing(self, pixels: usize) -> Self {
        Self { spacing: Some(pixels), ..self }
    }

    /// The columns that stage 1 records before the active area; 0 unless given.
    ///
    /// If it is too small, active columns pass for overscan, and their dark charge for spurious charge.
    pub fn prescan(self, columns: usize) -> Self {
        Self { prescan: columns, ..self }
    }

    /// `N_act`, the columns of the active area.
    pub fn active_columns(self, columns: usize) -> Self {
        Self { active_columns: Some(columns), ..self }
    }

    /// One gain for all amplifiers, in ADU per electron.
    pub fn gain(self, adu_per_electron: f64) -> Self {
        self.gains([adu_per_electron])
    }

    /// A gain for each image in file order (or one for all), in ADU per electron.
    pub fn gains(self, adu_per_electron: impl IntoIterator<Item = f64>) -> Self {
        Self { gain: adu_per_electron.into_iter().collect(), ..self }
    }

    /// The cabling: the [`Stage`] number of each image in file order. File order unless given.
    pub fn stages(self, numbers: impl IntoIterator<Item = usize>) -> Self {
        Self { stages: Some(numbers.into_iter().collect()), ..self }
    }

    /// The [`Image`] numbers to leave out. The other amplifiers keep their stages and transfers.
    pub fn exclude(self, numbers: impl IntoIterator<Item = usize>) -> Self {
        Self { exclude: numbers.into_iter().collect(), ..self }
    }

    /// Leaves out every pixel whose magnitude is this many ADU or more.
    pub fn saturation(self, adu: f64) -> Self {
        Self { saturation: Some(adu), ..self }
    }

    /// Whether the register is not flushed between rows, so that the packets which a row leaves between
    /// the stages open the next. Estimates, plans, stacks and simulations then take the rows as one
    /// stream. It is `false` unless given, and an estimate checks it on the frame.
    pub fn continuous(self, continuous: bool) -> Self {
        Self { continuous, ..self }
    }

    /// Checks the settings.
    ///
    /// # Errors
    /// [`Error::Setting`] for a value that is missing or impossible; [`Error::Shape`] for a list
    /// that does not fit the number of amplifiers, or that leaves fewer than two.
    pub fn build(self) -> Result<Sensor> {
        let count = self.amplifiers;
        Pairs::new(count)?;
        let spacing = length("spacing", self.spacing, 1, "the pixels between two stages")?;
        let prescan = length("prescan", Some(self.prescan), 0, "")?;
        let active_columns =
            length("active_columns", self.active_columns, 1, "the columns of the active area")?;
        let saturation = self.saturation.map(|adu| positive("saturation", adu)).transpose()?;
        let gains = self.checked_gains()?;
        let stages = self.checked_stages()?;
        check_images("exclude", &self.exclude, count)?;
        let mut amplifiers: Vec<_> = (0..count)
            .map(|index| {
                let first_active = prescan + stages[index].index() * spacing;
                Amplifier {
                    stage: stages[index],
                    image: Image::from_index(index),
                    gain: gains[index],
                    excluded: self.exclude.contains(&(index + 1)),
                    first_active,
                    transfers: first_active + active_columns,
                }
            })
            .collect();
        amplifiers.order_by_key(|a| a.stage);
        let continuous = self.continuous;
        let sensor =
            Sensor { spacing, prescan, active_columns, saturation, continuous, amplifiers };
        match sensor.amplifiers_in_use().len() {
            left @ 0..2 => Err(Error::misfit(
                "exclude",
                format!("exclude leaves {left} of {count} amplifiers, and a covariance needs two"),
            )),
            _ => Ok(sensor),
        }
    }

    fn checked_gains(&self) -> Result<Vec<f64>> {
        for &gain in &self.gain {
            positive("gain", gain)?;
        }
        match self.gain[..] {
            [] => Err(Error::setting(
                "gain",
                "is missing and is never assumed: give the ADU per electron",
            )),
            _ => for_each_image("gain", &self.gain, self.amplifiers),
        }
    }

    fn checked_stages(&self) -> Result<Vec<Stage>> {
        let Some(numbers) = &self.stages else {
            return Ok((0..self.amplifiers).map(Stage::from_index).collect());
        };
        if numbers.len() != self.amplifiers {
            return Err(Error::misfit(
                "stages",
                format!(
                    "{} stages are given for {} images: give one for each",
                    numbers.len(),
                    self.amplifiers
                ),
            ));
        }
        match (1..=numbers.len()).find(|stage| !numbers.contains(stage)) {
            Some(missing) => Err(Error::setting(
                "stages",
                format!("must hold each of 1 to {} once, but {missing} is missing", numbers.len()),
            )),
            None => numbers.iter().map(|&number| Stage::new(number)).collect(),
        }
    }
}

fn length(
    setting: &'static str,
    value: Option<usize>,
    least: usize,
    meaning: &str,
) -> Result<usize> {
    match value {
        None => Err(Error::setting(setting, format!("is missing: give {meaning}"))),
        Some(value) if (least..=MAX_COLUMNS).contains(&value) => Ok(value),
        Some(value) => {
            Err(Error::setting(setting, format!("must be {least} to {MAX_COLUMNS}, not {value}")))
        }
    }
}

impl TryFrom<SensorBuilder> for Sensor {
    type Error = Error;

    fn try_from(builder: SensorBuilder) -> Result<Self> {
        builder.build()
    }
}

impl From<Sensor> for SensorBuilder {
    fn from(sensor: Sensor) -> Self {
        sensor.to_builder()
    }
}
