//! Linear combinations: of some shapes, and of the runs of a row.

use std::ops::Range;

use pulp::Simd;

use super::buffer::Buffer;
use super::machine::{VECTOR, dispatch, unless_nan, vectors};

/// Enough independent sums to hide the latency of a multiply-add, in the registers of AVX2.
const TOGETHER: usize = 8;

dispatch!(
    /// The dot product of `pixels` with each shape.
    overlaps = overlaps_with(pixels: &'a [f32], shapes: &'a [Buffer], out: &'a mut [f32]) -> ()
);
dispatch!(
    /// Adds each shape times its amplitude and a `factor`. NaN in the target stays.
    add_shapes = add_shapes_with(target: &'a mut [f32], factor: f32, amplitudes: &'a [f32], shapes: &'a [Buffer]) -> ()
);
dispatch!(
    /// Multiplies the runs of `[row, mask]` that begin at each of some slots, and have some length,
    /// by a matrix. The results go to the same runs of `out`, times the mask. The length is rounded
    /// up to whole vectors, and the row holds no NaN.
    multiply_runs = multiply_runs_with(matrix: &'a Mixing, runs: (&'a [usize], usize), rows: [&'a [f32]; 2], out: &'a mut [f32]) -> ()
);

/// A square matrix, laid out for [`multiply_runs`].
#[derive(Debug, Clone, Default)]
pub(crate) struct Mixing(Vec<[f32; TOGETHER]>);

impl Mixing {
    /// `element` takes the output, and then the input.
    pub fn new(size: usize, element: impl Fn(usize, usize) -> f32) -> Self {
        let or_zero = |to: usize, from: usize| if to < size { element(to, from) } else { 0.0 };
        let tile = |first: usize| {
            (0..size).map(move |from| std::array::from_fn(|to| or_zero(first + to, from)))
        };
        Self((0..size).step_by(TOGETHER).flat_map(tile).collect())
    }
}

#[inline(always)]
fn overlaps_with<S: Simd>(simd: S, pixels: &[f32], shapes: &[Buffer], out: &mut [f32]) {
    for (shapes, out) in shapes.chunks(TOGETHER).zip(out.chunks_mut(TOGETHER)) {
        match shapes.len() {
            ..=2 => some_overlaps::<S, 2>(simd, pixels, shapes, out),
            3..=4 => some_overlaps::<S, 4>(simd, pixels, shapes, out),
            5..=6 => some_overlaps::<S, 6>(simd, pixels, shapes, out),
            _ => some_overlaps::<S, TOGETHER>(simd, pixels, shapes, out),
        }
    }
}

/// The last shape is repeated to make `N`.
#[inline(always)]
fn some_overlaps<S: Simd, const N: usize>(
    simd: S,
    pixels: &[f32],
    shapes: &[Buffer],
    out: &mut [f32],
) {
    let (pixels, mut totals) = (vectors::<S>(pixels), [simd.splat_f32s(0.0); N]);
    let mut all = [pixels; N];
    for (at, shape) in all.iter_mut().enumerate() {
        *shape = &vectors::<S>(&shapes[at.min(shapes.len() - 1)])[..pixels.len()];
    }
    for (at, &pixel) in pixels.iter().enumerate() {
        let pixel = unless_nan(simd, pixel, pixel);
        for (total, shape) in totals.iter_mut().zip(all) {
            *total = simd.mul_add_e_f32s(pixel, shape[at], *total);
        }
    }
    for (out, total) in out.iter_mut().zip(totals) {
        *out = simd.reduce_sum_f32s(total);
    }
}

#[inline(always)]
fn add_shapes_with<S: Simd>(
    simd: S,
    target: &mut [f32],
    factor: f32,
    amplitudes: &[f32],
    shapes: &[Buffer],
) {
    let target = S::as_mut_simd_f32s(target).0;
    // Two at a time halve the stores. An odd one is its own partner, at no amplitude.
    for (amplitudes, shapes) in amplitudes.chunks(2).zip(shapes.chunks(2)) {
        let [a, b] = [amplitudes[0], amplitudes.get(1).copied().unwrap_or(0.0)];
        if a == 0.0 && b == 0.0 {
            continue;
        }
        let (a, b) = (simd.splat_f32s(factor * a), simd.splat_f32s(factor * b));
        let both = vectors::<S>(&shapes[0]).iter().zip(vectors::<S>(&shapes[shapes.len() - 1]));
        for (pixel, (&first, &second)) in target.iter_mut().zip(both) {
            *pixel = simd.mul_add_e_f32s(a, first, simd.mul_add_e_f32s(b, second, *pixel));
        }
    }
}

#[inline(always)]
fn multiply_runs_with<S: Simd>(
    simd: S,
    matrix: &Mixing,
    (slots, length): (&[usize], usize),
    [row, mask]: [&[f32]; 2],
    out: &mut [f32],
) {
    let (length, rows) = (length.next_multiple_of(VECTOR), [row, mask]);
    // Several vectors share each load of a factor, as far as the registers allow.
    if S::REGISTER_COUNT < 32 {
        return multiply_columns::<S, 4, 2>(simd, matrix, (slots, 0..length), rows, out);
    }
    let most = length - length % (3 * S::F32_LANES);
    multiply_columns::<S, TOGETHER, 3>(simd, matrix, (slots, 0..most), rows, out);
    multiply_columns::<S, TOGETHER, 1>(simd, matrix, (slots, most..length), rows, out);
}

/// It takes `OUTPUTS` runs and `N` vectors of each at a time.
#[inline(always)]
fn multiply_columns<S: Simd, const OUTPUTS: usize, const N: usize>(
    simd: S,
    matrix: &Mixing,
    (slots, columns): (&[usize], Range<usize>),
    [row, mask]: [&[f32]; 2],
    out: &mut [f32],
) {
    for column in columns.step_by(N * S::F32_LANES) {
        let places = |slot: usize| slot + column..slot + column + N * S::F32_LANES;
        for (first, outputs) in (0..).step_by(OUTPUTS).zip(slots.chunks(OUTPUTS)) {
            let mut sums = [[simd.splat_f32s(0.0); N]; OUTPUTS];
            for (&slot, factors) in slots.iter().zip(&matrix.0[first / TOGETHER * slots.len()..]) {
                let inputs = &vectors::<S>(&row[places(slot)])[..N];
                for (sums, &factor) in sums.iter_mut().zip(&factors[first % TOGETHER..][..OUTPUTS])
                {
                    for at in 0..N {
                        sums[at] =
                            simd.mul_add_e_f32s(simd.splat_f32s(factor), inputs[at], sums[at]);
                    }
                }
            }
            for (to, sums) in sums.iter().enumerate() {
                let Some(&slot) = outputs.get(to) else { break };
                let (mask, out) = (
                    vectors::<S>(&mask[places(slot)]),
                    S::as_mut_simd_f32s(&mut out[places(slot)]).0,
                );
                for at in 0..N {
                    out[at] = simd.mul_f32s(sums[at], mask[at]);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Small whole numbers, so that every order of summing is exact.
    fn series(length: usize, step: usize) -> Buffer {
        (0..length).map(|at| (at * step % 11) as f32 - 4.0).collect()
    }

    #[test]
    fn the_combinations_are_the_plain_sums() {
        for size in 1..20 {
            let (shapes, pixels) =
                (Vec::from_iter((1..=size).map(|at| series(48, at))), series(48, 5));
            let (mut found, mut sum) = (vec![0.0; size], pixels.clone());
            overlaps(&pixels, &shapes, &mut found);
            add_shapes(&mut sum, 2.0, &found, &shapes);
            for (shape, found) in shapes.iter().zip(&found) {
                assert_eq!(*found, shape.iter().zip(&*pixels).map(|(a, b)| a * b).sum::<f32>());
            }
            for at in 0..48 {
                let added: f32 = shapes.iter().zip(&found).map(|(shape, by)| shape[at] * by).sum();
                assert_eq!(sum[at], pixels[at] + 2.0 * added);
            }

            let (row, mask, slots) =
                (series(70 * size, 3), series(70 * size, 7), (0..size).map(|at| 70 * at + 3));
            let (element, slots) = (|to, from| ((3 * to + from) % 7) as f32, Vec::from_iter(slots));
            let mut out = vec![0.0; row.len()];
            let (matrix, mut scalar) = (Mixing::new(size, element), out.clone());
            multiply_runs(&matrix, (&slots, 50), [&row, &mask], &mut out);
            multiply_runs_with(
                pulp::Scalar::new(),
                &matrix,
                (&slots, 50),
                [&row, &mask],
                &mut scalar,
            );
            assert_eq!(out, scalar);
            for (to, column) in (0..size).flat_map(|to| (0..50).map(move |column| (to, column))) {
                let sum: f32 =
                    (0..size).map(|from| element(to, from) * row[slots[from] + column]).sum();
                assert_eq!(out[slots[to] + column], sum * mask[slots[to] + column]);
            }
        }
    }
}
