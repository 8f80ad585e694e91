//! A night at the bench, drawn from a seed: one sensor's biases, darks and flats, with the truth.

use std::ops::Range;

use masccd_cov::geometry::Amplifier;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Frame, Sensor};
use ndarray::{Array2, Array3, Axis};
use rand::RngExt;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_xoshiro::Xoshiro256PlusPlus;

/// Every amplifier's offset, in e⁻.
pub const OFFSET: f64 = 200.0;

#[derive(Clone)]
pub struct Exposure {
    pub hours: f64,
    /// The lamp's mean, in e⁻.
    pub light: f64,
    /// Further light that is this exposure's own, in e⁻.
    pub scene: Option<Array2<f64>>,
    /// Its gains over the night's.
    pub gain_factor: f64,
    /// More than one readout make a master frame.
    pub mean_of: usize,
    /// Its rows, if the readout was told to stop early.
    pub rows: Option<usize>,
}

impl Exposure {
    pub fn dark(hours: f64) -> Self {
        Self { hours, light: 0.0, scene: None, gain_factor: 1.0, mean_of: 1, rows: None }
    }

    pub fn flat(light: f64) -> Self {
        Self { light, ..Self::dark(0.0) }
    }
}

/// Lists are in file order, maps are of the active area, and charges are in e⁻.
pub struct Night {
    pub rng: Xoshiro256PlusPlus,
    /// What all exposures share. It holds the true sensor and spurious charge.
    pub readout: Simulation,
    pub rows: usize,
    pub active_rows: usize,
    /// The last stage's columns of overscan.
    pub overscan: usize,
    pub read_noise: Vec<f64>,
    pub full_well: f64,
    /// Whether the converter's top lies below it.
    pub has_a_top: bool,
    pub serial_cti: f64,
    /// For each gap between two stages.
    pub losses: Vec<f64>,
    /// What every readout holds, however short its exposure.
    pub parallel_charge: Array2<f64>,
    pub dark_per_hour: Array2<f64>,
    /// Each pixel's share of the lamp's mean.
    pub response: Array2<f64>,
    /// The particles that cross a bias. A dark has as many more for each tenth of an hour.
    pub tracks: usize,
    /// The index of an image that sees no charge.
    pub dead: Option<usize>,
    pub exposures: Vec<Exposure>,
}

pub fn log_uniform(rng: &mut Xoshiro256PlusPlus, range: Range<f64>) -> f64 {
    rng.random_range(range.start.ln()..range.end.ln()).exp()
}

fn draw_sensor(rng: &mut Xoshiro256PlusPlus) -> Sensor {
    let amplifiers = *[4, 4, 4, 5, 6, 6, 8, 8, 12, 16].choose(rng).unwrap();
    let mut stages = Vec::from_iter(1..=amplifiers);
    stages.shuffle(rng);
    let gain = log_uniform(rng, 1.5..90.0);
    let sensor = Sensor::builder(amplifiers)
        .spacing(rng.random_range(5..19))
        .prescan(rng.random_range(3..35))
        .active_columns(rng.random_range(100..220))
        .gains((0..amplifiers).map(|_| gain * rng.random_range(0.9..1.1)))
        .stages(stages);
    sensor.build().unwrap()
}

impl Night {
    /// Three biases, two pairs of darks and two pairs of flats, with nothing amiss.
    pub fn sound(mut rng: Xoshiro256PlusPlus) -> Self {
        let sensor = draw_sensor(&mut rng);
        let (rows, overscan) = (rng.random_range(80..150), rng.random_range(60..130));
        let columns = sensor.amplifiers().last().unwrap().transfers() + overscan;
        let shape = (rows, sensor.active_columns());
        let noise = log_uniform(&mut rng, 1.2..4.5);
        let full_well = log_uniform(&mut rng, 25e3..90e3);
        let darks = [0.0, 0.0, 0.0, 0.25, 0.25, 1.0, 1.0].map(Exposure::dark);
        let flats = [0.02, 0.02, 0.3, 0.3].map(|share| Exposure::flat(share * full_well));
        Self {
            readout: Simulation::new(&sensor, rows, columns)
                .spurious_charge(log_uniform(&mut rng, 5e-4..6e-3)),
            serial_cti: log_uniform(&mut rng, 1e-6..8e-6),
            losses: vec![log_uniform(&mut rng, 2e-5..2e-4); sensor.amplifiers().len() - 1],
            has_a_top: false,
            rows,
            active_rows: rows,
            overscan,
            read_noise: Vec::from_iter(
                sensor.amplifiers().iter().map(|_| noise * rng.random_range(0.85..1.15)),
            ),
            full_well,
            parallel_charge: Array2::from_elem(shape, log_uniform(&mut rng, 0.02..0.3)),
            dark_per_hour: Array2::from_elem(shape, log_uniform(&mut rng, 1.0..5.0)),
            response: Array2::from_shape_simple_fn(shape, || rng.random_range(0.98..1.02)),
            tracks: 0,
            dead: None,
            exposures: darks.into_iter().chain(flats).collect(),
            rng,
        }
    }

