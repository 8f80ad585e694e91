//! From working rows to the moments of each term.

use std::ops::Range;

use super::block::Block;
use super::kernel::Kernel;
use super::layout::{Layout, Term};
use super::moments::Moments;
use super::row_products::RowProducts;
use crate::error::Result;
use crate::frame::{Frame, RUN_ROWS};
use crate::simd::{accumulate, add_scaled, vectorized};

/// A list of terms, ready to be summed over blocks.
#[derive(Debug)]
pub(crate) struct Tally {
    pub terms: Vec<Term>,
    pub kernel: Kernel,
    /// Each term's products in a row with no holes.
    pub widths: Vec<f64>,
    ones: Vec<f32>,
}

impl Tally {
    pub fn new(layout: &Layout, terms: Vec<Term>) -> Self {
        let widths = terms.iter().map(|&term| layout.columns(term).len() as f64).collect();
        Self { kernel: Kernel::new(layout, &terms), terms, widths, ones: layout.ones() }
    }

    /// Copies a row with 0 for NaN, and marks its valid pixels with 1.
    pub fn split(&self, row: &[f32], values: &mut Vec<f32>, valid: &mut Vec<f32>) {
        values.resize(row.len(), 0.0);
        valid.resize(row.len(), 0.0);
        vectorized(
            #[inline(always)]
            || {
                let outputs = values.iter_mut().zip(valid.iter_mut());
                for ((&pixel, &one), (value, valid)) in row.iter().zip(&self.ones).zip(outputs) {
                    (*value, *valid) = if pixel.is_nan() { (0.0, 0.0) } else { (pixel, one) };
                }
            },
        );
    }

    /// The moments of some rows of a frame, which pass through `block` a run at a time.
    /// `each_run` sees them there.
    pub fn stream(
        &self,
        frame: &dyn Frame,
        rows: Range<usize>,
        block: &mut Block<'_>,
        mut each_run: impl FnMut(&Block<'_>),
    ) -> Result<Vec<Moments>> {
        let mut moments = vec![Moments::default(); self.terms.len()];
        block.stream(frame, rows, |run| {
            each_run(run);
            self.add(run, &mut moments, None);
        })?;
        Ok(moments)
    }

    /// Adds a block to `moments`, and notes each row's share if asked.
    pub fn add(
        &self,
        block: &Block<'_>,
        moments: &mut [Moments],
        mut by_row: Option<&mut RowProducts>,
    ) {
        let zeros = || vec![0.0; self.terms.len()];
        let (mut values, mut valid) = (Vec::new(), Vec::new());
        let (mut row_sums, mut row_counts) = (zeros(), zeros());
        for first in (0..block.rows).step_by(RUN_ROWS) {
            let [mut count, mut x, mut y, mut xy] = [zeros(), zeros(), zeros(), zeros()];
            // Rows with no holes share one mask, so their means need only the sums of their columns.
            let known = block.column_sums().filter(|_| block.rows <= RUN_ROWS);
            let mut columns = known.map_or_else(|| vec![0.0; self.ones.len()], <[f32]>::to_vec);
            for row in first..block.rows.min(first + RUN_ROWS) {
                row_sums.fill(0.0);
                if block.is_whole(row) {
                    let (values, next) = (block.row(row), block.upcoming.row(row));
                    self.kernel.add_and_fetch(values, values, &mut row_sums, next);
                    row_counts.copy_from_slice(&self.widths);
                    if known.is_none() {
                        add_scaled(&mut columns, 1.0, block.row(row));
                    }
                } else {
                    self.split(block.row(row), &mut values, &mut valid);
                    row_counts.fill(0.0);
                    self.kernel.add(&values, &values, &mut row_sums);
                    self.kernel.add(&valid, &valid, &mut row_counts);
                    self.kernel.add(&values, &valid, &mut x);
                    self.kernel.add(&valid, &values, &mut y);
                }
                accumulate(&mut xy, &row_sums);
                accumulate(&mut count, &row_counts);
                if let Some(by_row) = &mut by_row {
                    by_row.push(&row_sums, &row_counts);
                }
            }
            self.kernel.add(&columns, &self.ones, &mut x);
            self.kernel.add(&self.ones, &columns, &mut y);
            let centres = block.centres(first);
            for (at, term) in self.terms.iter().enumerate().filter(|&(at, _)| count[at] > 0.0) {
                let (mean_x, mean_y) = (x[at] / count[at], y[at] / count[at]);
                moments[at].merge(Moments {
                    count: count[at],
                    mean_x: centres[term.x] + mean_x,
                    mean_y: centres[term.y] + mean_y,
                    product: xy[at] - mean_x * y[at],
                });
            }
        }
    }
}
