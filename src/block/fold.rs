//! Fixed blocks of rows: measured on all threads, merged in order.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use rayon::prelude::*;

use super::layout::Layout;
use super::rows::Block;
use crate::error::Result;
use crate::merge::Merge;

/// The rows of a block. Blocks are counted from the first chosen row and merged in order, so a
/// result has the same digits on any number of threads.
pub const BLOCK_ROWS: usize = 256;

/// The memory that results may take while they wait to be merged.
const WAITING_BYTES: usize = 32 << 20;

/// The boundaries of the blocks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Grid {
    phase: usize,
}

impl Grid {
    pub fn through(row: usize) -> Self {
        Self { phase: row % BLOCK_ROWS }
    }

    /// The rows from `row` to the end of its block.
    pub fn rest(self, row: usize) -> usize {
        BLOCK_ROWS - (row % BLOCK_ROWS + BLOCK_ROWS - self.phase) % BLOCK_ROWS
    }

    pub fn blocks(self, mut rows: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        std::iter::from_fn(move || {
            let block = rows.start..rows.start + self.rest(rows.start).min(rows.len());
            rows.start = block.end;
            (!block.is_empty()).then_some(block)
        })
    }
}

/// Measures each block, with a working buffer to load it into, and merges the results into `sum`
/// in order. `result_bytes` is about the size of one result.
pub(crate) fn fold_blocks<T: Merge + Send>(
    layout: &Layout,
    mut blocks: impl Iterator<Item = Range<usize>>,
    (mut sum, result_bytes): (T, usize),
    measure: impl Fn(Range<usize>, &mut Block<'_>) -> Result<T> + Sync,
) -> Result<T> {
    let threads = rayon::current_num_threads();
    let batch = threads * (WAITING_BYTES / result_bytes.max(1) / threads).clamp(1, 32);
    let spare = Mutex::new(Vec::new());
    let spare = || spare.lock().unwrap_or_else(PoisonError::into_inner);
    let measure = |rows, room| {
        let buffer = spare().pop();
        let mut buffer = buffer.unwrap_or_else(|| Block::new(layout));
        buffer.room = room;
        let result = measure(rows, &mut buffer);
        spare().push(buffer);
        result
    };
    loop {
        let batch: Vec<_> = blocks.by_ref().take(batch).collect();
        let Some(room) = batch.iter().map(Range::len).max() else { return Ok(sum) };
        // The last block is short, and goes first: a whole one at the end has more work to share.
        let results: Vec<_> =
            batch.into_par_iter().rev().with_max_len(1).map(|rows| measure(rows, room)).collect();
        for result in results.into_iter().rev() {
            sum.merge(&result?);
        }
    }
}
