//! Tiles that are too large to cache, decoded once into a temporary file.

use std::io::{BufWriter, Write};
use std::ops::Range;

use super::decoder::Tile;
use crate::fits::fault::Outcome;
use crate::fits::source::{PIECE, Source, temporary};

const PIXEL: usize = size_of::<f64>();

/// The pixels of every tile in turn, in ADU.
#[derive(Debug)]
pub(super) struct Unpacked(Source);

impl Unpacked {
    /// Takes each tile with its number of pixels.
    pub fn new(tiles: impl Iterator<Item = Outcome<(Tile, usize)>>) -> Outcome<Self> {
        let file = tempfile::tempfile().map_err(temporary)?;
        let (mut writer, mut piece) = (BufWriter::with_capacity(PIECE, &file), Vec::new());
        for tile in tiles {
            let (tile, pixels) = tile?;
            for first in (0..pixels).step_by(PIECE / PIXEL) {
                piece.resize((pixels - first).min(PIECE / PIXEL), 0.0);
                tile.copy(first, &mut piece);
                let mut bytes = piece.iter().map(|pixel| pixel.to_ne_bytes());
                bytes.try_for_each(|bytes| writer.write_all(&bytes)).map_err(temporary)?;
            }
        }
        writer.flush().map_err(temporary)?;
        drop(writer);
        Ok(Self(Source::temporary(file)))
    }

    /// Fills each of `lines` from the pixels `first`, and from those `stride` further on each time.
    pub fn read<'a>(
        &self,
        first: Range<usize>,
        stride: usize,
        lines: impl Iterator<Item = &'a mut [f64]>,
    ) -> Outcome<()> {
        let together = (PIECE / PIXEL / stride).max(1);
        for (piece, lines) in Vec::from_iter(lines).chunks_mut(together).enumerate() {
            let start = (first.start + piece * together * stride) * PIXEL;
            let run = start..start + first.len() * PIXEL;
            self.0.runs(run, stride * PIXEL, lines.len(), |bytes, stride| {
                for (line, bytes) in lines.iter_mut().zip(bytes.chunks(stride)) {
                    let pixels = line.iter_mut().zip(bytes.as_chunks().0);
                    pixels.for_each(|(pixel, &bytes)| *pixel = f64::from_ne_bytes(bytes));
                }
            })?;
        }
        Ok(())
    }
}
