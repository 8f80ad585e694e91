//! The compression algorithms.
//!
//! A new one is a variant of [`Codec`]. Let `tests/fixtures/make.py`, which writes the fixtures with astropy
//! and CFITSIO, write a sample of it. Then fuzz it, and list it in the docs of `fits`.

use std::io::Read;

use fits_well::FitsReader;
use fits_well::image::Data;
use flate2::bufread::{GzDecoder, ZlibDecoder};

use crate::fits::card::Cards;
use crate::fits::fault::{Fault, Outcome, fault};
use crate::fits::header::{BLOCK, Header, Value};
use crate::fits::pixels::Bitpix;
use crate::fits::rice::{self, Rice};

/// No algorithm needs more bytes for a pixel, even in a tile of one.
const MOST_BYTES_A_PIXEL: usize = 16;

#[derive(Debug, Clone, Copy)]
pub(super) enum Codec {
    Rice(Rice),
    Gzip { shuffled: bool },
    Hcompress { lossy: bool, smooth: bool },
    Plio,
    None,
}

/// The numbers of a tile, before any scaling.
#[derive(Debug)]
pub(super) enum Stored {
    Integers(Vec<i32>),
    BigEndian(Bitpix, Vec<u8>),
}

impl Codec {
    pub fn read(header: Header<'_>) -> Outcome<Self> {
        let count = |name| parameter(header, name)?.map(|card| card.count()).transpose();
        Ok(match header.required("ZCMPTYPE")?.text()? {
            "RICE_1" | "RICE_ONE" => {
                let bytes = count("BYTEPIX")?.unwrap_or(4);
                let block = count("BLOCKSIZE")?.unwrap_or(Rice::INT32.block);
                Self::Rice(Rice::new(bytes, block).ok_or_else(|| {
                    fault!(
                        Unsupported,
                        "RICE_1 with BYTEPIX {bytes} and BLOCKSIZE {block} is not read"
                    )
                })?)
            }
            "GZIP_1" => Self::Gzip { shuffled: false },
            "GZIP_2" => Self::Gzip { shuffled: true },
            "HCOMPRESS_1" => {
                let scale = parameter(header, "SCALE")?.map(|card| card.number()).transpose()?;
                let smooth = parameter(header, "SMOOTH")?;
                let smooth =
                    smooth.map(|card| card.logical().or_else(|_| card.count().map(|n| n > 0)));
                Self::Hcompress {
                    lossy: scale.is_some_and(|scale| scale != 0.0),
                    smooth: smooth.transpose()?.unwrap_or(false),
                }
            }
            "PLIO_1" => Self::Plio,
            "NOCOMPRESS" => Self::None,
            other => return Err(fault!(Unsupported, "ZCMPTYPE is the unknown {other:?}")),
        })
    }

    pub fn is_lossy(self) -> bool {
        matches!(self, Self::Hcompress { lossy: true, .. })
    }

    pub fn holds_floats(self) -> bool {
        matches!(self, Self::Gzip { .. } | Self::None)
    }

    /// Decodes a tile of columns × lines whose numbers are of the kind of `bitpix`.
    pub fn decode(self, bytes: &[u8], shape: [usize; 2], bitpix: Bitpix) -> Outcome<Stored> {
        let pixels = shape[0] * shape[1];
        match self {
            Self::Rice(rice) => {
                let mut values = vec![0; pixels];
                let sound = rice::decode(
                    rice,
                    (bytes, std::slice::from_ref(&(0..bytes.len()))),
                    &mut values,
                    0,
                );
                sound.map(|()| Stored::Integers(values)).map_err(|_| damaged("RICE_1"))
            }
            Self::Gzip { shuffled } => {
                let bytes = inflate(bytes, pixels * bitpix.bytes().max(4))?;
                let bitpix = number_type(&bytes, pixels, bitpix)?;
                Ok(Stored::BigEndian(
                    bitpix,
                    if shuffled { unshuffle(&bytes, pixels) } else { bytes },
                ))
            }
            Self::None => {
                Ok(Stored::BigEndian(number_type(bytes, pixels, bitpix)?, bytes.to_vec()))
            }
            Self::Hcompress { .. } | Self::Plio => self.decode_by_library(bytes, shape, bitpix),
        }
    }

