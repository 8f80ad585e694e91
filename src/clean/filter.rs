//! Subtracting the covariance at the neighbouring lags, as a filter on one factor of each product.
//!
//! It removes shared noise that is smooth along the row, whose covariance changes slowly with the
//! lag. Charge survives because it sits at one lag alone, and so has no share in the neighbours that
//! are subtracted. Their noise adds about 5 % to the error, so a block is filtered only if its
//! channels share noise, or its noise is not white.
//!
//! The filter gives `Σ_d w_d·(y[n] − y[n + d])` over the valid neighbours, so it removes a constant
//! exactly, at edges and holes too. No pixel has a neighbour across the break between two rows.

use std::f64::consts::TAU;

use super::thresholds::{FILTER_REACH_IN_SPACINGS, PARABOLA_REACH, PLAIN_MEAN_REACH};
use crate::block::{Channel, Layout};
use crate::simd::{Buffer, REACH, high_pass};

#[derive(Debug, Clone, Default)]
pub(crate) struct Filter {
    /// `w_d` for d = ±1, ±2, …; both sides add up to 1. With none, rows pass as they are.
    taps: Vec<f32>,
    /// The slots of a working row at which a channel's second side begins.
    breaks: Vec<usize>,
}

impl Filter {
    /// The filter must be shorter than the spacing. Two adjacent stages share their common mode at
    /// lag 0, one spacing from the charge, and a longer filter would subtract that from the charge.
    pub(super) fn for_spacing(spacing: usize) -> Self {
        let reach = ((FILTER_REACH_IN_SPACINGS * spacing as f64) as usize).min(REACH);
        let taps: Vec<f64> = if reach >= PARABOLA_REACH {
            // These give the value at 0 of the least-squares parabola through the neighbours, as in the
            // filter of Savitzky and Golay, but without the pixel itself.
            let moment = |power| (1..=reach).map(|d| (d as f64).powi(power)).sum::<f64>();
            (1..=reach).map(|d| moment(4) - moment(2) * (d * d) as f64).collect()
        } else {
            vec![1.0; reach.min(PLAIN_MEAN_REACH)]
        };
        let total = 2.0 * taps.iter().sum::<f64>();
        Self { taps: taps.iter().map(|tap| (tap / total) as f32).collect(), breaks: Vec::new() }
    }

    /// This filter for the working rows of a layout, which may have a break.
    pub(super) fn within(self, layout: &Layout) -> Self {
        let second_side = |one: &Channel| Some(one.slots.start + layout.sides(one).nth(1)?.start);
        Self { breaks: layout.channels.iter().filter_map(second_side).collect(), ..self }
    }

    /// Whether it changes a row at all.
    pub fn is_on(&self) -> bool {
        !self.taps.is_empty()
    }

    /// The farthest neighbour that it subtracts.
    pub fn reach(&self) -> usize {
        self.taps.len()
    }

    /// `w_d`: the share of the covariance at this distance that it subtracts.
    pub fn tap(&self, distance: usize) -> f64 {
        self.taps.get(distance.wrapping_sub(1)).map_or(0.0, |&tap| tap.into())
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
    pub fn own_weights(&self, valid: &[f32]) -> Buffer {
        let mut own = Buffer::zeros(valid.len());
        self.apply([valid, &own.clone(), valid], &mut own);
        if self.is_on() {
            own.iter_mut().for_each(|negated| *negated = 0.0 - *negated);
        }
        own
    }

    /// Filters a working row that is 0 where it is not valid. `own` is from [`Self::own_weights`].
    pub fn apply(&self, [values, own, valid]: [&[f32]; 3], out: &mut [f32]) {
        if self.taps.is_empty() {
            return out.copy_from_slice(values);
        }
        high_pass(&self.taps, [values, own, valid], out);
        // What was subtracted across a break is put back.
        for &first in &self.breaks {
            for (distance, tap) in (1..).zip(&self.taps) {
                for (before, after) in (first - distance..first).zip(first..) {
                    out[before] += tap * valid[before] * values[after];
                    out[after] += tap * valid[after] * values[before];
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn the_filter_stays_within_the_spacing_and_removes_what_is_smooth() {
        assert!(!Filter::for_spacing(1).is_on());
        for spacing in 2..40 {
            let filter = Filter::for_spacing(spacing);
            assert!((1..spacing).contains(&filter.reach()));
            assert_abs_diff_eq!(filter.gain(0.0), 0.0, epsilon = 1e-6);
            let of_parabola: f64 = (1..spacing).map(|d| filter.tap(d) * (d * d) as f64).sum();
            assert_eq!(of_parabola.abs() < 1e-4, spacing >= 12, "{spacing}");
        }
    }
}
