//! The products of a matrix's columns with each other. On a block's few rows, a general matrix
//! product spends as long on packing and shuffling as on arithmetic.

use ndarray::{Array2, ArrayView2, s};
use pulp::{Simd, WithSimd};

use super::machine::ARCH;

/// The rows and the vectors of a tile of the result. A larger one spills from AVX2's registers.
const TILE: (usize, usize) = (4, 2);

/// The lower triangle of `AᵀA`, row after row.
pub(crate) fn lower_gram(matrix: ArrayView2<'_, f64>) -> Vec<f64> {
    ARCH.dispatch(Call(matrix))
}

struct Call<'a>(ArrayView2<'a, f64>);

impl WithSimd for Call<'_> {
    type Output = Vec<f64>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Vec<f64> {
        let ((rows, size), width) = (self.0.dim(), TILE.1 * S::F64_LANES);
        let stride = size.max(1).next_multiple_of(width).next_multiple_of(TILE.0);
        let mut padded = Array2::zeros((rows, stride));
        padded.slice_mut(s![.., ..size]).assign(&self.0);
        let padded = padded.into_raw_vec_and_offset().0;

        let mut lower = vec![0.0; size * (size + 1) / 2];
        for left in (0..size).step_by(width) {
            for top in (left / TILE.0 * TILE.0..size).step_by(TILE.0) {
                let mut tile = [[simd.splat_f64s(0.0); TILE.1]; TILE.0];
                for row in padded.chunks_exact(stride) {
                    let across = S::as_simd_f64s(&row[left..][..width]).0;
                    for (sums, &down) in tile.iter_mut().zip(&row[top..][..TILE.0]) {
                        for (sum, &across) in sums.iter_mut().zip(across) {
                            *sum = simd.mul_add_e_f64s(simd.splat_f64s(down), across, *sum);
                        }
                    }
                }
                for (u, sums) in (top..size).zip(tile).filter(|&(u, _)| u >= left) {
                    let out = &mut lower[u * (u + 1) / 2..][left..(left + width).min(u + 1)];
                    out.copy_from_slice(&pulp::bytemuck::cast_slice(&sums)[..out.len()]);
                }
            }
        }
        lower
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::machine::every_arch;

    #[test]
    fn every_instruction_set_gives_the_matrix_product() {
        for size in 0..60 {
            // Small whole numbers, so that every order of summing is exact.
            let matrix = Array2::from_shape_fn((7, size), |(r, c)| ((r * 31 + c * c) % 17) as f64);
            let whole = matrix.t().dot(&matrix);
            let lower = whole.indexed_iter().filter(|&((u, v), _)| v <= u);
            let expected: Vec<_> = lower.map(|(_, &element)| element).collect();
            for arch in every_arch() {
                assert_eq!(arch.dispatch(Call(matrix.view())), expected, "{arch:?}, {size}");
            }
            assert_eq!(Call(matrix.view()).with_simd(pulp::Scalar512b), expected, "{size}");
        }
    }
}
