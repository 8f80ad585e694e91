//! The filter that subtracts a pixel's neighbours.

use pulp::{Simd, WithSimd};

use super::machine::{ARCH, VECTOR, prefetch_at, vectors};

/// The most taps on each side.
pub(crate) const REACH: usize = 12;

/// Repeats a block for each place in a vector, as a constant. A loop would not be unrolled.
macro_rules! for_each_shift {
    ($name:ident, $body:block) => {
        for_each_shift!($name, $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15)
    };
    ($name:ident, $body:block, $($shift:literal)*) => {
        $({
            const $name: usize = $shift;
            $body
        })*
    };
}

/// `own·x[n] − valid·Σ_d taps[d − 1]·(x[n − d] + x[n + d])`, for `[x, own, valid]` without NaN.
/// [`VECTOR`] values at each end are only read.
pub(crate) fn high_pass(taps: &[f32], rows: [&[f32]; 3], out: &mut [f32]) {
    let call = Call { taps, rows, out };
    #[cfg(target_arch = "x86_64")]
    if let pulp::Arch::V4(simd) = *ARCH {
        // AVX-512 shifts across two vectors in one instruction.
        return simd.vectorize(
            #[inline(always)]
            || {
                call.run(
                    simd,
                    #[inline(always)]
                    |low, high, shift| {
                        let (high, mut result) = (pulp::cast(high), pulp::cast(low));
                        for_each_shift!(SHIFT, {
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
    taps: &'a [f32],
    rows: [&'a [f32]; 3],
    out: &'a mut [f32],
}

impl WithSimd for Call<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        self.run(
            simd,
            #[inline(always)]
            |low, high, shift| {
                let places: [u32; VECTOR] = std::array::from_fn(|place| place as u32);
                let places = S::as_simd_u32s(&places).0[0];
                let first = simd.less_than_u32s(places, simd.splat_u32s(shift as u32));
                simd.rotate_left_f32s(simd.select_f32s(first, high, low), shift)
            },
        );
    }
}

impl Call<'_> {
    /// Loading a row at each shift would straddle cache lines every time. So `shifted` gives the
    /// vector that starts some places into one and goes on in the next, and that serves all the
    /// taps that lie a whole number of vectors apart.
    #[inline(always)]
    fn run<S: Simd>(self, simd: S, shifted: impl Fn(S::f32s, S::f32s, usize) -> S::f32s) {
        let Self { taps, rows: [row, own, valid], out } = self;
        let (lanes, zero) = (S::F32_LANES, simd.splat_f32s(0.0));
        let (row, span) = (vectors::<S>(row), VECTOR / lanes);
        let (own, valid) = (&vectors::<S>(own)[..row.len()], &vectors::<S>(valid)[..row.len()]);
        let out = &mut S::as_mut_simd_f32s(out).0[..row.len()];
        let mut weights = [0.0; REACH + 1];
        weights[1..=taps.len()].copy_from_slice(taps);
        // What the vectors so far have given to the outputs that are not complete yet.
        let mut sums = [zero; 2 * VECTOR];
        for at in 0..row.len() - 1 {
            prefetch_at(row, at + 64 * span);
            // Two sums for each halve the wait for the last addition.
            let mut halves = [sums, [zero; 2 * VECTOR]];
            for_each_shift!(SHIFT, {
                if SHIFT < lanes {
                    let shifted = shifted(row[at], row[at + 1], SHIFT);
                    for (place, sum) in halves[SHIFT % 2][..2 * span].iter_mut().enumerate() {
                        let d = (SHIFT + (span - 1) * lanes).abs_diff(place * lanes);
                        if (1..=REACH).contains(&d) {
                            *sum = simd.mul_add_e_f32s(simd.splat_f32s(weights[d]), shifted, *sum);
                        }
                    }
                }
            });
            for place in 0..2 * span {
                sums[place] = simd.add_f32s(halves[0][place], halves[1][place]);
            }
            if at + 1 >= 2 * span {
                let done = at + 1 - span;
                let neighbours = simd.mul_f32s(valid[done], sums[0]);
                out[done] = simd.sub_f32s(simd.mul_f32s(own[done], row[done]), neighbours);
            }
            for place in 1..2 * span {
                sums[place - 1] = sums[place];
            }
            sums[2 * span - 1] = zero;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_instruction_set_gives_the_plain_sum() {
        // Small whole numbers, so that every order of summing is exact.
        let series = |step: u16, end: u16| (0..96).map(|n| f32::from(n * step % end)).collect();
        let [x, own, valid]: [Vec<f32>; 3] = [series(7, 23), series(3, 5), series(5, 3)];
        let (taps, rows) = (&series(2, 13)[1..=REACH], [&x[..], &own, &valid]);
        let mut expected = vec![0.0; x.len()];
        for n in VECTOR..x.len() - VECTOR {
            let around: f32 = (1..).zip(taps).map(|(d, tap)| tap * (x[n - d] + x[n + d])).sum();
            expected[n] = own[n] * x[n] - valid[n] * around;
        }
        let mut out = vec![0.0; x.len()];
        high_pass(taps, rows, &mut out);
        assert_eq!(out, expected);
        let mut others = vec![pulp::Arch::Scalar];
        #[cfg(target_arch = "x86_64")]
        others.extend(pulp::x86::V3::try_new().map(pulp::Arch::V3));
        for arch in others {
            out.fill(0.0);
            arch.dispatch(Call { taps, rows, out: &mut out });
            assert_eq!(out, expected, "{arch:?}");
        }
    }
}
