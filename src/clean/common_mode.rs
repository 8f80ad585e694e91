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

use nalgebra::DMatrix;

use super::basis::Basis;
use super::couplings::{Couplings, Setup};
use super::mask::Masks;
use super::same_instant::{FilteredProducts, sample_rows};
use super::thresholds::ROUNDING_RIDGE;
use crate::block::{Block, Layout};
use crate::simd::{Buffer, VECTOR, add_scaled, add_shapes, fetch, overlaps, vectorized};

#[derive(Debug)]
pub(super) struct CommonMode<'a> {
    layout: &'a Layout,
    pub couplings: Couplings,
    /// U, the baseline's modes.
    basis: Basis,
    /// The columns of a triangular L, with `LLᵀ = (UᵀK⁻¹U)⁻¹`.
    root: Vec<Buffer>,
}

impl<'a> CommonMode<'a> {
    /// Fits it to the channels that were `seen` at the same instant, if they have enough pixels.
    pub fn fit(
        block: &Block<'a>,
        masks: &Masks<'_>,
        basis: &Basis,
        seen: &FilteredProducts,
    ) -> Option<Self> {
        let (layout, rows) = (block.layout, block.live_rows().len());
        let setup =
            Setup { layout, live: &basis.live, alive: &seen.alive(), rows, taken: &seen.taken };
        let (mut sample, mut own_masks) = (Vec::new(), Vec::new());
        masks.for_rows(block, sample_rows(block), |values, mask| {
            sample.push(Buffer::from(values));
            own_masks.push((!mask.is_usual).then(|| mask.valid.clone()));
        });
        let fit = |sample: &[Buffer]| {
            let found =
                Couplings::fit(&setup, sample).and_then(|one| Self::new(layout, one, basis));
            if found.is_none() {
                let rows = block.frame_rows();
                log::debug!(
                    "rows {rows:?}: the common mode stays in, since its pixels cannot fit it"
                );
            }
            found
        };
        let first = fit(&sample)?;
        if basis.line_share() == 0.0 {
            return Some(first);
        }
        // The pieces that the lines took have passed for the channels' own noise in that fit.
        let mut scratch = Buffer::zeros(layout.length);
        for (values, own_mask) in sample.iter_mut().zip(&own_masks) {
            let valid = own_mask.as_ref().unwrap_or(&masks.usual.valid);
            first.refit_baseline(values, valid, &mut scratch);
        }
        fit(&sample)
    }

    fn new(layout: &'a Layout, couplings: Couplings, basis: &Basis) -> Option<Self> {
        let (count, mut scratch) = (basis.modes().count(), Buffer::zeros(layout.length));
        let mut this = Self { layout, couplings, basis: basis.clone(), root: Vec::new() };
        // This is `UᵀK⁻¹U`, column by column.
        let mut gram = DMatrix::zeros(count, count);
        for (mut column, (channel, vector)) in gram.column_iter_mut().zip(basis.modes()) {
            let overlaps =
                this.overlaps(&layout.row_with(channel, vector), &basis.live, &mut scratch);
            column.iter_mut().zip(&*overlaps).for_each(|(to, &overlap)| *to = f64::from(overlap));
        }
        gram.set_diagonal(&(gram.diagonal() * (1.0 + ROUNDING_RIDGE)));
        // The inverse of its Cholesky factor is Lᵀ.
        let inverse =
            gram.cholesky()?.l_dirty().solve_lower_triangular(&DMatrix::identity(count, count))?;
        let padded = |values: &[f64]| {
            let all = values.iter().map(|&value| value as f32).chain(std::iter::repeat(0.0));
            all.take(count.next_multiple_of(VECTOR)).collect()
        };
        this.root = inverse.transpose().as_slice().chunks(count.max(1)).map(padded).collect();
        Some(this)
    }

