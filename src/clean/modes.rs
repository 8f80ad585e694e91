//! The modes: the shapes that are fitted to each row of each channel, and subtracted from it.

use std::f64::consts::TAU;
use std::ops::Range;

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use crate::block::{Channel, Layout};
use crate::simd::{Buffer, add_scaled, dot, project};

const HIGHEST_DEGREE: usize = 7;
const HIGHEST_ORDER: usize = 3;
const MOST_MODES: usize = 48;
const MOST_DECAYS: usize = 4;

/// A settling curve, so many pixels after the break. It ends where less than a millionth is left.
pub(super) fn decay(pixels: usize, length: f64) -> f64 {
    let lengths = pixels as f64 / length;
    if lengths < 14.0 { (-lengths).exp() } else { 0.0 }
}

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

/// A polynomial and some waves, for each side of a channel.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Modes {
    degree: usize,
    pub waves: Vec<Wave>,
    /// The lengths of the [settling](super::settling) curves after the break.
    decays: Vec<f64>,
}

impl Default for Modes {
    /// Each row's offset and slope.
    fn default() -> Self {
        Self { degree: 1, waves: Vec::new(), decays: Vec::new() }
    }
}

impl Modes {
    fn count(&self) -> usize {
        self.degree + 1 + self.waves.iter().map(|wave| 2 * (wave.order + 1)).sum::<usize>()
    }

    /// Whether the polynomial is an offset and a slope alone.
    pub fn is_straight(&self) -> bool {
        self.degree == 1
    }

    /// Adds modes for these peaks, as far as rows of this width can afford them. Tells whether it
    /// added any.
    pub fn admit(&mut self, peaks: &[Peak], width: f64) -> bool {
        peaks.iter().filter(|&&peak| self.admit_one(peak, width)).count() > 0
    }

    /// Adds a settling curve if there is room, and tells whether it did.
    pub fn admit_decay(&mut self, length: f64) -> bool {
        let is_new = self.decays.len() < MOST_DECAYS && !self.decays.contains(&length);
        self.decays.extend(is_new.then_some(length));
        is_new
    }

