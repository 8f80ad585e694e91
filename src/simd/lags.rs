//! The products of two rows at many lags. No row here holds NaN.

use pulp::Simd;

use super::buffer::Buffer;
use super::machine::{VECTOR, dispatch, vectors};

/// A row is loaded at so many lags before its start, and needs zeros there.
pub(crate) const LAGS_BACK: usize = 3;
/// The lags that are taken together, at most.
pub(crate) const LAGS_AT_ONCE: usize = 16;
/// The rows whose spectra are multiplied at once. They fit the cache together.
pub(crate) const SPECTRA: usize = 8;

dispatch!(
    /// Sets the k-th sum, from 0, to `Σ x[n]·y[n + k·step]`. Both rows are 0 from `length` on. x begins
    /// [`LAGS_BACK`] steps before its place 0, and y has room for [`LAGS_AT_ONCE`] steps and a vector more.
    at_steps = at_steps_with(sums: &'a mut [f32], rows: [&'a [f32]; 2], length: usize, step: usize) -> ()
);
dispatch!(
    /// Sets each place n of the comb to `factor·Σ weights[k]·y[n + k·step]`. y is 0 from `length` on, and
    /// has room for four vectors more. The comb is set up to there, and takes as much room.
    set_comb = set_comb_with(comb: &'a mut [f32], weights: (f32, &'a [f32]), y: &'a [f32], length: usize, step: usize) -> ()
);
dispatch!(
    /// For each x of some `channels` and each later y, adds `conj(x)·y` of their [`SPECTRA`] rows to the
    /// next sum. A row and a sum each hold the real parts, and then the imaginary ones.
    add_cross_spectra = add_cross_spectra_with(rows: &'a [f32], channels: usize, sums: &'a mut [f32]) -> ()
);
dispatch!(correlate = correlate_with(lanes: &'a mut [f32], factor: f32, rows: [&'a [f32]; 2]) -> ());

/// `Σ x[n]·y[n + k]` for each k from 0, over any number of rows.
#[derive(Clone)]
pub(crate) struct Correlation {
    /// A vector for each k, which is summed only at the end.
    lanes: Buffer,
}

impl Correlation {
    pub fn new(lags: usize) -> Self {
        Self { lanes: Buffer::zeros(lags.next_multiple_of(LAGS_AT_ONCE) * VECTOR) }
    }

    /// By how much y must be longer than x is between its zeros.
    pub fn room(&self) -> usize {
        self.lanes.len() / VECTOR + VECTOR
    }

    /// x has a [`VECTOR`] of zeros on each side, as a channel has in a working row. y starts at its place 0.
    pub fn add(&mut self, factor: f32, x: &[f32], y: &[f32]) {
        correlate(&mut self.lanes, factor, [x, y]);
    }

