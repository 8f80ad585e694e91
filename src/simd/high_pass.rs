//! The filter that subtracts a pixel's neighbours.

use pulp::{Simd, WithSimd};

use super::machine::{AHEAD, ARCH, VECTOR, prefetch_at, vectors};

/// The most taps on each side.
pub(crate) const REACH: usize = 12;

/// Repeats a block for each of some constants. A loop would not be unrolled.
macro_rules! for_each {
    ($name:ident in [$($value:literal)*] $body:block) => {
        $({
            const $name: usize = $value;
            $body
        })*
    };
}

/// `own·x[n] − valid·Σ_d taps[d − 1]·(x[n − d] + x[n + d])`, for `[x, own, valid]` without NaN.
/// [`VECTOR`] values at each end are only read.
pub(crate) fn high_pass(taps: &[f32], rows: [&[f32]; 3], out: &mut [f32]) {
    let call = Call::new(taps, rows, out);
    #[cfg(target_arch = "x86_64")]
    if let pulp::Arch::V4(simd) = *ARCH {
        return simd.vectorize(
            #[inline(always)]
            || {
                call.by_shifting(
                    simd,
                    #[inline(always)]
                    |low, high, shift| {
                        let (high, mut result) = (pulp::cast(high), pulp::cast(low));
                        for_each!(SHIFT in [1 2 3 4 5 6 7 8 9 10 11 12 13 14 15] {
                            if shift == SHIFT {
                                let align = simd.avx512f;
                                result =
                                    align._mm512_alignr_epi32::<{ SHIFT as i32 }>(high, result);
                            }
                        });
                        pulp::cast(result)
                    },
                );
            },
        );
    }
    ARCH.dispatch(call);
}

struct Call<'a> {
    /// The taps by their distance, from 0.
    weights: [f32; REACH + 1],
    rows: [&'a [f32]; 3],
    out: &'a mut [f32],
}

impl WithSimd for Call<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        // Enough to hide the latency of a multiply-add, and few enough for the registers of AVX2.
        const TOGETHER: usize = 4;
        let (mut at, end) = (VECTOR, self.rows[0].len().saturating_sub(VECTOR));
        while at + TOGETHER * S::F32_LANES <= end {
            self.by_loading::<S, TOGETHER>(simd, at);
            at += TOGETHER * S::F32_LANES;
        }
        for at in (at..end).step_by(S::F32_LANES) {
            self.by_loading::<S, 1>(simd, at);
        }
    }
}

