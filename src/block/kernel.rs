//! The SIMD kernel that sums the products of Eq. (9): many dot products between two working rows.

use pulp::{Simd, WithSimd};

use super::layout::{Layout, Term};
use super::part::Part;
use crate::simd::{ARCH, CacheLines, VECTOR};

/// One term as a dot product of two slices, which start at these places of their working rows.
/// The order of the fields sorts those together that can make a [`Group`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Dot {
    y: usize,
    length: usize,
    x: usize,
    /// Its place in the list of terms.
    term: usize,
}

/// Dot products that share their right-hand slice, which is then loaded once for all of them.
#[derive(Debug, Clone)]
struct Group {
    /// The start of that slice.
    y: usize,
    /// The products that fill whole vectors.
    length: usize,
    /// The products that follow those whole vectors.
    rest: usize,
    members: Vec<Dot>,
}

/// Enough independent sums to hide the latency of a multiply-add, in the registers of AVX2.
const GROUP: usize = 8;

/// A list of terms, arranged to be summed along a row.
#[derive(Debug, Clone)]
pub(crate) struct Kernel {
    pub terms: Vec<Term>,
    /// The number of each term's products in a row with no holes.
    pub widths: Vec<f64>,
    groups: Vec<Group>,
}

impl Dot {
    /// `None` for a term with no products.
    fn of(layout: &Layout, term: Term, index: usize) -> Option<Self> {
        let columns = layout.columns(term);
        if columns.is_empty() {
            return None;
        }
        // If one of the two slices ends with its channel, the overrun is multiplied by zeros.
        let length = match term.part {
            Part::All | Part::RowStart => columns.len().next_multiple_of(VECTOR),
            Part::Overscan | Part::Across => columns.len(),
        };
        let x = layout.channels[term.x].slot(columns.start);
        let y = layout.channels[term.y].slot(columns.start.wrapping_add_signed(term.lag));
        Some(Self { y, length, x, term: index })
    }
}

impl Group {
    fn of(members: &[Dot]) -> Self {
        let Dot { y, length, .. } = members[0];
        let rest = length % VECTOR;
        Self { y, length: length - rest, rest, members: members.to_vec() }
    }
}

impl Kernel {
    pub fn new(layout: &Layout, terms: Vec<Term>) -> Self {
        let dots =
            terms.iter().enumerate().filter_map(|(index, &term)| Dot::of(layout, term, index));
        let mut dots = Vec::from_iter(dots);
        dots.sort_unstable();
        let mut groups = Vec::new();
        for alike in dots.chunk_by(|a, b| a.y == b.y && a.length == b.length) {
            // The groups get equal sizes, since a small one could not hide the latency.
            let count = alike.len().div_ceil(GROUP);
            groups.extend(alike.chunks(alike.len().div_ceil(count)).map(Group::of));
        }
        let widths = terms.iter().map(|&term| layout.columns(term).len() as f64).collect();
        Self { terms, widths, groups }
    }

    /// Each term's sum of products. The rows hold no NaN.
    pub fn sums(&self, x: &[f32], y: &[f32]) -> Vec<f64> {
        let mut sums = vec![0.0; self.terms.len()];
        self.add(x, y, &mut sums);
        sums
    }

    /// Adds each term's sum of products to `sums`.
    pub fn add(&self, x: &[f32], y: &[f32], sums: &mut [f64]) {
        self.add_and_fetch(x, y, sums, CacheLines::default());
    }

    /// Adds them while it prefetches `lines`, so that the arithmetic hides the wait for memory.
    pub fn add_and_fetch(&self, x: &[f32], y: &[f32], sums: &mut [f64], lines: CacheLines<'_>) {
        ARCH.dispatch(Call { groups: &self.groups, x, y, sums, lines });
    }
}

/// One pass over two rows, which is compiled for each instruction set.
struct Call<'a> {
    groups: &'a [Group],
    x: &'a [f32],
    y: &'a [f32],
    sums: &'a mut [f64],
    lines: CacheLines<'a>,
}

