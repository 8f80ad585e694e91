//! Subtracting the covariance at the neighbouring lags, as a filter on one of the two rows.
//!
//! Charge sits at one lag, and smooth noise does not. The filter gives `Σ_d w_d·(y[n] − y[n + d])`
//! over the valid neighbours, which removes a constant exactly, at edges and holes too.

use std::f64::consts::TAU;

use crate::simd::{REACH, high_pass};

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// `w_d` for d = ±1, ±2, …; both sides add up to 1. With none, rows pass as they are.
    taps: Vec<f32>,
}

impl Filter {
    /// It stays well short of the spacing, where the nearest pairs would reach their own instant.
    pub fn for_spacing(spacing: usize) -> Self {
        let reach = (spacing * 3 / 4).min(REACH);
        // A long reach affords the weights of a parabola's fit, which leave the fourth derivative
        // of smooth noise where a plain mean leaves the second. Both cost about 5 % in error.
        let taps: Vec<f64> = if reach >= 9 {
            let moment = |power| (1..=reach).map(|d| (d as f64).powi(power)).sum::<f64>();
            (1..=reach).map(|d| moment(4) - moment(2) * (d * d) as f64).collect()
        } else {
            vec![1.0; reach.min(5)]
        };
        let total = 2.0 * taps.iter().sum::<f64>();
        Self { taps: taps.iter().map(|tap| (tap / total) as f32).collect() }
    }

    /// By how much it raises the variance of white noise.
    pub fn noise_gain(&self) -> f64 {
        1.0 + 2.0 * self.taps.iter().map(|&tap| f64::from(tap * tap)).sum::<f64>()
    }

    /// What it leaves of a line, at a frequency in cycles per pixel.
    pub(super) fn gain(&self, frequency: f64) -> f64 {
        let wave = |(d, &tap): (u8, &f32)| f64::from(tap) * (TAU * frequency * f64::from(d)).cos();
        1.0 - 2.0 * (1..).zip(&self.taps).map(wave).sum::<f64>()
    }

    /// The weight that each pixel of a working row has in its own output.
    pub(super) fn own_weights(&self, valid: &[f32]) -> Vec<f32> {
        if self.taps.is_empty() {
            return valid.to_vec();
        }
        let (zeros, mut own) = (vec![0.0; valid.len()], vec![0.0; valid.len()]);
        high_pass(&self.taps, [valid, &zeros, valid], &mut own);
        own.into_iter().map(|negated| 0.0 - negated).collect()
    }

    /// Filters a working row that is 0 where it is not valid.
    pub(super) fn apply(&self, values: &[f32], valid: &[f32], own: &[f32], out: &mut [f32]) {
        if self.taps.is_empty() {
            return out.copy_from_slice(values);
        }
        high_pass(&self.taps, [values, own, valid], out);
    }
}
