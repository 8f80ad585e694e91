//! Each row's share of a block's products, from which their scatter is taken.

use std::ops::Range;

use ndarray::Array2;

use crate::simd::accumulate;

/// Each row's sum of products, and their count, for each term.
#[derive(Debug, Clone)]
pub(crate) struct RowProducts {
    rows: usize,
    /// Row after row.
    sums: Vec<f64>,
    counts: Vec<f64>,
    /// Over all rows.
    pub total_sums: Vec<f64>,
    pub total_counts: Vec<f64>,
}

impl RowProducts {
    /// An empty one, with room for this many rows.
    pub fn new(rows: usize, terms: usize) -> Self {
        Self {
            rows: 0,
            sums: Vec::with_capacity(rows * terms),
            counts: Vec::with_capacity(rows * terms),
            total_sums: vec![0.0; terms],
            total_counts: vec![0.0; terms],
        }
    }

    pub fn push(&mut self, sums: &[f64], counts: &[f64]) {
        self.rows += 1;
        self.sums.extend_from_slice(sums);
        self.counts.extend_from_slice(counts);
        accumulate(&mut self.total_sums, sums);
        accumulate(&mut self.total_counts, counts);
    }

    /// Rows × terms: each sum, less what the block's mean product gives for its count.
    pub fn residuals(&self, terms: Range<usize>) -> Array2<f64> {
        let mean = |term: usize| self.total_sums[term] / self.total_counts[term].max(1.0);
        let means: Vec<_> = terms.clone().map(mean).collect();
        let mut residuals = Vec::with_capacity(self.rows * terms.len());
        for row in 0..self.rows {
            let first = row * self.total_sums.len() + terms.start;
            let own = self.sums[first..].iter().zip(&self.counts[first..]);
            residuals.extend(own.zip(&means).map(|((sum, count), mean)| sum - count * mean));
        }
        Array2::from_shape_vec((self.rows, terms.len()), residuals).expect("each row is whole")
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    #[test]
    fn a_row_is_set_against_the_mean_product_times_its_own_count() {
        let mut rows = RowProducts::new(2, 2);
        rows.push(&[9.0, 7.0], &[1.0, 30.0]);
        rows.push(&[9.0, 13.0], &[1.0, 10.0]);
        assert_eq!(rows.residuals(1..2), array![[7.0 - 15.0], [13.0 - 5.0]]);
    }
}
