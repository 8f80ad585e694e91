//! The [modes](super::modes) as orthonormal vectors on each channel's columns, and their fit to a row.

use nalgebra::{DMatrix, DVector};

use super::modes::Modes;
use super::thresholds::{LEAST_MODE_NORM, ROUNDING_RIDGE, VALID_PIXELS_PER_MODE};
use crate::block::{Channel, Layout};
use crate::simd::{Buffer, add_scaled, dot, project};

/// The modes, orthonormal over each channel's live columns.
#[derive(Debug, Clone, Default)]
pub(super) struct Basis {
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
    /// Without `modes` it has no vectors.
    pub fn new(modes: Option<&Modes>, layout: &Layout, live: Vec<f32>) -> Self {
        let mut this = Self { live, ..Self::default() };
        for channel in &layout.channels {
            let live = &this.live[channel.slots.clone()];
            let vectors = modes.map(|modes| vectors(modes, layout, channel, live));
            this.channels.push(vectors.unwrap_or_default());
            this.dead.push(live.iter().filter(|&&live| live == 0.0).count());
            this.straight.push(2 * layout.sides(channel).count());
        }
        this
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
    pub fn project_around_holes(&self, channel: usize, pixels: &mut [f32], valid: usize) -> bool {
        let vectors = &self.channels[channel];
        if valid < VALID_PIXELS_PER_MODE * (vectors.len() + 1) {
            return false;
        }
        // The Gram matrix is the identity, less what the holes would have added to it.
        // The ridge keeps the fit solvable when a mode lies almost wholly in the holes.
        let mut gram = DMatrix::identity(vectors.len(), vectors.len()) * (1.0 + ROUNDING_RIDGE);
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

/// The modes of each side of a channel, whose `live` columns are 1.
fn vectors(modes: &Modes, layout: &Layout, channel: &Channel, live: &[f32]) -> Vec<Buffer> {
    let mut vectors = Vec::new();
    for side in layout.sides(channel) {
        let first = channel.window.start + side.start;
        let after_break = layout.row_break.as_ref().and_then(|gap| first.checked_sub(gap.end));
        for vector in orthonormal(modes.shapes(&live[side.clone()], after_break)) {
            let mut padded = Buffer::zeros(channel.padded().len());
            padded[side.clone()].iter_mut().zip(vector).for_each(|(to, x)| *to = x as f32);
            vectors.push(padded);
        }
    }
    vectors
}

/// Gram–Schmidt. A shape that the earlier ones already hold is dropped.
fn orthonormal(shapes: Vec<Vec<f64>>) -> Vec<Vec<f64>> {
    let mut basis: Vec<DVector<f64>> = Vec::new();
    for mut shape in shapes.into_iter().map(DVector::from_vec) {
        for vector in &basis {
            shape.axpy(-shape.dot(vector), vector, 1.0);
        }
        basis.extend(shape.try_normalize(LEAST_MODE_NORM));
    }
    basis.into_iter().map(|vector| vector.data.into()).collect()
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;
    use crate::clean::by_hand;
    use crate::clean::modes::Peak;

    #[test]
    fn a_slope_and_a_line_of_any_phase_are_fitted_around_holes() {
        let layout = by_hand::layout(2, 64);
        let mut modes = Modes::default();
        modes.admit(&[Peak { frequency: 0.2, excess: 1.0 }], 64.0);
        let basis = Basis::new(Some(&modes), &layout, layout.ones.clone());
        assert_eq!(basis.line_share(), 4.0 / (64.0 + 56.0));

        let pixel = |n: u8| 3.0 + 0.1 * f32::from(n) + (TAU * 0.2 * f32::from(n) + 1.0).sin();
        let mut pixels = Buffer::from_iter((0..64).map(pixel));
        pixels[10..30].fill(f32::NAN);
        assert!(!basis.project_around_holes(0, &mut pixels, 9));
        assert!(basis.project_around_holes(0, &mut pixels, 44));
        assert_eq!(pixels.iter().filter(|pixel| pixel.abs() < 1e-3).count(), 44);
    }
}
