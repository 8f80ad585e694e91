//! All that is multiplied in one row of a clean block.

use super::control_pairs::ControlPairs;
use crate::block::{Coadder, Kernel};
use crate::clean::{CleanBlock, Mask};
use crate::simd::{Buffer, accumulate};

/// A row as the left factor of the products, and as the right one, which is filtered. Each is there
/// with the common mode, for the controls, and without it, for the pairs.
pub(super) struct Factors<'r> {
    row: &'r [f32],
    filtered: Option<Buffer>,
    decorrelated: Option<Box<Self>>,
}

impl<'r> Factors<'r> {
    pub fn new(
        clean: &CleanBlock<'_>,
        row: &'r [f32],
        decorrelated: Option<&'r [f32]>,
        mask: &Mask,
    ) -> Self {
        let filter = clean.masks.filter;
        let filtered = filter.is_on().then(|| {
            let mut out = Buffer::zeros(row.len());
            filter.apply([row, &mask.own, &mask.valid], &mut out);
            out
        });
        let decorrelated = decorrelated.map(|row| Box::new(Self::new(clean, row, None, mask)));
        Self { row, filtered, decorrelated }
    }

    /// The two factors of this row's pairs.
    pub fn of_pairs(&self) -> [&[f32]; 2] {
        let own = self.decorrelated.as_deref().unwrap_or(self);
        own.with(own)
    }

    /// The left factor of this row, and the right one of the other.
    fn with<'s>(&'s self, other: &'s Factors<'_>) -> [&'s [f32]; 2] {
        [self.row, other.filtered.as_deref().unwrap_or(other.row)]
    }
}

/// Sums of products, of one row or of several. Only the first is there without controls.
#[derive(Debug, Clone, Default)]
pub(super) struct RowSums {
    pub pairs: Vec<f64>,
    /// As [`ControlPairs::less_signal`] gives them.
    pub controls: Vec<f64>,
    /// For each offset: of the pairs, and of their controls.
    pub scans: [Vec<f64>; 2],
}

impl RowSums {
    pub fn add(&mut self, factor: f64, other: &Self) {
        let [scan, of_controls] = &mut self.scans;
        let mine = [&mut self.pairs, &mut self.controls, scan, of_controls];
        let theirs = [&other.pairs, &other.controls, &other.scans[0], &other.scans[1]];
        for (mine, theirs) in mine.into_iter().zip(theirs) {
            mine.resize(mine.len().max(theirs.len()), 0.0);
            match factor {
                1.0 => accumulate(mine, theirs),
                _ => {
                    mine.iter_mut().zip(theirs).for_each(|(mine, theirs)| *mine += factor * theirs)
                }
            }
        }
    }
}

/// What a row's products are wanted for.
pub(super) enum Purpose<'p> {
    /// The pairs and their controls.
    Value,
    /// The scan too, with the factor `own` of [`ControlPairs::of_all_pairs`]. The pairs' products are
    /// also added to each of the stack's `packets`, unless that is empty.
    Scan { own: f32, packets: &'p mut [f32] },
}

/// The products of a clean block's rows.
#[derive(Clone)]
pub(super) struct Products<'a> {
    pub clean: &'a CleanBlock<'a>,
    /// Every pair in charge phase. Here each part of one counts as a pair.
    pub kernel: &'a Kernel,
    /// Each pair's number of products under the usual mask, weighted as the filter weighs them.
    pub counts: Vec<f64>,
    /// It weighs the pairs of the scan and of the profile.
    pub stack: Coadder<'a>,
    /// What puts the stack's products in units of inverse variances.
    pub scale: f64,
    offsets: &'a [isize],
    pub controls: Option<ControlPairs<'a>>,
}

impl<'a> Products<'a> {
    /// The channels are weighted by these `variances`. Without `offsets` there are no controls.
    pub fn new(
        clean: &'a CleanBlock<'a>,
        kernel: &'a Kernel,
        variances: &[f32],
        offsets: &'a [isize],
    ) -> Self {
        let (mask, (stack, scale)) =
            (&clean.masks.usual, Coadder::relative(clean.block.layout, variances));
        let controls = (!offsets.is_empty())
            .then(|| ControlPairs::new(clean, kernel, &stack.weights, offsets));
        let counts = kernel.sums(&mask.valid, &mask.own);
        Self { clean, kernel, counts, stack, scale, offsets, controls }
    }

    /// The products of one row's left factor with another's right one. They are linear in each.
    pub fn of(&self, left: &Factors<'_>, right: &Factors<'_>, purpose: Purpose<'_>) -> RowSums {
        let plain = left.with(right);
        let mixed = left.decorrelated.as_ref().zip(right.decorrelated.as_ref());
        let mixed = mixed.map(|(left, right)| left.with(right));
        let sums = |[left, right]: [&[f32]; 2]| self.kernel.sums(left, right);
        let mut found = RowSums { pairs: sums(mixed.unwrap_or(plain)), ..RowSums::default() };
        let Some(controls) = &self.controls else { return found };
        let mut own = None;
        if let Purpose::Scan { own: factor, packets } = purpose {
            found.scans[0] = self.stack.pair_sums(mixed.unwrap_or(plain), self.offsets, packets);
            own = Some(factor);
        }
        let all;
        (all, found.scans[1]) = controls.of_all_pairs((plain, mixed), own);
        found.controls =
            controls.less_signal(all, mixed.map(|_| sums(plain)).as_ref().unwrap_or(&found.pairs));
        found
    }

    /// The weight that a pair's products have in the stack.
    pub fn weight(&self, pair: usize) -> f64 {
        let (term, weights) = (self.kernel.terms[pair], &self.stack.weights);
        f64::from(weights[term.x]) * f64::from(weights[term.y])
    }
}
