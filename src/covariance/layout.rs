//! Where each amplifier's window lies in a working row.

use std::ops::Range;

use crate::geometry::{Amplifier, MAX_COLUMNS, Pair, Pairs, Sensor, overlap};
use crate::simd::VECTOR;

/// One amplifier's window, and its place in a working row.
#[derive(Debug, Clone)]
pub(crate) struct Lane {
    pub amplifier: Amplifier,
    /// Columns of its image.
    pub window: Range<usize>,
    /// Places in a working row.
    pub slots: Range<usize>,
}

impl Lane {
    /// Its slots, rounded up to whole vectors.
    pub fn padded(&self) -> Range<usize> {
        self.slots.start..self.slots.end.next_multiple_of(VECTOR)
    }

    pub fn slot(&self, column: usize) -> usize {
        self.slots.start + (column - self.window.start)
    }
}

/// A product to be summed: column n of lane `x` times column n + `lag` of lane `y`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Term {
    pub x: usize,
    pub y: usize,
    pub lag: isize,
}

impl Term {
    pub fn mirrored(self) -> Self {
        Self { lag: -self.lag, ..self }
    }
}

/// A working row: one lane for each amplifier that is not excluded, in stage order. A vector
/// of zeros lies on each side of every lane, and loops may overrun into it.
#[derive(Debug, Clone)]
pub(crate) struct Layout {
    pub lanes: Vec<Lane>,
    pub length: usize,
    pub spacing: usize,
    pub saturation: f64,
}

impl Layout {
    pub fn new(sensor: &Sensor, window: impl Fn(Amplifier) -> Range<usize>) -> Self {
        let mut length = VECTOR;
        let lane = |amplifier| {
            let window = window(amplifier);
            let slots = length..length + window.len();
            length = slots.end.next_multiple_of(VECTOR) + VECTOR;
            Lane { amplifier, window, slots }
        };
        let lanes = sensor.used().into_iter().map(lane).collect();
        let saturation = sensor.saturation().unwrap_or(f64::INFINITY);
        Self { lanes, length, spacing: sensor.spacing(), saturation }
    }

    /// How many columns after stage 1 a lane records a packet.
    pub fn delay(&self, lane: usize) -> isize {
        (self.lanes[lane].amplifier.stage().index() * self.spacing) as isize
    }

    /// The transfers that a packet has undergone at a lane.
    pub fn transfers(&self, lane: usize) -> f64 {
        self.lanes[lane].amplifier.transfers() as f64
    }

    /// The stages of a term whose lanes are in order.
    pub fn pair(&self, term: Term) -> Pair {
        Pair::ordered(self.lanes[term.x].amplifier.stage(), self.lanes[term.y].amplifier.stage())
    }

    /// Every pair in charge phase, in u order.
    pub fn charge_terms(&self) -> Vec<Term> {
        let term = |(x, y)| Term { x, y, lag: self.delay(y) - self.delay(x) };
        Pairs::indices(self.lanes.len()).map(term).collect()
    }

    /// Every pair at lag 0, in u order.
    pub fn same_instant_terms(&self) -> impl Iterator<Item = Term> + use<> {
        Pairs::indices(self.lanes.len()).map(|(x, y)| Term { x, y, lag: 0 })
    }

    /// Every lane with itself.
    pub fn variance_terms(&self) -> impl Iterator<Item = Term> + use<> {
        (0..self.lanes.len()).map(|lane| Term { x: lane, y: lane, lag: 0 })
    }

    /// The columns of lane `x` that have a partner in lane `y`.
    pub fn columns(&self, term: Term) -> Range<usize> {
        let reach = MAX_COLUMNS as isize;
        let back = |column: usize| column.saturating_add_signed(-term.lag.clamp(-reach, reach));
        let partner = &self.lanes[term.y].window;
        overlap(&self.lanes[term.x].window, &(back(partner.start)..back(partner.end)))
    }

    /// The same as the columns in which stage 1 records those packets.
    pub fn packets(&self, term: Term) -> Range<isize> {
        let (columns, delay) = (self.columns(term), self.delay(term.x));
        columns.start as isize - delay..columns.end as isize - delay
    }

    /// A working row that is 0 but for one lane's padded slots.
    pub fn row_with(&self, lane: usize, values: &[f32]) -> Vec<f32> {
        let mut row = vec![0.0; self.length];
        row[self.lanes[lane].padded()].copy_from_slice(values);
        row
    }

    /// A working row that is 1 inside the windows.
    pub fn ones(&self) -> Vec<f32> {
        let mut row = vec![0.0; self.length];
        for lane in &self.lanes {
            row[lane.slots.clone()].fill(1.0);
        }
        row
    }
}
