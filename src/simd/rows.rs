//! Sums and projections of rows.

use pulp::Simd;

use super::buffer::Buffer;
use super::combine::{add_shapes, overlaps};
use super::machine::{
    AHEAD, VECTOR, dispatch, magnitude, or_zero, prefetch_at, unless_nan, vectorized, vectors,
};

/// A part of a row, and where it goes in [`add_pieces`].
#[derive(Debug, Clone)]
pub(crate) struct Piece {
    pub source: std::ops::Range<usize>,
    pub factor: f32,
    pub start: usize,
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
    /// The usual case of [`project`]: no NaN, `means` to subtract first, and two modes. It takes two
    /// rows at once, so that the means and modes are loaded once for both.
    project_two = project_two_with(rows: [&'a mut [f32]; 2], means: &'a [f32], modes: [&'a [f32]; 2]) -> [(f32, f32); 2]
);

dispatch!(
    /// Copies some `slots` of each row, in whole vectors, and takes its own mean off each [`VECTOR`]. What
    /// lies past the slots becomes 0. The rows hold no NaN.
    centre_pieces = centre_pieces_with(rows: &'a [Buffer], slots: std::ops::Range<usize>) -> Buffer
);
dispatch!(
    /// Adds the products of two rows and a `factor` to `sums`, place by place. NaN spreads.
    add_products = add_products_with(sums: &'a mut [f32], factor: f32, x: &'a [f32], y: &'a [f32]) -> ()
);

/// Takes out orthonormal `modes`, and returns what [`power_and_peak`] would.
pub(crate) fn project(pixels: &mut [f32], modes: &[Buffer]) -> (f32, f32) {
    let mut amplitudes = [0.0; 8];
    for modes in modes.chunks(amplitudes.len()) {
        overlaps(pixels, modes, &mut amplitudes);
        add_shapes(pixels, -1.0, &amplitudes[..modes.len()], modes);
    }
    power_and_peak(pixels)
}

/// Whether a row holds nothing but zeros. It is quick to say no.
pub(crate) fn is_zero(values: &[f32]) -> bool {
    let is_empty =
        |vector: &[f32; VECTOR]| vector.iter().fold(0, |all, one| all | one.to_bits() << 1) == 0;
    values.as_chunks().0.iter().all(is_empty)
}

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

#[inline(always)]
fn dot_with<S: Simd>(simd: S, pixels: &[f32], other: &[f32]) -> f32 {
    let (pixels, other, mut sums) =
        (vectors::<S>(pixels), vectors::<S>(other), [simd.splat_f32s(0.0); 2]);
    for (at, (&pixel, &other)) in pixels.iter().zip(other).enumerate() {
        prefetch_at(pixels, at + AHEAD / S::F32_LANES);
        // Two sums take turns, which halves the wait for the last addition.
        sums = [sums[1], simd.mul_add_e_f32s(unless_nan(simd, pixel, pixel), other, sums[0])];
    }
    simd.reduce_sum_f32s(simd.add_f32s(sums[0], sums[1]))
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
fn add_products_with<S: Simd>(simd: S, sums: &mut [f32], factor: f32, x: &[f32], y: &[f32]) {
    let factors = vectors::<S>(x).iter().zip(vectors::<S>(y));
    for (sum, (&x, &y)) in S::as_mut_simd_f32s(sums).0.iter_mut().zip(factors) {
        *sum = simd.mul_add_e_f32s(simd.mul_f32s(simd.splat_f32s(factor), x), y, *sum);
    }
}

#[inline(always)]
fn centre_pieces_with<S: Simd>(simd: S, rows: &[Buffer], slots: std::ops::Range<usize>) -> Buffer {
    let mut all = Buffer::zeros(rows.len() * slots.len().next_multiple_of(VECTOR));
    let mut outs = all.as_chunks_mut::<VECTOR>().0.iter_mut();
    for first in slots.clone().step_by(VECTOR) {
        let inside: [f32; VECTOR] = std::array::from_fn(|lane| f32::from(first + lane < slots.end));
        let (share, inside) =
            (((slots.end - first).min(VECTOR) as f32).recip(), vectors::<S>(&inside));
        for (row, out) in rows.iter().zip(&mut outs) {
            let (pixels, mut sum) =
                (vectors::<S>(&row[first..][..VECTOR]).iter().zip(inside), simd.splat_f32s(0.0));
            for (&pixel, &inside) in pixels.clone() {
                sum = simd.mul_add_e_f32s(pixel, inside, sum);
            }
            let mean = simd.splat_f32s(share * simd.reduce_sum_f32s(sum));
            for (out, (&pixel, &inside)) in S::as_mut_simd_f32s(out).0.iter_mut().zip(pixels) {
                *out = simd.mul_f32s(inside, simd.sub_f32s(pixel, mean));
            }
        }
    }
    all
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
