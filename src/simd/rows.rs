//! Sums and projections of rows.

use pulp::{Simd, WithSimd, cast};

use super::machine::{AHEAD, ARCH, VECTOR, or_zero, prefetch_at, vectorized, vectors};

/// A part of a row, and where it goes in [`add_pieces`].
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub source: std::ops::Range<usize>,
    pub factor: f32,
    pub start: usize,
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
    /// Adds the square of each value to its sum. NaN spreads.
    add_squares = add_squares_with(sums: &'a mut [f32], values: &'a [f32]) -> ()
);
dispatch!(
    /// Adds a row to `sums`, and 1 to `counts` where it is not NaN.
    add_and_count = add_and_count_with(sums: &'a mut [f32], counts: &'a mut [f32], row: &'a [f32]) -> ()
);
dispatch!(
    /// Adds rows that start `stride` apart to `sums`. NaN spreads.
    add_rows = add_rows_with(sums: &'a mut [f32], rows: &'a [f32], stride: usize) -> ()
);
dispatch!(
    /// For each piece, adds its `source` of `row`, times its factor, to `out` from its `start` on.
    add_pieces = add_pieces_with(out: &'a mut [f32], row: &'a [f32], pieces: &'a [Piece]) -> ()
);
dispatch!(
    /// The sum of squares and the largest magnitude.
    power_and_peak = power_and_peak_with(pixels: &'a [f32]) -> (f32, f32)
);
dispatch!(
    /// Takes out orthonormal `modes`, and returns what [`power_and_peak`] would.
    project = project_with(pixels: &'a mut [f32], modes: &'a [Vec<f32>]) -> (f32, f32)
);
dispatch!(
    /// The usual case of [`project`]: no NaN, `means` to subtract first, and two modes. It takes two
    /// rows at once, so that the means and modes are loaded once for both.
    project_two = project_two_with(rows: [&'a mut [f32]; 2], means: &'a [f32], modes: [&'a [f32]; 2]) -> [(f32, f32); 2]
);

dispatch!(
    /// Multiplies the runs of `[row, mask]` that begin at each of some slots, and have some length,
    /// by a square `matrix`. The results go to the same runs of `out`, times the mask. The length is
    /// rounded up to whole vectors, and the row holds no NaN.
    multiply_runs = multiply_runs_with(matrix: &'a [f32], runs: (&'a [usize], usize), rows: [&'a [f32]; 2], out: &'a mut [f32]) -> ()
);

dispatch!(
    /// Adds the products of two rows to `sums`, place by place. NaN spreads.
    add_products = add_products_with(sums: &'a mut [f32], x: &'a [f32], y: &'a [f32]) -> ()
);
dispatch!(
    /// For each of some starts, adds the dot product of `x` with `y` from there on to
    /// its sum. `y` has room for that, and is 0 from `end` on. NaN spreads.
    add_dots = add_dots_with(sums: &'a mut [f64], x: &'a [f32], y: (&'a [f32], usize), starts: &'a [usize]) -> ()
);

/// `sums += values`, on any length. NaN spreads.
pub(crate) fn accumulate(sums: &mut [f64], values: &[f64]) {
    vectorized(
        #[inline(always)]
        || {
            for (sum, &value) in sums.iter_mut().zip(values) {
                *sum += value;
            }
        },
    );
}

// These two go through whole numbers because pulp's own versions for floats are not inlined in the
// tests' build, which then spends a fifth of its time in calls to them.

#[inline(always)]
fn unless_nan<S: Simd>(simd: S, test: S::f32s, value: S::f32s) -> S::f32s {
    cast(simd.select_u32s(simd.equal_f32s(test, test), cast(value), simd.splat_u32s(0)))
}

#[inline(always)]
fn magnitude<S: Simd>(simd: S, value: S::f32s) -> S::f32s {
    cast(simd.and_u32s(cast(value), simd.splat_u32s(u32::MAX >> 1)))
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
fn add_squares_with<S: Simd>(simd: S, sums: &mut [f32], values: &[f32]) {
    for (sum, &value) in S::as_mut_simd_f32s(sums).0.iter_mut().zip(vectors::<S>(values)) {
        *sum = simd.mul_add_e_f32s(value, value, *sum);
    }
}

#[inline(always)]
fn add_products_with<S: Simd>(simd: S, sums: &mut [f32], x: &[f32], y: &[f32]) {
    let factors = vectors::<S>(x).iter().zip(vectors::<S>(y));
    for (sum, (&x, &y)) in S::as_mut_simd_f32s(sums).0.iter_mut().zip(factors) {
        *sum = simd.mul_add_e_f32s(x, y, *sum);
    }
}

#[inline(always)]
fn add_dots_with<S: Simd>(
    simd: S,
    sums: &mut [f64],
    x: &[f32],
    (y, end): (&[f32], usize),
    starts: &[usize],
) {
    // Eight at a time share each load of x. The last is repeated to fill up the eight.
    const TOGETHER: usize = 8;
    for (sums, starts) in sums.chunks_mut(TOGETHER).zip(starts.chunks(TOGETHER)) {
        let first = starts.iter().copied().fold(end, usize::min);
        let length = x.len().min((end - first).next_multiple_of(VECTOR));
        let x = vectors::<S>(&x[..length]);
        let mut ys = [x; TOGETHER];
        for (at, part) in ys.iter_mut().enumerate() {
            *part = &vectors::<S>(&y[starts[at.min(starts.len() - 1)]..][..length])[..x.len()];
        }
        let mut totals = [simd.splat_f32s(0.0); TOGETHER];
        for (at, &x) in x.iter().enumerate() {
            for (total, y) in totals.iter_mut().zip(ys) {
                *total = simd.mul_add_e_f32s(x, y[at], *total);
            }
        }
        for (sum, total) in sums.iter_mut().zip(totals) {
            *sum += f64::from(simd.reduce_sum_f32s(total));
        }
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
fn add_rows_with<S: Simd>(simd: S, sums: &mut [f32], rows: &[f32], stride: usize) {
    let (rows, stride) = (vectors::<S>(rows), stride / S::F32_LANES);
    let sums = S::as_mut_simd_f32s(sums).0;
    let length = sums.len();
    let mut rows = rows.chunks(stride).map(|row| &row[..length]);
    // Four at a time, so that a sum is not stored for every row.
    while rows.len() >= 4 {
        let [a, b, c, d] = std::array::from_fn(|_| rows.next().unwrap_or_default());
        for (sum, ((&a, &b), (&c, &d))) in sums.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(d)))
        {
            *sum = simd.add_f32s(*sum, simd.add_f32s(simd.add_f32s(a, b), simd.add_f32s(c, d)));
        }
    }
    for row in rows {
        for (sum, &pixel) in sums.iter_mut().zip(row) {
            *sum = simd.add_f32s(*sum, pixel);
        }
    }
}

#[inline(always)]
fn add_pieces_with<S: Simd>(simd: S, out: &mut [f32], row: &[f32], pieces: &[Piece]) {
    for Piece { source, factor, start } in pieces {
        let out = S::as_mut_simd_f32s(&mut out[*start..]).0;
        let (pixels, factor) = (vectors::<S>(&row[source.clone()]), simd.splat_f32s(*factor));
        for (at, (out, &pixel)) in out.iter_mut().zip(pixels).enumerate() {
            prefetch_at(pixels, at + AHEAD / S::F32_LANES);
            *out = simd.mul_add_e_f32s(factor, unless_nan(simd, pixel, pixel), *out);
        }
    }
}

#[inline(always)]
fn multiply_runs_with<S: Simd>(
    simd: S,
    matrix: &[f32],
    (slots, length): (&[usize], usize),
    [row, mask]: [&[f32]; 2],
    out: &mut [f32],
) {
    let (size, width) = (slots.len(), VECTOR / S::F32_LANES);
    // Each input is loaded once for four outputs. The last is repeated to fill up the four.
    for first in (0..size).step_by(4) {
        let outputs: [usize; 4] = std::array::from_fn(|at| (first + at).min(size - 1));
        let factors: [&[f32]; 4] = std::array::from_fn(|at| &matrix[outputs[at] * size..][..size]);
        for column in (0..length).step_by(VECTOR) {
            let mut sums = [[simd.splat_f32s(0.0); VECTOR]; 4];
            for (from, slot) in slots.iter().enumerate() {
                let inputs = vectors::<S>(&row[slot + column..][..VECTOR]);
                for (sums, factors) in sums.iter_mut().zip(&factors) {
                    let factor = simd.splat_f32s(factors[from]);
                    for at in 0..width {
                        sums[at] = simd.mul_add_e_f32s(factor, inputs[at], sums[at]);
                    }
                }
            }
            for (sums, &output) in sums.iter().zip(&outputs) {
                let run = slots[output] + column..slots[output] + column + VECTOR;
                let (mask, out) =
                    (vectors::<S>(&mask[run.clone()]), S::as_mut_simd_f32s(&mut out[run]).0);
                for at in 0..width {
                    out[at] = simd.mul_f32s(sums[at], mask[at]);
                }
            }
        }
    }
}

#[inline(always)]
fn power_and_peak_with<S: Simd>(simd: S, pixels: &[f32]) -> (f32, f32) {
    let (mut power, mut peak) = (simd.splat_f32s(0.0), simd.splat_f32s(0.0));
    for &pixel in vectors::<S>(pixels) {
        let pixel = unless_nan(simd, pixel, pixel);
        (power, peak) =
            (simd.mul_add_e_f32s(pixel, pixel, power), simd.max_f32s(peak, magnitude(simd, pixel)));
    }
    (simd.reduce_sum_f32s(power), simd.reduce_max_f32s(peak))
}

#[inline(always)]
fn project_with<S: Simd>(simd: S, pixels: &mut [f32], modes: &[Vec<f32>]) -> (f32, f32) {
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
fn project_two_with<S: Simd>(
    simd: S,
    [upper, lower]: [&mut [f32]; 2],
    means: &[f32],
    [first, second]: [&[f32]; 2],
) -> [(f32, f32); 2] {
    let (means, zero) = (vectors::<S>(means), simd.splat_f32s(0.0));
    let length = means.len();
    let (first, second) = (&vectors::<S>(first)[..length], &vectors::<S>(second)[..length]);
    let mut rows =
        [&mut S::as_mut_simd_f32s(upper).0[..length], &mut S::as_mut_simd_f32s(lower).0[..length]];
    let mut amplitudes = [[zero; 2]; 2];
    for at in 0..length {
        for (row, [a, b]) in rows.iter().zip(&mut amplitudes) {
            let pixel = simd.sub_f32s(row[at], means[at]);
            *a = simd.mul_add_e_f32s(pixel, first[at], *a);
            *b = simd.mul_add_e_f32s(pixel, second[at], *b);
        }
    }
    for amplitude in amplitudes.as_flattened_mut() {
        *amplitude = simd.splat_f32s(-simd.reduce_sum_f32s(*amplitude));
    }
    let (mut powers, mut peaks) = ([zero; 2], [zero; 2]);
    for at in 0..length {
        let (mean, first, second) = (means[at], first[at], second[at]);
        for (index, (row, [a, b])) in rows.iter_mut().zip(amplitudes).enumerate() {
            prefetch_at(row, at + AHEAD / S::F32_LANES);
            let pixel = simd.mul_add_e_f32s(b, second, simd.sub_f32s(row[at], mean));
            let pixel = simd.mul_add_e_f32s(a, first, pixel);
            row[at] = pixel;
            powers[index] = simd.mul_add_e_f32s(pixel, pixel, powers[index]);
            peaks[index] = simd.max_f32s(peaks[index], magnitude(simd, pixel));
        }
    }
    [
        (simd.reduce_sum_f32s(powers[0]), simd.reduce_max_f32s(peaks[0])),
        (simd.reduce_sum_f32s(powers[1]), simd.reduce_max_f32s(peaks[1])),
    ]
}
