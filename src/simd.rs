//! The instruction set, chosen once at run time.

use std::sync::LazyLock;

pub(crate) static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// Runs `work` compiled for the best instruction set of this processor.
///
/// Only what is inlined gains: mark the closure `#[inline(always)]` and keep to plain loops.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    ARCH.dispatch(work)
}

/// The floats in the widest vector.
pub(crate) const VECTOR: usize = 16;

/// Folds two slices of whole vectors lane by lane, which the compiler may not do for a plain sum.
#[inline(always)]
pub(crate) fn fold_lanes(
    a: &[f32],
    b: &[f32],
    step: impl Fn(f32, f32, f32) -> f32,
) -> [f32; VECTOR] {
    let mut totals = [0.0; VECTOR];
    for (a, b) in a.as_chunks::<VECTOR>().0.iter().zip(b.as_chunks::<VECTOR>().0) {
        for lane in 0..VECTOR {
            totals[lane] = step(totals[lane], a[lane], b[lane]);
        }
    }
    totals
}

/// Reduces a vector by halves.
#[inline(always)]
pub(crate) fn reduce(mut lanes: [f32; VECTOR], join: impl Fn(f32, f32) -> f32) -> f32 {
    for half in [8, 4, 2, 1] {
        for lane in 0..half {
            lanes[lane] = join(lanes[lane], lanes[lane + half]);
        }
    }
    lanes[0]
}

/// `value`, or 0 for NaN.
#[inline(always)]
pub(crate) fn or_zero(value: f32) -> f32 {
    if value.is_nan() { 0.0 } else { value }
}

/// The dot product of two slices of whole vectors, with 0 for a NaN in the first.
#[inline(always)]
pub(crate) fn dot(pixels: &[f32], other: &[f32]) -> f32 {
    reduce(fold_lanes(pixels, other, |sum, a, b| sum + or_zero(a) * b), |a, b| a + b)
}

/// `target += factor · source`.
#[inline(always)]
pub(crate) fn add_scaled(target: &mut [f32], factor: f32, source: &[f32]) {
    for (target, source) in target.iter_mut().zip(source) {
        *target += factor * source;
    }
}
