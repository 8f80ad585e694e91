//! Agreement before averaging.
//!
//! A wrong number is seldom wrong alike in every part of the data. So a figure is measured in cells
//! that should agree, such as frames or pairs of frames, and the cells are sorted into groups before any
//! mean is taken. That needs no list of causes, and so it also catches those that nobody thought of.

use crate::measurement::Measurement;
use crate::threshold::Threshold;

/// The cells that are tried as the seed of a group. It bounds the time for thousands of frames.
const MOST_SEEDS: usize = 64;
/// Past so many groups, the cells that are left make one more.
const MOST_GROUPS: usize = 12;

/// Cells, by their places, in groups that agree within themselves.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Agreement {
    /// The largest comes first. Each is in order, and each cell is in one.
    pub groups: Vec<Vec<usize>>,
    /// The cells of the first group that would not fit the second as well. Only they speak for the first.
    pub decisive: usize,
}

impl Agreement {
    /// Of measurements of one figure. Two disagree if their difference passes the `threshold`, whose
    /// false alarms the cells share.
    pub fn of(cells: &[Measurement], threshold: Threshold) -> Self {
        let threshold = threshold.among(cells.len() as f64);
        Self::by(cells.len(), |cell, seed| !threshold.is_off(apart(cells[cell], cells[seed])))
    }

    /// Of so many cells, given whether a cell `fits` the seed of a group: `fits(cell, seed)`.
    /// Of two groups of one size, that with the earlier seed comes first.
    pub fn by(cells: usize, fits: impl Fn(usize, usize) -> bool) -> Self {
        let mut left = Vec::from_iter(0..cells);
        let (mut groups, mut seeds) = (Vec::new(), Vec::new());
        while !left.is_empty() && groups.len() < MOST_GROUPS {
            let joins = |cell: usize, seed: usize| cell == seed || fits(cell, seed);
            let size = |&seed: &usize| left.iter().filter(|&&cell| joins(cell, seed)).count();
            let tried = left.iter().copied().step_by(left.len().div_ceil(MOST_SEEDS));
            let seed = tried.rev().max_by_key(size).unwrap_or(left[0]);
            let group: Vec<usize>;
            (group, left) = left.iter().partition(|&&cell| joins(cell, seed));
            groups.push(group);
            seeds.push(seed);
        }
        groups.extend((!left.is_empty()).then_some(left));
        let is_decisive = |&&cell: &&usize| seeds.get(1).is_none_or(|&rival| !fits(cell, rival));
        let decisive = groups.first().map_or(0, |first| first.iter().filter(is_decisive).count());
        Self { groups, decisive }
    }

    /// The first group, if it is a clear majority. So it is where all agree.
    pub fn majority(&self) -> Option<&[usize]> {
        let others = self.dissenters().count();
        let first = self.groups.first()?;
        is_clear_majority(self.decisive, others).then_some(first)
    }

    /// The cells that are not in the first group.
    pub fn dissenters(&self) -> impl Iterator<Item = usize> + '_ {
        self.groups.iter().skip(1).flatten().copied()
    }
}

/// Whether so many votes settle a matter against so many others: they must be two to one.
pub(crate) fn is_clear_majority(votes: usize, others: usize) -> bool {
    votes >= 2 * others
}

/// A cell less a seed. A vague seed counts as no vaguer than the cell, or else it would gather
/// precise cells that disagree with each other.
pub(crate) fn apart(cell: Measurement, seed: Measurement) -> Measurement {
    let standard_error = seed.standard_error.min(cell.standard_error);
    cell.less(Measurement { standard_error, ..seed })
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::threshold::THREE_SIGMA;

    const DIFFER: Threshold = Threshold::false_alarms(THREE_SIGMA);

    fn of(cells: &[(f64, f64)]) -> Agreement {
        let cell = |&(value, standard_error)| Measurement { value, standard_error };
        Agreement::of(&Vec::from_iter(cells.iter().map(cell)), DIFFER)
    }

    #[test]
    fn one_precise_cell_does_not_outvote_the_rest() {
        let found = of(&[(0.5, 0.001), (1.0, 0.02), (1.02, 0.02), (0.99, 0.02)]);
        assert_eq!(found.majority(), Some(&[1, 2, 3][..]));
        assert_eq!(Vec::from_iter(found.dissenters()), [0]);
    }

    #[test]
    fn vague_cells_neither_join_two_groups_nor_decide_between_them() {
        let found = of(&[(1.5, 1.0), (1.4, 1.0), (1.6, 1.0), (1.0, 0.01), (2.0, 0.01)]);
        assert_eq!((found.groups.len(), found.majority()), (2, None));
    }

    #[test]
    fn even_groups_have_no_majority() {
        let found = of(&[(1.0, 0.01), (1.1, 0.01), (1.0, 0.01), (1.1, 0.01)]);
        assert_eq!(found.groups, [[0, 2], [1, 3]]);
        assert_eq!(found.majority(), None);
        assert_eq!(of(&[]).majority(), None);
    }

    #[test]
    fn a_drift_leaves_every_cell_in_one_group() {
        let found = of(&Vec::from_iter((0..500).map(|at| (f64::from(at), 0.01))));
        let mut all = found.groups.concat();
        all.sort_unstable();
        assert_eq!((all, found.majority()), (Vec::from_iter(0..500), None));
    }

    #[test]
    fn sound_cells_split_no_more_often_than_the_threshold_says() {
        const RUNS: usize = 2000;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut cell = |at: usize| {
            let (error, chance): (f64, f64) = (1.0 + at as f64, StandardNormal.sample(&mut rng));
            (error * chance, error)
        };
        let splits =
            (0..RUNS).filter(|_| of(&Vec::from_iter((0..12).map(&mut cell))).groups.len() > 1);
        let expected = THREE_SIGMA * RUNS as f64;
        assert!((splits.count() as f64) < expected + 4.0 * expected.sqrt());
    }
}
