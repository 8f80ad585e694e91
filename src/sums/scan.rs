//! The lag scan of the clean rows: the weighted sum of all pairs' products, beside the charge phase too.
//!
//! There is no charge beside the peak, so the scan is a null test of the cleaning and the controls.
//! Products are weighted by their inverse variance, so a pool need not weigh them again.

use super::sum::{MeasuredBlock, Sum};
use crate::block::Layout;
use crate::clean::Recipe;
use crate::covariance::RowProducts;
use crate::merge::merge_fields;

/// The offsets times the channels, which sets the time that the scan takes.
const EFFORT: usize = 240;
/// The farthest that it reaches on the side of lag 0.
const BACK: usize = 7;

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Scan {
    /// One for each of the [`offsets`], or none where nothing was measured.
    pub points: Vec<ScanPoint>,
    /// What the peak would be for a covariance of 1.
    pub weight: f64,
    /// The part of that weight whose rows were filtered.
    pub filtered: f64,
    /// What the rows' offsets and slopes took from it, and so from the offsets nearby, in the rows that
    /// were not filtered.
    pub spread: f64,
    /// The part of the weight that the peak of the controls has too, since they take in the pairs themselves.
    pub in_controls: f64,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ScanPoint {
    pub pairs: f64,
    /// The shared noise in that sum, as the controls measure it.
    pub controls: f64,
    /// The variance of each, and their covariance, from the scatter between rows.
    pub of_pairs: f64,
    pub of_controls: f64,
    pub of_both: f64,
}

merge_fields!(Scan: points, weight, filtered, spread, in_controls);
merge_fields!(ScanPoint: pairs, controls, of_pairs, of_controls, of_both);

impl Sum for Scan {
    fn of(block: &MeasuredBlock<'_>) -> Self {
        block.scan.clone()
    }
}

impl ScanPoint {
    /// From each row's scan of the pairs and then of the controls, which `scale` puts in units of
    /// inverse variances. `totals` are their sums.
    pub(super) fn of_rows(by_row: &RowProducts, totals: [&[f64]; 2], scale: f64) -> Vec<Self> {
        let offsets = totals[0].len();
        let residuals = by_row.residuals(0..2 * offsets);
        // The residuals' own mean and the column means each cost a row.
        let rows = residuals.nrows() as f64;
        let factor = if rows > 2.0 { scale * scale * rows / (rows - 2.0) } else { 0.0 };
        let point = |at: usize| {
            let (pairs, controls) = (residuals.column(at), residuals.column(offsets + at));
            Self {
                pairs: scale * totals[0][at],
                controls: scale * totals[1][at],
                of_pairs: factor * pairs.dot(&pairs),
                of_controls: factor * controls.dot(&controls),
                of_both: factor * pairs.dot(&controls),
            }
        };
        (0..offsets).map(point).collect()
    }
}

/// The offsets τ′, in order. They keep out of the filter's reach of lag 0, where the common mode
/// lies. Few channels have few controls, and the time for more offsets. Those at which other pairs
/// meet the charge, or the charge that is late by one packet, are left out.
pub(crate) fn offsets(layout: &Layout) -> Vec<isize> {
    let (spacing, count) = (layout.spacing, (EFFORT / layout.channels.len()).max(2 * BACK + 1));
    let back = BACK.min(spacing - 1 - Recipe::Full.filter(spacing).reach());
    let ahead = (0..4 * count).filter(|&offset| offset < spacing || offset % spacing > 1);
    (-(back as isize)..0).chain(ahead.map(|offset| offset as isize)).take(count).collect()
}
