//! Random sensors and readouts for the properties.

use std::ops::Range;

use masccd_cov::model::PixelModel;
use masccd_cov::simulate::{Noise, SimulatedFrame, Simulation};
use masccd_cov::{Correction, Estimator, Sensor, Weighting};
use ndarray::Array3;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::sampling::seed;

/// The paper's two estimators.
pub const CORRECTIONS: [Correction; 2] = [Correction::None, Correction::NoisePhase];
pub const WEIGHTINGS: [Weighting; 2] = [Weighting::Simple, Weighting::Optimal];

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(seed(0)),
        failure_persistence: None,
        max_shrink_iters: 0,
        ..ProptestConfig::default()
    }
}

/// A sensor of 100 active columns whose last stage has an overscan of this width: quick to simulate.
pub fn small(stages: usize, rows: usize, overscan: usize) -> Simulation {
    let sensor = Sensor::builder(stages).spacing(3).prescan(7).active_columns(100).gain(50.0);
    Simulation::new(&sensor.build().unwrap(), rows, 107 + 3 * (stages - 1) + overscan)
}

/// The laboratory's spacing on 100 active columns; the last stage has an overscan of 120.
pub fn compact(stages: usize, rows: usize) -> Simulation {
    let sensor = Sensor::builder(stages).spacing(15).active_columns(100).gain(50.0);
    Simulation::new(&sensor.build().unwrap(), rows, 220 + 15 * (stages - 1))
}

pub const BASIC_NOISE: &str = "sine delayed common drift transient hits";

/// Every kind of noise but those that put charge in every row.
pub fn chargeless_kinds() -> impl Iterator<Item = Noise> {
    Noise::kinds().filter(|noise| !["tail", "glow"].contains(&noise.kind()))
}

/// Adds noises that are written with spaces between them.
pub fn with_noise(simulation: Simulation, noises: &str) -> Simulation {
    noises
        .split_whitespace()
        .map(|noise| noise.parse().unwrap())
        .fold(simulation, Simulation::noise)
}

/// A readout, and the part of it that is to be used.
#[derive(Debug, Clone)]
pub struct Case {
    pub sensor: Sensor,
    /// By image.
    pub read_noise: Vec<f64>,
    pub charge: f64,
    pub rows: usize,
    pub columns: usize,
    pub row_cut: Range<usize>,
    pub column_cut: Range<usize>,
    /// As [`with_noise`] takes it.
    pub noise: &'static str,
    pub seed: u64,
}

impl Case {
    pub fn simulation(&self) -> Simulation {
        with_noise(Simulation::new(&self.sensor, self.rows, self.columns), self.noise)
            .read_noises(self.read_noise.clone())
            .spurious_charge(self.charge)
            .dark_current(3.0)
    }

    pub fn frame(&self, number: u64) -> SimulatedFrame {
        self.simulation().frame(self.seed.wrapping_add(number)).unwrap()
    }

    pub fn pixels(&self) -> Array3<f64> {
        self.frame(0).to_array().unwrap()
    }

    pub fn estimator(&self, correction: Correction) -> Estimator {
        Estimator::new(&self.sensor)
            .rows(self.row_cut.clone())
            .columns(self.column_cut.clone())
            .correction(correction)
    }

    pub fn model(&self) -> PixelModel {
        PixelModel::new(&self.sensor, &self.read_noise, self.charge).unwrap()
    }

    /// The same with room on the right for every pair's noise phase.
    pub fn widened(self) -> Self {
        let more = self.sensor.amplifiers().len() * self.sensor.spacing();
        let column_cut = self.column_cut.start..self.column_cut.end + more;
        Self { columns: self.columns + more, column_cut, ..self }
    }
}

/// Any gains and cabling, and at times an image or two left out.
pub fn sensors(amplifiers: Range<usize>) -> impl Strategy<Value = Sensor> {
    amplifiers.prop_flat_map(|count| {
        let stages = Just((1..=count).collect::<Vec<_>>()).prop_shuffle();
        let excluded = vec(1..=count, 0..=(count - 2).min(2));
        (1..8usize, 0..30usize, 20..200usize, vec(0.5..200.0, count), stages, excluded).prop_map(
            move |(spacing, prescan, active, gains, stages, excluded)| {
                let geometry =
                    Sensor::builder(count).spacing(spacing).prescan(prescan).active_columns(active);
                geometry.gains(gains).stages(stages).exclude(excluded).build().unwrap()
            },
        )
    })
}

/// 0, or 10⁻⁵ to 10⁻² e⁻/pixel/transfer.
pub fn charges() -> impl Strategy<Value = f64> {
    prop_oneof![1 => Just(0.0), 4 => (-5.0..-2.0).prop_map(|x| 10f64.powf(x)), 1 => Just(1e-2)]
}

/// Half are cut, often on the left, so that the windows do not nest. The closest pair always has a
/// noise-phase window; the distant ones may not.
pub fn cases(amplifiers: Range<usize>, rows: Range<usize>) -> impl Strategy<Value = Case> {
    let cuts = prop_oneof![Just([0; 4]), [0..20usize, 0..20usize, 0..25usize, 0..10usize]];
    (sensors(amplifiers), vec(0.7..5.0, 64), charges(), rows, 12..60usize, cuts, any::<u64>())
        .prop_map(|(sensor, mut read_noise, charge, rows, width, cuts, seed)| {
            let [top, bottom, left, right] = cuts;
            let amplifiers = sensor.amplifiers();
            read_noise.truncate(amplifiers.len());
            let start = if left == 0 { 0 } else { amplifiers[0].transfers() + left };
            let last = amplifiers[amplifiers.len() - 1].transfers();
            let end = last.max(start) + 3 * sensor.spacing() + width;
            Case {
                read_noise,
                charge,
                rows: top + rows + bottom,
                columns: end + right,
                row_cut: top..top + rows,
                column_cut: start..end,
                noise: "",
                seed,
                sensor,
            }
        })
}

/// Cases that every correction can measure, since no amplifier is wild. Each has one of these noises.
pub fn cases_with(
    noises: &'static [&'static str],
    amplifiers: Range<usize>,
    rows: Range<usize>,
) -> impl Strategy<Value = Case> {
    (cases(amplifiers, rows), prop::sample::select(noises)).prop_map(|(case, noise)| {
        let read_noise = case.read_noise.iter().map(|noise| noise.max(1.5)).collect();
        Case { read_noise, noise, ..case }
    })
}
