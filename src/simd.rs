//! The instruction set, chosen once at run time, and the arithmetic on rows that rests on it.
//!
//! Rows are a few hundred floats long, too short for the compiler's own vector loops to pay. Unless
//! it says otherwise, a function here takes slices of whole [`VECTOR`]s, and NaN counts as 0.

use std::sync::LazyLock;

use pulp::{Simd, WithSimd};

pub(crate) static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// The floats in the widest vector.
pub(crate) const VECTOR: usize = 16;

/// Runs `work` compiled for the best instruction set of this processor.
///
/// Only what is inlined gains: mark the closure `#[inline(always)]` and keep to plain loops.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    ARCH.dispatch(work)
}

/// `value`, or 0 for NaN.
#[inline(always)]
pub(crate) fn or_zero(value: f32) -> f32 {
    if value.is_nan() { 0.0 } else { value }
}

/// Declares a function that calls a generic one with the best instruction set.
macro_rules! dispatch {
    ($(#[$doc:meta])* $name:ident = $generic:ident($($argument:ident: $type:ty),*) -> $output:ty) => {
        $(#[$doc])*
        #[inline]
        pub(crate) fn $name<'a>($($argument: $type),*) -> $output {
            struct Call<'a>(($($type,)*));
            impl<'a> WithSimd for Call<'a> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<S: Simd>(self, simd: S) -> $output {
                    let ($($argument,)*) = self.0;
                    $generic(simd, $($argument),*)
                }
            }
            ARCH.dispatch(Call(($($argument,)*)))
        }
    };
}

