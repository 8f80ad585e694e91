//! What to simulate.

use super::noise::Noise;
use crate::geometry::Sensor;

/// The conditions of a readout. They are checked when a [`frame`](Self::frame) is asked for.
#[derive(Debug, Clone, PartialEq)]
#[must_use]
pub struct Simulation {
    pub(super) sensor: Sensor,
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) spurious_charge: f64,
    pub(super) stage_charge: Option<f64>,
    pub(super) transfer_loss: f64,
    pub(super) dark_current: f64,
    pub(super) active_rows: Option<usize>,
    pub(super) read_noise: Vec<f64>,
    pub(super) offset: Vec<f64>,
    pub(super) noise: Vec<Noise>,
}

impl Simulation {
    /// A readout of this size with no charge, 4 e⁻ of read noise and an offset of 20 000 ADU.
    pub fn new(sensor: &Sensor, rows: usize, columns: usize) -> Self {
        Self {
            sensor: sensor.clone(),
            rows,
            columns,
            spurious_charge: 0.0,
            stage_charge: None,
            transfer_loss: 0.0,
            dark_current: 0.0,
            active_rows: None,
            read_noise: vec![4.0],
            offset: vec![20_000.0],
            noise: Vec::new(),
        }
    }

    /// The paper's readout: [`Sensor::paper`], 6000 rows (1024 of them active) × 900 columns,
    /// 4 e⁻ of read noise and 10⁻⁴ e⁻/pixel/transfer.
    pub fn paper() -> Self {
        Self::preset(&Sensor::paper())
    }

    /// The paper's readout of [`Sensor::laboratory`].
    pub fn laboratory() -> Self {
        Self::preset(&Sensor::laboratory())
    }

    fn preset(sensor: &Sensor) -> Self {
        Self::new(sensor, 6000, 900).spurious_charge(1e-4).active_rows(1024)
    }

    /// The same readout of another sensor.
    pub fn with_sensor(self, sensor: &Sensor) -> Self {
        Self { sensor: sensor.clone(), ..self }
    }

    /// Whether the sensor's rows are [one stream](crate::geometry::SensorBuilder::continuous). If not,
    /// the register is flushed: each row opens with packets that no row before it has seen.
    pub fn continuous(self, continuous: bool) -> Self {
        Self { sensor: self.sensor.with_continuous(continuous), ..self }
    }

    /// The rows of each image.
    pub fn rows(self, rows: usize) -> Self {
        Self { rows, ..self }
    }

    /// The columns of each image, prescan and overscan included.
    pub fn columns(self, columns: usize) -> Self {
        Self { columns, ..self }
    }

    /// The serial charge, in e⁻/pixel/transfer.
    pub fn spurious_charge(self, per_transfer: f64) -> Self {
        Self { spurious_charge: per_transfer, ..self }
    }

    /// The mean charge that a packet gains from one stage to the next, in e⁻. It is the
    /// [spurious charge](Self::spurious_charge) times the spacing unless this is given.
    pub fn stage_charge(self, electrons: f64) -> Self {
        Self { stage_charge: Some(electrons), ..self }
    }

    /// The chance, from 0 to 1, that an electron falls one packet behind on its way from one stage
    /// to the next. It is 0 unless this is given.
    ///
    /// The covariance of stages i < j is then the mean charge at stage i times
    /// `(1 − share)^(j − i)`, and a lit active area trails into the overscan. Spurious and dark
    /// charge undergo it, and so do the [noises](Noise) `tail` and `glow`; `hits` and `tracks` do not.
    pub fn transfer_loss(self, share: f64) -> Self {
        Self { transfer_loss: share, ..self }
    }

    /// The mean dark charge of an active pixel, in e⁻.
    pub fn dark_current(self, per_pixel: f64) -> Self {
        Self { dark_current: per_pixel, ..self }
    }

    /// How many rows, from the first, hold dark charge. All do unless this is given.
    pub fn active_rows(self, rows: usize) -> Self {
        Self { active_rows: Some(rows), ..self }
    }

    /// One read noise for all amplifiers, in e⁻ rms.
    pub fn read_noise(self, electrons: f64) -> Self {
        self.read_noises([electrons])
    }

    /// A read noise for each image in file order (or one for all), in e⁻ rms.
    pub fn read_noises(self, electrons: impl IntoIterator<Item = f64>) -> Self {
        Self { read_noise: electrons.into_iter().collect(), ..self }
    }

    /// One offset for all amplifiers, in ADU.
    pub fn offset(self, adu: f64) -> Self {
        self.offsets([adu])
    }

    /// An offset for each image in file order (or one for all), in ADU.
    pub fn offsets(self, adu: impl IntoIterator<Item = f64>) -> Self {
        Self { offset: adu.into_iter().collect(), ..self }
    }

    /// Adds a further noise, independent of those added before. A seed's charge and read noise
    /// stay as they were.
    pub fn noise(mut self, noise: Noise) -> Self {
        self.noise.push(noise);
        self
    }

    /// The sensor.
    pub fn sensor(&self) -> &Sensor {
        &self.sensor
    }

    /// The serial charge that an estimator should find, in e⁻/pixel/transfer. If a
    /// [stage charge](Self::stage_charge) is given, it is that of the transfers before stage 1.
    pub fn true_spurious_charge(&self) -> f64 {
        self.spurious_charge
    }

    /// The dark charge that an estimator should find, in e⁻/pixel.
    pub fn true_dark_current(&self) -> f64 {
        self.dark_current
    }
}
