//! Where each amplifier's window lies in a working row.

use std::ops::Range;

use super::part::{PARTS, Part};
use crate::geometry::{Amplifier, MAX_COLUMNS, Pair, Pairs, Sensor, overlap};
use crate::sigma::Sample;
use crate::simd::{Buffer, VECTOR};

/// One amplifier's window, and its place in a working row.
#[derive(Debug, Clone)]
pub(crate) struct Channel {
    pub amplifier: Amplifier,
    /// Columns of its image.
    pub window: Range<usize>,
    /// Places in a working row.
    pub slots: Range<usize>,
}

impl Channel {
    /// Its slots, rounded up to whole vectors.
    pub fn padded(&self) -> Range<usize> {
        self.slots.start..self.slots.end.next_multiple_of(VECTOR)
    }

    /// Its padded slots, and the zeros on both sides.
    pub fn framed(&self) -> Range<usize> {
        self.slots.start - VECTOR..self.padded().end + VECTOR
    }

    /// The place in a working row of a column of its image.
    pub fn slot(&self, column: usize) -> usize {
        self.slots.start + (column - self.window.start)
    }
}

/// A product to be summed: column n of channel `x` times column n + `lag` of channel `y`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Term {
    pub x: usize,
    pub y: usize,
    pub lag: isize,
    pub part: Part,
}

impl Term {
    pub fn new(x: usize, y: usize, lag: isize) -> Self {
        Self { x, y, lag, part: Part::All }
    }

    /// The term at the opposite lag, which turns a charge phase into its noise phase.
    pub fn mirrored(self) -> Self {
        Self { lag: -self.lag, ..self }
    }
}

/// A working row: one channel for each amplifier that is not excluded, in stage order. Every
/// channel has zeros on both sides, a SIMD vector wide, so that loops need no special case at its ends.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub channels: Vec<Channel>,
    /// The slots of a working row, with all zeros.
    pub length: usize,
    pub spacing: usize,
    /// The ADU from which a pixel is a hole. It is infinite if none was given.
    pub saturation: f64,
    /// A working row that is 1 inside the windows, and 0 between them.
    pub ones: Vec<f32>,
    /// In [joined](super::Joined) rows, where the second row begins. The range holds the columns that are cut there.
    pub row_break: Option<Range<usize>>,
}

impl Layout {
    pub fn new(sensor: &Sensor, window: impl Fn(Amplifier) -> Range<usize>) -> Self {
        let mut length = VECTOR;
        let mut channels = Vec::new();
        for amplifier in sensor.amplifiers_in_use() {
            let window = window(amplifier);
            let slots = length..length + window.len();
            length = slots.end.next_multiple_of(VECTOR) + VECTOR;
            channels.push(Channel { amplifier, window, slots });
        }
        let mut ones = vec![0.0; length];
        channels.iter().for_each(|channel| ones[channel.slots.clone()].fill(1.0));
        let saturation = sensor.saturation().unwrap_or(f64::INFINITY);
        Self { channels, length, spacing: sensor.spacing(), saturation, ones, row_break: None }
    }

    /// The pixels of a channel before the break and after it, counted from the start of its window.
    /// Sides that are empty are left out.
    pub fn sides(&self, channel: &Channel) -> impl Iterator<Item = Range<usize>> + use<> {
        let Range { start, end } = channel.window;
        let gap = self.row_break.clone().unwrap_or(end..end);
        let [before, after] = [gap.start, gap.end].map(|at| at.clamp(start, end) - start);
        [0..before, after..end - start].into_iter().filter(|side| !side.is_empty())
    }

    /// The pixels of a channel's sides together.
    pub fn pixels(&self, channel: &Channel) -> usize {
        self.sides(channel).map(|side| side.len()).sum()
    }

    /// The mean width of a side, which is what a row's baseline is fitted to.
    pub fn mean_width(&self) -> f64 {
        let sides = || self.channels.iter().flat_map(|channel| self.sides(channel));
        sides().map(|side| side.len()).sum::<usize>() as f64 / sides().count().max(1) as f64
    }

    /// The mean pixels of a channel that has any.
    pub fn mean_pixels(&self) -> f64 {
        let pixels = || self.channels.iter().map(|channel| self.pixels(channel));
        pixels().sum::<usize>() as f64 / pixels().filter(|&own| own > 0).count().max(1) as f64
    }

    /// How many columns after stage 1 a channel records a packet.
    pub fn delay(&self, channel: usize) -> isize {
        (self.channels[channel].amplifier.stage().index() * self.spacing) as isize
    }

    /// The stages from the first channel to the last. Pairs lie 1 to this many spacings apart.
    pub fn lags(&self) -> usize {
        self.delay(self.channels.len() - 1).abs_diff(self.delay(0)) / self.spacing
    }

    /// How many spacings apart a pair in charge phase lies, less one: its place in a list by lag.
    pub fn lag_index(&self, term: Term) -> usize {
        term.lag.unsigned_abs() / self.spacing - 1
    }

    /// `T_1`, the column in which stage 1 records the first packet of the overscan.
    pub fn edge(&self) -> usize {
        self.channels[0].amplifier.transfers() - self.delay(0).unsigned_abs()
    }

    /// The transfers that a packet has undergone at a channel.
    pub fn transfers(&self, channel: usize) -> f64 {
        self.channels[channel].amplifier.transfers() as f64
    }

