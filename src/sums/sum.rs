//! What every sum can do.
//!
//! To add a sum:
//!
//! 1. Give it a file here, with a type that implements [`Sum`] and `Merge`, and a function that takes it from
//!    a [`MeasuredBlock`](super::measured_block::MeasuredBlock); `cleaning.rs` is the shortest example. For
//!    pixels, use that block's `clean`, and return a sum of zero where there are none.
//! 2. Add a line to each list in `region.rs`. Threads, feeds, parts and pools then carry it.
//! 3. Store it in a new version of `saved`, and say in `upgrade.rs` what older files hold in its place. If
//!    solving relies on its length, check that in `validate.rs`.
//! 4. Name its field among those that an upgrade makes, in `tests/library/stored.rs`.

use crate::block::Converter;
use crate::clean::CleaningFindings;
use crate::merge::Merge;

/// Something that is taken from each block of a region, and merged over blocks and frames.
///
/// Merging starts from a block with no rows, whose sum must change nothing that it is merged with. So an
/// `Option` is `Some` there, unless no block will give one.
pub(crate) trait Sum: Merge + Clone {
    /// Scales a whole frame's sum for a pool, where quiet frames count for more: the frame's products
    /// are multiplied by `weight`. A count of things found is left as it is.
    fn weigh(&mut self, _weight: f64) {}
}

impl Sum for CleaningFindings {}

impl Sum for Converter {}
