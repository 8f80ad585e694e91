//! Which frames of a pool make pairs of one exposure.

use super::cell::agreement;
use super::record::Record;
use super::thresholds::EXPOSURE;

/// Whether all that have a dark current have the same, as far as a difference needs that.
pub(super) fn are_of_one_exposure<'a>(records: impl IntoIterator<Item = &'a Record>) -> bool {
    let dark_currents = Vec::from_iter(records.into_iter().filter_map(|one| one.dark_current));
    agreement(&dark_currents, EXPOSURE).groups.len() == 1
}

/// Each frame with the next, if they are alike and it is still free. So a caller whose frames arrive one
/// by one need hold only the last.
pub(super) fn neighbours(records: &[Record]) -> Vec<[usize; 2]> {
    let mut pairs: Vec<[usize; 2]> = Vec::new();
    for (first, two) in records.windows(2).enumerate() {
        let is_free = pairs.last().is_none_or(|&[_, taken]| taken < first);
        let are_alike = (two[0].rows, two[0].columns) == (two[1].rows, two[1].columns)
            && two.iter().all(|one| one.dark_current.is_some() && one.master_card.is_none());
        if is_free && are_alike && are_of_one_exposure(two) {
            pairs.push([first, first + 1]);
        }
    }
    pairs
}
