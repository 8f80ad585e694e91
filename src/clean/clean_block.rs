//! What the cleaning gives.

use super::baseline::Baseline;
use super::cleaner::Ground;
use super::common_mode::CommonMode;
use super::findings::CleaningFindings;
use super::mask::{Mask, Masks};
use crate::block::Block;
use crate::simd::Buffer;

/// A block's clean rows, with all that was found on the way to them.
#[derive(Debug)]
pub(crate) struct CleanBlock<'a> {
    /// The pixels less their baseline, with the common mode still in. What was masked is NaN.
    pub block: &'a Block<'a>,
    pub ground: Ground,
    pub masks: Masks<'a>,
    pub baseline: Baseline,
    /// The couplings of the channels to the noise that they share, if there is any.
    pub common_mode: Option<CommonMode<'a>>,
    /// How each source of shared noise reaches the channels. Fainter ones are here than in the common mode.
    pub sources: Vec<Vec<f64>>,
    /// Each channel's variance without the common mode, in e⁻²; 0 for one that is left out.
    pub variances: Vec<f32>,
    pub findings: CleaningFindings,
    /// The columns that went because they are far brighter than the rest: where stage 1 records each,
    /// and its charge in e⁻.
    pub bright: Vec<(isize, f32)>,
}

impl CleanBlock<'_> {
    /// The mask of a row whose only holes are the dead columns.
    pub fn usual_mask(&self) -> &Mask {
        &self.masks.usual
    }

    /// What the baseline's modes and the common mode's step make of a row with the usual mask.
    pub fn treat(&self, mut row: Buffer) -> Buffer {
        let Some(common_mode) = &self.common_mode else {
            self.baseline.basis.project(self.block.layout, &mut row);
            return row;
        };
        let (valid, mut out) = (&self.masks.usual.valid, Buffer::zeros(row.len()));
        common_mode.refit_baseline(&mut row, valid, &mut out);
        common_mode.couplings.decorrelate(&row, valid, &mut out);
        out
    }

    /// Calls `visit` with each row that has a valid pixel, the same row less the common mode if there
    /// is one, and its mask. Both are 0 where they are not valid. The filter is for one factor of a
    /// product only, and has not been applied.
    pub fn for_each_row(&self, mut visit: impl FnMut(&[f32], Option<&[f32]>, &Mask)) {
        let mut decorrelated = self.common_mode.iter().flat_map(|_| self.block.spare_rows());
        let rows = self.block.live_rows();
        self.masks.for_rows(self.block, rows, |row, mask| visit(row, decorrelated.next(), mask));
    }
}
