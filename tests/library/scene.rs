//! Simulated frames with a scene in their active area, which the simulator itself does not make.

use masccd_cov::ndarray::{Array3, Axis, s};
use masccd_cov::simulate::Simulation;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

/// What lies in the active pixels, on top of what is simulated.
#[derive(Debug, Clone, Copy, Default)]
pub struct Scene {
    /// The mean e⁻ in a pixel.
    pub light: f64,
    /// The rms of the pixels' response. It is the same in every frame, as the hot pixels are.
    pub response: f64,
    /// The share by which the light falls from the middle to the corners.
    pub uneven: f64,
    /// The share of the pixels that are hot, and their mean e⁻.
    pub hot: (f64, f64),
    /// The e⁻ in the first and the last active column.
    pub edges: f64,
    /// The mean number of pairs of electrons that are made together, in any packet of the row.
    pub pairs: f64,
}

impl Scene {
    pub fn lit(light: f64) -> Self {
        Self { light, ..Self::default() }
    }

    pub fn frame(&self, simulation: &Simulation, seed: u64) -> Array3<f32> {
        let mut pixels = simulation.frame(seed).unwrap().to_array::<f32>().unwrap();
        let (sensor, (_, rows, columns)) = (simulation.sensor(), pixels.dim());
        let (mut fixed, mut rng) = (Rng::seed_from_u64(0), Rng::seed_from_u64(!seed));
        let active = sensor.amplifiers()[0].active();
        for (row, column) in (0..rows).flat_map(|row| (0..columns).map(move |column| (row, column)))
        {
            let mut draw =
                |mean: f64| Poisson::new(mean).map_or(0.0, |poisson| rng.sample(poisson));
            let mut electrons = 2.0 * draw(self.pairs);
            if active.contains(&column) {
                let x = 2.0 * (column - active.start) as f64 / active.len() as f64 - 1.0;
                let y = 2.0 * row as f64 / rows as f64 - 1.0;
                let shape = (1.0 - self.uneven * x * x / 2.0) * (1.0 - self.uneven * y * y / 2.0);
                let response = 1.0 + self.response * fixed.sample::<f64, _>(StandardNormal);
                let hot = f64::from(fixed.random_bool(self.hot.0))
                    * self.hot.1
                    * fixed.sample::<f64, _>(Exp1);
                let edge =
                    f64::from(column == active.start || column + 1 == active.end) * self.edges;
                electrons += draw(self.light * shape * response + hot + edge);
            }
            for amplifier in sensor.amplifiers().iter().filter(|_| electrons > 0.0) {
                let place = [
                    amplifier.image().index(),
                    row,
                    column + amplifier.stage().index() * sensor.spacing(),
                ];
                pixels
                    .get_mut(place)
                    .into_iter()
                    .for_each(|pixel| *pixel += (electrons * amplifier.gain()) as f32);
            }
        }
        pixels
    }
}

/// Images count from 1.
pub fn mirror(pixels: &mut Array3<f32>, image: usize) {
    let mirrored = pixels.slice(s![image - 1, .., ..;-1]).to_owned();
    pixels.index_axis_mut(Axis(0), image - 1).assign(&mirrored);
}

pub fn invert(pixels: &mut Array3<f32>, image: usize) {
    pixels.index_axis_mut(Axis(0), image - 1).mapv_inplace(|pixel| 40_000.0 - pixel);
}

/// Leaves an image with this rms of noise alone, in ADU.
pub fn blind(pixels: &mut Array3<f32>, image: usize, noise: f32) {
    let mut rng = Rng::seed_from_u64(pixels[[image - 1, 0, 0]].to_bits().into());
    let mut own = pixels.index_axis_mut(Axis(0), image - 1);
    own.mapv_inplace(|_| 20_000.0 + noise * rng.sample::<f32, _>(StandardNormal));
}
