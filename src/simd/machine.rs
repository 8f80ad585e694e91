//! What the processor offers: its vectors and its cache.

use std::sync::LazyLock;

use pulp::{Simd, cast};

pub(crate) static ARCH: LazyLock<pulp::Arch> = LazyLock::new(pulp::Arch::new);

/// The instruction sets that this processor can run.
#[cfg(test)]
pub(crate) fn every_arch() -> Vec<pulp::Arch> {
    let mut all = vec![*ARCH, pulp::Arch::Scalar];
    #[cfg(target_arch = "x86_64")]
    all.extend(pulp::x86::V3::try_new().map(pulp::Arch::V3));
    all
}

/// The floats in the widest vector.
pub(crate) const VECTOR: usize = 16;

/// The bytes in a cache line.
pub(super) const CACHE_LINE: usize = 64;

/// The floats ahead that are fetched from a block, which is too large for the nearer caches.
pub(super) const AHEAD: usize = 1024;

/// Runs `work` compiled for the best instruction set of this processor.
///
/// Only what is inlined gains: mark the closure `#[inline(always)]` and keep to plain loops.
#[inline(always)]
pub(crate) fn vectorized<R>(work: impl FnOnce() -> R) -> R {
    ARCH.dispatch(work)
}

/// Sets each of `to` from the same place of `from`, a whole vector at a time: the last one steps
/// back over its neighbour. `convert` also gets the place within the vector. For [`vectorized`].
///
/// Meanwhile it fetches what lies `ahead` places further on in each of the two.
#[inline(always)]
pub(crate) fn convert_all<T: Copy, U: Copy + Default>(
    from: &[T],
    to: &mut [U],
    ahead: (usize, usize),
    mut convert: impl FnMut(usize, T) -> U,
) {
    let from = &from[..to.len()];
    let Some(last) = to.len().checked_sub(VECTOR) else {
        for (place, (to, &from)) in to.iter_mut().zip(from).enumerate() {
            *to = convert(place, from);
        }
        return;
    };
    let mut at = 0;
    loop {
        for line in (0..VECTOR).step_by((CACHE_LINE / size_of::<T>()).max(1)) {
            prefetch_at(from, at + line + ahead.0);
        }
        prefetch_at(to, at + ahead.1);
        let (from, mut vector) = (&from[at..][..VECTOR], [U::default(); VECTOR]);
        for place in 0..VECTOR {
            vector[place] = convert(place, from[place]);
        }
        to[at..][..VECTOR].copy_from_slice(&vector);
        if at == last {
            return;
        }
        at = last.min(at + VECTOR);
    }
}

/// Asks for the value at this place to be brought into the cache, and does not wait for it. The
/// place may lie past the end.
#[inline(always)]
pub(crate) fn prefetch_at<T>(values: &[T], place: usize) {
    prefetch(values.as_ptr().wrapping_add(place));
}

/// Asks for a whole row.
pub(crate) fn fetch(row: &[f32]) {
    (0..row.len()).step_by(VECTOR).for_each(|at| prefetch_at(row, at));
}

#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    #[cfg(target_arch = "x86_64")]
    if let Some(sse) = pulp::core_arch::x86::Sse::try_new() {
        sse._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

/// `value`, or 0 for NaN.
#[inline(always)]
pub(crate) fn or_zero(value: f32) -> f32 {
    if value.is_nan() { 0.0 } else { value }
}

#[inline(always)]
pub(super) fn vectors<S: Simd>(values: &[f32]) -> &[S::f32s] {
    S::as_simd_f32s(values).0
}

/// The vector that starts at any place of a row.
#[inline(always)]
pub(super) fn load<S: Simd>(row: &[f32], at: usize) -> S::f32s {
    vectors::<S>(&row[at..at + S::F32_LANES])[0]
}

// These two go through whole numbers because pulp's own versions for floats are not inlined in the
// tests' build, which then spends a fifth of its time in calls to them.

#[inline(always)]
pub(super) fn unless_nan<S: Simd>(simd: S, test: S::f32s, value: S::f32s) -> S::f32s {
    cast(simd.select_u32s(simd.equal_f32s(test, test), cast(value), simd.splat_u32s(0)))
}

#[inline(always)]
pub(super) fn magnitude<S: Simd>(simd: S, value: S::f32s) -> S::f32s {
    cast(simd.and_u32s(cast(value), simd.splat_u32s(u32::MAX >> 1)))
}

/// Declares a function that calls a generic one with the best instruction set.
macro_rules! dispatch {
    ($(#[$doc:meta])* $name:ident = $generic:ident($($argument:ident: $type:ty),*) -> $output:ty) => {
        $(#[$doc])*
        #[inline]
        pub(crate) fn $name<'a>($($argument: $type),*) -> $output {
            struct Call<'a>(($($type,)*));
            impl<'a> pulp::WithSimd for Call<'a> {
                type Output = $output;

                #[inline(always)]
                fn with_simd<S: pulp::Simd>(self, simd: S) -> $output {
                    let ($($argument,)*) = self.0;
                    $generic(simd, $($argument),*)
                }
            }
            super::machine::ARCH.dispatch(Call(($($argument,)*)))
        }
    };
}

pub(super) use dispatch;
