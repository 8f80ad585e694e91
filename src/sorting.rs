//! Sorting that is compiled once.
//!
//! The standard library compiles its whole sort again for every comparison that it is given. With the forty short
//! lists of this crate, that would be a fourteenth of its code.

use std::cmp::Ordering;

/// The stable sorts of a slice, for lists that are too short to matter in a profile.
pub(crate) trait Order<T> {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering);

    fn order_by_key<K: Ord>(&mut self, key: impl Fn(&T) -> K) {
        self.order_by(|a, b| key(a).cmp(&key(b)));
    }
}

impl<T> Order<T> for [T] {
    fn order_by(&mut self, compare: impl Fn(&T, &T) -> Ordering) {
        for (place, other) in swaps(self.len(), &|a, b| compare(&self[a], &self[b])) {
            self.swap(place, other);
        }
    }
}

/// The swaps that sort a list, whose items are compared by their places.
fn swaps(length: usize, compare: &dyn Fn(usize, usize) -> Ordering) -> Vec<(usize, usize)> {
    let mut wanted = Vec::from_iter(0..length);
    wanted.sort_by(|&a, &b| compare(a, b));
    let mut swaps: Vec<(usize, usize)> = Vec::with_capacity(length);
    for (place, mut other) in wanted.into_iter().enumerate() {
        // An item that stood before this place has been swapped away from there.
        while other < place {
            other = swaps[other].1;
        }
        swaps.push((place, other));
    }
    swaps
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn the_order_is_that_of_the_standard_stable_sort() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for length in 0..200 {
            let mut items = Vec::from_iter((0..length).map(|at| (random.random_range(0..20), at)));
            let mut expected = items.clone();
            expected.sort_by_key(|item| item.0);
            items.order_by_key(|item| item.0);
            assert_eq!(items, expected);
        }
    }
}
