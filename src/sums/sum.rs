//! What every sum can do, and what it is taken from.

use ndarray::Array2;

use super::covariances::Covariances;
use crate::block::Block;
use crate::clean::CleanBlock;
use crate::merge::Merge;
use crate::settings::Settings;

/// Something that is taken from each block of a region, and merged over blocks and frames.
pub(crate) trait Sum: Merge + Clone {
    /// The sum of one block. For a block with no rows it must be the sum of nothing, which is where
    /// merging starts.
    fn of(block: &MeasuredBlock<'_>) -> Self;

    /// Prepares a whole frame's sum for a pool, in which its products are multiplied by `weight`.
    /// Counts need nothing.
    fn weigh(&mut self, _weight: f64) {}
}

/// A block of rows whose products have been taken.
pub(crate) struct MeasuredBlock<'a> {
    pub settings: &'a Settings,
    pub covariances: Covariances,
    /// For each row and pair, the row's summed products less its share of the block's. It is `None`
    /// unless the scatter between rows is wanted.
    pub residuals: Option<Array2<f64>>,
    pub pixels: Pixels<'a>,
    /// The pixels less their means, if this block is to be searched for noise that is left in.
    pub sample: Option<&'a Block<'a>>,
}

/// What became of a block's pixels.
pub(crate) enum Pixels<'a> {
    /// They are here, with what the cleaning found.
    Clean(&'a CleanBlock<'a>),
    /// They went into the products as they were read. Only the counts of the rows, and of each
    /// channel's pixels in a row, are left.
    Plain { rows: usize, widths: &'a [f64] },
}

impl<'a> MeasuredBlock<'a> {
    /// A block with no rows.
    pub fn empty(settings: &'a Settings) -> Self {
        let covariances = Covariances::zeros(settings);
        let pairs = covariances.charge_phase.len();
        let residuals = settings.measures_scatter().then(|| Array2::zeros((0, pairs)));
        let pixels = Pixels::Plain { rows: 0, widths: &[] };
        Self { settings, covariances, residuals, pixels, sample: None }
    }

    /// The clean block, under a correction that cleans and unless there are no rows.
    pub fn clean(&self) -> Option<&'a CleanBlock<'a>> {
        if let Pixels::Clean(clean) = self.pixels { Some(clean) } else { None }
    }
}
