//! Solving with a positive definite matrix: in pure Rust, or on LAPACK.

use ndarray::{Array1, Array2, ArrayView1};

use crate::error::{Error, Result};

/// The Cholesky factor of a symmetric matrix.
pub(crate) struct Factor(backend::Factor);

impl Factor {
    pub fn new(matrix: Array2<f64>) -> Result<Self> {
        // LAPACK would take NaN without a word.
        if !matrix.iter().all(|element| element.is_finite()) {
            return Err(Error::numerical("Σ holds a value that is not finite"));
        }
        (backend::factor(matrix).map(Self))
            .ok_or_else(|| Error::numerical("Σ is not positive definite"))
    }

    pub fn solve(&self, right: ArrayView1<'_, f64>) -> Result<Array1<f64>> {
        (backend::solve(&self.0, right).filter(|solution| solution.iter().all(|x| x.is_finite())))
            .ok_or_else(|| Error::numerical("Σ is too near to singular to be solved"))
    }
}

#[cfg(not(feature = "lapack"))]
mod backend {
    use nalgebra::{Cholesky, DMatrix, DVector, Dyn};
    use ndarray::{Array1, Array2, ArrayView1};

    pub type Factor = Cholesky<f64, Dyn>;

    pub fn factor(matrix: Array2<f64>) -> Option<Factor> {
        let size = matrix.nrows();
        // The matrix is symmetric, so rows serve as nalgebra's columns.
        DMatrix::from_vec(size, size, matrix.into_iter().collect()).cholesky()
    }

    pub fn solve(factor: &Factor, right: ArrayView1<'_, f64>) -> Option<Array1<f64>> {
        Some(factor.solve(&DVector::from_vec(right.to_vec())).iter().copied().collect())
    }
}

#[cfg(feature = "lapack")]
mod backend {
    use ndarray::{Array1, Array2, ArrayView1, OwnedRepr};
    use ndarray_linalg::{CholeskyFactorized, FactorizeCInto, SolveC, UPLO};

    // The block is empty: it only names the system library that ndarray-linalg calls.
    #[allow(unsafe_code)]
    #[link(name = "openblas")]
    unsafe extern "C" {}

    pub type Factor = CholeskyFactorized<OwnedRepr<f64>>;

    pub fn factor(matrix: Array2<f64>) -> Option<Factor> {
        matrix.factorizec_into(UPLO::Lower).ok()
    }

    pub fn solve(factor: &Factor, right: ArrayView1<'_, f64>) -> Option<Array1<f64>> {
        factor.solvec_into(Array1::from_vec(right.to_vec())).ok()
    }
}

/// A symmetric matrix, from its lower triangle.
pub(crate) fn symmetric(size: usize, element: impl Fn(usize, usize) -> f64) -> Array2<f64> {
    let mut matrix = Array2::zeros((size, size));
    for u in 0..size {
        for v in 0..=u {
            matrix[[u, v]] = element(u, v);
            matrix[[v, u]] = matrix[[u, v]];
        }
    }
    matrix
}
