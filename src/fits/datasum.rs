//! The card DATASUM: the ones' complement sum of an HDU's data, in words of 32 bits.
//!
//! CHECKSUM is not verified. It covers the header too, and is often stale after a card was edited.

use std::ops::Range;

use super::fault::Outcome;
use super::header::{BLOCK, Header};
use super::source::{PIECE, Source};
use crate::simd::vectorized;

/// Ones' complement sums are sums modulo this.
const MODULUS: u64 = u32::MAX as u64;

/// Whether the header states a sum that its data do not have. A blank card states none.
pub(super) fn fails(header: Header<'_>, source: &Source, data: Range<usize>) -> Outcome<bool> {
    let Ok(Some(stated)) = header.integer("DATASUM") else { return Ok(false) };
    // Some writers take the sum as signed. Padding that is missing counts as the zeros it should be.
    let stated = u64::from(stated as u32);
    let end = source.length()?.min(data.start + data.len().next_multiple_of(BLOCK));
    let mut sum = 0;
    for start in (data.start..end).step_by(PIECE) {
        source.runs(start..end.min(start + PIECE), PIECE, 1, |bytes, _| {
            let (words, rest) = bytes.as_chunks();
            let last = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
            let add = |sum: u64, &word| sum.wrapping_add(u32::from_be_bytes(word).into());
            sum = vectorized(
                #[inline(always)]
                || words.iter().fold(add(sum, &last), add),
            ) % MODULUS;
        })?;
    }
    Ok(sum != stated % MODULUS)
}