    /// Fits the baseline of a block anew, in place. The rows that have a valid pixel go to its
    /// [spare rows](Block::spare_rows), less the common mode.
    pub(super) fn subtract_from_all(&self, block: &mut Block<'_>, masks: &Masks<'_>) {
        let mut scratch = Buffer::zeros(self.layout.length);
        let (mut values, mut valid) = (Vec::new(), Vec::new());
        block.write_spare_rows(|block, row, out| {
            let mut subtract = |values: &mut [f32], valid: &[f32]| {
                self.refit_baseline(values, valid, &mut scratch);
                self.couplings.decorrelate(values, valid, &mut scratch);
                out.copy_from_slice(&scratch);
            };
            if block.is_whole(row) {
                // The stretches would wait for each piece of the row in turn.
                fetch(block.row(row));
                return subtract(block.row_mut(row), &masks.usual.valid);
            }
            block.split(row, &mut values, &mut valid);
            subtract(&mut values, &valid);
            let pixels = block.row_mut(row).iter_mut().zip(&values);
            vectorized(
                #[inline(always)]
                || pixels.for_each(|(old, &new)| *old = if old.is_nan() { *old } else { new }),
            );
        });
    }

    /// Fits the modes to all channels of a working row at once, and subtracts them. The row is 0 where
    /// it is not valid.
    pub fn refit_baseline(&self, row: &mut [f32], valid: &[f32], scratch: &mut [f32]) {
        if self.root.is_empty() {
            return;
        }
        // The amplitudes are L·Lᵀ times the overlaps, and take their place.
        let mut amplitudes = self.overlaps(row, valid, scratch);
        let mut weights = vec![0.0; self.root.len()];
        overlaps(&amplitudes, &self.root, &mut weights);
        amplitudes.fill(0.0);
        add_shapes(&mut amplitudes, -1.0, &weights, &self.root);
        self.add_modes(&amplitudes, row);
        vectorized(
            #[inline(always)]
            || row.iter_mut().zip(valid).for_each(|(pixel, valid)| *pixel *= valid),
        );
    }

    /// The columns of UL. They span what the modes do, and the noise K gives their fitted amplitudes a
    /// variance of 1 and no covariance.
    pub fn modes(&self) -> impl Iterator<Item = Buffer> {
        self.root.iter().map(|amplitudes| {
            let mut row = Buffer::zeros(self.layout.length);
            self.add_modes(amplitudes, &mut row);
            row
        })
    }

    /// `K⁻¹x`, from what decorrelating x has given.
    pub fn over_variances(&self, decorrelated: &[f32]) -> Buffer {
        let mut row = Buffer::zeros(self.layout.length);
        let channels = self.layout.channels.iter().zip(&self.couplings.variances);
        for (channel, variance) in channels.filter(|&(_, &variance)| variance > 0.0) {
            add_scaled(
                &mut row[channel.padded()],
                variance.recip(),
                &decorrelated[channel.padded()],
            );
        }
        row
    }

    /// `UᵀK⁻¹x`, and zeros up to a whole vector.
    fn overlaps(&self, row: &[f32], valid: &[f32], scratch: &mut [f32]) -> Buffer {
        self.couplings.decorrelate(row, valid, scratch);
        let count: usize = self.basis.channels.iter().map(Vec::len).sum();
        let (mut all, mut first) = (Buffer::zeros(count.next_multiple_of(VECTOR)), 0);
        for (at, (channel, modes)) in
            self.layout.channels.iter().zip(&self.basis.channels).enumerate()
        {
            let own = &mut all[first..first + modes.len()];
            overlaps(&scratch[channel.padded()], modes, own);
            own.iter_mut().for_each(|overlap| *overlap /= self.couplings.variances[at]);
            first += modes.len();
        }
        all
    }

    fn add_modes(&self, mut amplitudes: &[f32], row: &mut [f32]) {
        for (channel, modes) in self.layout.channels.iter().zip(&self.basis.channels) {
            let (own, rest) = amplitudes.split_at(modes.len());
            add_shapes(&mut row[channel.padded()], 1.0, own, modes);
            amplitudes = rest;
        }
    }
}
