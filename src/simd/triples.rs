//! The sum of the products of all triples among some runs of a row.

use std::ops::Range;

use pulp::{Simd, WithSimd};

use super::machine::{ARCH, VECTOR, load, prefetch_at};

/// A run of a row, with a vector of zeros on each side, and the places that it is laid on.
#[derive(Debug, Clone)]
pub(crate) struct Run {
    pub first_slot: usize,
    pub places: Range<usize>,
    pub share: f32,
}

/// Rows of one length, which hold no NaN. A run's *term* at a place is `share·scale·(x − centre)`.
pub(crate) struct TripleSums<'a> {
    pub runs: &'a [Run],
    pub scale: f32,
    pub x: &'a [f32],
    /// What stands for x in the last factor of a pair.
    pub later: &'a [f32],
    pub centres: Option<&'a [f32]>,
    /// 1 or 0, and the weight of a last factor.
    pub valid: &'a [f32],
    pub passed: &'a [f32],
    /// One for each place, in whole vectors.
    pub weights: &'a [f32],
}

/// A sum for each *lane*: the places that leave one remainder by [`VECTOR`], on any processor.
pub(crate) type ByLane = [f32; VECTOR];

impl TripleSums<'_> {
    /// The weighted sums over the places: of all triples of terms, of the same with the share alone for
    /// the middle one, of the terms, and of the shares. The fifth is the second with x itself for the last
    /// factor, and is taken only about centres.
    pub fn sums(self) -> [ByLane; 5] {
        ARCH.dispatch(self)
    }
}

impl WithSimd for TripleSums<'_> {
    type Output = [ByLane; 5];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> [ByLane; 5] {
        match self.centres {
            Some(centres) => self.about::<S, true>(simd, centres),
            None => self.about::<S, false>(simd, self.x),
        }
    }
}

impl TripleSums<'_> {
    #[inline(always)]
    fn about<S: Simd, const CENTRES: bool>(&self, simd: S, centres: &[f32]) -> [ByLane; 5] {
        let (x, zero, scale) = (self.x, simd.splat_f32s(0.0), simd.splat_f32s(self.scale));
        // Equal lengths leave one check of the bounds.
        let [later, centres, valid, passed] =
            [self.later, centres, self.valid, self.passed].map(|row| &row[..x.len()]);
        let mut sums = [[0.0; VECTOR]; 5];
        for at in (0..self.weights.len()).step_by(S::F32_LANES) {
            // Running sums give all triples in a few products a term.
            let [mut ones, mut twos, mut threes, mut gaps, mut outer, mut shares] = [zero; 6];
            let mut plain_outer = zero;
            for run in self.runs {
                if at >= run.places.end || at + S::F32_LANES <= run.places.start {
                    continue;
                }
                let (slot, share) =
                    (run.first_slot + at - run.places.start, simd.splat_f32s(run.share));
                let (mut pixel, mut last) = (load::<S>(x, slot), load::<S>(later, slot));
                let passed = load::<S>(passed, slot);
                // The next row of a block.
                prefetch_at(x, slot + x.len());
                if CENTRES {
                    let centre = load::<S>(centres, slot);
                    pixel = simd.sub_f32s(pixel, centre);
                    last = simd.negate_mul_add_e_f32s(centre, passed, last);
                }
                let share = simd.mul_f32s(share, load::<S>(valid, slot));
                let factor = simd.mul_f32s(share, scale);
                let term = simd.mul_f32s(factor, pixel);
                let as_last = simd.mul_f32s(term, passed);
                threes = simd.mul_add_e_f32s(twos, as_last, threes);
                if CENTRES {
                    plain_outer = simd.mul_add_e_f32s(gaps, as_last, plain_outer);
                }
                outer = simd.mul_add_e_f32s(gaps, simd.mul_f32s(factor, last), outer);
                twos = simd.mul_add_e_f32s(ones, term, twos);
                gaps = simd.mul_add_e_f32s(ones, share, gaps);
                (ones, shares) = (simd.add_f32s(ones, term), simd.add_f32s(shares, share));
            }
            let weight = load::<S>(self.weights, at);
            for (lanes, own) in sums.iter_mut().zip([threes, outer, ones, shares, plain_outer]) {
                let sum = &mut S::as_mut_simd_f32s(lanes).0[at % VECTOR / S::F32_LANES];
                *sum = simd.mul_add_e_f32s(weight, own, *sum);
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::super::machine::every_arch;
    use super::*;

    #[test]
    fn it_sums_as_three_loops_do() {
        let runs = [(16, 0..20, 1.0), (64, 3..32, 2.0), (112, 0..9, 1.0), (144, 5..30, 3.0)]
            .map(|(first_slot, places, share)| Run { first_slot, places, share });
        let slot = |run: &Run, at: usize| {
            run.places.contains(&at).then(|| run.first_slot + at - run.places.start)
        };
        // Small whole numbers, so that every order of summing is exact.
        let row = |period: usize, least: f32| {
            let mut row = vec![0.0; 12 * VECTOR];
            for at in runs.iter().flat_map(|run| (0..32).filter_map(|at| slot(run, at))) {
                row[at] = least + (at % period) as f32;
            }
            row
        };
        let [x, later, centres, valid, passed] =
            [(7, -3.0), (5, -2.0), (2, 0.0), (1, 1.0), (3, 0.0)]
                .map(|(period, least)| row(period, least));
        let (weights, mut naive) =
            (Vec::from_iter((0..32u8).map(|at| f32::from(at % 3))), [[0.0; VECTOR]; 5]);
        for (at, weight) in weights.iter().enumerate() {
            let present =
                Vec::from_iter(runs.iter().filter_map(|run| Some((slot(run, at)?, run.share))));
            let term = |(slot, share): (usize, f32)| 2.0 * share * (x[slot] - centres[slot]);
            for (k, &(last, share)) in present.iter().enumerate() {
                for (i, j) in (0..k).flat_map(|j| (0..j).map(move |i| (i, j))) {
                    naive[0][at % VECTOR] += weight
                        * term(present[i])
                        * term(present[j])
                        * term(present[k])
                        * passed[last];
                    naive[4][at % VECTOR] +=
                        weight * term(present[i]) * present[j].1 * term(present[k]) * passed[last];
                    naive[1][at % VECTOR] += weight
                        * term(present[i])
                        * present[j].1
                        * 2.0
                        * share
                        * (later[last] - centres[last] * passed[last]);
                }
                (naive[2][at % VECTOR], naive[3][at % VECTOR]) = (
                    naive[2][at % VECTOR] + weight * term(present[k]),
                    naive[3][at % VECTOR] + weight * share,
                );
            }
        }
        for arch in every_arch() {
            let (runs, x, later, centres, valid, passed, weights) =
                (&runs, &x, &later, Some(&centres[..]), &valid, &passed, &weights);
            assert_eq!(
                arch.dispatch(TripleSums {
                    runs,
                    scale: 2.0,
                    x,
                    later,
                    centres,
                    valid,
                    passed,
                    weights
                }),
                naive
            );
        }
    }
}