    pub fn sensor(&self) -> &Sensor {
        self.readout.sensor()
    }

    /// What each image has of something that its amplifier knows.
    pub fn by_image<T>(&self, of: impl Fn(&Amplifier) -> T) -> Vec<T> {
        let mut amplifiers = self.sensor().amplifiers().to_vec();
        amplifiers.sort_by_key(|amplifier| amplifier.image());
        amplifiers.iter().map(of).collect()
    }

    pub fn gains(&self) -> Vec<f64> {
        self.by_image(|amplifier| amplifier.gain())
    }

    pub fn change_readout(&mut self, change: impl FnOnce(Simulation) -> Simulation) {
        self.readout = change(self.readout.clone());
    }

    /// Whole numbers of ADU, or floats for a master frame.
    pub fn frames(&mut self) -> Vec<Box<dyn Frame>> {
        self.exposures.clone().iter().map(|exposure| self.frame(exposure)).collect()
    }

    fn frame(&mut self, exposure: &Exposure) -> Box<dyn Frame> {
        let first = self.read(exposure);
        if exposure.mean_of == 1 {
            return Box::new(first);
        }
        let sum = (1..exposure.mean_of).fold(first, |sum, _| sum + self.read(exposure));
        Box::new(sum.mapv(|adu| (f64::from(adu) / exposure.mean_of as f64) as f32))
    }

    fn read(&mut self, exposure: &Exposure) -> Array3<i32> {
        let gains = self.gains();
        let own_gains = gains.iter().map(|gain| gain * exposure.gain_factor);
        let empty = (self.readout.clone())
            .with_sensor(&self.sensor().to_builder().gains(own_gains).build().unwrap())
            .rows(exposure.rows.unwrap_or(self.rows))
            .active_rows(self.active_rows)
            .full_well(self.full_well)
            .serial_cti(self.serial_cti)
            .transfer_losses(self.losses.clone())
            .read_noises(self.read_noise.clone())
            .offsets(gains.iter().map(|gain| OFFSET * gain));
        let mut light = &self.parallel_charge + exposure.hours * &self.dark_per_hour;
        light.scaled_add(exposure.light, &self.response);
        exposure.scene.iter().for_each(|scene| light += scene);
        let lit = empty.clone().light(light).counted_charge(self.particles(exposure));

        let seed = self.rng.random();
        let mut pixels = lit.frame(seed).unwrap().to_array().unwrap();
        if let Some(image) = self.dead {
            let noise = empty.spurious_charge(0.0).frame(seed).unwrap().to_array().unwrap();
            pixels.index_axis_mut(Axis(0), image).assign(&noise.index_axis(Axis(0), image));
        }
        pixels
    }

    /// Straight tracks, each of 3000 electrons that diffuse over a pixel or two.
    fn particles(&mut self, exposure: &Exposure) -> Array2<u32> {
        let mut electrons = Array2::zeros(self.response.dim());
        let (rng, (rows, columns)) = (&mut self.rng, self.response.dim());
        for _ in 0..self.tracks * (1 + (10.0 * exposure.hours) as usize) {
            let start = [rows, columns].map(|size| rng.random_range(0.0..size as f64));
            let reach = [(); 2].map(|()| rng.random_range(-12.0..12.0));
            for _ in 0..3000 {
                let along: f64 = rng.random();
                let mut place = |axis: usize| {
                    (start[axis] + along * reach[axis] + rng.random_range(-0.8..0.8)).floor()
                };
                let (row, column) = (place(0), place(1));
                let pixel = electrons.get_mut([row as usize, column as usize]);
                pixel
                    .filter(|_| row >= 0.0 && column >= 0.0)
                    .into_iter()
                    .for_each(|pixel| *pixel += 1);
            }
        }
        electrons
    }
}
