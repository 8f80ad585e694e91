//! Watching a block's rows, as they are loaded, for noise that overflows the converter.

use std::collections::BTreeSet;

use super::layout::Channel;
use crate::frame::{Intake, Overflow};
use crate::merge::merge_fields;

/// One run of rows in this many is looked at, and every run with a leap that could be a wrap.
const EVERY: usize = 8;
/// Most of the range of 16 bits, in ADU.
const LEAP: f64 = 57_000.0;

/// The numbers of the images in which each was seen.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Converter {
    pub clipped: BTreeSet<usize>,
    pub wrapped: BTreeSet<usize>,
}

merge_fields!(Converter: clipped, wrapped);

impl Converter {
    /// Looks at the run of a channel that has just been taken in. `run` counts from the block's first.
    pub(super) fn watch(&mut self, channel: &Channel, run: usize, taken: &Intake<'_>) {
        let leaps = taken.found.largest.iter().any(|&far| f64::from(far) > LEAP * taken.per_adu);
        if !leaps && !run.is_multiple_of(EVERY) {
            return;
        }
        let images = match taken.overflow() {
            Some(Overflow::Clipped) => &mut self.clipped,
            Some(Overflow::Wrapped) => &mut self.wrapped,
            None => return,
        };
        images.insert(channel.amplifier.image().number());
    }
}