    /// The stages of a term whose channels are in order.
    pub fn pair(&self, term: Term) -> Pair {
        Pair::ordered(
            self.channels[term.x].amplifier.stage(),
            self.channels[term.y].amplifier.stage(),
        )
    }

    /// Every pair in charge phase, in u order.
    pub fn charge_terms(&self) -> Vec<Term> {
        let term = |(x, y)| Term::new(x, y, self.delay(y) - self.delay(x));
        Pairs::indices(self.channels.len()).map(term).collect()
    }

    /// The same terms, once for each of the [`PARTS`] if there is a break.
    pub fn by_part(&self, terms: &[Term]) -> Vec<Term> {
        let parts = if self.row_break.is_some() { &PARTS[..] } else { &[Part::All] };
        parts
            .iter()
            .flat_map(|&part| terms.iter().map(move |&term| Term { part, ..term }))
            .collect()
    }

    /// Every pair at lag 0, in u order.
    pub fn same_instant_terms(&self) -> impl Iterator<Item = Term> + use<> {
        Pairs::indices(self.channels.len()).map(|(x, y)| Term::new(x, y, 0))
    }

    /// Every channel with itself.
    pub fn variance_terms(&self) -> impl Iterator<Item = Term> + use<> {
        (0..self.channels.len()).map(|channel| Term::new(channel, channel, 0))
    }

    /// The columns of channel `x` that have a partner in channel `y`.
    pub fn columns(&self, term: Term) -> Range<usize> {
        let lag = term.lag.clamp(-(MAX_COLUMNS as isize), MAX_COLUMNS as isize);
        // The columns of x whose partners are these columns of y.
        let paired_with = |columns: &Range<usize>| {
            columns.start.saturating_add_signed(-lag)..columns.end.saturating_add_signed(-lag)
        };
        let all =
            overlap(&self.channels[term.x].window, &paired_with(&self.channels[term.y].window));
        let Some(gap) = &self.row_break else { return all };
        let partners_gap = paired_with(gap);
        let part = match term.part {
            Part::All => return all,
            Part::Overscan => 0..gap.start.min(partners_gap.start),
            Part::Across => gap.end.min(partners_gap.end)..gap.start.max(partners_gap.start),
            Part::RowStart => gap.end.max(partners_gap.end)..usize::MAX,
        };
        overlap(&all, &part)
    }

    /// The packets that lie in the windows of all these channels, as the columns in which stage 1 records
    /// them. Packets from before its first column are left out.
    pub fn common_packets(&self, channels: &[usize]) -> Range<usize> {
        let packets = channels.iter().map(|&channel| {
            let (window, delay) =
                (&self.channels[channel].window, self.delay(channel).unsigned_abs());
            window.start.saturating_sub(delay)..window.end.saturating_sub(delay)
        });
        packets.reduce(|a, b| overlap(&a, &b)).unwrap_or_default()
    }

    /// The place in a working row of a channel's reading of the packet that stage 1 records in `column`.
    pub fn slot_of_packet(&self, channel: usize, column: usize) -> usize {
        self.channels[channel].slot(column + self.delay(channel).unsigned_abs())
    }

    /// The packets of a term, as the columns in which stage 1 records them.
    pub fn packets(&self, term: Term) -> Range<isize> {
        let (columns, delay) = (self.columns(term), self.delay(term.x));
        columns.start as isize - delay..columns.end as isize - delay
    }

    /// What Σ needs to know of a term that rests on `count` products.
    pub fn sample(&self, term: Term, count: f64) -> Sample {
        let Term { x, y, lag, .. } = term;
        let packets = self.packets(term);
        Sample { stages: (x, y), lag, rows: count / packets.len() as f64, packets }
    }

    /// A working row that is 0 but for one channel's padded slots.
    pub fn row_with(&self, channel: usize, values: &[f32]) -> Buffer {
        let mut row = Buffer::zeros(self.length);
        row[self.channels[channel].padded()].copy_from_slice(values);
        row
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Three stages, 3 columns apart, whose windows are 10..40, 13..40 and 16..40.
    fn layout() -> Layout {
        let sensor = Sensor::builder(3).spacing(3).active_columns(10).gain(1.0).build().unwrap();
        Layout::new(&sensor, |amplifier| amplifier.overscan(40))
    }

    #[test]
    fn the_parts_of_a_term_hold_the_columns_that_their_names_say() {
        let layout = Layout { row_break: Some(25..27), ..layout() };
        for lag in -20..=20 {
            // For each part, how many of a product's two pixels lie after the break.
            for (part, after) in PARTS.into_iter().zip(0..) {
                let is_in_part = |&column: &usize| {
                    let both = [column as isize, column as isize + lag];
                    (16..40).contains(&both[1])
                        && both.iter().all(|at| !(25..27).contains(at))
                        && both.iter().filter(|&&at| at >= 27).count() == after
                };
                let found = layout.columns(Term { part, ..Term::new(0, 2, lag) });
                assert!(found.eq((10..40).filter(is_in_part)), "{part:?} at lag {lag}");
            }
        }
        assert!(layout.sides(&layout.channels[1]).eq([0..12, 14..27]));
    }

    #[test]
    fn the_last_stage_limits_the_packets_that_all_read() {
        let layout = layout();
        assert_eq!(layout.common_packets(&[0, 1]), 10..37);
        assert_eq!(layout.common_packets(&[2, 0, 1]), 10..34);
        assert_eq!(layout.slot_of_packet(2, 10), layout.channels[2].slots.start);
    }
}
