//! The paper's settings, and the frames that one figure simulates.

use std::f64::consts::TAU;
use std::sync::atomic::{AtomicU64, Ordering};

use indicatif::ProgressBar;
use masccd_cov::simulate::{SimulatedFrame, Simulation};
use masccd_cov::{Correction, Estimator, Result, Sensor, Weighting, model::PixelModel};
use rayon::prelude::*;
use serde::Serialize;

use crate::plot::scientific;
use crate::progress;

/// In e⁻.
pub const READ_NOISE: f64 = 4.0;
/// The paper's `sin(3n/2π + B)`, in e⁻ and in cycles per pixel.
pub const AMPLITUDE: f64 = 1.0;
pub const FREQUENCY: f64 = 3.0 / (TAU * TAU);

/// The conditions of one panel. They are the first columns of its table.
#[derive(Clone, Copy, Serialize)]
pub struct Case {
    pub true_spurious_charge: f64,
    pub sinusoid: bool,
}

impl Case {
    /// Those of the paper's lag scans and maps of Σ.
    pub const THREE: [Self; 3] = [Self::white(1e-3), Self::white(1e-4), Self::WITH_SINUSOID];
    pub const WITH_SINUSOID: Self = Self { sinusoid: true, ..Self::white(1e-4) };

    pub const fn white(true_spurious_charge: f64) -> Self {
        Self { true_spurious_charge, sinusoid: false }
    }

    pub fn title(self) -> String {
        let noise = if self.sinusoid { ", with the sinusoid" } else { "" };
        format!("SC = {}{noise}", scientific(self.true_spurious_charge))
    }

    pub fn model(self, sensor: &Sensor) -> Result<PixelModel> {
        PixelModel::new(sensor, &[READ_NOISE], self.true_spurious_charge)
    }
}

/// The paper's estimator, whatever the library's defaults are.
pub fn estimator(sensor: &Sensor) -> Estimator {
    Estimator::new(sensor).correction(Correction::None).weights(Weighting::Optimal)
}

/// Hands out frames that no other figure or seed shares, and shows the progress on a terminal.
pub struct Study {
    quick: bool,
    next_seed: AtomicU64,
    progress: ProgressBar,
}

impl Study {
    pub const COLUMNS: usize = 900;

    pub fn new(figure: u8, name: &str, seed: u32, quick: bool) -> Self {
        let progress = progress::bar("{msg} {wide_bar} {pos}/{len} frames, {eta} left")
            .with_message(format!("Figure {figure}, {name}"));
        let next_seed = AtomicU64::new(u64::from(seed) << 32 | u64::from(figure) << 24);
        Self { quick, next_seed, progress }
    }

    pub fn rows(&self) -> usize {
        if self.quick { 200 } else { 6000 }
    }

    /// How many frames to simulate where the paper has so many.
    pub fn frames(&self, paper: usize) -> usize {
        if self.quick { paper / 12 } else { paper }
    }

    /// Says how many frames the figure will take in all.
    pub fn expect(&self, frames: usize) {
        self.progress.set_length(frames as u64);
        self.progress.tick();
    }

    pub fn simulation(&self, sensor: &Sensor, case: Case) -> Result<Simulation> {
        let white = Simulation::new(sensor, self.rows(), Self::COLUMNS)
            .read_noise(READ_NOISE)
            .spurious_charge(case.true_spurious_charge);
        // The paper's vertical lines need one phase for the whole frame.
        let sinusoid = format!("sine:amplitude={AMPLITUDE},frequency={FREQUENCY},phase=frame");
        Ok(if case.sinusoid { white.noise(sinusoid.parse()?) } else { white })
    }

    /// Measures one new frame of the paper's sensor.
    pub fn one<T>(&self, case: Case, measure: impl Fn(&SimulatedFrame) -> Result<T>) -> Result<T> {
        self.measure(&self.simulation(&Sensor::paper(), case)?, self.seeds(1), &measure)
    }

    /// Measures so many new frames.
    pub fn many<T: Send>(
        &self,
        simulation: &Simulation,
        frames: usize,
        measure: impl Fn(&SimulatedFrame) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let first = self.seeds(frames);
        let measure = |frame| self.measure(simulation, first + frame as u64, &measure);
        (0..frames).into_par_iter().map(measure).collect()
    }

    /// The first of so many unused seeds.
    fn seeds(&self, count: usize) -> u64 {
        self.next_seed.fetch_add(count as u64, Ordering::Relaxed)
    }

    fn measure<T>(
        &self,
        simulation: &Simulation,
        seed: u64,
        measure: impl Fn(&SimulatedFrame) -> Result<T>,
    ) -> Result<T> {
        measure(&simulation.frame(seed)?).inspect(|_| self.progress.inc(1))
    }
}
