//! What the cleaning met, in a form that adds up over blocks and frames.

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

#[derive(Debug, Clone, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Findings {
    /// Rows that were left out in all amplifiers.
    pub rows_removed: u64,
    /// Rows from which same-instant noise was subtracted.
    pub rows_decorrelated: u64,
    /// Rows with more lines than could be removed.
    pub rows_crowded: u64,
    pub lines: Vec<Line>,
}

impl Findings {
    pub fn merge(&mut self, other: &Self) {
        self.rows_removed = self.rows_removed.saturating_add(other.rows_removed);
        self.rows_decorrelated = self.rows_decorrelated.saturating_add(other.rows_decorrelated);
        self.rows_crowded = self.rows_crowded.saturating_add(other.rows_crowded);
        for &line in &other.lines {
            self.note(line, u64::saturating_add);
        }
    }

    /// Lists a line. If it is known, `rows` joins the two counts of rows.
    pub fn note(&mut self, line: Line, rows: impl Fn(u64, u64) -> u64) {
        const SAME_LINE: f64 = 2e-3;
        const MOST_LINES: usize = 64;
        let same = |known: &Line| (known.frequency - line.frequency).abs() < SAME_LINE;
        match self.lines.iter().position(same) {
            Some(known) => self.lines[known].rows = rows(self.lines[known].rows, line.rows),
            None if self.lines.len() < MOST_LINES => self.lines.push(line),
            None => (),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LaneFindings {
    /// Valid pixels that were left out.
    pub outliers: u64,
    /// Rows in which the amplifier was left out for its noise.
    pub wild_rows: u64,
}

impl LaneFindings {
    pub fn merge(&mut self, other: Self) {
        self.outliers = self.outliers.saturating_add(other.outliers);
        self.wild_rows = self.wild_rows.saturating_add(other.wild_rows);
    }
}
