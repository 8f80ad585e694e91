//! How the pairs' products scatter from row to row: Σ as the frame itself shows it.
//!
//! This is Eq. (30) with rows in place of single pixels. Real noise is correlated along a row and
//! between amplifiers, but hardly from one row to the next.

use super::sum::{MeasuredBlock, Sum};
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
    fn of(block: &MeasuredBlock<'_>) -> Self {
        let residuals = block.residuals.as_ref()?;
        // The residuals are about their own mean, which costs one row's degree of freedom. Subtracting
        // the column means costs another.
        let by_column = block.by_part.is_some()
            || block.clean().is_some_and(|clean| clean.baseline.columns.is_some());
        let (means, pairs) = (1 + usize::from(by_column), block.covariances.charge_phase.len());
        let rows = residuals.rows().into_iter().filter(|row| row.iter().any(|&e| e != 0.0)).count();
        if rows <= means {
            let lower = vec![0.0; pairs * (pairs + 1) / 2];
            return Some(Scatter { lower, controls: Vec::new(), freedom: 0.0 });
        }
        let (mut lower, freedom) = (lower_gram(residuals.view()), (rows - means) as f64);
        lower.iter_mut().for_each(|element| *element *= rows as f64 / freedom);
        Some(Scatter { controls: lower.split_off(pairs * (pairs + 1) / 2), lower, freedom })
    }

    fn weigh(&mut self, weight: f64) {
        let elements =
            self.iter_mut().flat_map(|one| one.lower.iter_mut().chain(&mut one.controls));
        elements.for_each(|element| *element *= weight * weight);
    }
}

impl Scatter {
    /// The controls of the lags are numbered on from the pairs.
    pub fn get(&self, u: usize, v: usize) -> f64 {
        let (row, column) = (u.max(v), u.min(v));
        match (row * (row + 1) / 2 + column).checked_sub(self.lower.len()) {
            Some(past) => self.controls.get(past).copied().unwrap_or(0.0),
            None => self.lower[row * (row + 1) / 2 + column],
        }
    }
}
