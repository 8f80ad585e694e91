//! Fixed blocks of rows: measured on all threads, merged in order.

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::layout::Layout;
use super::rows::Block;
use crate::error::Result;
use crate::merge::Merge;
use crate::parallel;

/// The rows of a block. Blocks are counted from the first chosen row and merged in order, so a
/// result has the same digits on any number of threads.
pub const BLOCK_ROWS: usize = 256;

/// The memory that results may take while they wait to be merged.
const WAITING_BYTES: usize = 32 << 20;
/// The most blocks that a batch has for each thread, however small their results are.
const BLOCKS_PER_THREAD: usize = 32;

/// The boundaries of the blocks.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Grid {
    /// The first row that begins a block.
    phase: usize,
}

impl Grid {
    /// The grid in which a block begins at this row.
    pub fn through(row: usize) -> Self {
        Self { phase: row % BLOCK_ROWS }
    }

    /// The rows from `row` to the end of its block.
    pub fn rest(self, row: usize) -> usize {
        BLOCK_ROWS - (row % BLOCK_ROWS + BLOCK_ROWS - self.phase) % BLOCK_ROWS
    }

    /// These rows, cut at the boundaries.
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
    mut sum: T,
    result_bytes: usize,
    measure: impl Fn(Range<usize>, &mut Block<'_>) -> Result<T> + Sync,
) -> Result<T> {
    let threads = rayon::current_num_threads();
    let may_wait = WAITING_BYTES / result_bytes.max(1);
    let batch_size = threads * (may_wait / threads).clamp(1, BLOCKS_PER_THREAD);
    let buffers = SpareBlocks { layout, spare: Mutex::default() };
    loop {
        let batch = Vec::from_iter(blocks.by_ref().take(batch_size));
        let Some(longest) = batch.iter().map(Range::len).max() else { return Ok(sum) };
        // The last block is short, and goes first: a whole one at the end has more work to share.
        let results = parallel::map(batch.into_iter().rev(), |rows| {
            buffers.lend(longest, |block| measure(rows, block))
        });
        for result in results.into_iter().rev() {
            sum.merge(&result?);
        }
    }
}

/// The working buffers that no thread is using. They are used again, since fresh memory is slow.
struct SpareBlocks<'a> {
    layout: &'a Layout,
    spare: Mutex<Vec<Block<'a>>>,
}

impl<'a> SpareBlocks<'a> {
    /// Runs `work` with a buffer that will make room for so many `rows`.
    fn lend<T>(&self, rows: usize, work: impl FnOnce(&mut Block<'a>) -> T) -> T {
        let spare = self.locked().pop();
        let mut block = spare.unwrap_or_else(|| Block::new(self.layout));
        block.room = rows;
        let result = work(&mut block);
        self.locked().push(block);
        result
    }

    fn locked(&self) -> MutexGuard<'_, Vec<Block<'a>>> {
        self.spare.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_cut_where_the_grid_has_its_boundaries() {
        let blocks = |through, rows| Vec::from_iter(Grid::through(through).blocks(rows));
        assert_eq!(blocks(10, 10..600), [10..266, 266..522, 522..600]);
        assert_eq!(blocks(266, 0..300), [0..10, 10..266, 266..300]);
        assert!(blocks(0, 7..7).is_empty());
    }
}
