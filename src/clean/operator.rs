//! What the cleaning does to a row, as one linear operator.
//!
//! | Symbol | Is | Here |
//! | --- | --- | --- |
//! | H | subtracting the baseline, `I − sum(q·dᵀ)` over the [modes](Mode) | [`RowOperator::remove_baseline`] |
//! | D | subtracting the common mode, or nothing if the block has none | [`RowOperator::probe`] |
//! | F | the filter, or nothing if the block is spared it | [`RowOperator::factor`] |
//!
//! A pair's products in a row x are those of `D·H·x` on the left with `F·D·H·x` on the right. The block's
//! own rows have been through H and D already. Any other row, a [`Probe`], can be sent the same way, to
//! learn what becomes of charge or of noise. The column means are no part of this, since they mix rows.

use super::baseline::Baseline;
use super::common_mode::CommonMode;
use super::mask::{Mask, Masks};
use super::row::{CleanRow, RowFactor};
use crate::block::{Layout, Term};
use crate::simd::Buffer;

/// The mean charge of a packet at a channel, which every later channel sees too.
pub(crate) type Charge<'a> = &'a dyn Fn(usize) -> f64;

/// The operator of one clean block.
#[derive(Clone, Copy)]
pub(crate) struct RowOperator<'a> {
    pub layout: &'a Layout,
    pub(super) baseline: &'a Baseline,
    pub(super) common_mode: Option<&'a CommonMode<'a>>,
    pub(super) masks: &'a Masks<'a>,
}

/// A made-up working row x with the usual mask, together with `D·x`.
pub(crate) struct Probe<'a> {
    plain: Buffer,
    decorrelated: Option<Buffer>,
    mask: &'a Mask,
}

/// One of the shapes that H takes out of a row.
pub(crate) struct Mode<'a> {
    /// The shape q.
    pub shape: Probe<'a>,
    /// d, where it is not q itself.
    dual: Option<Buffer>,
}

/// A column of a channel's image at which the noise that D leaves changes.
pub(crate) struct NoiseStep {
    pub channel: usize,
    pub column: usize,
}

impl<'a> RowOperator<'a> {
    /// The mask of a row whose only holes are the dead columns. Every probe has it.
    pub fn mask(self) -> &'a Mask {
        &self.masks.usual
    }

    /// Whether D does anything. It then puts a little of each channel into all the others.
    pub fn mixes_channels(self) -> bool {
        self.common_mode.is_some()
    }

    /// Whether F does anything.
    pub fn filters(self) -> bool {
        self.masks.filter.is_on()
    }

    /// The factor by which F raises the variance of white noise.
    pub fn noise_gain(self) -> f64 {
        self.masks.filter.noise_gain()
    }

    /// Whether H takes out any line.
    pub fn removes_lines(self) -> bool {
        !self.baseline.modes.waves.is_empty()
    }

    /// Whether H is an offset and a slope over whole windows, and D is nothing. All such operators of a
    /// layout are the same, but for F.
    pub fn is_plain(self) -> bool {
        !self.mixes_channels() && self.baseline.is_plain()
    }

    /// Applies H in place. `scratch` is as long as the row.
    pub fn remove_baseline(self, row: &mut [f32], scratch: &mut [f32]) {
        match self.common_mode {
            Some(common_mode) => common_mode.refit_baseline(row, &self.mask().valid, scratch),
            None => self.baseline.basis.project(self.layout, row),
        }
    }

    /// Applies D to a row that is 0 in the dead columns.
    pub fn probe(self, plain: Buffer) -> Probe<'a> {
        let mask = self.mask();
        let decorrelated = self.common_mode.map(|common_mode| {
            let mut out = Buffer::zeros(plain.len());
            common_mode.couplings.decorrelate(&plain, &mask.valid, &mut out);
            out
        });
        Probe { plain, decorrelated, mask }
    }

    /// Applies F to a copy of the row, for the right side of its products.
    pub fn factor(self, row: CleanRow<'_>) -> RowFactor<'_> {
        RowFactor::new(row, self.masks.filter)
    }

    /// The modes of H. With a common mode they are so chosen that `K·d` is q, where K is the channels'
    /// covariance at one instant. Without one they are orthonormal.
    pub fn modes(self) -> Box<dyn Iterator<Item = Mode<'a>> + 'a> {
        let Some(common_mode) = self.common_mode else {
            return Box::new(self.baseline.basis.modes().map(move |(channel, vector)| Mode {
                shape: self.probe(self.layout.row_with(channel, vector)),
                dual: None,
            }));
        };
        Box::new(common_mode.modes().map(move |row| {
            let shape = self.probe(row);
            Mode { dual: Some(common_mode.over_variances(shape.row().pixels())), shape }
        }))
    }

    /// The true K over the fitted one, if there is a common mode. K was measured after the lines were
    /// subtracted, and so came out low.
    pub fn common_mode_scale(self) -> Option<f64> {
        self.common_mode.map(|_| 1.0 / (1.0 - self.baseline.basis.line_share()))
    }

    /// D leaves more noise where fewer channels are present, so that noise changes in steps along a row.
    pub fn noise_steps(self) -> impl Iterator<Item = NoiseStep> + 'a {
        let stretches = self.common_mode.into_iter().flat_map(|one| &one.couplings.stretches);
        stretches.flat_map(|stretch| {
            let column = stretch.columns.end;
            stretch.channels.iter().map(move |&channel| NoiseStep { channel, column })
        })
    }

    /// What `charge` gives to a term's product in each of its columns, after D and F but without H.
    pub fn charge_by_column(self, term: Term, charge: Charge<'_>) -> Vec<f64> {
        let (layout, mask) = (self.layout, self.mask());
        let columns = layout.columns(term);
        if columns.is_empty() {
            return Vec::new();
        }
        let left = layout.channels[term.x].slot(columns.start);
        let right = layout.channels[term.y].slot(columns.start + term.lag as usize);
        // Charge sits at one lag, so F passes only the right pixel's own share of it.
        let pixels = mask.valid[left..][..columns.len()].iter().zip(&mask.own[right..]);
        let mut products = Vec::from_iter(pixels.map(|(valid, own)| f64::from(valid * own)));
        match self.common_mode {
            Some(common_mode) => {
                common_mode.couplings.times_mixed_charge(layout, term, charge, &mut products);
            }
            None => {
                let shared = charge(term.x);
                products.iter_mut().for_each(|product| *product *= shared);
            }
        }
        products
    }
}