    /// `fits-well` decodes only whole files, so it gets one that holds this tile alone. That also
    /// keeps from it every size and card that we have not checked.
    fn decode_by_library(self, bytes: &[u8], shape: [usize; 2], bitpix: Bitpix) -> Outcome<Stored> {
        let (name, form, length) = match self {
            Self::Plio => ("PLIO_1", "1PI", bytes.len() / 2),
            _ => ("HCOMPRESS_1", "1PB", bytes.len()),
        };
        let mut cards = Cards::tile_table(name, form, bytes.len(), bitpix, shape, shape[1]);
        if let Self::Hcompress { smooth, .. } = self {
            cards.add("ZNAME1", "SCALE");
            cards.add("ZVAL1", 0);
            cards.add("ZNAME2", "SMOOTH");
            cards.add("ZVAL2", i32::from(smooth));
        }
        let mut file = Cards::empty_primary().finish();
        file.extend(cards.finish());
        file.extend([length as u32, 0].map(u32::to_be_bytes).as_flattened());
        file.extend(bytes);
        file.resize(file.len().next_multiple_of(BLOCK), 0);
        let image = FitsReader::from_bytes(&file).and_then(|mut file| file.image(1)?.read(..));
        Ok(
            match image
                .map_err(|error| fault!(Malformed, "its {name} data is damaged: {error}"))?
                .into_samples()
            {
                Data::U8(values) => Stored::BigEndian(Bitpix::U8, values),
                Data::I16(values) => Stored::Integers(values.into_iter().map(i32::from).collect()),
                Data::I32(values) => Stored::Integers(values),
                _ => {
                    return Err(fault!(
                        Unsupported,
                        "{name} is read for integers of up to 32 bits"
                    ));
                }
            },
        )
    }
}

pub(super) fn damaged(algorithm: &str) -> Fault {
    fault!(Malformed, "its {algorithm} data is damaged: copy the file again")
}

/// The `ZVALn` whose `ZNAMEn` is `name`.
fn parameter(header: Header<'_>, name: &str) -> Outcome<Option<Value>> {
    for n in 1..=9 {
        if header.text(&format!("ZNAME{n}"))?.is_some_and(|found| found.eq_ignore_ascii_case(name))
        {
            return header.required(&format!("ZVAL{n}")).map(Some);
        }
    }
    Ok(None)
}

/// Stops one byte past `most`, which is enough to show that the tile is too long.
fn inflate(bytes: &[u8], most: usize) -> Outcome<Vec<u8>> {
    let mut inflated = Vec::with_capacity(most + 1);
    let limit = most as u64 + 1;
    match bytes {
        [0x1f, 0x8b, ..] => GzDecoder::new(bytes).take(limit).read_to_end(&mut inflated),
        _ => ZlibDecoder::new(bytes).take(limit).read_to_end(&mut inflated),
    }
    .map_err(|_| damaged("gzip"))?;
    if inflated.len() > most { Err(damaged("gzip")) } else { Ok(inflated) }
}

/// Older writers widen short integers to 32 bits, so the length tells the type.
fn number_type(bytes: &[u8], pixels: usize, stated: Bitpix) -> Outcome<Bitpix> {
    match bytes.len() {
        length if length == pixels * stated.bytes() => Ok(stated),
        length if length == pixels * 4 && stated.bytes() < 4 => Ok(Bitpix::I32),
        length => Err(fault!(Malformed, "its {length} bytes do not make {pixels} pixels")),
    }
}

/// GZIP_2 stores the first bytes of all pixels, then their second bytes, and so on.
fn unshuffle(shuffled: &[u8], pixels: usize) -> Vec<u8> {
    let width = shuffled.len() / pixels;
    let mut bytes = vec![0; shuffled.len()];
    for (place, run) in shuffled.chunks_exact(pixels).enumerate() {
        for (pixel, &byte) in bytes.chunks_exact_mut(width).zip(run) {
            pixel[place] = byte;
        }
    }
    bytes
}

/// Refuses a tile that takes more bytes than any algorithm would.
pub(super) fn check_length(bytes: usize, pixels: usize) -> Outcome<()> {
    if bytes > pixels * MOST_BYTES_A_PIXEL + BLOCK {
        return Err(fault!(Malformed, "its {bytes} bytes are too many for {pixels} pixels"));
    }
    Ok(())
}
