//! The instants at which all channels are in their clean overscan, and the pixels that were read then.

use std::ops::Range;

use crate::block::Block;
use crate::geometry::overlap;

/// The instants of a block at which the cleaning has kept the pixels of all channels.
pub(super) struct Instants {
    /// The columns that lie in the windows of all channels.
    columns: Range<usize>,
    /// For each of those columns, row after row.
    is_kept: Vec<bool>,
    /// The rows that are kept in each column.
    counts: Vec<f32>,
}

impl Instants {
    /// `None` if the windows of these `channels` have no column in common.
    pub fn new(clean: &Block<'_>, channels: &[usize]) -> Option<Self> {
        let windows = channels.iter().map(|&at| clean.layout.channels[at].window.clone());
        let columns = windows.reduce(|a, b| overlap(&a, &b)).filter(|all| !all.is_empty())?;
        let mut is_kept = vec![true; clean.rows * columns.len()];
        let mut counts = vec![0.0; columns.len()];
        for (row, is_kept) in is_kept.chunks_exact_mut(columns.len()).enumerate() {
            for &at in channels.iter().filter(|&&at| clean.holes(row)[at] > 0) {
                let pixels = &clean.row(row)[clean.layout.channels[at].slot(columns.start)..];
                is_kept.iter_mut().zip(pixels).for_each(|(kept, pixel)| *kept &= !pixel.is_nan());
            }
            counts.iter_mut().zip(is_kept).for_each(|(count, kept)| *count += f32::from(*kept));
        }
        Some(Self { columns, is_kept, counts })
    }

    /// The instants of those columns in all rows, whether they are kept or not.
    pub fn places(&self) -> usize {
        self.is_kept.len()
    }

    /// The degrees of freedom of the [deviations](Self::deviations): each column loses one to its mean.
    pub fn freedom(&self) -> f64 {
        self.counts.iter().map(|&count| f64::from(count - 1.0).max(0.0)).sum()
    }

    /// Writes a channel's pixels less their columns' means, and 0 at the instants that are not kept. What is
    /// the same in every row is no noise.
    pub fn deviations(&self, block: &Block<'_>, channel: usize, out: &mut [f32]) {
        let width = self.columns.len();
        let first_slot = block.layout.channels[channel].slot(self.columns.start);
        let kept_by_row = || self.is_kept.chunks_exact(width);
        let mut means = vec![0.0; width];
        for (row, (out, kept)) in out.chunks_exact_mut(width).zip(kept_by_row()).enumerate() {
            let pixels = block.row(row)[first_slot..].iter().zip(kept);
            for ((out, sum), (&pixel, &kept)) in out.iter_mut().zip(&mut means).zip(pixels) {
                *out = if kept { pixel } else { 0.0 };
                *sum += *out;
            }
        }
        means.iter_mut().zip(&self.counts).for_each(|(sum, count)| *sum /= count);
        for (out, kept) in out.chunks_exact_mut(width).zip(kept_by_row()) {
            for ((out, &kept), mean) in out.iter_mut().zip(kept).zip(&means) {
                *out -= if kept { *mean } else { 0.0 };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::Array3;

    use super::*;
    use crate::block::by_hand::{overscan_layout, uncentred};

    #[test]
    fn a_hole_in_one_channel_takes_its_instant_from_all() {
        // The windows have the columns 13 and 14 in common.
        let layout = overscan_layout(2, 15);
        let mut pixels =
            Array3::from_shape_fn((2, 3, 15), |(_, row, at)| (2 * row + 10 * at) as f64);
        pixels[[1, 2, 13]] = f64::NAN;
        let block = uncentred(&layout, &pixels);
        let instants = Instants::new(&block, &[0, 1]).unwrap();
        let mut deviations = vec![f32::NAN; instants.places()];
        instants.deviations(&block, 0, &mut deviations);
        assert_eq!(deviations, [-1.0, -2.0, 1.0, 0.0, 0.0, 2.0]);
        assert_eq!(instants.freedom(), 3.0);
    }
}
