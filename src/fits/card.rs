//! Writing header cards.

use super::header::{BLOCK, CARD};
use super::pixels::Bitpix;
use crate::error::{Error, Result};

/// The longest `HIERARCH` name that leaves room for any number.
const LONGEST_NAME: usize = 44;

/// The value of a card to be written. Text, numbers and `bool` convert into it.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub enum CardValue {
    /// Printable ASCII of any length. FITS ignores trailing blanks.
    Text(String),
    /// A whole number.
    Integer(i128),
    /// A finite number, written with the digits that give it back exactly.
    Real(f64),
    /// `T` or `F`.
    Logical(bool),
}

macro_rules! card_value_from {
    ($($variant:ident: $($from:ty),+;)+) => {$($(
        impl From<$from> for CardValue {
            fn from(value: $from) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

card_value_from! {
    Text: &str, String;
    Integer: i32, u32, i64, u64;
    Real: f64;
    Logical: bool;
}

impl From<usize> for CardValue {
    fn from(value: usize) -> Self {
        Self::Integer(value as i128)
    }
}

/// The name as it will be written, if FITS can hold it and the value.
pub(super) fn checked_name(name: &str, value: &CardValue) -> Result<String> {
    let refuse = |reason: &str| Err(Error::setting("card", format!("{name:?} {reason}")));
    let upper = name.to_ascii_uppercase();
    let words: Vec<_> = upper.split(' ').filter(|word| !word.is_empty()).collect();
    let written = words.strip_prefix(&["HIERARCH"]).unwrap_or(&words).join(" ");
    let allowed = |c: char| c.is_ascii_alphanumeric() || "_-. ".contains(c);
    if !(1..=LONGEST_NAME).contains(&written.len()) || !written.chars().all(allowed) {
        return refuse(&format!("must be 1 to {LONGEST_NAME} letters, digits, blanks or _ - ."));
    }
    match value {
        CardValue::Text(text) if !text.bytes().all(|byte| (b' '..=b'~').contains(&byte)) => {
            refuse("must hold printable ASCII: FITS allows nothing else")
        }
        CardValue::Real(number) if !number.is_finite() => refuse("must hold a finite number"),
        CardValue::Integer(number) if number.unsigned_abs() > u64::MAX.into() => {
            refuse("must hold a whole number of 64 bits")
        }
        _ => Ok(written),
    }
}

/// A header being written. Names and values are ours, or have passed [`checked_name`].
#[derive(Debug, Default)]
pub(super) struct Cards(Vec<u8>);

impl Cards {
    pub fn empty_primary() -> Self {
        let mut cards = Self::default();
        cards.add("SIMPLE", true);
        cards.add("BITPIX", 8);
        cards.add("NAXIS", 0);
        cards.add("EXTEND", true);
        cards
    }

    /// The cards that must begin an extension of two axes.
    pub fn extension(kind: &str, bitpix: Bitpix, axes: [usize; 2], heap: usize) -> Self {
        let mut cards = Self::default();
        cards.add("XTENSION", kind);
        cards.add("BITPIX", bitpix as i32);
        cards.add("NAXIS", 2);
        cards.add("NAXIS1", axes[0]);
        cards.add("NAXIS2", axes[1]);
        cards.add("PCOUNT", heap);
        cards.add("GCOUNT", 1);
        cards
    }

    /// The cards of an image of columns × rows in tiles of whole rows; `form` is their `TFORM`.
    pub fn tile_table(
        algorithm: &str,
        form: &str,
        heap: usize,
        bitpix: Bitpix,
        [columns, rows]: [usize; 2],
        tile_rows: usize,
    ) -> Self {
        let table = [if form.contains('Q') { 16 } else { 8 }, rows.div_ceil(tile_rows)];
        let mut cards = Self::extension("BINTABLE", Bitpix::U8, table, heap);
        cards.add("TFIELDS", 1);
        cards.add("TTYPE1", "COMPRESSED_DATA");
        cards.add("TFORM1", form);
        cards.add("ZIMAGE", true);
        cards.add("ZTENSION", "IMAGE");
        cards.add("ZBITPIX", bitpix as i32);
        cards.add("ZNAXIS", 2);
        cards.add("ZNAXIS1", columns);
        cards.add("ZNAXIS2", rows);
        cards.add("ZPCOUNT", 0);
        cards.add("ZGCOUNT", 1);
        cards.add("ZTILE1", columns);
        cards.add("ZTILE2", tile_rows);
        cards.add("ZCMPTYPE", algorithm);
        cards
    }

    pub fn add(&mut self, name: &str, value: impl Into<CardValue>) {
        self.note(name, value, "");
    }

    /// Adds a card, with as much of the comment as fits.
    pub fn note(&mut self, name: &str, value: impl Into<CardValue>, comment: &str) {
        let (start, width) = if name.len() > 8 || name.contains([' ', '.']) {
            (format!("HIERARCH {name} = "), 0)
        } else {
            (format!("{name:8}= "), 20)
        };
        let line = match value.into() {
            CardValue::Text(text) => self.continued(start, &text),
            CardValue::Integer(number) => format!("{start}{number:width$}"),
            CardValue::Real(number) => {
                format!("{start}{:>width$}", format!("{number:?}").to_uppercase())
            }
            CardValue::Logical(flag) => format!("{start}{:>width$}", if flag { "T" } else { "F" }),
        };
        self.line(&if comment.is_empty() { line } else { format!("{line} / {comment}") });
    }

    /// Adds all but the last of the cards that a text needs, and returns the last.
    fn continued(&mut self, start: String, text: &str) -> String {
        // The last piece must not be blank: CFITSIO would then keep the & before it.
        let text = text.trim_end();
        let whole = format!("{start}'{:8}'", text.replace('\'', "''"));
        if whole.len() <= CARD {
            return whole;
        }
        let mut line = start + "'";
        for character in text.chars() {
            // Room for a doubled quote and the closing &'.
            if line.len() + 4 > CARD {
                self.line(&(line + "&'"));
                line = "CONTINUE  '".to_owned();
            }
            line.extend(std::iter::repeat_n(character, if character == '\'' { 2 } else { 1 }));
        }
        if !text.ends_with('&') {
            return line + "'";
        }
        // A final & would be taken for a continuation, so one follows. CFITSIO 4.6 needs the comment.
        self.line(&(line + "&'"));
        "CONTINUE  '' / the text ends in &".to_owned()
    }

    pub fn line(&mut self, line: &str) {
        self.0.extend(line.bytes().chain(std::iter::repeat(b' ')).take(CARD));
    }

    pub fn finish(mut self) -> Vec<u8> {
        self.line("END");
        self.0.resize(self.0.len().next_multiple_of(BLOCK), b' ');
        self.0
    }
}
