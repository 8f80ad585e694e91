//! Which way the columns run.
//!
//! Mirroring all images and reversing their order leaves every lag as it is. Two other signs tell: where the
//! light lies in a row, and the charge that a packet gains from stage to stage.

use super::thresholds::{CHARGE_GROWS, LONG_PRESCAN, PRESCAN_WITHIN};
use super::way::Way;
use crate::edges::Edge;
use crate::measurement::Measurement;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Facing {
    Forwards,
    /// All images must be mirrored, on top of their ways, and their order reversed.
    Backwards,
}

impl Facing {
    /// Mirrored images have the last stage's overscan for their prescan. The light lies between two edges, among
    /// the `packets` that all stages read. The `prescan` is the given one, for the stage that sees those edges.
    pub fn by_light(
        [start, end]: [Edge; 2],
        packets: usize,
        prescan: Option<isize>,
        ways: &[Way],
    ) -> Option<Self> {
        let (before, after) = (start.column, packets as isize - end.column);
        let fits =
            |columns: isize| prescan.is_some_and(|given| given.abs_diff(columns) <= PRESCAN_WITHIN);
        // If some images are mirrored against others, neither way is the one that they are stored in.
        let is_mixed = ways.iter().any(|way| way.mirrored);
        let is_long = before > after && (is_mixed || before > LONG_PRESCAN.max(2 * after));
        let is_cut_off = before < 0 && after <= LONG_PRESCAN;
        if after >= 0 && !fits(before) && (fits(after) || is_long || is_cut_off) {
            return Some(Self::Backwards);
        }
        // Either edge may be off, so light that is nearer the middle than that tells nothing.
        (before.abs_diff(after) > 2 * PRESCAN_WITHIN).then_some(Self::Forwards)
    }

    /// A packet gains charge from stage to stage, so if it seems to lose some, the order is reversed.
    pub fn by_growth(growth: Measurement) -> Option<Self> {
        if CHARGE_GROWS.is_below(growth) {
            return Some(Self::Backwards);
        }
        CHARGE_GROWS.is_above(growth).then_some(Self::Forwards)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_light_tells_unless_it_lies_in_the_middle() {
        let by_light = |lit: [isize; 2], prescan| {
            Facing::by_light(lit.map(|column| Edge { column, is_exact: true }), 600, prescan, &[])
        };
        assert_eq!(by_light([20, 500], None), Some(Facing::Forwards));
        assert_eq!(by_light([100, 580], None), Some(Facing::Backwards));
        assert_eq!(by_light([100, 580], Some(100)), Some(Facing::Forwards));
        assert_eq!(by_light([30, 590], Some(10)), Some(Facing::Backwards));
        assert_eq!(by_light([50, 550], Some(50)), None);
    }
}
