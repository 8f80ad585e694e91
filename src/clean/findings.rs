//! The counts of what was used, left out and removed.

use super::thresholds::{MOST_REPORTED_LINES, SAME_LINE_FREQUENCY};
use crate::merge::{Merge, merge_fields};

/// A spectral line that was removed.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Line {
    /// In cycles per pixel, from 0 to 0.5.
    pub frequency: f64,
    /// The rows that it was removed from.
    pub rows: u64,
}

/// A column that went because it is far brighter than the rest.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct BrightColumn {
    /// The column in which stage 1 records its packets.
    pub column: isize,
    /// The mean charge of those packets, in e⁻.
    pub charge: f32,
}

#[derive(Debug, Clone, PartialEq, Default)]
pub(crate) struct CleaningFindings {
    /// Rows that were used.
    pub rows: u64,
    /// Rows that were left out in all amplifiers.
    pub rows_removed: u64,
    /// Rows from which a common mode was subtracted.
    pub rows_decorrelated: u64,
    /// Rows whose neighbouring lags were subtracted.
    pub rows_filtered: u64,
    /// Rows with more lines than could be removed.
    pub rows_crowded: u64,
    /// Rows from which the ghosts of bright pixels were subtracted.
    pub rows_with_crosstalk: u64,
    pub channels: Vec<ChannelFindings>,
    pub lines: Vec<Line>,
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ChannelFindings {
    /// Pixels that were not measurements.
    pub invalid: u64,
    /// Valid pixels that were left out.
    pub outliers: u64,
    /// Rows in which the amplifier was left out for its noise.
    pub wild_rows: u64,
}

merge_fields!(ChannelFindings: invalid, outliers, wild_rows);

impl Merge for CleaningFindings {
    fn merge(&mut self, other: &Self) {
        self.rows.merge(&other.rows);
        self.rows_removed.merge(&other.rows_removed);
        self.rows_decorrelated.merge(&other.rows_decorrelated);
        self.rows_filtered.merge(&other.rows_filtered);
        self.rows_crowded.merge(&other.rows_crowded);
        self.rows_with_crosstalk.merge(&other.rows_with_crosstalk);
        self.channels.merge(&other.channels);
        other.lines.iter().for_each(|&line| self.note(line, u64::saturating_add));
    }
}

impl CleaningFindings {
    pub fn filtered_share(&self) -> f64 {
        (self.rows_filtered as f64 / self.rows.max(1) as f64).min(1.0)
    }

    /// Lists a line. If it is listed already, `rows` makes one count of rows from the two.
    pub(super) fn note(&mut self, line: Line, rows: impl Fn(u64, u64) -> u64) {
        let same = |known: &Line| (known.frequency - line.frequency).abs() < SAME_LINE_FREQUENCY;
        match self.lines.iter().position(same) {
            Some(known) => self.lines[known].rows = rows(self.lines[known].rows, line.rows),
            None if self.lines.len() < MOST_REPORTED_LINES => self.lines.push(line),
            None => (),
        }
    }
}
