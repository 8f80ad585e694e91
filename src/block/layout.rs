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

    /// Those and the zeros on both sides.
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
    pub length: usize,
    pub spacing: usize,
    pub saturation: f64,
    /// A working row that is 1 inside the windows, and 0 between them.
    pub ones: Vec<f32>,
    /// In [joined](super::Joined) rows, where the second begins. It holds the columns that are cut there.
    pub row_break: Option<Range<usize>>,
}

impl Layout {
    pub fn new(sensor: &Sensor, window: impl Fn(Amplifier) -> Range<usize>) -> Self {
        let mut length = VECTOR;
        let channel = |amplifier| {
            let window = window(amplifier);
            let slots = length..length + window.len();
            length = slots.end.next_multiple_of(VECTOR) + VECTOR;
            Channel { amplifier, window, slots }
        };
        let channels: Vec<_> = sensor.amplifiers_in_use().into_iter().map(channel).collect();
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
        let reach = MAX_COLUMNS as isize;
        let back = |column: usize| column.saturating_add_signed(-term.lag.clamp(-reach, reach));
        let partner = &self.channels[term.y].window;
        let all = overlap(&self.channels[term.x].window, &(back(partner.start)..back(partner.end)));
        let Some(gap) = &self.row_break else { return all };
        // The columns before which both pixels lie before the break, and from which both lie after it.
        let (before, after) = (gap.start.min(back(gap.start)), gap.end.max(back(gap.end)));
        let part = match term.part {
            Part::All => return all,
            Part::Overscan => 0..before,
            Part::Across => gap.end.min(back(gap.end))..gap.start.max(back(gap.start)),
            Part::RowStart => after..usize::MAX,
        };
        overlap(&all, &part)
    }

    /// The packets of a term, as the columns in which stage 1 records them.
    pub fn packets(&self, term: Term) -> Range<isize> {
        let (columns, delay) = (self.columns(term), self.delay(term.x));
        columns.start as isize - delay..columns.end as isize - delay
    }

    /// What Σ needs to know of a term that rests on `count` products.
    pub fn sample(&self, term: Term, count: f64) -> Sample {
        let (packets, Term { x, y, lag, .. }) = (self.packets(term), term);
        Sample { stages: (x, y), lag, rows: count / packets.len() as f64, packets }
    }

    /// A working row that is 0 but for one channel's padded slots.
    pub fn row_with(&self, channel: usize, values: &[f32]) -> Buffer {
        let mut row = Buffer::zeros(self.length);
        row[self.channels[channel].padded()].copy_from_slice(values);
        row
    }
}