    pub fn clear(&mut self) {
        self.lanes.fill(0.0);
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

/// The products of `count` vectors at 4·`N` lags. Loads at odd places are what takes the time, so x is
/// loaded at 4 lags before its start, and y at every fourth after it.
#[inline(always)]
fn tile<S: Simd, const N: usize>(
    simd: S,
    [x, y]: [&[f32]; 2],
    count: usize,
    step: usize,
) -> [[S::f32s; 4]; N] {
    let (mut xs, mut ys) = ([vectors::<S>(x); 4], [vectors::<S>(y); N]);
    for (back, part) in xs.iter_mut().enumerate() {
        *part = &vectors::<S>(&x[(LAGS_BACK - back) * step..])[..count];
    }
    for (ahead, part) in ys.iter_mut().enumerate() {
        *part = &vectors::<S>(&y[4 * ahead * step..])[..count];
    }
    let mut totals = [[simd.splat_f32s(0.0); 4]; N];
    for at in 0..count {
        for (totals, y) in totals.iter_mut().zip(ys) {
            for (total, x) in totals.iter_mut().zip(xs) {
                *total = simd.mul_add_e_f32s(x[at], y[at], *total);
            }
        }
    }
    totals
}

#[inline(always)]
fn at_steps_with<S: Simd>(
    simd: S,
    sums: &mut [f32],
    rows: [&[f32]; 2],
    length: usize,
    step: usize,
) {
    #[inline(always)]
    fn in_tiles<S: Simd, const N: usize>(
        simd: S,
        sums: &mut [f32],
        [x, y]: [&[f32]; 2],
        length: usize,
        step: usize,
    ) {
        for (tile_number, sums) in sums.chunks_mut(4 * N).enumerate() {
            let first = (tile_number * 4 * N * step).min(length);
            let totals =
                tile::<S, N>(simd, [x, &y[first..]], (length - first).div_ceil(S::F32_LANES), step);
            let mut all = [[0.0; 4]; N];
            for lag in 0..4 * N {
                all[lag / 4][lag % 4] = simd.reduce_sum_f32s(totals[lag / 4][lag % 4]);
            }
            sums.copy_from_slice(&all.as_flattened()[..sums.len()]);
        }
    }
    match S::REGISTER_COUNT {
        32.. if sums.len() > 8 => in_tiles::<S, 4>(simd, sums, rows, length, step),
        _ => in_tiles::<S, 2>(simd, sums, rows, length, step),
    }
}

#[inline(always)]
fn correlate_with<S: Simd>(simd: S, lanes: &mut [f32], factor: f32, rows: [&[f32]; 2]) {
    #[inline(always)]
    fn in_tiles<S: Simd, const N: usize>(
        simd: S,
        lanes: &mut [f32],
        factor: f32,
        [x, y]: [&[f32]; 2],
    ) {
        let (count, factor) =
            ((x.len() - 2 * VECTOR + LAGS_BACK).div_ceil(S::F32_LANES), simd.splat_f32s(factor));
        for (first, lanes) in (0..).step_by(4 * N).zip(lanes.chunks_exact_mut(4 * N * VECTOR)) {
            let totals = tile::<S, N>(simd, [&x[VECTOR - LAGS_BACK..], &y[first..]], count, 1);
            for lag in 0..4 * N {
                let sum = &mut S::as_mut_simd_f32s(&mut lanes[lag * VECTOR..]).0[0];
                *sum = simd.mul_add_e_f32s(factor, totals[lag / 4][lag % 4], *sum);
            }
        }
    }
    match S::REGISTER_COUNT {
        32.. => in_tiles::<S, 4>(simd, lanes, factor, rows),
        _ => in_tiles::<S, 2>(simd, lanes, factor, rows),
    }
}

#[inline(always)]
fn set_comb_with<S: Simd>(
    simd: S,
    comb: &mut [f32],
    (factor, weights): (f32, &[f32]),
    y: &[f32],
    length: usize,
    step: usize,
) {
    let width = 4 * S::F32_LANES;
    for first in (0..length).step_by(width) {
        let (mut sums, mut at) = ([simd.splat_f32s(0.0); 4], first);
        for &weight in weights {
            if at >= length {
                break;
            }
            for (sum, &y) in sums.iter_mut().zip(vectors::<S>(&y[at..at + width])) {
                *sum = simd.mul_add_e_f32s(simd.splat_f32s(weight), y, *sum);
            }
            at += step;
        }
        for (out, sum) in
            S::as_mut_simd_f32s(&mut comb[first..first + width]).0.iter_mut().zip(sums)
        {
            *out = simd.mul_f32s(simd.splat_f32s(factor), sum);
        }
    }
}

#[inline(always)]
fn add_cross_spectra_with<S: Simd>(simd: S, rows: &[f32], channels: usize, sums: &mut [f32]) {
    let (rows, sums) = (vectors::<S>(rows), S::as_mut_simd_f32s(sums).0);
    let (bins, zero) = (rows.len() / (2 * SPECTRA * channels), simd.splat_f32s(0.0));
    let mut all = vec![[zero; 2 * SPECTRA]; channels];
    for bin in 0..bins {
        // One vector of all rows fits the nearest cache.
        for (to, part) in all.as_flattened_mut().iter_mut().zip(rows.chunks_exact(bins)) {
            *to = part[bin];
        }
        let mut sums = sums.chunks_exact_mut(2 * bins);
        for (at, &x) in all.iter().enumerate() {
            for (y, sums) in all[at + 1..].iter().zip(&mut sums) {
                let [mut ac, mut bd, mut ad, mut bc] = [zero; 4];
                for re in (0..SPECTRA).map(|row| 2 * row) {
                    let (a, b, c, d) = (x[re], x[re + 1], y[re], y[re + 1]);
                    (ac, bd) = (simd.mul_add_e_f32s(a, c, ac), simd.mul_add_e_f32s(b, d, bd));
                    (ad, bc) = (simd.mul_add_e_f32s(a, d, ad), simd.mul_add_e_f32s(b, c, bc));
                }
                sums[bin] = simd.add_f32s(sums[bin], simd.add_f32s(ac, bd));
                sums[bins + bin] = simd.add_f32s(sums[bins + bin], simd.sub_f32s(ad, bc));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::array::from_fn;

    use pulp::WithSimd;

    use super::super::machine::every_arch;
    use super::*;

    struct Check;

    impl WithSimd for Check {
        type Output = ();

        fn with_simd<S: Simd>(self, simd: S) {
            // Small whole numbers, so that every order of summing is exact.
            const START: usize = 1000;
            let row = |step: usize| {
                let pixel = |at: usize| {
                    if (START..START + 64).contains(&at) { at * step % 11 + 1 } else { 0 }
                };
                Vec::from_iter((0..6000).map(|at| pixel(at) as f32))
            };
            let (x, y, weights) = (row(3), row(7), Vec::from_iter((1..20u8).map(f32::from)));
            let products = |lag: usize| (START..START + 64).map(|n| x[n] * y[n + lag]).sum::<f32>();
            for step in [1, 3, 15, 16, 63, 200] {
                let (mut sums, mut comb) = ([9.0; 19], [0.0; 128]);
                at_steps_with(
                    simd,
                    &mut sums,
                    [&x[START - LAGS_BACK * step..], &y[START..]],
                    64,
                    step,
                );
                assert_eq!(sums, from_fn(|k| products(k * step)), "{step}");
                set_comb_with(simd, &mut comb, (2.0, &weights), &y[START..], 64, step);
                let tooth = |n: usize, k: usize| 2.0 * weights[k] * y[START + n + k * step];
                assert_eq!(comb, from_fn(|n| (0..19).map(|k| tooth(n, k)).sum::<f32>()), "{step}");
            }
            let mut found = Correlation::new(21);
            let rows = [&x[START - VECTOR..START + 64 + VECTOR], &y[START..][..64 + found.room()]];
            (0..2).for_each(|_| correlate_with(simd, &mut found.lanes, 3.0, rows));
            assert!((0..21).all(|lag| found.at(lag) == f64::from(6.0 * products(lag))));

            let series = |length: usize, step: usize| {
                Vec::from_iter((0..length).map(|at| (at * step % 13) as f32))
            };
            let (xs, mut sums) = (series(96 * SPECTRA, 3), [1.0; 96]);
            add_cross_spectra_with(simd, &xs, 3, &mut sums);
            for ((x, y), sums) in [(0, 1), (0, 2), (1, 2)].into_iter().zip(sums.chunks(32)) {
                let (x, y) = (&xs[32 * SPECTRA * x..][..32 * SPECTRA], &xs[32 * SPECTRA * y..]);
                let of = |bin: usize, part: &dyn Fn(usize) -> f32| {
                    1.0 + (bin..x.len()).step_by(32).map(part).sum::<f32>()
                };
                for bin in 0..16 {
                    assert_eq!(sums[bin], of(bin, &|n| x[n] * y[n] + x[n + 16] * y[n + 16]));
                    assert_eq!(sums[bin + 16], of(bin, &|n| x[n] * y[n + 16] - x[n + 16] * y[n]));
                }
            }
        }
    }

    #[test]
    fn every_instruction_set_gives_the_plain_sums() {
        every_arch().into_iter().for_each(|arch| arch.dispatch(Check));
    }
}
