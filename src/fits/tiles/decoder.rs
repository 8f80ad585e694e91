//! From a row of the table to the pixels of a tile.

use std::ops::Range;

use super::codec::{Codec, Stored, check_length, damaged};
use super::quantized::{Dither, Quantum};
use super::table::{Column, Cursor, Table};
use crate::fits::fault::{Fault, Outcome, fault};
use crate::fits::header::{BLOCK, Header};
use crate::fits::pixels::{Bitpix, Scaling};
use crate::fits::rice;
use crate::fits::source::Source;
use crate::simd::vectorized;

#[derive(Debug)]
pub(super) struct Decoder {
    pub bitpix: Bitpix,
    pub scaling: Scaling,
    pub codec: Codec,
    pub table: Table,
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
    pub fn new(header: Header<'_>, tiles: usize, data: Range<usize>) -> Outcome<Self> {
        let bitpix = Bitpix::read(header, "ZBITPIX")?;
        let codec = Codec::read(header)?;
        let table = Table::new(header, tiles, data)?;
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

    /// Decodes up to [`rice::LANES`] tiles of one shape, columns × lines. Pixels before `wanted` may be
    /// left undone.
    pub fn decode(
        &self,
        data: &mut Cursor<'_>,
        numbers: &[usize],
        shape: [usize; 2],
        wanted: usize,
    ) -> Outcome<Vec<Tile>> {
        let (mut bytes, mut places, mut fallbacks) = (Vec::new(), Vec::new(), Vec::new());
        for &number in numbers {
            let ((place, fallback), start) = (self.locate(data, number)?, bytes.len());
            check_length(place.len(), shape[0] * shape[1]).map_err(in_tile(number))?;
            bytes.extend_from_slice(data.array(place).map_err(in_tile(number))?);
            places.push(start..bytes.len());
            fallbacks.push(fallback);
            data.count = data.count.saturating_sub(1);
        }
        let (pixels, mut together) = (shape[0] * shape[1], Vec::new());
        if let Codec::Rice(rice) = self.codec
            && numbers.len() > 1
            && fallbacks.iter().all(Option::is_none)
        {
            together = vec![0; numbers.len() * pixels];
            rice::decode(rice, (&bytes, &places), &mut together, wanted)
                .map_err(|at| in_tile(numbers[at])(damaged("RICE_1")))?;
        }
        let tile = |(at, &number): (usize, &usize)| {
            let stored = match together.chunks(pixels).nth(at) {
                Some(values) => Ok(Stored::Integers(values.to_vec())),
                None => self.decode_one(&bytes[places[at].clone()], fallbacks[at], shape),
            };
            let tile =
                stored.and_then(|stored| self.tile(data, number, stored, fallbacks[at].is_none()));
            tile.map_err(in_tile(number))
        };
        numbers.iter().enumerate().map(tile).collect()
    }

    /// A short cut for the usual file: decodes Rice tiles of whole numbers, one row each, straight into
    /// `values`. It gives up on anything else, damage too, and leaves that to [`decode`](Self::decode).
    pub fn decode_rows(
        &self,
        source: &Source,
        numbers: Range<usize>,
        wanted: usize,
        values: &mut [i32],
    ) -> Option<()> {
        let (Codec::Rice(rice), None, None) = (self.codec, &self.quantization, self.blank) else {
            return None;
        };
        let (mut data, width) =
            (self.table.cursor(source, numbers.len()), values.len() / numbers.len());
        let mut places = Vec::with_capacity(numbers.len());
        for number in numbers {
            places
                .push(data.place(number, self.compressed).ok().filter(|place| !place.is_empty())?);
        }
        let all = places[0].start..places[places.len() - 1].end;
        if !places.windows(2).all(|two| two[0].end <= two[1].start)
            || all.len() > 8 * values.len() + BLOCK
        {
            return None;
        }
        places.iter_mut().for_each(|one| *one = one.start - all.start..one.end - all.start);
        let mut sound = true;
        let decode = |bytes: &[u8], _| {
            let tiles = places.chunks(rice::LANES).zip(values.chunks_mut(rice::LANES * width));
            for (places, values) in tiles {
                sound &= rice::decode(rice, (bytes, places), values, wanted).is_ok();
            }
        };
        source.runs(all.clone(), all.len(), 1, decode).ok().filter(|()| sound)
    }

    /// Where a tile's bytes lie, and their column and algorithm if it is a fallback.
    pub fn locate(
        &self,
        data: &mut Cursor<'_>,
        number: usize,
    ) -> Outcome<(Range<usize>, Option<Fallback>)> {
        for fallback in [None].into_iter().chain(self.fallbacks.iter().copied().map(Some)) {
            let column = fallback.map_or(self.compressed, |(column, _)| column);
            let place = data.place(number, column).map_err(in_tile(number))?;
            if !place.is_empty() {
                return Ok((place, fallback));
            }
        }
        Err(in_tile(number)(fault!(Malformed, "it holds no data")))
    }

    fn decode_one(
        &self,
        bytes: &[u8],
        fallback: Option<Fallback>,
        shape: [usize; 2],
    ) -> Outcome<Stored> {
        let quantized = self.quantization.is_some() && self.bitpix.is_float();
        let (codec, bitpix) = match fallback {
            None => (self.codec, if quantized { Bitpix::I32 } else { self.bitpix }),
            Some((column, Codec::None)) => (Codec::None, column.element),
            Some((_, codec)) => (codec, self.bitpix),
        };
        codec.decode(bytes, shape, bitpix)
    }

    /// Adds to a tile's numbers what they mean. Only `compressed` ones can be quantised.
    fn tile(
        &self,
        data: &mut Cursor<'_>,
        number: usize,
        stored: Stored,
        compressed: bool,
    ) -> Outcome<Tile> {
        let mut value = |parameter| match parameter {
            Parameter::Card(value) => Ok(value),
            Parameter::Column(column) => data.number(number, column),
        };
        let blank = self.blank.map(|column| value(Parameter::Column(column))).transpose()?;
        let blank = blank.map(|blank| blank as i64).or(self.scaling.blank);
        let scaling = Scaling { blank, ..self.scaling };
        let quantum = match self.quantization.as_ref().filter(|_| compressed) {
            None => None,
            Some(q) => Some(Quantum {
                scale: value(q.scale)?,
                zero: value(q.zero)?,
                dither: q.dither.map(|dither| dither.of_tile(number)),
                single: self.bitpix == Bitpix::F32,
            }),
        };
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
            let scaling = self.scaling;
            vectorized(
                #[inline(always)]
                move || {
                    quantum.restore(first, out);
                    out.iter_mut().for_each(|pixel| *pixel = scaling.apply(*pixel));
                },
            );
        }
    }

    pub fn bytes(&self) -> usize {
        match &self.stored {
            Stored::Integers(values) => 4 * values.capacity(),
            Stored::BigEndian(_, bytes) => bytes.capacity(),
        }
    }
}
