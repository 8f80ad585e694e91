//! Leaving out the readings that are saturated.
//!
//! A header may state the level. The top of the analogue-to-digital converter is told from the values
//! alone, since a file of 32 bits or of floats does not say how many bits its converter had. Readings that
//! the converter has clipped are all equal, and none is higher.

use std::collections::BTreeSet;
use std::ops::Range;

use super::thresholds::{LEAST_RANGE_OF_LAST_CODE, LEAST_SATURATION_RANGE, PILE_IS_NO_ACCIDENT};
use crate::block::{Block, Layout};
use crate::doubt::Doubt;
use crate::geometry::Span;
use crate::merge::merge_fields;

/// The ADU between the codes of a converter of 12 to 15 bits that fills the upper bits of 16.
const PADDED_STEPS: [f64; 4] = [2.0, 4.0, 8.0, 16.0];
/// In steps: a width that holds the next lower value, and no other.
const ONE_STEP_DOWN: f64 = 1.5;
/// The relative error of a reading that has been through a block's `f32`: a few roundings.
const ROUNDING: f64 = 4.0 * f32::EPSILON as f64;

/// What was found. The sets hold the numbers of images.
#[derive(Debug, Clone, Default)]
pub(super) struct Saturated {
    pub readings: u64,
    at_converters_top: BTreeSet<usize>,
    past_stated_level: BTreeSet<usize>,
    with_impossible_level: BTreeSet<usize>,
}

merge_fields!(Saturated: readings, at_converters_top, past_stated_level, with_impossible_level);

impl Saturated {
    pub fn doubts(&self, within_rows: Span) -> Vec<Doubt> {
        let listed = |images: &BTreeSet<usize>| Vec::from_iter(images.iter().copied());
        let mut doubts = Vec::new();
        if self.readings > 0 {
            doubts.push(Doubt::Saturated {
                readings: self.readings,
                at_converters_top: listed(&self.at_converters_top),
                past_stated_level: listed(&self.past_stated_level),
                within_rows,
            });
        }
        if !self.with_impossible_level.is_empty() {
            doubts
                .push(Doubt::ImpossibleSaturation { images: listed(&self.with_impossible_level) });
        }
        doubts
    }
}

/// The rows and columns of a block whose readings are counted. Other blocks and rows hold the rest again.
pub(super) struct Counted {
    pub rows: Range<usize>,
    pub columns: usize,
}

/// Masks the saturated readings of a block of whole rows that has just been loaded. `stated` has the level
/// that the frame states for each channel.
pub(super) fn mask(
    block: &mut Block<'_>,
    overscan: &Layout,
    stated: &[Option<f64>],
    counted: &Counted,
) -> Saturated {
    let channels = Vec::from_iter((0..stated.len()).map(|at| Readings::new(block, overscan, at)));
    let is_passed = |code: f64| channels.iter().flatten().any(|one| one.passes(code));
    let (mut found, mut places) = (Saturated::default(), Vec::new());
    for readings in channels.iter().flatten() {
        let image = overscan.channels[readings.channel].amplifier.image().number();
        let level = stated[readings.channel];
        if level.is_some_and(|level| !readings.could_saturate_at(level)) {
            found.with_impossible_level.insert(image);
        }
        let reached = |&level: &f64| {
            readings.could_saturate_at(level) && readings.reaching(level).next().is_some()
        };
        let limit = if let Some(level) = level.filter(reached) {
            found.past_stated_level.insert(image);
            level
        } else if (readings.end_on_a_last_code() && !is_passed(readings.highest))
            || readings.pile_up()
        {
            found.at_converters_top.insert(image);
            readings.highest
        } else {
            continue;
        };
        places.extend(readings.reaching(limit).map(|reading| (readings.channel, reading)));
    }
    for (channel, Reading { row, column, .. }) in places {
        block.mask(row, channel, column..column + 1);
        found.readings += u64::from(counted.rows.contains(&row) && column < counted.columns);
    }
    found
}

struct Reading {
    row: usize,
    column: usize,
    adu: f64,
}

/// One channel of a block, in ADU again.
struct Readings<'a> {
    block: &'a Block<'a>,
    channel: usize,
    gain: f64,
    /// The overscan's level.
    offset: f64,
    highest: f64,
}

impl<'a> Readings<'a> {
    /// `None` for a channel with no valid overscan, which the stack does not use.
    fn new(block: &'a Block<'a>, overscan: &Layout, channel: usize) -> Option<Self> {
        let gain = block.layout.channels[channel].amplifier.gain();
        let mut readings = Self { block, channel, gain, offset: 0.0, highest: f64::MIN };
        let window = &overscan.channels[channel].window;
        let last_of_row = |row| readings.in_row(row, window.clone()).next_back();
        let mut ends = Vec::from_iter((0..block.rows).filter_map(last_of_row).map(|end| end.adu));
        ends.sort_unstable_by(f64::total_cmp);
        readings.offset = *ends.get(ends.len() / 2)?;
        for row in 0..block.rows {
            if readings.bound(row) > readings.highest {
                let values = readings.whole_row(row).map(|reading| reading.adu);
                readings.highest = values.fold(readings.highest, f64::max);
            }
        }
        Some(readings)
    }

