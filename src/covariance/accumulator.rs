//! From working rows to the moments of each term: Eqs. (14) to (16).

use super::moments::Moments;
use super::row_products::RowProducts;
use crate::block::{Block, Kernel};
use crate::frame::RUN_ROWS;
use crate::merge::Merge;
use crate::simd::{accumulate, add_scaled};

/// Sums the terms of a kernel over the rows that it is given.
#[derive(Debug)]
pub(crate) struct Accumulator<'a> {
    kernel: &'a Kernel,
    /// One for each term.
    pub moments: Vec<Moments>,
    /// If this is set, each row's own products are noted in it.
    pub by_row: Option<RowProducts>,
}

impl<'a> Accumulator<'a> {
    pub fn new(kernel: &'a Kernel) -> Self {
        Self { kernel, moments: vec![Moments::default(); kernel.terms.len()], by_row: None }
    }

    /// Adds the rows of a block, a run at a time, since each run has centres of its own.
    pub fn add(&mut self, block: &Block<'_>) {
        let (kernel, ones) = (self.kernel, &block.layout.ones);
        let zeros = || vec![0.0; kernel.terms.len()];
        let (mut values, mut valid) = (Vec::new(), Vec::new());
        let (mut row_sums, mut row_counts) = (zeros(), zeros());
        for first in (0..block.rows).step_by(RUN_ROWS) {
            let [mut count, mut x, mut y, mut xy] = [zeros(), zeros(), zeros(), zeros()];
            // Rows with no holes share one mask, so their means need only the sums of their columns.
            let known = block.column_sums().filter(|_| block.rows <= RUN_ROWS);
            let mut columns = known.map_or_else(|| vec![0.0; ones.len()], <[f32]>::to_vec);
            for row in first..block.rows.min(first + RUN_ROWS) {
                row_sums.fill(0.0);
                if block.is_whole(row) {
                    let (values, next) = (block.row(row), block.prefetch.row(row));
                    kernel.add_and_fetch(values, values, &mut row_sums, next);
                    row_counts.copy_from_slice(&kernel.widths);
                    if known.is_none() {
                        add_scaled(&mut columns, 1.0, block.row(row));
                    }
                } else {
                    block.split(row, &mut values, &mut valid);
                    row_counts.fill(0.0);
                    kernel.add(&values, &values, &mut row_sums);
                    kernel.add(&valid, &valid, &mut row_counts);
                    kernel.add(&values, &valid, &mut x);
                    kernel.add(&valid, &values, &mut y);
                }
                accumulate(&mut xy, &row_sums);
                accumulate(&mut count, &row_counts);
                if let Some(by_row) = &mut self.by_row {
                    by_row.push(&row_sums, &row_counts);
                }
            }
            kernel.add(&columns, ones, &mut x);
            kernel.add(ones, &columns, &mut y);
            let centres = block.centres(first);
            for (at, term) in kernel.terms.iter().enumerate().filter(|&(at, _)| count[at] > 0.0) {
                let (mean_x, mean_y) = (x[at] / count[at], y[at] / count[at]);
                self.moments[at].merge(&Moments {
                    count: count[at],
                    mean_x: centres[term.x] + mean_x,
                    mean_y: centres[term.y] + mean_y,
                    product: xy[at] - mean_x * y[at],
                });
            }
        }
    }
}
