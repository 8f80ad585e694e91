//! The parts of a pair's products, where its windows run on into the next row.
//!
//! The parallel shift breaks the stream of pixels. Charge crosses that break only in a continuous
//! register, and noise does not cross it as it does the rest of a row. So the products are summed in parts.

use ndarray::{Array2, ArrayView2, s};

use crate::merge::Merge;

/// On which sides of the break a product's two pixels lie.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Part {
    /// Anywhere.
    All,
    /// Both before it.
    Overscan,
    /// One on each side.
    Across,
    /// Both after it.
    RowStart,
}

/// The parts, in the order of every list by part. A list of terms has all pairs of one part, and then of the next.
pub(crate) const PARTS: [Part; 3] = [Part::Overscan, Part::Across, Part::RowStart];

/// Adds up the parts of each of so many pairs.
pub(crate) fn by_pair<T: Merge + Clone>(by_part: &[T], pairs: usize) -> Vec<T> {
    let mut sums = Vec::new();
    by_part.chunks(pairs).for_each(|part| sums.merge(&part.to_vec()));
    sums
}

/// Adds up the parts of each pair in each row of a table. The columns after the parts stay as they are.
pub(crate) fn residuals_by_pair(by_part: ArrayView2<'_, f64>, pairs: usize) -> Array2<f64> {
    let mut sums = by_part.slice(s![.., (PARTS.len() - 1) * pairs..]).to_owned();
    for part in 0..PARTS.len() - 1 {
        let mut of_pairs = sums.slice_mut(s![.., ..pairs]);
        of_pairs += &by_part.slice(s![.., part * pairs..(part + 1) * pairs]);
    }
    sums
}

/// How one pair's parts make its two phases, when each part loses its own noise phase.
pub(crate) struct Phases {
    /// For each part, the weight of its sums in charge phase. It is 0 for a part with no noise phase.
    pub weights: Vec<f64>,
    /// The products of a plain noise phase that would leave the same error.
    pub noise_count: f64,
}

impl Phases {
    /// From each part's products in charge phase and in noise phase. `None` if no part has both.
    ///
    /// The difference of two means of c and n products is as precise as one mean of c·n/(c + n). The parts
    /// are weighted by that *effective* count.
    pub fn of(counts: impl Iterator<Item = [f64; 2]> + Clone) -> Option<Self> {
        let noise_share = |[charge, noise]: [f64; 2]| noise / (charge + noise).max(1.0);
        let charge_count: f64 = counts.clone().map(|[charge, _]| charge).sum();
        let effective: f64 =
            counts.clone().map(|[charge, noise]| noise_share([charge, noise]) * charge).sum();
        (effective > 0.0).then(|| Self {
            weights: counts.map(|part| noise_share(part) * charge_count / effective).collect(),
            noise_count: charge_count * effective / (charge_count - effective),
        })
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use ndarray::array;

    use super::*;

    #[test]
    fn the_parts_of_each_pair_add_up() {
        assert_eq!(by_pair(&[1.0, 2.0, 10.0, 20.0, 100.0, 200.0], 2), [111.0, 222.0]);
        let by_part = array![[1.0, 2.0, 10.0, 20.0, 100.0, 200.0, 7.0]];
        assert_eq!(residuals_by_pair(by_part.view(), 2), array![[111.0, 222.0, 7.0]]);
    }

    #[test]
    fn a_part_counts_as_far_as_its_noise_phase_allows() {
        // The effective counts are 20, 0 and 5, of 100 products in charge phase.
        let phases = Phases::of([[30.0, 60.0], [60.0, 0.0], [10.0, 10.0]].into_iter()).unwrap();
        assert_relative_eq!(phases.weights[..], [8.0 / 3.0, 0.0, 2.0], epsilon = 1e-12);
        assert_relative_eq!(1.0 / 100.0 + 1.0 / phases.noise_count, 1.0 / 25.0, epsilon = 1e-12);
        assert!(Phases::of([[5.0, 0.0], [0.0, 5.0]].into_iter()).is_none());
    }
}
