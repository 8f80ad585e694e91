//! The lag scan of the clean rows: the weighted sum of all pairs' products, beside the charge phase too.
//!
//! There is no charge beside the peak, so the scan is a null test of the cleaning and the controls.
//! Products are weighted by their inverse variance, so a pool need not weigh them again.

use super::sum::Sum;
use super::thresholds::{SCAN_EFFORT, SCAN_REACH_BACK};
use crate::block::Layout;
use crate::clean::Recipe;
use crate::covariance::{RowProducts, RowScatter};
use crate::merge::merge_fields;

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

impl Sum for Scan {}

impl ScanPoint {
    /// From each row's scan of the pairs and then of the controls, which `scale` puts in units of
    /// inverse variances. `pairs` and `controls` are their sums over all rows.
    pub(super) fn of_rows(
        by_row: &RowProducts,
        pairs: &[f64],
        controls: &[f64],
        scale: f64,
    ) -> Vec<Self> {
        let offsets = pairs.len();
        let residuals = by_row.residuals(0..2 * offsets);
        let scatter = RowScatter::new(residuals.nrows(), RowScatter::MEAN_AND_COLUMN_MEANS);
        let covariance = |a: usize, b: usize| {
            let products = residuals.column(a).dot(&residuals.column(b));
            scatter.map_or(0.0, |scatter| scale * scale * scatter.variance(products))
        };
        let point = |at: usize| Self {
            pairs: scale * pairs[at],
            controls: scale * controls[at],
            of_pairs: covariance(at, at),
            of_controls: covariance(offsets + at, offsets + at),
            of_both: covariance(at, offsets + at),
        };
        (0..offsets).map(point).collect()
    }
}

/// The offsets τ′, in order. Few channels have few controls, and the time for more offsets.
pub(crate) fn offsets(layout: &Layout) -> Vec<isize> {
    let spacing = layout.spacing;
    let count = (SCAN_EFFORT / layout.channels.len()).max(2 * SCAN_REACH_BACK + 1);
    // They keep out of the filter's reach of lag 0, where the common mode lies.
    let back = SCAN_REACH_BACK.min(spacing - 1 - Recipe::Full.filter(spacing).reach());
    // At whole spacings other pairs meet the charge, and one pixel further the charge that is late by a
    // packet. With a spacing of 1 or 2 that leaves no offset, so the search needs an end.
    let is_free = |&offset: &usize| offset < spacing || offset % spacing > 1;
    let ahead = (0..4 * count).filter(is_free).map(|offset| offset as isize);
    (-(back as isize)..0).chain(ahead).take(count).collect()
}
