//! Noise that does not fit the converter's range.

use crate::block::Converter;
use crate::doubt::Doubt;

pub(super) fn overflows(seen: &Converter) -> Vec<Doubt> {
    let wrapped = Vec::from_iter(seen.wrapped.iter().copied());
    // Noise that wraps round ends at one value too, but is not clipped.
    let clipped = Vec::from_iter(seen.clipped.difference(&seen.wrapped).copied());
    let mut doubts = Vec::new();
    if !wrapped.is_empty() {
        doubts.push(Doubt::Wrapped { images: wrapped });
    }
    if !clipped.is_empty() {
        doubts.push(Doubt::Clipped { images: clipped });
    }
    doubts
}
