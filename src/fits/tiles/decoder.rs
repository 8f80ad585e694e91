//! From a row of the table to the pixels of a tile.

use std::array;

use super::codec::{Codec, Stored, damaged};
use super::quantized::{Dither, Quantum};
use super::table::{Column, Table};
use crate::fits::fault::{Fault, Outcome, fault};
use crate::fits::header::Header;
use crate::fits::pixels::{Bitpix, Scaling};
use crate::fits::rice;

#[derive(Debug)]
pub(super) struct Decoder {
    pub bitpix: Bitpix,
    pub scaling: Scaling,
    pub codec: Codec,
    table: Table,
    compressed: Column,
    fallbacks: Vec<Fallback>,
    blank: Option<Column>,
    quantization: Option<Quantization>,
}

/// Where and how writers store the tiles that they could not quantise or compress.
type Fallback = (Column, Codec);

#[derive(Debug)]
struct Quantization {
    scale: Parameter,
    zero: Parameter,
    dither: Option<Dither>,
}

/// A number that the header gives for all tiles, or a column for each.
#[derive(Debug, Clone, Copy)]
enum Parameter {
    Card(f64),
    Column(Column),
}

/// A decoded tile.
#[derive(Debug)]
pub(super) struct Tile {
    stored: Stored,
    quantum: Option<Quantum>,
    scaling: Scaling,
}

impl Decoder {
    pub fn new(header: Header<'_>, tiles: usize, data_length: usize) -> Outcome<Self> {
        let bitpix = Bitpix::read(header, "ZBITPIX")?;
        let codec = Codec::read(header)?;
        let table = Table::new(header, tiles, data_length)?;
        let mut scaling = Scaling::read(header, bitpix)?;
        scaling.blank = match (header.integer("ZBLANK")?, scaling.blank) {
            (Some(a), Some(b)) if a != b => {
                return Err(fault!(Malformed, "ZBLANK is {a} but BLANK is {b}: keep one"));
            }
            (zblank, blank) => zblank.or(blank),
        };
        let quantization = Quantization::read(header, &table)?;
        if bitpix.is_float() && quantization.is_none() && !codec.holds_floats() {
            return Err(fault!(
                Malformed,
                "floats are compressed as integers, but ZSCALE is missing"
            ));
        }
        if table.column("NULL_PIXEL_MASK", true)?.is_some() {
            return Err(fault!(Unsupported, "masks of null pixels (NULL_PIXEL_MASK) are not read"));
        }
        if matches!(codec, Codec::Plio) && scaling.zero != 0.0 {
            return Err(fault!(
                Unsupported,
                "writers disagree on PLIO_1 with BZERO: funpack the file"
            ));
        }
        let compressed = table.column("COMPRESSED_DATA", true)?;
        let compressed =
            compressed.ok_or_else(|| fault!(Malformed, "the column COMPRESSED_DATA is missing"))?;
        let mut fallbacks = Vec::new();
        let gzip = Codec::Gzip { shuffled: false };
        for (name, codec) in [("GZIP_COMPRESSED_DATA", gzip), ("UNCOMPRESSED_DATA", Codec::None)] {
            fallbacks.extend(table.column(name, true)?.map(|column| (column, codec)));
        }
        let blank = table.column("ZBLANK", false)?;
        Ok(Self { bitpix, scaling, codec, table, compressed, fallbacks, blank, quantization })
    }

    /// Decodes tiles of one shape, columns × lines. Pixels before `wanted` may be left undone.
    pub fn decode<const N: usize>(
        &self,
        data: &[u8],
        numbers: [usize; N],
        shape: [usize; 2],
        wanted: usize,
    ) -> Outcome<[Tile; N]> {
        let mut tiles = array::from_fn(|_| Tile::EMPTY);
        let arrays =
            numbers.map(|n| self.table.array(data, n, self.compressed).unwrap_or_default());
        if let Codec::Rice(rice) = self.codec
            && arrays.iter().all(|bytes| !bytes.is_empty())
        {
            let mut values: [_; N] = array::from_fn(|_| vec![0; shape[0] * shape[1]]);
            let sound = rice::decode(rice, arrays, values.each_mut().map(|v| &mut v[..]), wanted);
            for (lane, values) in values.into_iter().enumerate() {
                let stored = sound[lane].then_some(Stored::Integers(values));
                let stored = stored.ok_or_else(|| damaged("RICE_1"));
                let tile = stored.and_then(|stored| self.tile(data, numbers[lane], stored, true));
                tiles[lane] = tile.map_err(in_tile(numbers[lane]))?;
            }
        } else {
            for (tile, number) in tiles.iter_mut().zip(numbers) {
                *tile = self.decode_one(data, number, shape).map_err(in_tile(number))?;
            }
        }
        Ok(tiles)
    }