    /// A slow peak raises the degree of the polynomial. A peak beside a known line means that the
    /// line wanders, and raises the order of its envelope. Any other is a new line.
    fn admit_one(&mut self, Peak { frequency, excess }: Peak, width: f64) -> bool {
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
            // A slight error of frequency leaves a thousandth of a line's power. That matters for a
            // strong line, and for close lines, which shift each other's peaks: those get an envelope.
            let mut order = usize::from(excess > 30.0);
            let close = |wave: &&mut Wave| (wave.frequency - frequency).abs() * width < 4.0;
            for wave in self.waves.iter_mut().filter(close) {
                (wave.order, order) = (wave.order.max(1), 1);
            }
            self.waves.push(Wave { frequency, order });
        }
        true
    }

    /// About how much the lines take from each two channels' covariance at lag 0, if a packet holds
    /// this mean `charge`. Removing a line spreads a little of the charge over all lags, and at lag 0
    /// that would pass for a common mode.
    pub fn taken_at_lag_zero(&self, layout: &Layout, charge: f64) -> Array2<f64> {
        let width = |channel: usize| {
            let channel = &layout.channels[channel];
            layout.pixels(channel).max(1) as f64 / layout.sides(channel).count().max(1) as f64
        };
        Array2::from_shape_fn([layout.channels.len(); 2], |(a, b)| {
            let lag = (layout.delay(b) - layout.delay(a)) as f64;
            let of =
                |wave: &Wave| 2.0 * (wave.order + 1) as f64 * (TAU * wave.frequency * lag).cos();
            let taken: f64 = self.waves.iter().filter(|_| a != b).map(of).sum();
            charge * taken * 2.0 / (width(a) + width(b))
        })
    }

    /// Every mode over a side, with 0 in the columns that are not live. It may begin some pixels
    /// `after_break`.
    fn shapes(&self, live: &[f32], after_break: Option<usize>) -> Vec<Vec<f64>> {
        let place = |column: usize| (2 * column + 1) as f64 / live.len() as f64 - 1.0;
        let times_powers = |carrier: Vec<f64>, highest: usize| {
            let next = |shape: &Vec<f64>| {
                Some(shape.iter().enumerate().map(|(n, value)| value * place(n)).collect())
            };
            std::iter::successors(Some(carrier), next).take(highest + 1)
        };
        let live = || live.iter().map(|&live| f64::from(live));
        let mut shapes: Vec<_> = times_powers(live().collect(), self.degree).collect();
        for (first, &length) in after_break.into_iter().cycle().zip(&self.decays) {
            shapes.push(live().zip(first..).map(|(live, n)| live * decay(n, length)).collect());
        }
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

/// The modes, orthonormal over each channel's live columns.
#[derive(Debug, Clone, Default)]
pub(crate) struct Basis {
    /// For each channel, its vectors, as long as its padded slots.
    pub channels: Vec<Vec<Buffer>>,
    /// A working row that is 1 in the *live* columns: those that have a valid pixel in the block.
    pub live: Vec<f32>,
    /// For each channel, the number of columns that are not live.
    pub dead: Vec<usize>,
    /// For each channel, the modes that are an offset or a slope.
    straight: Vec<usize>,
}

impl Basis {
    pub(super) fn new(modes: Option<&Modes>, layout: &Layout, live: Vec<f32>) -> Self {
        let of = |channel: &Channel| {
            let live = &live[channel.slots.clone()];
            let of_side = |side: Range<usize>| {
                let first = channel.window.start + side.start;
                let after_break =
                    layout.row_break.as_ref().and_then(|gap| first.checked_sub(gap.end));
                let shapes = modes.map(|modes| modes.shapes(&live[side.clone()], after_break));
                orthonormal(shapes.unwrap_or_default()).into_iter().map(move |vector| {
                    let mut padded = Buffer::zeros(channel.padded().len());
                    padded[side.clone()].iter_mut().zip(vector).for_each(|(to, x)| *to = x as f32);
                    padded
                })
            };
            let dead = live.iter().filter(|&&live| live == 0.0).count();
            (layout.sides(channel).flat_map(of_side).collect(), dead)
        };
        let (channels, dead) = layout.channels.iter().map(of).unzip();
        let straight = |channel: &Channel| 2 * layout.sides(channel).count();
        Self { channels, live, dead, straight: layout.channels.iter().map(straight).collect() }
    }

    /// Every vector, with its channel.
    pub fn modes(&self) -> impl Iterator<Item = (usize, &[f32])> {
        let all = self.channels.iter().enumerate();
        all.flat_map(|(channel, vectors)| vectors.iter().map(move |vector| (channel, &vector[..])))
    }

    /// The share of white noise that the modes take, beyond each row's offset and slope.
    pub fn line_share(&self) -> f64 {
        let channels = self.channels.iter().zip(&self.straight);
        let modes: usize = channels.map(|(modes, &few)| modes.len().saturating_sub(few)).sum();
        modes as f64 / f64::from(self.live.iter().sum::<f32>().max(1.0))
    }

    /// Subtracts the modes from a working row that has no holes but the dead columns.
    pub fn project(&self, layout: &Layout, row: &mut [f32]) {
        for (channel, vectors) in layout.channels.iter().zip(&self.channels) {
            project(&mut row[channel.padded()], vectors);
        }
    }

    /// Fits one channel's modes to padded pixels with any holes, by least squares, and subtracts
    /// them. It returns `false` if too few pixels are valid.
    pub(super) fn project_around_holes(
        &self,
        channel: usize,
        pixels: &mut [f32],
        valid: usize,
    ) -> bool {
        let vectors = &self.channels[channel];
        if valid < 2 * vectors.len() + 2 {
            return false;
        }
        // The ridge keeps the fit solvable when a mode lies almost wholly in the holes.
        let mut gram = DMatrix::identity(vectors.len(), vectors.len()) * (1.0 + 1e-5);
        let mut at_hole = DVector::zeros(vectors.len());
        for hole in (0..pixels.len()).filter(|&column| pixels[column].is_nan()) {
            at_hole.iter_mut().zip(vectors).for_each(|(value, mode)| *value = mode[hole].into());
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