impl Probe<'_> {
    pub fn row(&self) -> CleanRow<'_> {
        CleanRow { plain: &self.plain, decorrelated: self.decorrelated.as_deref(), mask: self.mask }
    }

    /// The row as a factor, where it holds the couplings to some noise that has a covariance at one lag alone.
    pub fn factor_at_one_lag(&self) -> RowFactor<'_> {
        RowFactor::at_one_lag(self.row())
    }

    /// The row as it was given.
    pub fn given(&self) -> &[f32] {
        &self.plain
    }
}

impl Mode<'_> {
    /// The dual d of the shape: the fitted amplitude of q in a row x is `dᵀx`.
    pub fn dual(&self) -> &[f32] {
        self.dual.as_deref().unwrap_or(self.shape.given())
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::block::Kernel;
    use crate::clean::by_hand::{self, Gaussian};
    use crate::clean::{Cleaner, Ground, Recipe};
    use crate::simd::{add_scaled, dot};

    /// Runs a test on the operator of a filtered block without a common mode, and of one with it.
    fn for_each_operator(test: impl Fn(RowOperator<'_>)) {
        let layout = by_hand::layout(3, 64);
        let shared = by_hand::shared_noise(&layout, 48);
        for common_noise in [0.0, 2.0] {
            let mut block = by_hand::block(&layout, 48, |pixel| common_noise * shared(pixel));
            let cleaner = Cleaner::new(&layout, Recipe::Full, Ground::Even);
            let clean = cleaner.clean(&mut block, &[], &Default::default());
            assert_eq!(clean.operator().mixes_channels(), common_noise > 0.0);
            test(clean.operator());
        }
    }

    #[test]
    fn the_baseline_is_the_sum_of_its_modes_times_their_duals() {
        for_each_operator(|operator| {
            let mut noise = Gaussian::new(3);
            let valid = operator.mask().valid.iter();
            let row = Buffer::from_iter(valid.map(|valid| valid * noise.draw() as f32));
            let (mut by_modes, mut direct) = (row.clone(), row.clone());
            for mode in operator.modes() {
                add_scaled(&mut by_modes, -dot(&row, mode.dual()), mode.shape.given());
            }
            operator.remove_baseline(&mut direct, &mut Buffer::zeros(row.len()));
            assert_ne!(direct[..], row[..]);
            assert_abs_diff_eq!(direct[..], by_modes[..], epsilon = 1e-4);
        });
    }

    #[test]
    fn the_charge_by_column_is_that_of_single_electrons() {
        for_each_operator(|operator| {
            let layout = operator.layout;
            let kernel = Kernel::new(layout, layout.charge_terms());
            let mut sums = vec![0.0; kernel.terms.len()];
            for packet in 0..layout.channels[0].window.len() {
                let mut row = Buffer::zeros(layout.length);
                for channel in layout.channels.iter().filter(|one| packet < one.window.len()) {
                    row[channel.slots.start + packet] = 1.0;
                }
                let probe = operator.probe(row);
                let factor = operator.factor(probe.row());
                let [left, right] = factor.times(&factor).of_pairs();
                kernel.add(left, right, &mut sums);
            }
            for (&term, sum) in kernel.terms.iter().zip(sums) {
                let computed: f64 = operator.charge_by_column(term, &|_| 1.0).iter().sum();
                // The computed charge allows for what fitting K takes, which is under 1 % here.
                assert_abs_diff_eq!(computed / sum, 1.0, epsilon = 0.01);
            }
        });
    }
}
