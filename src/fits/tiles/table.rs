//! The binary table that holds the tiles, one to a row.

use std::ops::Range;
use std::sync::OnceLock;

use crate::fits::fault::{Outcome, fault};
use crate::fits::header::Header;
use crate::fits::limits::MAX_TILE_PIXELS;
use crate::fits::pixels::{Bitpix, Scaling};
use crate::fits::source::{PIECE, Source};

/// The convention has seven columns.
const MOST_COLUMNS: usize = 64;

/// No algorithm needs more for the largest tile.
const MOST_TILE_BYTES: usize = 16 * MAX_TILE_PIXELS;

#[derive(Debug)]
pub(super) struct Table {
    row_bytes: usize,
    /// Places in the file.
    rows: Range<usize>,
    heap: Range<usize>,
    columns: Vec<(String, Option<Column>)>,
    /// All rows, once one has been read, if they are short. That halves the system calls.
    cells: OnceLock<Vec<u8>>,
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
    pub fn new(header: Header<'_>, tiles: usize, data: Range<usize>) -> Outcome<Self> {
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
        let heap = header.count("THEAP")?.unwrap_or(rows_end);
        if !(rows_end..=data.len()).contains(&heap) {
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
        let (rows, heap) = (data.start..data.start + rows_end, data.start + heap..data.end);
        Ok(Self { row_bytes, rows, heap, columns, cells: OnceLock::new() })
    }

    /// The column of this name, which must hold arrays or single numbers as stated.
    pub fn column(&self, name: &str, arrays: bool) -> Outcome<Option<Column>> {
        match self.columns.iter().find(|(found, _)| found.eq_ignore_ascii_case(name)) {
            None => Ok(None),
            Some((_, Some(column))) if (column.descriptor > 0) == arrays => Ok(Some(*column)),
            Some(_) => Err(fault!(Malformed, "the column {name} has the wrong format")),
        }
    }

    /// Starts reading rows, of which about `count` will be wanted one after the other.
    pub fn cursor<'a>(&'a self, source: &'a Source, count: usize) -> Cursor<'a> {
        let window =
            |bounds: &Range<usize>| Window { source, end: bounds.end, start: 0, bytes: Vec::new() };
        Cursor { table: self, count, rows: window(&self.rows), heap: window(&self.heap) }
    }
}

/// Reads a table's cells and arrays. A system call for each would cost as much as decoding a row.
pub(super) struct Cursor<'a> {
    table: &'a Table,
    /// The rows that are still expected.
    pub count: usize,
    rows: Window<'a>,
    heap: Window<'a>,
}

impl Cursor<'_> {
    pub fn number(&mut self, row: usize, column: Column) -> Outcome<f64> {
        let (mut number, cell) = ([0.0], self.cell(row, column, column.element.bytes())?);
        Scaling::NONE.convert(column.element, cell, &mut number);
        Ok(number[0])
    }

    /// Where a row's array lies in the file. It may be empty.
    pub fn place(&mut self, row: usize, column: Column) -> Outcome<Range<usize>> {
        let halves = self.cell(row, column, 2 * column.descriptor)?.split_at(column.descriptor);
        let [length, start] = [halves.0, halves.1].map(|bytes| {
            let number = bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte));
            usize::try_from(number).unwrap_or(usize::MAX)
        });
        let (heap, bytes) = (&self.table.heap, length.saturating_mul(column.element.bytes()));
        if length == 0 {
            Ok(0..0)
        } else if start.saturating_add(bytes) > heap.len() {
            Err(fault!(Malformed, "it lies outside the table's heap"))
        } else if bytes > MOST_TILE_BYTES {
            Err(fault!(Malformed, "its {bytes} bytes are too many for a tile"))
        } else {
            Ok(heap.start + start..heap.start + start + bytes)
        }
    }

    pub fn array(&mut self, place: Range<usize>) -> Outcome<&[u8]> {
        // The next tiles are likely to follow this one, and to be about as long.
        let ahead = (place.len() + place.len() / 32).saturating_mul(self.count);
        self.heap.get(place, ahead)
    }

    fn cell(&mut self, row: usize, column: Column, length: usize) -> Outcome<&[u8]> {
        let (Table { rows, cells, .. }, start) =
            (self.table, row * self.table.row_bytes + column.offset);
        if rows.len() <= PIECE {
            if cells.get().is_none() {
                _ = cells.set(self.rows.get(rows.clone(), 0)?.to_vec());
            }
            return Ok(cells.get().map_or(&[], |cells| &cells[start..][..length]));
        }
        let start = rows.start + start;
        self.rows.get(start..start + length, self.table.row_bytes.saturating_mul(self.count))
    }
}

/// The bytes that were read last from some part of a file.
struct Window<'a> {
    source: &'a Source,
    /// Where that part ends.
    end: usize,
    start: usize,
    bytes: Vec<u8>,
}

impl Window<'_> {
    /// Gives these bytes. If it has to read them, it reads up to `ahead` from their start.
    fn get(&mut self, wanted: Range<usize>, ahead: usize) -> Outcome<&[u8]> {
        if wanted.start < self.start || wanted.end > self.start + self.bytes.len() {
            let length = wanted.len().max(ahead.min(PIECE)).min(self.end - wanted.start);
            self.bytes.resize(length, 0);
            self.start = wanted.start;
            self.source.read(wanted.start, &mut self.bytes)?;
        }
        Ok(&self.bytes[wanted.start - self.start..][..wanted.len()])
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
