//! The products of two rows at many lags.
//!
//! A *framed* row has a [`VECTOR`] of zeros on each side, as a channel has in a working row. Its
//! places are counted from the first that follows those zeros. No row here holds NaN.

use pulp::Simd;

use super::buffer::Buffer;
use super::machine::{VECTOR, dispatch, load, vectors};

dispatch!(
    /// Sets the k-th sum, from 1, to `Σ x[n]·y[n + k·step]`. Both rows are framed.
    at_steps = at_steps_with(sums: &'a mut [f32], rows: [&'a [f32]; 2], step: usize) -> ()
);
dispatch!(
    /// Adds `factor·Σ weights[k − 1]·y[n + k·step]` to each place n of a framed row, its frame too.
    add_comb = add_comb_with(comb: &'a mut [f32], weights: (f32, &'a [f32]), y: &'a [f32], step: usize) -> ()
);
dispatch!(correlate = correlate_with(lanes: &'a mut [f32], factor: f32, rows: [&'a [f32]; 2]) -> ());

/// `Σ x[n]·y[n + k]` for each k from 0, over any number of rows.
pub(crate) struct Correlation {
    /// A vector for each k, which is summed only at the end.
    lanes: Buffer,
}

impl Correlation {
    pub fn new(lags: usize) -> Self {
        Self { lanes: Buffer::zeros(lags.next_multiple_of(VECTOR) * VECTOR) }
    }

    /// By how much y must be longer than x is within its frame.
    pub fn room(&self) -> usize {
        self.lanes.len() / VECTOR + VECTOR
    }

    /// x is framed, and y is not.
    pub fn add(&mut self, factor: f32, x: &[f32], y: &[f32]) {
        correlate(&mut self.lanes, factor, [x, y]);
    }

    pub fn at(&self, lag: usize) -> f64 {
        sum_of(self.lanes.as_chunks().0[lag]).into()
    }
}

/// In halves, which the compiler can turn into vectors.
#[inline(always)]
pub(crate) fn sum_of(mut lanes: [f32; VECTOR]) -> f32 {
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] += lanes[lane + half];
        }
    }
    lanes[0]
}

#[inline(always)]
fn at_steps_with<S: Simd>(simd: S, sums: &mut [f32], [x, y]: [&[f32]; 2], step: usize) {
    const TOGETHER: usize = 8;
    let x = vectors::<S>(&x[VECTOR..x.len() - VECTOR]);
    // The last vector that is loaded from y may reach into its frame.
    let y = &y[VECTOR..y.len() - VECTOR + S::F32_LANES - 1];
    for (first, sums) in (1..).step_by(TOGETHER).zip(sums.chunks_mut(TOGETHER)) {
        let mut ys: [&[S::f32s]; TOGETHER] = [&[]; TOGETHER];
        for (k, part) in ys.iter_mut().enumerate() {
            if k < sums.len() {
                *part = vectors::<S>(y.get((first + k) * step..).unwrap_or_default());
            }
        }
        let mut totals = [simd.splat_f32s(0.0); TOGETHER];
        for (at, &x) in x.iter().enumerate().take(ys[0].len()) {
            for (total, y) in totals.iter_mut().zip(ys) {
                let Some(&y) = y.get(at) else { break };
                *total = simd.mul_add_e_f32s(x, y, *total);
            }
        }
        for (k, total) in totals.into_iter().enumerate() {
            if let Some(sum) = sums.get_mut(k) {
                *sum = simd.reduce_sum_f32s(total);
            }
        }
    }
}

#[inline(always)]
fn add_comb_with<S: Simd>(
    simd: S,
    comb: &mut [f32],
    (factor, weights): (f32, &[f32]),
    y: &[f32],
    step: usize,
) {
    let comb = S::as_mut_simd_f32s(comb).0;
    // Whole vectors hold all that lies within the frame. Two teeth at a time halve the stores.
    let tooth = |k: usize| vectors::<S>(y.get(k * step..).unwrap_or_default());
    for (k, weights) in (1..).step_by(2).zip(weights.chunks(2)) {
        let a = simd.splat_f32s(factor * weights[0]);
        let b = simd.splat_f32s(factor * weights.get(1).unwrap_or(&0.0));
        let (near, far) = (tooth(k), tooth(k + 1));
        for (sum, (&near, &far)) in comb.iter_mut().zip(near.iter().zip(far)) {
            *sum = simd.mul_add_e_f32s(a, near, simd.mul_add_e_f32s(b, far, *sum));
        }
        for (sum, &near) in comb.iter_mut().zip(near).skip(far.len()) {
            *sum = simd.mul_add_e_f32s(a, near, *sum);
        }
    }
}