    /// Checks that the table holds something for this tile.
    pub fn check_stored(&self, data: &[u8], number: usize) -> Outcome<()> {
        self.locate(data, number).map(drop).map_err(in_tile(number))
    }

    /// A tile's bytes, and their column and algorithm if it is a fallback.
    fn locate<'a>(&self, data: &'a [u8], number: usize) -> Outcome<(&'a [u8], Option<Fallback>)> {
        for fallback in [None].into_iter().chain(self.fallbacks.iter().copied().map(Some)) {
            let column = fallback.map_or(self.compressed, |(column, _)| column);
            let bytes = self.table.array(data, number, column)?;
            if !bytes.is_empty() {
                return Ok((bytes, fallback));
            }
        }
        Err(fault!(Malformed, "it holds no data"))
    }

    fn decode_one(&self, data: &[u8], number: usize, shape: [usize; 2]) -> Outcome<Tile> {
        let (bytes, fallback) = self.locate(data, number)?;
        let quantized = self.quantization.is_some() && self.bitpix.is_float();
        let (codec, bitpix) = match fallback {
            None => (self.codec, if quantized { Bitpix::I32 } else { self.bitpix }),
            Some((column, Codec::None)) => (Codec::None, column.element),
            Some((_, codec)) => (codec, self.bitpix),
        };
        self.tile(data, number, codec.decode(bytes, shape, bitpix)?, fallback.is_none())
    }

    /// Adds to a tile's numbers what they mean. Only `compressed` ones can be quantised.
    fn tile(&self, data: &[u8], number: usize, stored: Stored, compressed: bool) -> Outcome<Tile> {
        let value = |parameter| match parameter {
            Parameter::Card(value) => value,
            Parameter::Column(column) => self.table.number(data, number, column),
        };
        let blank = self.blank.map(|column| value(Parameter::Column(column)) as i64);
        let scaling = Scaling { blank: blank.or(self.scaling.blank), ..self.scaling };
        let quantum = self.quantization.as_ref().filter(|_| compressed).map(|q| Quantum {
            scale: value(q.scale),
            zero: value(q.zero),
            dither: q.dither.map(|dither| dither.of_tile(number)),
            single: self.bitpix == Bitpix::F32,
        });
        if let Some(Quantum { scale, zero, .. }) = quantum
            && (scale == 0.0 || !(scale + zero).is_finite())
        {
            return Err(fault!(Malformed, "its ZSCALE is {scale:?} and its ZZERO {zero:?}"));
        }
        Ok(Tile { stored, quantum, scaling })
    }
}

fn in_tile(number: usize) -> impl Fn(Fault) -> Fault {
    move |fault| fault.within(format_args!("tile {}", number + 1))
}

impl Quantization {
    fn read(header: Header<'_>, table: &Table) -> Outcome<Option<Self>> {
        if header.text("ZQUANTIZ")?.as_deref() == Some("NONE") {
            return Ok(None);
        }
        let parameter = |name| match table.column(name, false)? {
            Some(column) => Ok(Some(Parameter::Column(column))),
            None => header.number(name).map(|value| value.map(Parameter::Card)),
        };
        match (parameter("ZSCALE")?, parameter("ZZERO")?) {
            (None, None) => Ok(None),
            (Some(scale), Some(zero)) => {
                Ok(Some(Self { scale, zero, dither: Dither::read(header)? }))
            }
            _ => Err(fault!(Malformed, "one of ZSCALE and ZZERO is missing")),
        }
    }
}

impl Tile {
    const EMPTY: Self =
        Self { stored: Stored::Integers(Vec::new()), quantum: None, scaling: Scaling::NONE };

    /// Fills `out` with the pixels from `first` on, in ADU.
    pub fn copy(&self, first: usize, out: &mut [f64]) {
        let scaling = match self.quantum {
            Some(_) => Scaling { blank: self.scaling.blank, ..Scaling::NONE },
            None => self.scaling,
        };
        match &self.stored {
            Stored::Integers(values) => {
                scaling.integers(&values[first..], &mut *out, |value| value)
            }
            Stored::BigEndian(bitpix, bytes) => {
                scaling.convert(*bitpix, &bytes[first * bitpix.bytes()..], out);
            }
        }
        if let Some(quantum) = self.quantum {
            quantum.restore(first, out);
            out.iter_mut().for_each(|pixel| *pixel = self.scaling.apply(*pixel));
        }
    }

    pub fn bytes(&self) -> usize {
        match &self.stored {
            Stored::Integers(values) => 4 * values.capacity(),
            Stored::BigEndian(_, bytes) => bytes.capacity(),
        }
    }
}
