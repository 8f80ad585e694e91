//! The order in which people number things: `run2` before `run10`.

use std::cmp::Ordering;

/// Compares runs of digits as numbers and all else by bytes. Only equal texts are equal.
pub(crate) fn order(a: &[u8], b: &[u8]) -> Ordering {
    parts(a).cmp(parts(b)).then_with(|| a.cmp(b))
}

/// A number sorts where digits do, then by its length and its digits, so it may be of any size.
fn parts(text: &[u8]) -> impl Iterator<Item = (u8, usize, &[u8])> {
    text.chunk_by(|a, b| a.is_ascii_digit() && b.is_ascii_digit()).map(|part| {
        if !part[0].is_ascii_digit() {
            return (part[0], 0, part);
        }
        let digits = &part[part.iter().take_while(|&&digit| digit == b'0').count()..];
        (b'0', digits.len(), digits)
    })
}
