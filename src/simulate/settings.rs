//! What to simulate.

use std::sync::Arc;

use ndarray::Array2;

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
    pub(super) transfer_loss: Vec<f64>,
    pub(super) serial_cti: f64,
    pub(super) dark_current: f64,
    pub(super) light: Option<Arc<Array2<f64>>>,
    pub(super) counted_charge: Option<Arc<Array2<u32>>>,
    pub(super) brighter_fatter: f64,
    pub(super) full_well: Option<f64>,
    pub(super) converter_top: Option<f64>,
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
            transfer_loss: vec![0.0],
            serial_cti: 0.0,
            dark_current: 0.0,
            light: None,
            counted_charge: None,
            brighter_fatter: 0.0,
            full_well: None,
            converter_top: None,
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
    /// `(1 − share)^(j − i)`, and a lit active area trails into the overscan. Spurious charge and
    /// that of the active area undergo it, and so do the [noises](Noise) `tail` and `glow`; `hits` and `tracks` do not.
    pub fn transfer_loss(self, share: f64) -> Self {
        self.transfer_losses([share])
    }

    /// A [transfer loss](Self::transfer_loss) for each gap between two stages (or one for all), from
    /// the gap that follows stage 1.
    pub fn transfer_losses(self, shares: impl IntoIterator<Item = f64>) -> Self {
        Self { transfer_loss: shares.into_iter().collect(), ..self }
    }

    /// The serial register's charge transfer inefficiency, for one transfer. It is 0 unless this is given.
    ///
    /// An electron of the active area that stage 1 should record in column n, from 0, comes one packet
    /// late with the chance `(n + 1)·per_transfer`. None comes later, and the chance may not pass 1.
    pub fn serial_cti(self, per_transfer: f64) -> Self {
        Self { serial_cti: per_transfer, ..self }
    }

    /// The mean dark charge of an active pixel, in e⁻.
    pub fn dark_current(self, per_pixel: f64) -> Self {
        Self { dark_current: per_pixel, ..self }
    }

    /// The mean charge of each active pixel beside the [dark current](Self::dark_current), in e⁻, as
    /// (rows, active columns). The map's last row also holds for all later rows.
    ///
    /// Each seed draws other Poisson counts about the same map. So it stands for any scene or fixed
    /// pattern: a lamp times the pixels' response, uneven dark current, hot columns, or stars.
    ///
    /// ```
    /// # use masccd_cov::{Sensor, simulate::Simulation};
    /// # use ndarray::Array2;
    /// let shaded = Array2::from_shape_fn((20, 512), |(_, column)| 6e4 - 40.0 * column as f64);
    /// let flat = Simulation::new(&Sensor::laboratory(), 20, 900).light(shaded).full_well(5e4);
    /// let pair = [flat.frame(1)?, flat.frame(2)?];
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    pub fn light(self, electrons: Array2<f64>) -> Self {
        Self { light: Some(Arc::new(electrons)), ..self }
    }

    /// Further electrons in each active pixel, as (rows, active columns), which are exactly these for
    /// every seed: a particle's track, or the counts of a real sensor. Rows past the map get none.
    pub fn counted_charge(self, electrons: Array2<u32>) -> Self {
        Self { counted_charge: Some(Arc::new(electrons)), ..self }
    }

    /// Lets fuller pixels push electrons to their four neighbours. It is 0 unless this is given.
    ///
    /// To first order, a flat of μ e⁻ then has the variance `μ·(1 − per_electron·μ)`, and each neighbour's
    /// covariance takes a quarter of what is missing. So 2·10⁻⁶ takes 2 % for each 10 000 e⁻.
    pub fn brighter_fatter(self, per_electron: f64) -> Self {
        Self { brighter_fatter: per_electron, ..self }
    }

    /// The most electrons that an active pixel holds. The rest are lost, and do not bloom.
    pub fn full_well(self, electrons: f64) -> Self {
        Self { full_well: Some(electrons), ..self }
    }

    /// The highest reading of every amplifier, in ADU. A pixel above it reads as this.
    pub fn converter_top(self, adu: f64) -> Self {
        Self { converter_top: Some(adu), ..self }
    }

    /// How many rows, from the first, hold the active area's charge. All do unless this is given.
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

    /// The dark charge that an estimator should find, in e⁻/pixel. No [light](Self::light) is in it.
    pub fn true_dark_current(&self) -> f64 {
        self.dark_current
    }
}
