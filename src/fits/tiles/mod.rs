//! Tile-compressed images, as in section 10 of the FITS standard, version 4.0.

mod cache;
mod codec;
mod decoder;
mod quantized;
mod table;
mod unpacked;

use std::array;
use std::cell::RefCell;
use std::ops::Range;

use self::cache::Cache;
use self::decoder::{Decoder, Tile};
use self::table::Cursor;
use self::unpacked::Unpacked;
use super::fault::{Outcome, fault};
use super::header::Header;
use super::limits::MAX_TILE_PIXELS;
use super::pixels::{Bitpix, Scaling};
use super::rice;
use super::scan::product;
use super::source::Source;
use crate::frame::Intake;
use crate::geometry::{Split, overlap};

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
    /// Whether a tile is one row of one amplifier, which is asked for once and so never cached.
    is_read_once: bool,
    unpacked: Option<Unpacked>,
}

impl Tiles {
    /// `shape` is `axes` without the further axes of length 1.
    pub fn new(
        header: Header<'_>,
        axes: &[usize],
        shape: [usize; 3],
        data: Range<usize>,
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
        let decoder = Decoder::new(header, counts.iter().product(), data)?;
        Ok(Self {
            shape,
            tile,
            counts,
            decoder,
            cache: Cache::new(0),
            is_read_once: false,
            unpacked: None,
        })
    }

    pub fn encoding(&self) -> (Bitpix, Scaling) {
        (self.decoder.bitpix, self.decoder.scaling)
    }

    pub fn is_lossy(&self) -> bool {
        self.decoder.codec.is_lossy()
    }

    /// Sets the size of the cache, and tells whether it serves threads that each walk down the rows.
    pub fn cache_within(&mut self, bytes: usize, split: Split) -> bool {
        let [_, rows, planes] = self.tile;
        (self.cache, self.is_read_once) = (Cache::new(bytes), rows * planes * split.across() == 1);
        let pixel_bytes = self.decoder.bitpix.bytes().max(4);
        let bands = product(&[
            self.shape[0] * rows * self.shape[2],
            pixel_bytes,
            ((rayon::current_num_threads() + 1) * split.down()).min(self.counts[1]),
        ]);
        rows * planes <= LOW_TILE_ROWS || bands.is_some_and(|needed| needed < bytes)
    }

    pub fn unpacked_bytes(&self) -> u64 {
        (self.shape.iter().product::<usize>() as u64).saturating_mul(8)
    }

    /// Decodes every tile into a temporary file, from which all pixels are then read.
    pub fn unpack(&mut self, source: &Source) -> Outcome<()> {
        let [across, down, deep] = self.counts;
        let numbers = 0..across * down * deep;
        let mut data = self.decoder.table.cursor(source, numbers.len());
        // First, so that a header that promises what is not there costs no disk.
        numbers.clone().try_for_each(|number| self.decoder.locate(&mut data, number).map(drop))?;
        let tiles = numbers.map(|number| {
            let at = [number % across, number / across % down, number / across / down];
            Ok((self.decode(&mut data, at)?, self.spans(at).iter().map(Range::len).product()))
        });
        self.unpacked = Some(Unpacked::new(tiles)?);
        Ok(())
    }

    pub fn read(
        &self,
        source: &Source,
        plane: usize,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Outcome<()> {
        let touched = |axis: usize, span: &Range<usize>| {
            span.start / self.tile[axis]..span.end.div_ceil(self.tile[axis])
        };
        let z = plane / self.tile[2];
        let mut data = self.decoder.table.cursor(source, 0);
        for x in touched(0, &columns) {
            let [held, _, planes] = self.spans([x, 0, z]);
            let wanted = overlap(&columns, &held);
            let skipped = wanted.start - held.start;
            let within = wanted.start - columns.start..wanted.end - columns.start;
            let mut lines = out.chunks_exact_mut(columns.len()).map(|row| &mut row[within.clone()]);
            // Only tiles of the whole width follow each other down the image.
            data.count = if self.counts[0] == 1 { touched(1, &rows).len() } else { 1 };
            let mut ys = touched(1, &rows);
            // Rice tiles are decoded faster together than apart.
            let together = (MAX_TILE_PIXELS / held.len()).min(rice::LANES);
            while self.is_read_once && self.unpacked.is_none() && !ys.is_empty() {
                let numbers =
                    Vec::from_iter(ys.by_ref().take(together).map(|y| self.number([x, y, z])));
                let tiles = self.decoder.decode(&mut data, &numbers, [held.len(), 1], skipped)?;
                tiles.iter().zip(&mut lines).for_each(|(tile, line)| tile.copy(skipped, line));
            }
            for at in ys.map(|y| [x, y, z]) {
                let [_, held_rows, _] = self.spans(at);
                let taken = overlap(&rows, &held_rows);
                let line = (plane - planes.start) * held_rows.len() + taken.start - held_rows.start;
                let (first, lines) =
                    (line * held.len() + skipped, lines.by_ref().take(taken.len()));
                if let Some(unpacked) = &self.unpacked {
                    let first = self.pixels_before(at) + first;
                    unpacked.read(first..first + wanted.len(), held.len(), lines)?;
                    continue;
                }
                let tile =
                    self.cache.get(self.number(at), Tile::bytes, || self.decode(&mut data, at))?;
                lines
                    .zip((first..).step_by(held.len()))
                    .for_each(|(line, first)| tile.copy(first, line));
            }
        }
        Ok(())
    }

    /// Hands a few rows over as they are decoded, if it can.
    pub fn lend(
        &self,
        source: &Source,
        plane: usize,
        [rows, columns]: [Range<usize>; 2],
        intake: &mut Intake<'_>,
    ) -> bool {
        thread_local!(static VALUES: RefCell<Vec<i32>> = const { RefCell::new(Vec::new()) });
        if !self.is_read_once || self.counts[0] > 1 {
            return false;
        }
        let (width, first) = (self.shape[0], self.number([0, rows.start, plane]));
        VALUES.with_borrow_mut(|values| {
            values.resize(rows.len() * width, 0);
            let decoded =
                self.decoder.decode_rows(source, first..first + rows.len(), columns.start, values);
            if decoded.is_some() {
                self.decoder
                    .scaling
                    .integers(&values[columns.start..], (intake, width), |value| value);
            }
            decoded.is_some()
        })
    }

    /// The pixels in all tiles of a lower number.
    fn pixels_before(&self, at: [usize; 3]) -> usize {
        let ([columns, rows, planes], [width, height, _]) = (self.spans(at), self.shape);
        planes.start * height * width
            + planes.len() * (rows.start * width + rows.len() * columns.start)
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

    fn decode(&self, data: &mut Cursor<'_>, at: [usize; 3]) -> Outcome<Tile> {
        let [columns, rows, planes] = self.spans(at).map(|span| span.len());
        Ok(self.decoder.decode(data, &[self.number(at)], [columns, rows * planes], 0)?.remove(0))
    }
}