impl WithSimd for Call<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let lines_per_group = self.lines.len().div_ceil(self.groups.len().max(1));
        for group in self.groups {
            self.lines.fetch(lines_per_group);
            match group.members.len() {
                1 => self.dots::<S, 1>(simd, group),
                2 => self.dots::<S, 2>(simd, group),
                3 => self.dots::<S, 3>(simd, group),
                4 => self.dots::<S, 4>(simd, group),
                5 => self.dots::<S, 5>(simd, group),
                6 => self.dots::<S, 6>(simd, group),
                7 => self.dots::<S, 7>(simd, group),
                _ => self.dots::<S, GROUP>(simd, group),
            }
        }
    }
}

impl Call<'_> {
    /// Adds the dot products of a group of `N` members to their sums.
    #[inline(always)]
    fn dots<S: Simd, const N: usize>(&mut self, simd: S, group: &Group) {
        let members = &group.members[..N];
        let y = S::as_simd_f32s(&self.y[group.y..][..group.length]).0;
        let mut xs = [y; N];
        for (x, dot) in xs.iter_mut().zip(members) {
            *x = &S::as_simd_f32s(&self.x[dot.x..][..group.length]).0[..y.len()];
        }
        let mut totals = [simd.splat_f32s(0.0); N];
        for (at, &y) in y.iter().enumerate() {
            for (total, x) in totals.iter_mut().zip(xs) {
                *total = simd.mul_add_e_f32s(x[at], y, *total);
            }
        }
        if group.rest > 0 {
            let mut last = [0.0; VECTOR];
            last[..group.rest].copy_from_slice(&self.y[group.y + group.length..][..group.rest]);
            for (total, dot) in totals.iter_mut().zip(members) {
                let x = S::as_simd_f32s(&self.x[dot.x + group.length..][..VECTOR]).0;
                for (&x, &y) in x.iter().zip(S::as_simd_f32s(&last).0) {
                    *total = simd.mul_add_e_f32s(x, y, *total);
                }
            }
        }
        for (&total, dot) in totals.iter().zip(members) {
            self.sums[dot.term] += f64::from(simd.reduce_sum_f32s(total));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Sensor;

    /// A working row of small whole numbers, so that every order of summing is exact.
    fn whole_numbers(layout: &Layout, period: u16) -> Vec<f32> {
        (0u16..).zip(&layout.ones).map(|(at, one)| one * f32::from(at % period)).collect()
    }

    #[test]
    fn each_part_of_each_term_is_the_sum_over_its_columns() {
        let mut layout = Layout::new(&Sensor::paper(), |amplifier| amplifier.overscan(830));
        layout.row_break = Some(790..795);
        let mut terms = layout.charge_terms();
        terms.extend(layout.by_part(&terms));
        let [x, y] = [13, 7].map(|period| whole_numbers(&layout, period));
        let naive = |&term: &Term| -> f64 {
            let (left, right) = (&layout.channels[term.x], &layout.channels[term.y]);
            let product =
                |n: usize| x[left.slot(n)] * y[right.slot(n.wrapping_add_signed(term.lag))];
            layout.columns(term).map(product).map(f64::from).sum()
        };
        let expected = Vec::from_iter(terms.iter().map(naive));
        assert_eq!(Kernel::new(&layout, terms).sums(&x, &y), expected);
    }

    /// The tests outside see only the instruction set of the machine that runs them.
    #[test]
    fn the_scalar_path_gives_the_same_sums() {
        let layout = Layout::new(&Sensor::paper(), |amplifier| amplifier.overscan(790));
        let terms = layout.charge_terms();
        let row = whole_numbers(&layout, 13);
        let kernel = Kernel::new(&layout, terms.clone());
        let (mut best, mut scalar) = (vec![0.0; terms.len()], vec![0.0; terms.len()]);
        kernel.add(&row, &row, &mut best);
        let lines = CacheLines::default();
        let call = Call { groups: &kernel.groups, x: &row, y: &row, sums: &mut scalar, lines };
        pulp::Arch::Scalar.dispatch(call);
        assert!(best.iter().all(|&sum| sum > 0.0));
        assert_eq!(best, scalar);
    }
}
