//! One image on its way into the file.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};

use super::format::{BLANK, Encoded, Format};
use crate::fits::card::Cards;
use crate::fits::header::BLOCK;
use crate::fits::pixels::Bitpix;
use crate::fits::rice::Rice;
use crate::fits::sensor_cards;
use crate::frame::Extent;
use crate::geometry::{Amplifier, Image};

/// An extension whose header is written last, when the size of its data is known.
pub(super) struct Extension<'a> {
    file: &'a File,
    /// The end of what is `written`, which has not reached the file yet.
    waiting: Vec<u8>,
    format: Format,
    extent: Extent,
    image: Image,
    amplifier: Option<Amplifier>,
    start: u64,
    /// Where the next descriptor of a tile goes.
    next_descriptor: u64,
    /// Where the pixels, or the heap of tiles, begin.
    data: u64,
    written: usize,
    longest_tile: usize,
    blanks: bool,
}

impl<'a> Extension<'a> {
    pub fn begin(
        mut file: &'a File,
        format: Format,
        extent: Extent,
        image: Image,
        amplifier: Option<Amplifier>,
    ) -> io::Result<Self> {
        let start = file.seek(SeekFrom::End(0))?;
        let mut this = Self {
            file,
            waiting: Vec::new(),
            format,
            extent,
            image,
            amplifier,
            start,
            next_descriptor: 0,
            data: 0,
            written: 0,
            longest_tile: 0,
            blanks: false,
        };
        this.next_descriptor = start + this.header().len() as u64;
        let table = (extent.rows as u64).saturating_mul(2 * this.descriptor_half() as u64);
        this.data = this.next_descriptor.saturating_add(table);
        Ok(this)
    }

    pub fn append(&mut self, rows: &Encoded) -> io::Result<()> {
        let half = self.descriptor_half();
        let mut descriptors = Vec::new();
        let mut offset = self.written;
        for &length in &rows.tiles {
            for number in [length, offset] {
                descriptors.extend_from_slice(&(number as u64).to_be_bytes()[8 - half..]);
            }
            offset += length;
            self.longest_tile = self.longest_tile.max(length);
        }
        self.write_at(self.next_descriptor, &descriptors)?;
        self.waiting.extend_from_slice(&rows.bytes);
        self.next_descriptor += descriptors.len() as u64;
        self.written += rows.bytes.len();
        self.blanks |= rows.blanks;
        // Large writes let the system cache the file in huge pages, which read much faster.
        if self.waiting.len() >= 16 << 20 { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.write_at(self.data + (self.written - self.waiting.len()) as u64, &self.waiting)?;
        self.waiting.clear();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.flush()?;
        self.write_at(self.start, &self.header())?;
        self.file.set_len((self.data + self.written as u64).next_multiple_of(BLOCK as u64))
    }

    fn write_at(&self, position: u64, bytes: &[u8]) -> io::Result<()> {
        let mut file = self.file;
        file.seek(SeekFrom::Start(position))?;
        file.write_all(bytes)
    }

    /// The bytes of a tile's length or offset: 8 only if the heap could outgrow 31 bits.
    fn descriptor_half(&self) -> usize {
        let longest_heap = self.extent.rows.saturating_mul(5 * (self.extent.columns + 1));
        match self.format {
            Format::Rice if i32::try_from(longest_heap).is_ok() => 4,
            Format::Rice => 8,
            Format::Float32 | Format::Int32 => 0,
        }
    }

    /// Its length does not depend on the data.
    fn header(&self) -> Vec<u8> {
        let shape = [self.extent.columns, self.extent.rows];
        let mut cards = match self.format {
            Format::Float32 => Cards::extension("IMAGE", Bitpix::F32, shape, 0),
            Format::Int32 => Cards::extension("IMAGE", Bitpix::I32, shape, 0),
            Format::Rice => {
                let kind = if self.descriptor_half() == 4 { 'P' } else { 'Q' };
                let form = format!("1{kind}B({})", self.longest_tile);
                let mut cards =
                    Cards::tile_table("RICE_1", &form, self.written, Bitpix::I32, shape, 1);
                cards.add("ZNAME1", "BLOCKSIZE");
                cards.add("ZVAL1", Rice::INT32.block);
                cards.add("ZNAME2", "BYTEPIX");
                cards.add("ZVAL2", 4);
                cards
            }
        };
        // Only where needed: on seeing BLANK, astropy turns an image of integers into floats.
        if self.blanks {
            cards.add("BLANK", BLANK);
        } else {
            cards.line("");
        }
        cards.add("EXTNAME", format!("AMP{}", self.image));
        cards.add("BUNIT", "adu");
        if let Some(amplifier) = self.amplifier {
            sensor_cards::describe_amplifier(&mut cards, amplifier);
        }
        cards.finish()
    }
}
