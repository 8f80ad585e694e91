//! Σ under the paper's example of correlated noise.

use std::f64::consts::TAU;

use ndarray::Array2;

#[cfg(doc)]
use crate::error::Error;
use crate::error::{Result, not_negative};
use crate::geometry::{Pairs, Sensor};
use crate::model::PixelModel;

impl PixelModel {
    /// [`sigma`](Self::sigma), in e⁻⁴, when all amplifiers also pick up one sinusoid of random
    /// phase: `amplitude` is in e⁻, and `frequency` in cycles per pixel.
    ///
    /// It is the scatter of one packet's products. A sinusoid also ties each packet to its
    /// neighbours, so this Σ over a count of pixels is not the error of a frame.
    ///
    /// # Errors
    /// [`Error::Setting`] for a value that is negative or not finite; [`Error::Shape`] if the model
    /// has another number of amplifiers.
    pub fn sigma_with_sinusoid(
        &self,
        sensor: &Sensor,
        amplitude: f64,
        frequency: f64,
    ) -> Result<Array2<f64>> {
        let power = not_negative("amplitude", amplitude)?.powi(2) / 2.0;
        let per_pixel = TAU * not_negative("frequency", frequency)?;
        let stages = sensor.amplifiers_in_use();
        let phase: Vec<_> =
            stages.iter().map(|stage| per_pixel * stage.transfers() as f64).collect();
        self.check_stages(stages.len())?;
        let wave = |a: usize, b: usize| power * libm::cos(phase[a] - phase[b]);
        let mixed = |a, b, c, d| self.k(a, b) * wave(c, d) + wave(a, b) * self.k(c, d);
        let pairs: Vec<_> = Pairs::indices(stages.len()).collect();
        Ok(Array2::from_shape_fn((pairs.len(), pairs.len()), |(u, v)| {
            let ((i, j), (k, l)) = (pairs[u], pairs[v]);
            // The product of two readings of the wave swings at twice its frequency.
            let swing = power.powi(2) / 2.0 * libm::cos(phase[i] + phase[j] - phase[k] - phase[l]);
            self.s((i, j), (k, l)) + mixed(i, k, j, l) + mixed(i, l, j, k) + swing
        }))
    }
}