dispatch!(
    /// The dot product. Only the first may hold NaN.
    dot = dot_with(pixels: &'a [f32], other: &'a [f32]) -> f32
);
dispatch!(
    /// `target += factor · source`, on any length. NaN in the target stays.
    add_scaled = add_scaled_with(target: &'a mut [f32], factor: f32, source: &'a [f32]) -> ()
);
dispatch!(
    /// Adds a row to `sums`, and 1 to `counts` where it is not NaN.
    add_and_count = add_and_count_with(sums: &'a mut [f32], counts: &'a mut [f32], row: &'a [f32]) -> ()
);
dispatch!(
    /// The sum of squares and the largest magnitude.
    power_and_peak = power_and_peak_with(pixels: &'a [f32]) -> (f32, f32)
);
dispatch!(
    /// Subtracts `means`, takes out orthonormal `modes`, and returns what [`power_and_peak`] would.
    project = project_with(pixels: &'a mut [f32], means: &'a [f32], modes: &'a [Vec<f32>]) -> (f32, f32)
);
dispatch!(
    /// `own·x[n] − valid·Σ_d taps[d − 1]·(x[n − d] + x[n + d])`, for `[x, own, valid]` without NaN.
    /// A vector at each end is only read.
    high_pass = high_pass_with(taps: &'a [f32], rows: [&'a [f32]; 3], out: &'a mut [f32]) -> ()
);

#[inline(always)]
fn vectors<S: Simd>(values: &[f32]) -> &[S::f32s] {
    S::as_simd_f32s(values).0
}

#[inline(always)]
fn unless_nan<S: Simd>(simd: S, test: S::f32s, value: S::f32s) -> S::f32s {
    simd.select_f32s(simd.equal_f32s(test, test), value, simd.splat_f32s(0.0))
}

#[inline(always)]
fn dot_with<S: Simd>(simd: S, pixels: &[f32], other: &[f32]) -> f32 {
    let mut sum = simd.splat_f32s(0.0);
    for (&pixel, &other) in vectors::<S>(pixels).iter().zip(vectors::<S>(other)) {
        sum = simd.mul_add_e_f32s(unless_nan(simd, pixel, pixel), other, sum);
    }
    simd.reduce_sum_f32s(sum)
}

#[inline(always)]
fn add_scaled_with<S: Simd>(simd: S, target: &mut [f32], factor: f32, source: &[f32]) {
    let length = target.len().min(source.len());
    let ((target, rest), (source, more)) =
        (S::as_mut_simd_f32s(&mut target[..length]), S::as_simd_f32s(&source[..length]));
    for (target, &source) in target.iter_mut().zip(source) {
        *target =
            simd.mul_add_e_f32s(simd.splat_f32s(factor), unless_nan(simd, source, source), *target);
    }
    for (target, &source) in rest.iter_mut().zip(more) {
        *target += factor * or_zero(source);
    }
}

#[inline(always)]
fn add_and_count_with<S: Simd>(simd: S, sums: &mut [f32], counts: &mut [f32], row: &[f32]) {
    let totals = S::as_mut_simd_f32s(sums).0.iter_mut().zip(S::as_mut_simd_f32s(counts).0);
    for ((sum, count), &pixel) in totals.zip(vectors::<S>(row)) {
        *sum = simd.add_f32s(*sum, unless_nan(simd, pixel, pixel));
        *count = simd.add_f32s(*count, unless_nan(simd, pixel, simd.splat_f32s(1.0)));
    }
}

#[inline(always)]
fn power_and_peak_with<S: Simd>(simd: S, pixels: &[f32]) -> (f32, f32) {
    let (mut power, mut peak) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
    for &pixel in vectors::<S>(pixels) {
        let pixel = unless_nan(simd, pixel, pixel);
        (power, peak) =
            (simd.mul_add_e_f32s(pixel, pixel, power), simd.max_f32s(peak, simd.abs_f32s(pixel)));
    }
    (simd.reduce_sum_f32s(power), simd.reduce_max_f32s(peak))
}

#[inline(always)]
fn project_with<S: Simd>(
    simd: S,
    pixels: &mut [f32],
    means: &[f32],
    modes: &[Vec<f32>],
) -> (f32, f32) {
    add_scaled_with(simd, pixels, -1.0, means);
    let (twos, last) = modes.as_chunks::<2>();
    for [first, second] in twos {
        let pixels = S::as_mut_simd_f32s(pixels).0;
        let modes = vectors::<S>(first).iter().zip(vectors::<S>(second));
        let (mut a, mut b) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
        for (&pixel, (&first, &second)) in pixels.iter().zip(modes.clone()) {
            let pixel = unless_nan(simd, pixel, pixel);
            (a, b) = (simd.mul_add_e_f32s(pixel, first, a), simd.mul_add_e_f32s(pixel, second, b));
        }
        let (a, b) =
            (simd.splat_f32s(-simd.reduce_sum_f32s(a)), simd.splat_f32s(-simd.reduce_sum_f32s(b)));
        for (pixel, (&first, &second)) in pixels.iter_mut().zip(modes) {
            *pixel = simd.mul_add_e_f32s(a, first, simd.mul_add_e_f32s(b, second, *pixel));
        }
    }
    for mode in last {
        add_scaled_with(simd, pixels, -dot_with(simd, pixels, mode), mode);
    }
    power_and_peak_with(simd, pixels)
}

#[inline(always)]
fn high_pass_with<S: Simd>(simd: S, taps: &[f32], [row, own, valid]: [&[f32]; 3], out: &mut [f32]) {
    let inner = VECTOR..row.len() - VECTOR;
    let masks = vectors::<S>(&own[inner.clone()]).iter().zip(vectors::<S>(&valid[inner.clone()]));
    let surroundings = row.windows(2 * VECTOR + S::F32_LANES).step_by(S::F32_LANES);
    for ((out, (&own, &valid)), around) in
        S::as_mut_simd_f32s(&mut out[inner]).0.iter_mut().zip(masks).zip(surroundings)
    {
        let around = &around[..2 * VECTOR + S::F32_LANES];
        let (mut left, mut right) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
        for (d, &tap) in (1..VECTOR).zip(taps) {
            let tap = simd.splat_f32s(tap);
            left = simd.mul_add_e_f32s(tap, vectors::<S>(&around[VECTOR - d..])[0], left);
            right = simd.mul_add_e_f32s(tap, vectors::<S>(&around[VECTOR + d..])[0], right);
        }
        let neighbours = simd.mul_f32s(valid, simd.add_f32s(left, right));
        *out = simd.sub_f32s(simd.mul_f32s(own, vectors::<S>(&around[VECTOR..])[0]), neighbours);
    }
}
