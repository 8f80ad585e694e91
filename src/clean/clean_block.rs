//! What the cleaning gives.

use super::baseline::Baseline;
use super::common_mode::CommonMode;
use super::findings::Findings;
use super::mask::{Mask, Masks};
use crate::block::Block;
use crate::simd::Buffer;

/// A block's clean rows, with all that was found on the way to them.
#[derive(Debug)]
pub(crate) struct CleanBlock<'a> {
    /// The pixels less their baseline, with the common mode still in. What was masked is NaN.
    pub block: &'a Block<'a>,
    pub masks: Masks<'a>,
    pub baseline: Baseline,
    /// The couplings of the channels to the noise that they share, if there is any.
    pub common_mode: Option<CommonMode<'a>>,
    /// Each channel's variance without the common mode, in e⁻²; 0 for one that is left out.
    pub variances: Vec<f32>,
    pub findings: Findings,
    /// The rows less the common mode, if the search for lines has had to compute them already.
    pub(super) decorrelated: Buffer,
}

impl CleanBlock<'_> {
    /// Calls `visit` with each clean row that has a valid pixel, and its mask. The row is 0 where it
    /// is not valid. It has been through every step but the filter, which is for one factor of a
    /// product only.
    pub fn for_each_row(&self, mut visit: impl FnMut(&[f32], &Mask)) {
        let length = self.block.layout.length;
        let (mut kept, mut out) = (self.decorrelated.chunks_exact(length), vec![0.0; length]);
        self.masks.for_rows(self.block, self.block.live_rows(), |row, mask| {
            match (kept.next(), &self.common_mode) {
                (None, Some(common_mode)) => {
                    common_mode.subtract(row, &mask.valid, &mut out);
                    visit(&out, mask);
                }
                (kept, _) => visit(kept.unwrap_or(row), mask),
            }
        });
    }
}
