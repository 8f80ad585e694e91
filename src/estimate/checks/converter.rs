//! Noise that does not fit the converter's range.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;

pub(super) fn clipped(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let seen = &system.sums.converter;
    // A wrap cuts the noise off too.
    let images = Vec::from_iter(seen.clipped.difference(&seen.wrapped).copied());
    (!images.is_empty()).then_some(Doubt::Clipped { images })
}

pub(super) fn wrapped(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let images = Vec::from_iter(system.sums.converter.wrapped.iter().copied());
    (!images.is_empty()).then_some(Doubt::Wrapped { images })
}
