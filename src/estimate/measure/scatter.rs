//! How the pairs' products scatter from row to row: Σ as the frame itself shows it.
//!
//! Rows are the unit because real noise is correlated along a row and between amplifiers, but
//! hardly from one row to the next.

use ndarray::ArrayView2;

use crate::simd::lower_gram;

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
        let mut scatter = Self { lower: lower_gram(residuals), freedom };
        scatter.scale(rows as f64 / freedom);
        scatter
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
