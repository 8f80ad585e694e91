//! Fitting the modes to all amplifiers at once, where they share noise.
//!
//! Fitted lane by lane, over windows that differ, the modes take a different piece of the common
//! noise out of each lane, and mixing can then no longer cancel it. Generalised least squares,
//! `a = (QᵀK⁻¹Q)⁻¹·QᵀK⁻¹x`, leaves it whole.

use nalgebra::{DMatrix, DVector};

use super::mixing::Mixing;
use super::modes::Basis;
use crate::covariance::Layout;
use crate::simd::{add_scaled, dot, vectorized};

pub(super) struct Refit<'a> {
    layout: &'a Layout,
    /// Every mode of every lane, in order.
    modes: Vec<(usize, &'a [f32])>,
    /// `(QᵀK⁻¹Q)⁻¹`.
    inverse: DMatrix<f32>,
}

impl<'a> Refit<'a> {
    pub fn new(
        layout: &'a Layout,
        basis: &'a Basis,
        mixing: &Mixing,
        live: &[f32],
    ) -> Option<Self> {
        let modes: Vec<_> = basis.modes().collect();
        let mut refit = Self { layout, inverse: DMatrix::zeros(0, 0), modes };
        let count = refit.modes.len();
        let (mut gram, mut mixed) = (DMatrix::zeros(count, count), vec![0.0; layout.length]);
        for (index, &(lane, vector)) in refit.modes.iter().enumerate() {
            mixing.apply(layout, &layout.row_with(lane, vector), live, &mut mixed);
            gram.set_column(index, &refit.overlaps(mixing, &mixed).cast::<f64>());
        }
        gram.set_diagonal(&(gram.diagonal() * (1.0 + 1e-5)));
        refit.inverse = gram.cholesky()?.inverse().cast();
        Some(refit)
    }

    /// `QᵀK⁻¹x`, from the mixed row.
    fn overlaps(&self, mixing: &Mixing, mixed: &[f32]) -> DVector<f32> {
        let mut overlaps = DVector::zeros(self.modes.len());

        for (overlap, &(lane, vector)) in overlaps.iter_mut().zip(&self.modes) {
            *overlap =
                dot(&mixed[self.layout.lanes[lane].padded()], vector) / mixing.variances[lane];
        }

        overlaps
    }

    fn add_modes(&self, amplitudes: &[f32], factor: f32, row: &mut [f32]) {
        for (&amplitude, &(lane, vector)) in amplitudes.iter().zip(&self.modes) {
            add_scaled(&mut row[self.layout.lanes[lane].padded()], factor * amplitude, vector);
        }
    }

    /// Takes the modes out of a working row that is 0 where it is not valid.
    pub fn project(&self, mixing: &Mixing, row: &mut [f32], valid: &[f32], scratch: &mut [f32]) {
        mixing.apply(self.layout, row, valid, scratch);
        self.add_modes((&self.inverse * self.overlaps(mixing, scratch)).as_slice(), -1.0, row);
        vectorized(
            #[inline(always)]
            || row.iter_mut().zip(valid).for_each(|(pixel, valid)| *pixel *= valid),
        );
    }

    /// The covariance, under the noise K, of every pixel with the amplitude of one mode.
    pub fn noise_of(&self, mode: usize) -> Vec<f32> {
        let mut row = vec![0.0; self.layout.length];
        self.add_modes(self.inverse.column(mode).as_slice(), 1.0, &mut row);
        row
    }

    /// The working row whose dot product with the pixels is that amplitude.
    pub fn dual_of(&self, mode: usize, mixing: &Mixing, live: &[f32]) -> Vec<f32> {
        let mut dual = vec![0.0; self.layout.length];
        mixing.apply(self.layout, &self.noise_of(mode), live, &mut dual);
        for (lane, &variance) in
            self.layout.lanes.iter().zip(&mixing.variances).filter(|(_, variance)| **variance > 0.0)
        {
            dual[lane.padded()].iter_mut().for_each(|value| *value /= variance);
        }
        dual
    }
}
