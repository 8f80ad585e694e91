//! The columns that one block leaves out of its overscan, because they hold charge that is not
//! spurious: the active area past a wrong edge, deferred charge, a hot column's tail, or glow.
//!
//! The block is measured, cut where its profile shows an [excess](super::excess), and measured again.

use std::ops::Range;

use log::debug;

use super::excess::Excess;
use super::profile::{Bin, bin_of, packets_of};
use super::thresholds::{BRIGHT_RUN_GAP, CUT_PASSES, LEAST_WEIGHT_LEFT};
use crate::clean::BrightColumn;

/// A bright column gets at least this weight in a row, so that it shows where no other was measured.
const TINY_WEIGHT: f64 = 1e-30;

#[derive(Debug)]
pub(super) struct Cut {
    /// The block's rows.
    rows: Range<usize>,
    /// The column in which stage 1 records the first packet of the overscan.
    edge: usize,
    /// Counted from that packet.
    packets: Vec<Range<usize>>,
    /// What the profile showed there before.
    pub bins: Vec<Bin>,
    /// The weight of the block with no cut.
    whole_weight: f64,
    passes: usize,
}

impl Cut {
    /// A cut of no columns.
    pub fn new(rows: Range<usize>, edge: usize) -> Self {
        Self { rows, edge, packets: Vec::new(), bins: Vec::new(), whole_weight: 0.0, passes: 0 }
    }

    /// The columns in which stage 1 records the packets that are cut.
    pub fn columns(&self) -> Vec<Range<isize>> {
        self.columns_of(&self.packets)
    }

    /// Takes in what a pass has found: the `bright` columns that the cleaning left out, and the `profile`
    /// of the rest. Tells whether the cut has grown, so that the block must be measured again.
    pub fn grow(&mut self, bright: &[BrightColumn], profile: &[Bin]) -> bool {
        self.passes += 1;
        self.whole_weight = self.whole_weight.max(profile.iter().map(|bin| bin.weight).sum());
        self.note_bright(bright, profile);
        let wanted = self.wanted(bright, profile);
        if wanted.is_empty() {
            return false;
        }
        let first_packet = |bin: usize| packets_of(bin..bin + 1).start;
        let is_wanted = |&bin: &usize| wanted.iter().any(|one| one.contains(&first_packet(bin)));
        let (going, staying): (Vec<_>, Vec<_>) = (0..profile.len()).partition(is_wanted);
        let weight_left: f64 = staying.into_iter().map(|bin| profile[bin].weight).sum();
        if self.passes == CUT_PASSES || weight_left < LEAST_WEIGHT_LEFT * self.whole_weight {
            debug!(
                "rows {:?}: those columns stay, since this is pass {} of {CUT_PASSES} and {:.0} % of the weight would be left",
                self.rows,
                self.passes,
                100.0 * weight_left / self.whole_weight
            );
            return false;
        }
        for bin in going {
            profile[bin].add_to(&mut self.bins, first_packet(bin));
        }
        self.packets.extend(wanted);
        true
    }

    /// The packets that should go next. Bright columns come first, since their tails would bend the profile.
    fn wanted(&self, bright: &[BrightColumn], profile: &[Bin]) -> Vec<Range<usize>> {
        if !bright.is_empty() {
            let wanted = self.around_bright(bright);
            debug!(
                "rows {:?}: columns {:?} of stage 1 are to be cut, since they lie at or beside bright ones",
                self.rows,
                self.columns_of(&wanted)
            );
            return wanted;
        }
        let Some(Excess { packets, bias }) = Excess::find(profile, &self.packets) else {
            return Vec::new();
        };
        let wanted = vec![packets];
        debug!(
            "rows {:?}: columns {:?} of stage 1 are to be cut, since their excess raises the mean by {bias:.2e} e⁻",
            self.rows,
            self.columns_of(&wanted)
        );
        wanted
    }

    /// Each run of bright columns with its margins, in whole bins.
    fn around_bright(&self, bright: &[BrightColumn]) -> Vec<Range<usize>> {
        let mut packets = Vec::from_iter(bright.iter().map(|column| self.packet_of(column)));
        packets.sort_unstable();
        let with_margins = |run: &[usize]| {
            let margin = Excess::least_margin(run.len());
            let last = bin_of(run[run.len() - 1] + margin);
            packets_of(bin_of(run[0].saturating_sub(margin))..last + 1)
        };
        packets.chunk_by(|a, b| b - a <= BRIGHT_RUN_GAP).map(with_margins).collect()
    }

    /// The profile lacks the bright columns. They get bins with the weight of its best column.
    fn note_bright(&mut self, bright: &[BrightColumn], profile: &[Bin]) {
        let rows = self.rows.len() as f64;
        let in_one_row = profile.iter().map(|bin| bin.weight / bin.packets.max(1.0));
        let weight = in_one_row.fold(TINY_WEIGHT, f64::max) * rows;
        for column in bright {
            let (sum, packet) = (weight * f64::from(column.charge), self.packet_of(column));
            let bin =
                Bin { sum, weight, variance: Bin::variance_from_median(sum, rows), packets: rows };
            bin.add_to(&mut self.bins, packet);
        }
    }

    fn packet_of(&self, bright: &BrightColumn) -> usize {
        (bright.column - self.edge as isize) as usize
    }

    fn columns_of(&self, packets: &[Range<usize>]) -> Vec<Range<isize>> {
        let column = |packet: usize| (self.edge + packet) as isize;
        packets.iter().map(|packets| column(packets.start)..column(packets.end)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A profile of so many packets with errors of 0.01 e⁻, of which the `lit` ones hold 1 e⁻.
    fn profile(packets: usize, lit: Range<usize>) -> Vec<Bin> {
        let bin =
            |at| Bin { sum: lit.contains(&at).into(), weight: 1.0, variance: 1e-4, packets: 1e6 };
        (0..packets).map(bin).collect()
    }

    fn cut() -> Cut {
        Cut::new(0..64, 500)
    }

    #[test]
    fn an_excess_is_cut_and_kept_as_it_was_seen_and_a_flat_profile_ends_it() {
        let (mut cut, seen) = (cut(), profile(100, 0..4));
        assert!(cut.grow(&[], &seen));
        assert!(!cut.grow(&[], &profile(100, 0..0)));
        assert_eq!(cut.columns(), vec![500..507; 1]);
        assert_eq!(cut.bins, seen[..7]);
    }

    #[test]
    fn bright_columns_go_first_and_near_ones_make_one_run() {
        let mut cut = cut();
        let bright = [542, 540, 570].map(|column| BrightColumn { column, charge: 50.0 });
        let mut seen = profile(100, 0..4);
        seen[70] = Bin::default();
        assert!(cut.grow(&bright, &seen));
        assert_eq!(cut.columns(), [538..545, 569..572]);
        assert!((cut.bins[70].charge().unwrap().value - 50.0).abs() < 1e-9);
    }

    #[test]
    fn a_cut_must_leave_a_tenth_of_the_weight() {
        // The margins of 24 packets leave 16 of the first profile, and 6 of the second.
        assert!(cut().grow(&[], &profile(100, 0..60)));
        assert!(!cut().grow(&[], &profile(100, 0..70)));
    }

    #[test]
    fn the_last_pass_cuts_nothing() {
        let mut cut = cut();
        let grown = [10, 30, 50, 70, 90, 110].map(|at| cut.grow(&[], &profile(200, at..at + 1)));
        assert_eq!(grown, [true, true, true, true, true, false]);
    }
}
