//! Subtracting the common mode: noise that the amplifiers pick up at the same instant.
//!
//! From each channel is subtracted what the others show at that instant, by the
//! [couplings](super::couplings) that the block itself gives. Charge survives because the other
//! amplifiers then hold other packets. The step adds a little of their read noise to each channel,
//! and takes several times as long as the others, so it is skipped where no common mode shows.
//!
//! The baseline needs a second fit here. Fitted channel by channel, over windows that differ, its
//! modes have taken a different piece of the common mode out of each channel, and those pieces no
//! longer cancel. A generalised least-squares fit to all channels at once leaves the common mode
//! whole. Its amplitudes are `(UᵀK⁻¹U)⁻¹·UᵀK⁻¹x`, where x is a row, the columns of U are the modes,
//! and K is the channels' covariance at one instant.

use nalgebra::{DMatrix, DVector};
use ndarray::Array2;

use super::couplings::Couplings;
use super::mask::Masks;
use super::modes::Basis;
use super::same_instant::sample_rows;
use crate::block::{Block, Layout};
use crate::simd::{Buffer, add_scaled, dot, vectorized};

#[derive(Debug)]
pub(crate) struct CommonMode<'a> {
    layout: &'a Layout,
    pub couplings: Couplings,
    /// U, the baseline's modes.
    basis: Basis,
    /// `(UᵀK⁻¹U)⁻¹`.
    inverse: DMatrix<f32>,
}

impl<'a> CommonMode<'a> {
    /// Fits it to the `alive` channels, if they have enough pixels. `taken` is what the baseline
    /// has taken from their covariances.
    pub(super) fn fit(
        block: &Block<'a>,
        (masks, basis): (&Masks<'_>, &Basis),
        alive: &[usize],
        taken: &Array2<f64>,
    ) -> Option<Self> {
        let (layout, rows) = (block.layout, block.live_rows().len());
        let (mut sample, mut valid) = (Vec::new(), Vec::new());
        masks.for_rows(block, sample_rows(block), |values, mask| {
            sample.push(values.to_vec());
            valid.push(mask.valid.clone());
        });
        let fit = |sample: &[Vec<f32>]| {
            Self::new(
                layout,
                Couplings::fit((layout, &basis.live), sample, rows, alive, taken)?,
                basis,
            )
        };
        let first = fit(&sample)?;
        if basis.line_share() == 0.0 {
            return Some(first);
        }
        // The pieces that the lines took have passed for the channels' own noise in that fit.
        let mut scratch = vec![0.0; layout.length];
        for (values, valid) in sample.iter_mut().zip(&valid) {
            first.refit_baseline(values, valid, &mut scratch);
        }
        fit(&sample)
    }

    fn new(layout: &'a Layout, couplings: Couplings, basis: &Basis) -> Option<Self> {
        let (count, mut scratch) = (basis.modes().count(), vec![0.0; layout.length]);
        let mut this =
            Self { layout, couplings, basis: basis.clone(), inverse: DMatrix::default() };
        let mut gram = DMatrix::zeros(count, count);
        for (index, (channel, vector)) in basis.modes().enumerate() {
            let mode = layout.row_with(channel, vector);
            gram.set_column(index, &this.overlaps(&mode, &basis.live, &mut scratch).cast::<f64>());
        }
        gram.set_diagonal(&(gram.diagonal() * (1.0 + 1e-5)));
        this.inverse = gram.cholesky()?.inverse().cast();
        Some(this)
    }

    /// Fits the baseline of a block anew, in place, and returns its rows less the common mode: those
    /// that have a valid pixel.
    pub(super) fn subtract_from_all(&self, block: &mut Block<'_>, masks: &Masks<'_>) -> Buffer {
        let (rows, length) = (block.live_rows(), self.layout.length);
        let (mut all, mut values) = (Buffer::zeros(rows.len() * length), Vec::new());
        for (row, out) in rows.into_iter().zip(all.chunks_exact_mut(length)) {
            let mut amplitudes = DVector::zeros(0);
            masks.for_rows(block, [row], |pixels, mask| {
                pixels.clone_into(&mut values);
                amplitudes = self.refit_baseline(&mut values, &mask.valid, out);
                self.couplings.decorrelate(&values, &mask.valid, out);
            });
            self.add_modes(amplitudes.as_slice(), -1.0, block.row_mut(row));
        }
        all
    }

    /// Fits the modes to all channels of a working row at once, subtracts them, and returns their
    /// amplitudes. The row is 0 where it is not valid.
    pub fn refit_baseline(
        &self,
        row: &mut [f32],
        valid: &[f32],
        scratch: &mut [f32],
    ) -> DVector<f32> {
        if self.inverse.is_empty() {
            return DVector::zeros(0);
        }
        let amplitudes = &self.inverse * self.overlaps(row, valid, scratch);
        self.add_modes(amplitudes.as_slice(), -1.0, row);
        vectorized(
            #[inline(always)]
            || row.iter_mut().zip(valid).for_each(|(pixel, valid)| *pixel *= valid),
        );
        amplitudes
    }

    /// The covariance, under the noise K, of every pixel with the fitted amplitude of one mode.
    pub fn covariance_with(&self, mode: usize) -> Vec<f32> {
        let mut row = vec![0.0; self.layout.length];
        self.add_modes(self.inverse.column(mode).as_slice(), 1.0, &mut row);
        row
    }

    /// The working row whose dot product with the pixels is the fitted amplitude of one mode.
    pub fn dual_of(&self, mode: usize) -> Vec<f32> {
        let mut dual = vec![0.0; self.layout.length];
        self.couplings.decorrelate(&self.covariance_with(mode), &self.basis.live, &mut dual);
        let channels = self.layout.channels.iter().zip(&self.couplings.variances);
        for (channel, &variance) in channels.filter(|&(_, &variance)| variance > 0.0) {
            dual[channel.padded()].iter_mut().for_each(|value| *value /= variance);
        }
        dual
    }

    /// `UᵀK⁻¹x`.
    fn overlaps(&self, row: &[f32], valid: &[f32], scratch: &mut [f32]) -> DVector<f32> {
        self.couplings.decorrelate(row, valid, scratch);
        let overlap = |(channel, vector): (usize, &[f32])| {
            let pixels = &scratch[self.layout.channels[channel].padded()];
            dot(pixels, vector) / self.couplings.variances[channel]
        };
        DVector::from_vec(self.basis.modes().map(overlap).collect())
    }

    fn add_modes(&self, amplitudes: &[f32], factor: f32, row: &mut [f32]) {
        for (&amplitude, (channel, vector)) in amplitudes.iter().zip(self.basis.modes()) {
            let pixels = &mut row[self.layout.channels[channel].padded()];
            add_scaled(pixels, factor * amplitude, vector);
        }
    }
}
