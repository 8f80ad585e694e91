//! Cuts on rows and columns.

use std::fmt;
use std::ops::{Range, RangeFrom, RangeFull, RangeInclusive, RangeTo};
use std::str::FromStr;

use crate::error::{Error, Result};

/// A half-open run of rows or columns, from 0, whose end may be left open.
///
/// It converts from Rust's ranges and parses from NumPy's `A:B`.
///
/// ```
/// # use masccd_cov::geometry::Span;
/// assert_eq!("5:".parse::<Span>()?, Span::from(5..));
/// assert_eq!(Span::from(1..=5), Span::from(1..6));
/// assert_eq!(Span::from(5..).within(600), 5..600);
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Span {
    start: usize,
    end: Option<usize>,
}

impl Span {
    /// The part that lies in `0..length`. It may be empty.
    pub fn within(self, length: usize) -> Range<usize> {
        overlap(&(self.start..self.end.unwrap_or(length)), &(0..length))
    }

    pub(crate) fn start(self) -> usize {
        self.start
    }

    pub(crate) fn checked(self, setting: &'static str) -> Result<Self> {
        match self.end {
            Some(end) if end <= self.start => Err(Error::setting(
                setting,
                format!("{self} is empty: the end must lie past the start"),
            )),
            _ => Ok(self),
        }
    }
}

/// What two ranges share; `start <= end` even when that is nothing.
pub(crate) fn overlap<T: Ord + Copy>(a: &Range<T>, b: &Range<T>) -> Range<T> {
    let end = a.end.min(b.end);
    a.start.max(b.start).min(end)..end
}

impl From<Range<usize>> for Span {
    fn from(range: Range<usize>) -> Self {
        Self { start: range.start, end: Some(range.end) }
    }
}

impl From<RangeInclusive<usize>> for Span {
    fn from(range: RangeInclusive<usize>) -> Self {
        Self { start: *range.start(), end: range.end().checked_add(1) }
    }
}

impl From<RangeFrom<usize>> for Span {
    fn from(range: RangeFrom<usize>) -> Self {
        Self { start: range.start, end: None }
    }
}

impl From<RangeTo<usize>> for Span {
    fn from(range: RangeTo<usize>) -> Self {
        (0..range.end).into()
    }
}

impl From<RangeFull> for Span {
    fn from(_: RangeFull) -> Self {
        Self::default()
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let wrong = || {
            Error::setting(
                "range",
                format!("{text:?} is not A:B, with whole numbers from 0 (either may be left out)"),
            )
        };
        let bound = |part: &str| match part.trim() {
            "" => Ok(None),
            digits => digits.parse().map(Some).map_err(|_| wrong()),
        };
        let (start, end) = text.split_once(':').ok_or_else(wrong)?;
        Self { start: bound(start)?.unwrap_or(0), end: bound(end)? }.checked("range")
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.end {
            Some(end) => write!(f, "{}:{end}", self.start),
            None => write!(f, "{}:", self.start),
        }
    }
}
