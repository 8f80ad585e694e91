//! Frames as the cells of a test of agreement, and the means of several.

use super::record::Record;
use super::thresholds::CHARGE_OF_A_FRAME;
use crate::agreement::Agreement;
use crate::measurement::Measurement;
use crate::threshold::Threshold;

#[derive(Debug, Clone, Copy)]
pub(super) struct Cell<'a> {
    /// Among the records.
    pub place: usize,
    pub record: &'a Record,
    /// The frame's own, with an error that is no smaller than is usual for its weight.
    pub charge: Measurement,
}

/// Of the records whose places are kept.
pub(super) fn cells(records: &[Record], is_kept: impl Fn(usize) -> bool) -> Vec<Cell<'_>> {
    let kept = || records.iter().enumerate().filter(|&(place, _)| is_kept(place));
    // A frame that happens to hold few electrons has a small error too, and must not seem odd for that.
    let at_unit_weight = |one: &Record| one.spurious_charge.standard_error * one.weight.sqrt();
    let usual = middle(kept().map(|(_, record)| at_unit_weight(record)));
    let cell = |(place, record): (usize, _)| {
        let &Record { spurious_charge: own, weight, .. } = record;
        let standard_error = own.standard_error.max(usual / weight.sqrt());
        Cell { place, record, charge: Measurement { standard_error, ..own } }
    };
    kept().map(cell).collect()
}

/// The lower median, or 0 of nothing.
pub(super) fn middle(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_unstable_by(f64::total_cmp);
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0.0)
}

/// Of measurements of one figure, under a threshold whose slack is a share of the usual value.
pub(super) fn agreement(figures: &[Measurement], threshold: Threshold) -> Agreement {
    Agreement::of(figures, threshold.relative_to(middle(figures.iter().map(|one| one.value))))
}

pub(super) fn pick<'a>(cells: &[Cell<'a>], places: &[usize]) -> Vec<Cell<'a>> {
    places.iter().map(|&at| cells[at]).collect()
}

/// About the charge that a pool of these frames would give.
pub(super) fn mean_charge(cells: &[Cell<'_>]) -> Measurement {
    let total: f64 = cells.iter().map(|cell| cell.record.weight).sum();
    let parts = || cells.iter().map(|cell| cell.charge.times(cell.record.weight / total));
    let variance = parts().map(|part| part.standard_error.powi(2)).sum();
    Measurement::from_variance(parts().map(|part| part.value).sum(), variance)
}

/// The mean charge of a clear majority of them, if there is one. No odd frame moves it.
pub(super) fn charge_of_most(cells: &[Cell<'_>]) -> Option<Measurement> {
    let charges = Vec::from_iter(cells.iter().map(|cell| cell.charge));
    let found = agreement(&charges, CHARGE_OF_A_FRAME);
    Some(mean_charge(&pick(cells, found.majority()?)))
}