#[inline(always)]
fn correlate_with<S: Simd>(simd: S, lanes: &mut [f32], factor: f32, rows: [&[f32]; 2]) {
    match S::REGISTER_COUNT {
        32.. => in_tiles::<S, 4>(simd, lanes, factor, rows),
        _ => in_tiles::<S, 2>(simd, lanes, factor, rows),
    }
}

/// Loads at odd places are what takes the time. So x is loaded at 4 places and y at `N`, each 4 from
/// the last, which gives the products of 4·`N` lags.
#[inline(always)]
fn in_tiles<S: Simd, const N: usize>(simd: S, lanes: &mut [f32], factor: f32, [x, y]: [&[f32]; 2]) {
    let length = x.len() - 2 * VECTOR + S::F32_LANES.max(4);
    for (first, lanes) in (0..).step_by(4 * N).zip(lanes.chunks_exact_mut(4 * N * VECTOR)) {
        let count = length / S::F32_LANES;
        let (mut xs, mut ys): ([&[S::f32s]; 4], [&[S::f32s]; N]) = ([&[]; 4], [&[]; N]);
        for (back, part) in xs.iter_mut().enumerate() {
            *part = &vectors::<S>(&x[VECTOR - back..])[..count];
        }
        for (ahead, part) in ys.iter_mut().enumerate() {
            *part = &vectors::<S>(&y[first + 4 * ahead..])[..count];
        }
        let mut totals = [[simd.splat_f32s(0.0); 4]; N];
        for at in 0..count {
            for (totals, y) in totals.iter_mut().zip(ys) {
                for (total, x) in totals.iter_mut().zip(xs) {
                    *total = simd.mul_add_e_f32s(x[at], y[at], *total);
                }
            }
        }
        for lag in 0..4 * N {
            let sum = simd.mul_add_e_f32s(
                simd.splat_f32s(factor),
                totals[lag / 4][lag % 4],
                load::<S>(lanes, lag * VECTOR),
            );
            S::as_mut_simd_f32s(&mut lanes[lag * VECTOR..]).0[0] = sum;
        }
    }
}

#[cfg(test)]
mod tests {
    use pulp::WithSimd;

    use super::super::machine::every_arch;
    use super::*;

    struct Check;

    impl WithSimd for Check {
        type Output = ();

        fn with_simd<S: Simd>(self, simd: S) {
            // Small whole numbers, so that every order of summing is exact.
            let framed = |step: usize| {
                let inside = |at: usize| (VECTOR..VECTOR + 64).contains(&at);
                Vec::from_iter(
                    (0..96).map(|at| if inside(at) { (at * step % 11) as f32 + 1.0 } else { 0.0 }),
                )
            };
            let (x, y, weights) = (framed(3), framed(7), Vec::from_iter((1..20u8).map(f32::from)));
            let at = |place: usize| y.get(place).copied().unwrap_or(0.0);
            let products = |lag: usize| (0..96).map(|n| x[n] * at(n + lag)).sum::<f32>();
            for step in [1, 3, 15, 16, 63, 200] {
                let (mut sums, mut comb) = ([9.0; 19], [0.0; 96]);
                at_steps_with(simd, &mut sums, [&x, &y], step);
                assert_eq!(sums, std::array::from_fn(|k| products((k + 1) * step)), "{step}");
                add_comb_with(simd, &mut comb, (2.0, &weights), &y, step);
                let teeth = |n: usize| {
                    (1..).zip(&weights).map(|(k, w)| 2.0 * w * at(n + k * step)).sum::<f32>()
                };
                assert_eq!(comb, std::array::from_fn(teeth), "{step}");
            }
            let mut found = Correlation::new(21);
            let long = Vec::from_iter((VECTOR..VECTOR + 64 + found.room()).map(at));
            (0..2).for_each(|_| correlate_with(simd, &mut found.lanes, 3.0, [&x, &long]));
            assert!((0..21).all(|lag| found.at(lag) == f64::from(6.0 * products(lag))));
        }
    }

    #[test]
    fn every_instruction_set_gives_the_plain_sums() {
        every_arch().into_iter().for_each(|arch| arch.dispatch(Check));
    }
}
