//! What the cleaning gives.

use super::baseline::{Baseline, Squares};
use super::common_mode::CommonMode;
use super::findings::{BrightColumn, CleaningFindings};
use super::ground::Ground;
use super::mask::{Mask, Masks};
use super::operator::RowOperator;
use super::row::CleanRow;
use crate::block::Block;

/// A block's clean rows, with all that was found on the way to them.
#[derive(Debug)]
pub(crate) struct CleanBlock<'a> {
    /// The pixels less their baseline, with the common mode still in. What was masked is NaN.
    pub block: &'a Block<'a>,
    pub ground: Ground,
    pub(super) masks: Masks<'a>,
    pub(super) baseline: Baseline,
    /// The couplings of the channels to the noise that they share, if there is any.
    pub(super) common_mode: Option<CommonMode<'a>>,
    /// How each source of shared noise reaches the channels. Fainter ones are here than in the common mode.
    pub sources: Vec<Vec<f64>>,
    /// Each channel's variance without the common mode, in e⁻²; 0 for one that is left out.
    pub variances: Vec<f32>,
    pub findings: CleaningFindings,
    pub bright: Vec<BrightColumn>,
}

impl CleanBlock<'_> {
    /// What the cleaning does to a row of this block.
    pub fn operator(&self) -> RowOperator<'_> {
        RowOperator {
            layout: self.block.layout,
            baseline: &self.baseline,
            common_mode: self.common_mode.as_ref(),
            masks: &self.masks,
        }
    }

    /// The mask of a row whose only holes are the dead columns.
    pub fn usual_mask(&self) -> &Mask {
        &self.masks.usual
    }

    /// Whether each column has lost its own mean. If not, each channel has lost only its one mean.
    pub fn lost_column_means(&self) -> bool {
        self.baseline.columns.is_some()
    }

    /// The squares of a channel's pixels, with the common mode still in.
    pub fn squares(&self, channel: usize) -> Squares {
        self.baseline.squares(channel)
    }

    /// Calls `visit` with each row that has a valid pixel.
    pub fn for_each_row(&self, mut visit: impl FnMut(CleanRow<'_>)) {
        let mut decorrelated = self.common_mode.iter().flat_map(|_| self.block.spare_rows());
        self.masks.for_rows(self.block, self.block.live_rows(), |plain, mask| {
            visit(CleanRow { plain, decorrelated: decorrelated.next(), mask });
        });
    }
}
