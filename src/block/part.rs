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

/// In the order of every list by part. A list of terms has all pairs of one part, and then of the next.
pub(crate) const PARTS: [Part; 3] = [Part::Overscan, Part::Across, Part::RowStart];

/// Adds up the parts of each of so many pairs.
pub(crate) fn by_pair<T: Merge + Clone>(by_part: &[T], pairs: usize) -> Vec<T> {
    let mut sums = Vec::new();
    by_part.chunks(pairs).for_each(|part| sums.merge(&part.to_vec()));
    sums
}

/// The same for each row of a table. Its further columns stay as they are.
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
    /// For each part, the weight of its sums in charge phase. One with no noise phase has none.
    pub weights: Vec<f64>,
    /// The products of a plain noise phase that would leave the same error.
    pub noise_count: f64,
}

impl Phases {
    /// From each part's products in charge phase and in noise phase. `None` if no part has both.
    pub fn of(counts: impl Iterator<Item = [f64; 2]> + Clone) -> Option<Self> {
        let weight = |[charge, noise]: [f64; 2]| noise / (charge + noise).max(1.0);
        let all: f64 = counts.clone().map(|[charge, _]| charge).sum();
        let worth: f64 = counts.clone().map(|both| weight(both) * both[0]).sum();
        (worth > 0.0).then(|| Self {
            weights: counts.map(|both| weight(both) * all / worth).collect(),
            noise_count: all * worth / (all - worth),
        })
    }
}
