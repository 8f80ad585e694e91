//! The shapes that are fitted to each row of each amplifier and taken out of it.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use crate::covariance::{Lane, Layout};
use crate::simd::{add_scaled, dot, project};

const HIGHEST_DEGREE: usize = 7;
const HIGHEST_ORDER: usize = 3;
const MOST_MODES: usize = 48;

/// Power that stands out of a spectrum.
#[derive(Debug, Clone, Copy)]
pub(super) struct Peak {
    /// In cycles per pixel.
    pub frequency: f64,
    /// Its height over its surroundings.
    pub excess: f64,
}

/// A sinusoid of any phase, whose envelope is a polynomial of this order.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Wave {
    pub frequency: f64,
    order: usize,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Modes {
    degree: usize,
    pub waves: Vec<Wave>,
}

impl Default for Modes {
    /// Each row's offset and slope.
    fn default() -> Self {
        Self { degree: 1, waves: Vec::new() }
    }
}

impl Modes {
    fn count(&self) -> usize {
        self.degree + 1 + self.waves.iter().map(|wave| 2 * (wave.order + 1)).sum::<usize>()
    }

    /// Takes in a peak, unless rows of this width cannot afford more modes.
    ///
    /// Power beside a known line means that it wanders, and an envelope follows that.
    pub fn admit(&mut self, Peak { frequency, excess }: Peak, width: f64) -> bool {
        if self.count() + 2 > (width as usize / 3).clamp(6, MOST_MODES) {
            return false;
        }
        let beside = |wave: &&mut Wave| {
            wave.order < HIGHEST_ORDER
                && (wave.frequency - frequency).abs() * width < 1.5 + wave.order as f64 / 2.0
        };
        if self.degree < HIGHEST_DEGREE && frequency * width < 2.0 + self.degree as f64 / 2.0 {
            self.degree += 2;
        } else if let Some(wave) = self.waves.iter_mut().find(beside) {
            wave.order += 1;
        } else {
            // A slight error of frequency leaves a thousandth of a plain sinusoid, and lines that
            // lie close together pull each other's peaks aside.
            let mut order = usize::from(excess > 30.0);
            for wave in self
                .waves
                .iter_mut()
                .filter(|wave| (wave.frequency - frequency).abs() * width < 4.0)
            {
                (wave.order, order) = (wave.order.max(1), 1);
            }
            self.waves.push(Wave { frequency, order });
        }
        true
    }

    /// The covariance that removing the lines takes from white noise of unit variance, at a lag,
    /// times the width of the window.
    pub fn taken_at(&self, lag: f64) -> f64 {
        self.waves
            .iter()
            .map(|wave| 2.0 * (wave.order + 1) as f64 * (TAU * wave.frequency * lag).cos())
            .sum()
    }

    /// Every mode over a window, with 0 in the columns that are not live.
    fn shapes(&self, live: &[f32]) -> Vec<Vec<f64>> {
        let place = |column: usize| (2 * column + 1) as f64 / live.len() as f64 - 1.0;
        let times_powers = |carrier: Vec<f64>, highest: usize| {
            let next = |shape: &Vec<f64>| {
                Some(shape.iter().enumerate().map(|(n, value)| value * place(n)).collect())
            };
            std::iter::successors(Some(carrier), next).take(highest + 1)
        };
        let live = || live.iter().map(|&live| f64::from(live));
        let mut shapes: Vec<_> = times_powers(live().collect(), self.degree).collect();
        for wave in &self.waves {
            let (sin, cos) = (TAU * wave.frequency).sin_cos();
            let turn = |&(s, c): &(f64, f64)| Some((s * cos + c * sin, c * cos - s * sin));
            let phases = std::iter::successors(Some((0.0, 1.0)), turn);
            let (sines, cosines) =
                phases.zip(live()).map(|((s, c), live)| (s * live, c * live)).unzip();
            shapes.extend(times_powers(cosines, wave.order).chain(times_powers(sines, wave.order)));
        }
        shapes
    }
}

/// The modes, orthonormal over each lane's live columns.
#[derive(Debug, Clone)]
pub(super) struct Basis {
    /// For each lane, its vectors, as long as its padded slots.
    pub lanes: Vec<Vec<Vec<f32>>>,
    /// For each lane, the columns that are not live.
    pub dead: Vec<usize>,
}

impl Basis {
    /// `live` is a working row of 1 and 0.
    pub fn new(modes: &Modes, layout: &Layout, live: &[f32]) -> Self {
        let vectors = |lane: &Lane| {
            let padded = |vector: Vec<f64>| {
                let mut vector: Vec<_> = vector.into_iter().map(|value| value as f32).collect();
                vector.resize(lane.padded().len(), 0.0);
                vector
            };
            orthonormal(modes.shapes(&live[lane.slots.clone()])).into_iter().map(padded).collect()
        };
        let dead =
            |lane: &Lane| live[lane.slots.clone()].iter().filter(|&&live| live == 0.0).count();
        Self {
            lanes: layout.lanes.iter().map(vectors).collect(),
            dead: layout.lanes.iter().map(dead).collect(),
        }
    }

    /// Every vector, with its lane.
    pub fn modes(&self) -> impl Iterator<Item = (usize, &[f32])> {
        let of_lane = self.lanes.iter().enumerate();
        of_lane.flat_map(|(lane, vectors)| vectors.iter().map(move |vector| (lane, &vector[..])))
    }

    /// Takes the modes out of a lane's padded pixels, which are NaN in its dead columns alone.
    pub fn project(&self, lane: usize, pixels: &mut [f32]) {
        project(pixels, &self.lanes[lane]);
    }

    /// The same by least squares, for pixels with further holes. It fails if too few are left.
    pub fn project_around_holes(&self, lane: usize, pixels: &mut [f32], valid: usize) -> bool {
        let vectors = &self.lanes[lane];
        if valid < 2 * vectors.len() + 2 {
            return false;
        }
        // The ridge holds a mode that lies almost wholly in the holes.
        let mut gram = DMatrix::identity(vectors.len(), vectors.len()) * (1.0 + 1e-5);
        let mut at_hole = DVector::zeros(vectors.len());
        for hole in (0..pixels.len()).filter(|&column| pixels[column].is_nan()) {
            at_hole
                .iter_mut()
                .zip(vectors)
                .for_each(|(value, vector)| *value = f64::from(vector[hole]));
            gram.syger(-1.0, &at_hole, &at_hole, 1.0);
        }
        let Some(factor) = gram.cholesky() else { return false };
        let mut amplitudes = at_hole;
        for (amplitude, vector) in amplitudes.iter_mut().zip(vectors) {
            *amplitude = f64::from(dot(pixels, vector));
        }
        factor.solve_mut(&mut amplitudes);
        for (&amplitude, vector) in amplitudes.iter().zip(vectors) {
            add_scaled(pixels, -amplitude as f32, vector);
        }
        true
    }
}

/// Gram–Schmidt. A shape that the earlier ones already hold is dropped.
fn orthonormal(shapes: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis: Vec<DVector<f64>> = Vec::new();
    for mut shape in shapes.into_iter().map(DVector::from_vec) {
        for vector in &basis {
            shape.axpy(-shape.dot(vector), vector, 1.0);
        }
        basis.extend(shape.try_normalize(1e-5));
    }
    basis.into_iter().map(|vector| vector.data.into()).collect()
}
