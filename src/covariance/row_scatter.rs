//! The one way to take an error from the scatter between rows.
//!
//! Real noise is correlated along a row and between amplifiers, but hardly from one row to the next.
//! So if each of n rows adds a term to a sum, and e is a term less its fitted share of that sum,
//!
//! ```text
//! Var(sum) = Σ_rows e² · n/(n − p)
//! ```
//!
//! where p counts the figures that were fitted to those same rows. This is Bessel's correction, with p
//! for NumPy's `ddof`. The covariance of two sums has `e·e′` in place of e².

/// The rows that a scatter rests on, and the figures that were fitted to them.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RowScatter {
    rows: f64,
    fitted: f64,
}

impl RowScatter {
    /// The fitted figures where the residuals are taken about their own mean.
    pub const MEAN: usize = 1;
    /// The fitted figures where the pixels have lost their column means as well, which cost one more row.
    pub const MEAN_AND_COLUMN_MEANS: usize = 2;

    /// `None` unless there are more rows than fitted figures, since no scatter is left then.
    pub fn new(rows: usize, fitted: usize) -> Option<Self> {
        (rows > fitted).then_some(Self { rows: rows as f64, fitted: fitted as f64 })
    }

    /// The degrees of freedom, n − p.
    pub fn freedom(self) -> f64 {
        self.rows - self.fitted
    }

    /// The variance of a sum, from the sum of its rows' squared residuals. Likewise the covariance of
    /// two sums, from the sum of the products of their residuals.
    pub fn variance(self, squares: f64) -> f64 {
        squares * (self.rows / self.freedom())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clean::by_hand::Gaussian;

    #[test]
    fn the_fitted_figures_must_leave_a_row() {
        assert_eq!(RowScatter::new(2, RowScatter::MEAN_AND_COLUMN_MEANS), None);
        let scatter = RowScatter::new(5, RowScatter::MEAN).unwrap();
        assert_eq!((scatter.freedom(), scatter.variance(8.0)), (4.0, 10.0));
    }

    /// In n rows that have lost their mean, two independent columns of unit noise have a sum of
    /// products whose variance is n − 1. With many columns the rows' products become Gaussian.
    #[test]
    fn column_means_cost_one_row_more_than_the_mean() {
        const ROWS: usize = 5;
        const TRIALS: usize = 4000;
        let mut noise = Gaussian::new(1);
        let mut column = || {
            let pixels = [(); ROWS].map(|()| noise.draw());
            pixels.map(|pixel| pixel - pixels.iter().sum::<f64>() / ROWS as f64)
        };
        let scatter = RowScatter::new(ROWS, RowScatter::MEAN_AND_COLUMN_MEANS).unwrap();
        let variances = Vec::from_iter((0..TRIALS).map(|_| {
            let (x, y) = (column(), column());
            let products: [f64; ROWS] = std::array::from_fn(|row| x[row] * y[row]);
            let mean = products.iter().sum::<f64>() / ROWS as f64;
            scatter.variance(products.iter().map(|product| (product - mean).powi(2)).sum())
        }));
        let mean = variances.iter().sum::<f64>() / TRIALS as f64;
        let squares: f64 = variances.iter().map(|variance| (variance - mean).powi(2)).sum();
        let error = squares.sqrt() / TRIALS as f64;
        assert!((mean - (ROWS - 1) as f64).abs() < 4.0 * error, "{mean} ± {error}");
    }
}
