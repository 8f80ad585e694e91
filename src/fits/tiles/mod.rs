//! Tile-compressed images, as in section 10 of the FITS standard, version 4.0.

mod cache;
mod codec;
mod decoder;
mod quantized;
mod table;

use std::array;
use std::ops::Range;

use memmap2::MmapMut;

use self::cache::Cache;
use self::decoder::{Decoder, Tile};
use super::fault::{Outcome, fault};
use super::header::Header;
use super::limits::MAX_TILE_PIXELS;
use super::pixels::{Bitpix, Scaling};
use super::scan::product;
use super::storage;

/// Tiles of up to this many rows are cheap to decode again when the cache has dropped them.
const LOW_TILE_ROWS: usize = 16;

/// The grid of tiles of one HDU. Triples are columns, rows, planes.
#[derive(Debug)]
pub(super) struct Tiles {
    shape: [usize; 3],
    tile: [usize; 3],
    counts: [usize; 3],
    decoder: Decoder,
    cache: Cache<Tile>,
}

impl Tiles {
    /// `shape` is `axes` without the further axes of length 1.
    pub fn new(
        header: Header<'_>,
        axes: &[usize],
        shape: [usize; 3],
        data_length: usize,
    ) -> Outcome<Self> {
        let mut tile = [shape[0], 1, 1];
        for (axis, &length) in axes.iter().enumerate().filter(|(_, length)| **length > 1) {
            if let Some(card) = header.get(&format!("ZTILE{}", axis + 1)) {
                tile[axis.min(2)] = match card.count()? {
                    0 => return Err(card.is_not("the length of a tile")),
                    stated => stated.min(length),
                };
            }
        }
        if product(&tile).is_none_or(|pixels| pixels > MAX_TILE_PIXELS) {
            return Err(fault!(
                TooLarge,
                "tiles of {tile:?} are past the limit of {MAX_TILE_PIXELS} pixels: funpack the file"
            ));
        }
        let counts: [usize; 3] = array::from_fn(|axis| shape[axis].div_ceil(tile[axis]));
        let decoder = Decoder::new(header, counts.iter().product(), data_length)?;
        Ok(Self { shape, tile, counts, decoder, cache: Cache::new(0) })
    }

    pub fn encoding(&self) -> (Bitpix, Scaling) {
        (self.decoder.bitpix, self.decoder.scaling)
    }

    pub fn note(&self) -> Option<String> {
        let note = "the pixels are compressed with loss (HCOMPRESS_1 with a scale), which can bias covariances";
        self.decoder.codec.is_lossy().then(|| note.to_owned())
    }

    /// Sets the size of the cache, and tells whether it serves threads that each walk down the rows.
    pub fn cache_within(&mut self, bytes: usize) -> bool {
        self.cache = Cache::new(bytes);
        let [_, rows, planes] = self.tile;
        let pixel_bytes = self.decoder.bitpix.bytes().max(4);
        let bands = product(&[
            self.shape[0] * rows * self.shape[2],
            pixel_bytes,
            (rayon::current_num_threads() + 1).min(self.counts[1]),
        ]);
        rows * planes <= LOW_TILE_ROWS || bands.is_some_and(|needed| needed < bytes)
    }

    pub fn unpacked_bytes(&self) -> u64 {
        (self.shape.iter().product::<usize>() as u64).saturating_mul(8)
    }

    /// Decodes every tile into a temporary file of big-endian doubles.
    pub fn unpack(&self, data: &[u8]) -> Outcome<MmapMut> {
        let [across, down, deep] = self.counts;
        // First, so that a header that promises what is not there costs no disk.
        (0..across * down * deep).try_for_each(|number| self.decoder.check_stored(data, number))?;
        let mut first_tile = Some(self.decode(data, [0; 3], 0)?);
        let mut unpacked =
            storage::scratch(self.unpacked_bytes().try_into().unwrap_or(usize::MAX))?;
        let pixels = unpacked.as_chunks_mut::<8>().0;
        let mut line = Vec::new();
        for number in 0..across * down * deep {
            let at = [number % across, number / across % down, number / across / down];
            let [columns, rows, planes] = self.spans(at);
            let tile = first_tile.take().map_or_else(|| self.decode(data, at, 0), Ok)?;
            line.resize(columns.len(), 0.0);
            let lines = planes.flat_map(|plane| rows.clone().map(move |row| (plane, row)));
            for (index, (plane, row)) in lines.enumerate() {
                tile.copy(index * columns.len(), &mut line);
                let first = (plane * self.shape[1] + row) * self.shape[0] + columns.start;
                for (pixel, value) in pixels[first..].iter_mut().zip(&line) {
                    *pixel = value.to_be_bytes();
                }
            }
        }
        Ok(unpacked)
    }

    pub fn read(
        &self,
        data: &[u8],
        plane: usize,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Outcome<()> {
        let touched = |axis: usize, span: &Range<usize>| {
            span.start / self.tile[axis]..span.end.div_ceil(self.tile[axis])
        };
        let z = plane / self.tile[2];
        for x in touched(0, &columns) {
            let [held, _, planes] = self.spans([x, 0, z]);
            let wanted = columns.start.max(held.start)..columns.end.min(held.end);
            let skipped = wanted.start - held.start;
            let mut put = |tile: &Tile, line: usize, row: usize| {
                let first = (row - rows.start) * columns.len() + wanted.start - columns.start;
                tile.copy(line * held.len() + skipped, &mut out[first..][..wanted.len()]);
            };
            if self.tile[1..] == [1, 1] {
                for row in rows.clone().step_by(2) {
                    if row + 1 == rows.end {
                        put(&self.decode(data, [x, row, z], skipped)?, 0, row);
                        break;
                    }
                    let numbers = [row, row + 1].map(|row| self.number([x, row, z]));
                    let [a, b] = self.decoder.decode(data, numbers, [held.len(), 1], skipped)?;
                    put(&a, 0, row);
                    put(&b, 0, row + 1);
                }
                continue;
            }
            for y in touched(1, &rows) {
                let at = [x, y, z];
                let tile =
                    self.cache.get(self.number(at), Tile::bytes, || self.decode(data, at, 0))?;
                let [_, held_rows, _] = self.spans(at);
                for row in rows.start.max(held_rows.start)..rows.end.min(held_rows.end) {
                    put(
                        &tile,
                        (plane - planes.start) * held_rows.len() + row - held_rows.start,
                        row,
                    );
                }
            }
        }
        Ok(())
    }

    fn number(&self, [x, y, z]: [usize; 3]) -> usize {
        (z * self.counts[1] + y) * self.counts[0] + x
    }

    fn spans(&self, at: [usize; 3]) -> [Range<usize>; 3] {
        array::from_fn(|axis| {
            let start = at[axis] * self.tile[axis];
            start..start + self.tile[axis].min(self.shape[axis] - start)
        })
    }

    fn decode(&self, data: &[u8], at: [usize; 3], wanted: usize) -> Outcome<Tile> {
        let [columns, rows, planes] = self.spans(at).map(|span| span.len());
        let [tile] =
            self.decoder.decode(data, [self.number(at)], [columns, rows * planes], wanted)?;
        Ok(tile)
    }
}
