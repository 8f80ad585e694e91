//! The columns that one block leaves out of its overscan, because they hold charge that is not
//! spurious: the active area past a wrong edge, deferred charge, a hot column's tail, or glow.
//!
//! The block is measured, cut where its profile shows an [excess](super::excess), and measured again.

use std::ops::Range;

use super::excess::Excess;
use super::profile::{Bin, bin_of, packets_of};
use crate::clean::CleanBlock;

/// A block is measured this often at most.
const PASSES: usize = 6;
/// The share of a block's weight that a cut must leave.
const LEAST_LEFT: f64 = 0.1;

#[derive(Debug, Default)]
pub(super) struct Cut {
    /// Counted from the first packet of the overscan.
    packets: Vec<Range<usize>>,
    /// What the profile showed there before.
    pub bins: Vec<Bin>,
    /// That of the block with no cut.
    weight: f64,
    passes: usize,
}

impl Cut {
    /// The columns in which stage 1 records the packets, if its overscan starts at `edge`.
    pub fn columns(&self, edge: usize) -> Vec<Range<isize>> {
        let column = |packet: usize| (edge + packet) as isize;
        self.packets.iter().map(|packets| column(packets.start)..column(packets.end)).collect()
    }

    /// Takes in what a pass has found. Tells whether the block must be measured again.
    pub fn grow(&mut self, clean: &CleanBlock<'_>, profile: &[Bin]) -> bool {
        self.passes += 1;
        self.weight = self.weight.max(profile.iter().map(|bin| bin.weight).sum());
        let bright = self.take_bright(clean, profile);
        let wanted = match bright.is_empty() {
            true => {
                Vec::from_iter(Excess::find(profile, &self.packets).map(|excess| excess.packets))
            }
            false => bright,
        };
        let is_cut =
            |bin: usize| wanted.iter().any(|one| one.contains(&packets_of(bin..bin + 1).start));
        let left: f64 =
            (0..profile.len()).filter(|&bin| !is_cut(bin)).map(|bin| profile[bin].weight).sum();
        if wanted.is_empty() || self.passes == PASSES || left < LEAST_LEFT * self.weight {
            return false;
        }
        for (bin, seen) in profile.iter().enumerate().filter(|&(bin, _)| is_cut(bin)) {
            seen.add_to(&mut self.bins, packets_of(bin..bin + 1).start);
        }
        self.packets.extend(wanted);
        true
    }

    /// Notes the columns that were too bright to be cleaned, and returns them with margins.
    fn take_bright(&mut self, clean: &CleanBlock<'_>, profile: &[Bin]) -> Vec<Range<usize>> {
        let (edge, rows) = (clean.block.layout.edge() as isize, clean.block.rows as f64);
        let weight =
            profile.iter().map(|bin| bin.weight / bin.packets.max(1.0)).fold(1e-30, f64::max)
                * rows;
        let mut packets = Vec::new();
        for &(column, charge) in &clean.bright {
            let (packet, sum) = ((column - edge) as usize, weight * f64::from(charge));
            Bin { sum, weight, variance: Bin::variance_from_median(sum, rows), packets: rows }
                .add_to(&mut self.bins, packet);
            packets.push(packet);
        }
        packets.sort_unstable();
        let with_margins = |run: &[usize]| {
            let margin = Excess::least_margin(run.len());
            let last = bin_of(run[run.len() - 1] + margin);
            packets_of(bin_of(run[0].saturating_sub(margin))..last + 1)
        };
        packets.chunk_by(|a, b| b - a <= 2).map(with_margins).collect()
    }
}