    /// The valid readings in some columns of a row.
    fn in_row(
        &self,
        row: usize,
        columns: Range<usize>,
    ) -> impl DoubleEndedIterator<Item = Reading> + use<'a> {
        let (centre, gain) = (self.block.centres(row)[self.channel], self.gain);
        let pixels = self.block.channel(row, self.channel);
        let adu = move |column: usize| (f64::from(pixels[column]) + centre) * gain;
        let readings = columns.map(move |column| Reading { row, column, adu: adu(column) });
        readings.filter(|reading| !reading.adu.is_nan())
    }

    fn whole_row(&self, row: usize) -> impl Iterator<Item = Reading> + use<'a> {
        self.in_row(row, self.block.layout.channels[self.channel].window.clone())
    }

    /// No reading of a row is higher than this, which saves looking at most rows.
    fn bound(&self, row: usize) -> f64 {
        let farthest = f64::from(self.block.largest(row)[self.channel]);
        (self.block.centres(row)[self.channel] + farthest) * self.gain
    }

    /// The ADU within which readings near the highest count as equal.
    fn tolerance(&self) -> f64 {
        ROUNDING * (self.highest - self.offset).abs()
    }

    /// The readings of this level or more.
    fn reaching(&self, level: f64) -> impl Iterator<Item = Reading> {
        let least = level - self.tolerance().min(ROUNDING * (level - self.offset).abs());
        let rows = (0..self.block.rows).filter(move |&row| self.bound(row) >= least);
        rows.flat_map(|row| self.whole_row(row)).filter(move |reading| reading.adu >= least)
    }

    fn could_saturate_at(&self, level: f64) -> bool {
        level - self.offset >= LEAST_SATURATION_RANGE
    }

    /// Whether the highest reading is the last code of a converter: 2ⁿ less one step, or in an inverted image
    /// 2ⁿ or 0.
    fn end_on_a_last_code(&self) -> bool {
        let power = self.highest.max(1.0).log2().round().exp2();
        let is_highest = |code: f64| (self.highest - code).abs() <= self.tolerance();
        let ends_a_padded_range = || {
            let padding = (power - self.highest).round();
            PADDED_STEPS.contains(&padding)
                && is_highest(power - padding)
                && self.step().round() == padding
        };
        self.highest - self.offset >= LEAST_RANGE_OF_LAST_CODE
            && ([power - 1.0, power, 0.0].into_iter().any(is_highest) || ends_a_padded_range())
    }

    /// Whether the readings rise from below a code to beyond it. The amplifiers have converters of one
    /// kind, so that code is then the top of none. An inverted image may end one code higher.
    fn passes(&self, code: f64) -> bool {
        self.offset < code && self.highest > code + 1.0 + 2.0 * self.tolerance()
    }

    /// Whether far more readings have the highest value than chance would put there. Without clipping,
    /// that value is expected to hold no more readings than each of the values just below it.
    fn pile_up(&self) -> bool {
        let range = self.highest - self.offset;
        let pile = self.reaching(self.highest).count() as f64;
        if range < LEAST_SATURATION_RANGE || pile <= 1.0 {
            return false;
        }
        let below = |width: f64| self.reaching(self.highest - width).count() as f64 - pile;
        // Shot noise spreads any real level over so many steps, so a tail is at least this wide.
        let step = self.step();
        let steps = ((range * self.gain).sqrt() / step).max(1.0);
        let expected = ((below(steps * step) + 1.0) / steps).max(below(ONE_STEP_DOWN * step));
        // Chernoff's bound on the Poisson tail. One reading is the highest in any case.
        let more = pile - 1.0;
        let chance = (more - expected + more * (expected / more).ln()).exp();
        more > expected && PILE_IS_NO_ACCIDENT.rejects(chance)
    }

    /// The ADU from one value that the pixels can take to the next, as a row of them shows it.
    fn step(&self) -> f64 {
        let row = self.reaching(self.highest).next().map_or(0, |reading| reading.row);
        let mut values = Vec::from_iter(self.whole_row(row).map(|reading| reading.adu));
        values.sort_unstable_by(f64::total_cmp);
        let gaps = values.windows(2).map(|pair| pair[1] - pair[0]).filter(|&gap| gap > 0.0);
        gaps.reduce(f64::min).unwrap_or(1.0).max(2.0 * self.tolerance())
    }
}