impl<'a> Call<'a> {
    fn new(taps: &[f32], rows: [&'a [f32]; 3], out: &'a mut [f32]) -> Self {
        let mut weights = [0.0; REACH + 1];
        weights[1..=taps.len()].copy_from_slice(taps);
        Self { weights, rows, out }
    }

    /// Fills `N` vectors from `at` on, and loads the row at each distance for that.
    #[inline(always)]
    fn by_loading<S: Simd, const N: usize>(&mut self, simd: S, at: usize) {
        let ([row, own, valid], lanes) = (self.rows, S::F32_LANES);
        for line in (0..N * lanes).step_by(VECTOR) {
            prefetch_at(row, at + line + AHEAD);
        }
        let around = &row[at - VECTOR..][..N * lanes + 2 * VECTOR];
        let load = |place: usize| vectors::<S>(&around[place..][..lanes])[0];
        let mut sums = [simd.splat_f32s(0.0); N];
        // In this order the distances that share their loads follow each other.
        for_each!(D in [1 9 7 2 10 6 3 11 5 8 4 12] {
            // The paper's spacing leaves the last tap out.
            if D < REACH || self.weights[D] != 0.0 {
                let weight = simd.splat_f32s(self.weights[D]);
                for (index, sum) in sums.iter_mut().enumerate() {
                    let centre = VECTOR + index * lanes;
                    let both = simd.add_f32s(load(centre - D), load(centre + D));
                    *sum = simd.mul_add_e_f32s(weight, both, *sum);
                }
            }
        });
        let places = at..at + N * lanes;
        let [row, own, valid] = [row, own, valid].map(|row| vectors::<S>(&row[places.clone()]));
        let out = S::as_mut_simd_f32s(&mut self.out[places]).0;
        for (index, &sum) in sums.iter().enumerate() {
            let itself = simd.mul_f32s(own[index], row[index]);
            out[index] = simd.negate_mul_add_e_f32s(valid[index], sum, itself);
        }
    }

    /// For vectors of [`VECTOR`] floats. They are cache lines, so a load at any distance would
    /// straddle two. `shifted` gives the vector that starts some places into one and goes on in the
    /// next, and that serves two taps.
    #[cfg(any(target_arch = "x86_64", test))]
    #[inline(always)]
    fn by_shifting<S: Simd>(self, simd: S, shifted: impl Fn(S::f32s, S::f32s, usize) -> S::f32s) {
        let Self { weights, rows: [row, own, valid], out } = self;
        let (row, zero) = (vectors::<S>(row), simd.splat_f32s(0.0));
        let (own, valid) = (&vectors::<S>(own)[..row.len()], &vectors::<S>(valid)[..row.len()]);
        let out = &mut S::as_mut_simd_f32s(out).0[..row.len()];
        // The vector that lies d places before this output, and was shifted for the last one.
        let mut before = [zero; REACH + 1];
        for at in 0..row.len() - 1 {
            prefetch_at(row, at + AHEAD / VECTOR);
            // Two sums halve the wait for the last addition.
            let (mut halves, mut for_next) = ([zero; 2], [zero; REACH + 1]);
            for_each!(D in [1 2 3 4 5 6 7 8 9 10 11 12] {
                let both = simd.add_f32s(before[D], shifted(row[at], row[at + 1], D));
                halves[D % 2] = simd.mul_add_e_f32s(simd.splat_f32s(weights[D]), both, halves[D % 2]);
                for_next[D] = shifted(row[at], row[at + 1], VECTOR - D);
            });
            if at > 0 {
                let (sum, itself) =
                    (simd.add_f32s(halves[0], halves[1]), simd.mul_f32s(own[at], row[at]));
                out[at] = simd.negate_mul_add_e_f32s(valid[at], sum, itself);
            }
            before = for_next;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::machine::every_arch;

    #[test]
    fn every_instruction_set_gives_the_plain_sum() {
        (0..=REACH).for_each(check_reach);
    }

    fn check_reach(reach: usize) {
        // Small whole numbers, so that every order of summing is exact.
        let series = |step: u16, end: u16| (0..112).map(|n| f32::from(n * step % end)).collect();
        let [x, own, valid]: [Vec<f32>; 3] = [series(7, 23), series(3, 5), series(5, 3)];
        let (taps, rows) = (&series(2, 13)[1..][..reach], [&x[..], &own, &valid]);
        let mut expected = vec![0.0; x.len()];
        for n in VECTOR..x.len() - VECTOR {
            let around: f32 = (1..).zip(taps).map(|(d, tap)| tap * (x[n - d] + x[n + d])).sum();
            expected[n] = own[n] * x[n] - valid[n] * around;
        }
        let mut out = vec![0.0; x.len()];
        high_pass(taps, rows, &mut out);
        assert_eq!(out, expected);
        for arch in every_arch() {
            out.fill(0.0);
            arch.dispatch(Call::new(taps, rows, &mut out));
            assert_eq!(out, expected, "{arch:?}");
        }
        // The way of AVX-512, on a machine without it too.
        out.fill(0.0);
        Call::new(taps, rows, &mut out).by_shifting(pulp::Scalar512b, |low, high, shift| {
            let both: [f32; 2 * VECTOR] = pulp::cast([low, high]);
            pulp::cast::<[f32; VECTOR], _>(std::array::from_fn(|place| both[shift + place]))
        });
        assert_eq!(out, expected);
    }
}
