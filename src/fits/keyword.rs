//! A header card, as users see it.

use std::path::Path;

use super::fault::Outcome;
use super::header::Value;
use crate::error::Result;

/// A card that [`FitsFrame::keyword`](super::FitsFrame::keyword) found.
#[derive(Debug, Clone)]
pub struct Keyword<'a> {
    pub(super) path: &'a Path,
    pub(super) hdu: usize,
    pub(super) value: Value,
}

impl Keyword<'_> {
    /// The file that holds it.
    pub fn path(&self) -> &Path {
        self.path
    }

    /// The HDU that holds it; the primary HDU is 0.
    pub fn hdu(&self) -> usize {
        self.hdu
    }

    /// Its value without quotes, comment or trailing blanks. It may hold control characters.
    ///
    /// # Errors
    /// [`Error::File`](crate::Error::File) if the header repeats the card with another value.
    pub fn text(&self) -> Result<&str> {
        self.located(self.value.text())
    }

    /// Its value as a finite number, quoted or not.
    ///
    /// # Errors
    /// As [`text`](Self::text), and if it is no such number.
    pub fn number(&self) -> Result<f64> {
        self.located(self.value.number())
    }

    /// Its value as a whole number that is not negative, quoted or not.
    ///
    /// # Errors
    /// As [`text`](Self::text), and if it is no such number.
    pub fn count(&self) -> Result<usize> {
        self.located(self.value.count())
    }

    pub(super) fn located<T>(&self, outcome: Outcome<T>) -> Result<T> {
        outcome.map_err(|fault| fault.in_hdu(self.hdu).in_file(self.path))
    }
}
