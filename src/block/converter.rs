//! Watching a block's rows, as they are loaded, for noise that overflows the converter.

use std::collections::BTreeSet;
use std::ops::Range;

use log::debug;

use super::layout::Channel;
use super::thresholds::{LEAP_OF_A_WRAP, RUNS_PER_OVERFLOW_SEARCH};
use crate::frame::{Intake, Overflow, RUN_ROWS};
use crate::merge::merge_fields;

/// The numbers of the images whose noise was seen to be clipped, and to wrap round.
#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct Converter {
    pub clipped: BTreeSet<usize>,
    pub wrapped: BTreeSet<usize>,
}

merge_fields!(Converter: clipped, wrapped);

impl Converter {
    /// Looks at a run of `rows` of a channel, which has just been `taken` in for a block that begins at
    /// `first_row`.
    pub(super) fn watch(
        &mut self,
        channel: &Channel,
        rows: &Range<usize>,
        first_row: usize,
        taken: &Intake<'_>,
    ) {
        let run = (rows.start - first_row) / RUN_ROWS;
        let is_due = run.is_multiple_of(RUNS_PER_OVERFLOW_SEARCH);
        let leap = LEAP_OF_A_WRAP * taken.per_adu;
        let may_wrap = taken.found.largest.iter().any(|&electrons| f64::from(electrons) > leap);
        if !is_due && !may_wrap {
            return;
        }
        let (images, words) = match taken.overflow() {
            Some(Overflow::Clipped) => (&mut self.clipped, "is clipped at an end"),
            Some(Overflow::Wrapped) => (&mut self.wrapped, "wraps round the ends"),
            None => return,
        };
        let image = channel.amplifier.image();
        if images.insert(image.number()) {
            debug!("rows {rows:?}: the noise of image {image} {words} of the converter's range");
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::s;

    use crate::block::by_hand::{loaded, white_noise, whole_layout};

    #[test]
    fn clipping_is_found_in_the_first_run_and_a_wrap_in_any() {
        let mut pixels = (white_noise((3, 48, 200), 20.0, 1) + 32_750.0).round();
        pixels.slice_mut(s![0, .., ..]).mapv_inplace(|adu| adu.min(32_767.0));
        pixels.slice_mut(s![2, 16.., ..]).mapv_inplace(|adu| f64::from(adu as i64 as i16));
        let found = loaded(&whole_layout(3, 200), &pixels).converter;
        assert_eq!((found.clipped, found.wrapped), ([1].into(), [3].into()));
    }
}
