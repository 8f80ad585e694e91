//! The binary table that holds the tiles, one to a row.

use std::ops::Range;

use crate::fits::fault::{Outcome, fault};
use crate::fits::header::Header;
use crate::fits::pixels::{Bitpix, Scaling};

/// The convention has seven columns.
const MOST_COLUMNS: usize = 64;

#[derive(Debug)]
pub(super) struct Table {
    row_bytes: usize,
    heap: Range<usize>,
    columns: Vec<(String, Option<Column>)>,
}

/// A column of single numbers, or of arrays of them in the heap.
#[derive(Debug, Clone, Copy)]
pub(super) struct Column {
    offset: usize,
    pub element: Bitpix,
    /// The bytes in each half of an array descriptor; 0 for a single number.
    descriptor: usize,
}

impl Table {
    pub fn new(header: Header<'_>, tiles: usize, data_length: usize) -> Outcome<Self> {
        let [row_bytes, rows] = header.axes("NAXIS")?[..] else {
            return Err(fault!(Malformed, "a table must have NAXIS = 2"));
        };
        if rows != tiles {
            return Err(fault!(
                Malformed,
                "the image needs {tiles} tiles, but its table has {rows}"
            ));
        }
        let rows_end = row_bytes.saturating_mul(rows);
        let heap = header.count("THEAP")?.unwrap_or(rows_end)..data_length;
        if !(rows_end..=data_length).contains(&heap.start) {
            return Err(fault!(Malformed, "the heap (THEAP) is not between the table and its end"));
        }
        let fields = header.required("TFIELDS")?.count()?;
        if fields > MOST_COLUMNS {
            return Err(fault!(Unsupported, "the table of tiles has {fields} columns"));
        }
        let mut offset = 0usize;
        let mut columns = Vec::new();
        for field in 1..=fields {
            let card = header.required(&format!("TFORM{field}"))?;
            let (bytes, column) = parse_form(card.text()?.trim(), offset)
                .ok_or_else(|| card.is_not("a column format"))?;
            columns.push((header.text(&format!("TTYPE{field}"))?.unwrap_or_default(), column));
            offset = offset.saturating_add(bytes);
        }
        if offset != row_bytes {
            return Err(fault!(
                Malformed,
                "the columns take {offset} bytes, but NAXIS1 is {row_bytes}"
            ));
        }
        Ok(Self { row_bytes, heap, columns })
    }

    /// The column of this name, which must hold arrays or single numbers as stated.
    pub fn column(&self, name: &str, arrays: bool) -> Outcome<Option<Column>> {
        match self.columns.iter().find(|(found, _)| found.eq_ignore_ascii_case(name)) {
            None => Ok(None),
            Some((_, Some(column))) if (column.descriptor > 0) == arrays => Ok(Some(*column)),
            Some(_) => Err(fault!(Malformed, "the column {name} has the wrong format")),
        }
    }

    pub fn number(&self, data: &[u8], row: usize, column: Column) -> f64 {
        let mut number = [0.0];
        Scaling::NONE.convert(column.element, self.cell(data, row, column), &mut number);
        number[0]
    }

    pub fn array<'a>(&self, data: &'a [u8], row: usize, column: Column) -> Outcome<&'a [u8]> {
        let (length, start) = self.cell(data, row, column).split_at(column.descriptor);
        let [length, start] = [length, &start[..column.descriptor]].map(|bytes| {
            let number = bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
            usize::try_from(number).unwrap_or(usize::MAX)
        });
        if length == 0 {
            return Ok(&[]);
        }
        let bytes = length.saturating_mul(column.element.bytes());
        let array = data[self.heap.clone()].get(start..start.saturating_add(bytes));
        array.ok_or_else(|| fault!(Malformed, "it lies outside the table's heap"))
    }

    fn cell<'a>(&self, data: &'a [u8], row: usize, column: Column) -> &'a [u8] {
        &data[row * self.row_bytes + column.offset..]
    }
}

/// The width of a column of this `TFORM`, and the column if it is of a kind that tiles use.
fn parse_form(form: &str, offset: usize) -> Option<(usize, Option<Column>)> {
    let (repeat, letters) = form.split_at(form.find(|c: char| !c.is_ascii_digit())?);
    let repeat: usize = if repeat.is_empty() { 1 } else { repeat.parse().ok()? };
    let (descriptor, letter) = match letters.as_bytes() {
        [b'P', letter, ..] => (4, letter),
        [b'Q', letter, ..] => (8, letter),
        letters => (0, letters.first()?),
    };
    let (bits, element) = match letter {
        b'B' => (8, Some(Bitpix::U8)),
        b'I' => (16, Some(Bitpix::I16)),
        b'J' => (32, Some(Bitpix::I32)),
        b'K' => (64, Some(Bitpix::I64)),
        b'E' => (32, Some(Bitpix::F32)),
        b'D' => (64, Some(Bitpix::F64)),
        b'X' => (1, None),
        b'L' | b'A' => (8, None),
        b'C' => (64, None),
        b'M' => (128, None),
        _ => return None,
    };
    let bytes =
        repeat.checked_mul(if descriptor > 0 { 16 * descriptor } else { bits })?.div_ceil(8);
    let column =
        element.filter(|_| repeat == 1).map(|element| Column { offset, element, descriptor });
    Some((bytes, column))
}
