//! Which pixels of each row are valid.

use super::basis::Basis;
use super::filter::Filter;
use crate::block::Block;
use crate::simd::Buffer;

/// The valid pixels of one working row.
#[derive(Debug)]
pub(crate) struct Mask {
    /// 1 for a valid pixel, and 0 elsewhere.
    pub valid: Buffer,
    /// Each pixel's weight in its own filtered value, which is less beside an edge or a hole.
    pub own: Buffer,
    /// Whether its only holes are the columns that are dead in the whole block. Most rows are like
    /// that, so what follows from their mask need be worked out only once.
    pub is_usual: bool,
}

/// Gives each row of a block with its mask.
#[derive(Debug)]
pub(super) struct Masks<'a> {
    pub filter: &'a Filter,
    pub usual: Mask,
    /// The holes of the usual mask.
    dead: usize,
}

impl<'a> Masks<'a> {
    pub(super) fn new(filter: &'a Filter, basis: &Basis) -> Self {
        let (valid, own) = (basis.live[..].into(), filter.own_weights(&basis.live));
        Self { filter, usual: Mask { valid, own, is_usual: true }, dead: basis.dead.iter().sum() }
    }

    /// Calls `visit` with the pixels of each of these rows, 0 where they are not valid, and its mask.
    pub(super) fn for_rows(
        &self,
        block: &Block<'_>,
        rows: impl IntoIterator<Item = usize>,
        mut visit: impl FnMut(&[f32], &Mask),
    ) {
        let (mut values, mut valid) = (Vec::new(), Vec::new());
        for row in rows {
            let holes: usize = block.holes(row).iter().sum();
            if holes == 0 {
                visit(block.row(row), &self.usual);
                continue;
            }
            block.split(row, &mut values, &mut valid);
            if holes == self.dead {
                visit(&values, &self.usual);
            } else {
                let own = self.filter.own_weights(&valid);
                visit(&values, &Mask { valid: valid[..].into(), own, is_usual: false });
            }
        }
    }
}
