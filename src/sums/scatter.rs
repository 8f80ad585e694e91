//! How the pairs' products scatter from row to row: Σ as the frame itself shows it.
//!
//! This is Eq. (30) with rows in place of single pixels. Real noise is correlated along a row and
//! between amplifiers, but hardly from one row to the next.

use super::measured_block::MeasuredBlock;
use super::sum::Sum;
use crate::covariance::RowScatter;
use crate::merge::merge_fields;
use crate::simd::lower_gram;

/// `Σ_rows e·eᵀ` for the residuals e of the pairs' summed products.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Scatter {
    /// The lower triangle, row after row.
    pub lower: Vec<f64>,
    /// Its further rows: one for the controls of each lag. It is empty where there were none.
    pub controls: Vec<f64>,
    /// The rows that it rests on, less the means taken from them.
    pub freedom: f64,
}

merge_fields!(Scatter: lower, controls, freedom);

impl Sum for Option<Scatter> {
    fn weigh(&mut self, weight: f64) {
        let elements =
            self.iter_mut().flat_map(|one| one.lower.iter_mut().chain(&mut one.controls));
        elements.for_each(|element| *element *= weight * weight);
    }
}

impl Scatter {
    /// `None` unless the scatter between rows is wanted.
    pub(super) fn of(block: &MeasuredBlock<'_>) -> Option<Self> {
        let residuals = block.residuals.as_ref()?;
        // Joined rows lose their column means under every correction.
        let lost_column_means =
            block.by_part.is_some() || block.clean().is_some_and(|clean| clean.lost_column_means());
        let fitted =
            if lost_column_means { RowScatter::MEAN_AND_COLUMN_MEANS } else { RowScatter::MEAN };
        let rows = residuals.rows().into_iter().filter(|row| row.iter().any(|&e| e != 0.0)).count();
        let pairs = block.covariances.charge_phase.len();
        let of_pairs = pairs * (pairs + 1) / 2;
        let Some(scatter) = RowScatter::new(rows, fitted) else {
            return Some(Self { lower: vec![0.0; of_pairs], controls: Vec::new(), freedom: 0.0 });
        };
        let mut lower = lower_gram(residuals.view());
        lower.iter_mut().for_each(|element| *element = scatter.variance(*element));
        Some(Self { controls: lower.split_off(of_pairs), lower, freedom: scatter.freedom() })
    }

    /// The controls of the lags are numbered on from the pairs.
    pub fn get(&self, u: usize, v: usize) -> f64 {
        let (row, column) = (u.max(v), u.min(v));
        match (row * (row + 1) / 2 + column).checked_sub(self.lower.len()) {
            Some(past) => self.controls.get(past).copied().unwrap_or(0.0),
            None => self.lower[row * (row + 1) / 2 + column],
        }
    }
}
