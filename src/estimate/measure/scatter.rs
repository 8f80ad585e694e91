//! How the pairs' products scatter from row to row: Σ as the frame itself shows it.
//!
//! Rows are the unit because real noise is correlated along a row and between amplifiers, but
//! hardly from one row to the next.

use ndarray::{Array2, ArrayView2, Axis};

/// `Σ_rows e·eᵀ` for the residuals e of the pairs' summed products.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Scatter {
    /// The lower triangle, row after row.
    lower: Vec<f64>,
    /// The rows that it rests on, less the means taken from them.
    pub freedom: f64,
}

impl Scatter {
    pub fn zeros(pairs: usize) -> Self {
        Self { lower: vec![0.0; pairs * (pairs + 1) / 2], freedom: 0.0 }
    }

    /// From one block's residuals, rows × pairs, out of which `means` means were taken.
    pub fn of_block(residuals: ArrayView2<'_, f64>, means: usize) -> Self {
        let rows = residuals.rows().into_iter().filter(|row| row.iter().any(|&e| e != 0.0)).count();
        if rows <= means {
            return Self::zeros(residuals.ncols());
        }
        let freedom = (rows - means) as f64;
        let scale = rows as f64 / freedom;
        let mut lower = Vec::with_capacity(residuals.ncols() * (residuals.ncols() + 1) / 2);
        // In strips, so that the upper triangle is neither computed nor held.
        const STRIP: usize = 32;
        for (index, strip) in residuals.axis_chunks_iter(Axis(1), STRIP).enumerate() {
            let (before, _) = residuals.split_at(Axis(1), index * STRIP + strip.ncols());
            for (u, row) in (index * STRIP..).zip(strip.t().dot(&before).rows()) {
                lower.extend(row.iter().take(u + 1).map(|element| element * scale));
            }
        }
        Self { lower, freedom }
    }

    /// Whether what was read from a file could have come from these settings.
    #[cfg(feature = "serde")]
    pub fn fits(scatter: Option<&Self>, settings: &crate::estimate::settings::Settings) -> bool {
        let pairs = settings.sensor.pairs().len();
        scatter.is_some() == settings.measures_scatter()
            && scatter.is_none_or(|scatter| {
                scatter.lower.len() == pairs * (pairs + 1) / 2
                    && scatter.freedom >= 0.0
                    && (0..pairs).all(|u| scatter.get(u, u) >= 0.0)
            })
    }

    pub fn scale(&mut self, factor: f64) {
        self.lower.iter_mut().for_each(|element| *element *= factor);
    }

    pub fn merge(&mut self, other: &Self) {
        self.lower.iter_mut().zip(&other.lower).for_each(|(mine, theirs)| *mine += theirs);
        self.freedom += other.freedom;
    }

    pub fn get(&self, u: usize, v: usize) -> f64 {
        let (row, column) = (u.max(v), u.min(v));
        self.lower[row * (row + 1) / 2 + column]
    }
}

/// Each row's summed products, less what the block's mean product gives for its count.
pub(crate) fn residuals(sums: ArrayView2<'_, f64>, counts: ArrayView2<'_, f64>) -> Array2<f64> {
    let mean = sums.sum_axis(Axis(0)) / counts.sum_axis(Axis(0)).mapv(|count| count.max(1.0));
    &sums - &(&counts * &mean)
}
