//! Walking a file's HDUs from front to back, accounting for every byte.

use std::ops::Range;

use super::fault::{Fault, Outcome, fault};
use super::header::{BLOCK, CARD, Header};
use super::limits::{MAX_HDUS, MAX_HEADER_BYTES};
use super::pixels::Bitpix;
use crate::doubt::Doubt;

/// How every FITS file begins.
pub(super) const OPENING: &[u8] = b"SIMPLE  =";

/// The bytes of a file, in order.
pub(super) trait Stream {
    /// Appends the next bytes to `buffer`, and counts them: fewer than `length` only at the end.
    fn append(&mut self, length: usize, buffer: &mut Vec<u8>) -> Outcome<usize>;

    /// Refuses data of this length if it is already known that it cannot follow.
    fn expect(&self, length: usize) -> Outcome<()>;

    /// Passes over data that [`expect`](Self::expect) has allowed.
    fn skip(&mut self, length: usize) -> Outcome<()>;

    /// Whether passing over data costs time and disk.
    fn inflates(&self) -> bool;

    /// What is doubtful about the file's packing, once it has been read to its end.
    fn doubt(&self) -> Option<Doubt>;
}

/// Where an HDU lies in its file.
#[derive(Debug, Clone)]
pub(super) struct Place {
    pub hdu: usize,
    pub data: Range<usize>,
}

/// How a file ends.
pub(super) struct End {
    /// The bytes after the last HDU.
    pub leftover: usize,
    /// Whether the last block is short, as some controllers leave it.
    pub lacks_padding: bool,
}

/// Shows each header to `visit` before its data is passed over.
pub(super) fn scan(
    stream: &mut dyn Stream,
    visit: &mut dyn FnMut(Header<'_>, Place) -> Outcome<()>,
) -> Outcome<End> {
    let mut bytes = Vec::new();
    let (mut hdu, mut start) = (0, 0usize);
    loop {
        bytes.clear();
        stream.append(BLOCK, &mut bytes).map_err(|fault| fault.in_hdu(hdu))?;
        let opening = if hdu == 0 { OPENING } else { b"XTENSION" };
        if bytes.is_empty() || !bytes.iter().zip(opening).all(|(a, b)| a == b) {
            if hdu == 0 {
                return Err(not_fits(&bytes));
            }
            let leftover = leftover(stream, bytes).map_err(|fault| fault.in_hdu(hdu))?;
            return Ok(End { leftover, lacks_padding: !start.is_multiple_of(BLOCK) });
        }
        start =
            one_hdu(stream, &mut bytes, hdu, start, visit).map_err(|fault| fault.in_hdu(hdu))?;
        hdu += 1;
    }
}

/// The fault of a file that begins with these bytes.
pub(super) fn not_fits(start: &[u8]) -> Fault {
    let (form, program) = match start {
        [] => return fault!(Foreign, "the file is empty"),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => ("compressed with xz", "unxz"),
        [b'P', b'K', 3, 4, ..] => ("a zip archive", "unzip"),
        [0x1f, 0x9d, ..] => ("compressed with Unix compress (.Z)", "uncompress"),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => ("compressed with zstd", "unzstd"),
        _ => return fault!(Foreign, "this is not a FITS file: it does not begin with SIMPLE"),
    };
    fault!(Unsupported, "the file is {form}, which is not read: unpack it with {program}")
}

/// Completes the header whose first block is in `bytes`, and returns where the next one starts.
fn one_hdu(
    stream: &mut dyn Stream,
    bytes: &mut Vec<u8>,
    hdu: usize,
    start: usize,
    visit: &mut dyn FnMut(Header<'_>, Place) -> Outcome<()>,
) -> Outcome<usize> {
    if hdu == MAX_HDUS {
        return Err(fault!(TooLarge, "the file has more than the limit of {MAX_HDUS} HDUs"));
    }
    let cards = complete_header(stream, bytes)?;
    let header = Header(&bytes[..cards]);
    let data = start + bytes.len();
    let sizes = data_length(header, hdu)?.and_then(|length| {
        let padded = length.checked_next_multiple_of(BLOCK)?;
        data.checked_add(padded).and(Some((length, padded - length)))
    });
    let (length, padding) =
        sizes.ok_or_else(|| fault!(Malformed, "the product of the dimensions overflows"))?;
    stream.expect(length)?;
    visit(header, Place { hdu, data: data..data + length })?;
    stream.skip(length)?;
    Ok(data + length + stream.append(padding, bytes)?)
}

/// Reads on to the block that holds `END`, and returns the length of the cards before that.
fn complete_header(stream: &mut dyn Stream, bytes: &mut Vec<u8>) -> Outcome<usize> {
    for start in (0..MAX_HEADER_BYTES).step_by(BLOCK) {
        stream.append(start + BLOCK - bytes.len(), bytes)?;
        if bytes.len() < start + BLOCK {
            return Err(fault!(Truncated, "the file is cut inside this header: copy it again"));
        }
        for at in (start..start + BLOCK).step_by(CARD) {
            match &bytes[at..at + 8] {
                b"END     " => return Ok(at),
                b"XTENSION" if at == start && at > 0 => {
                    return Err(fault!(Malformed, "the header has no END card"));
                }
                _ => {}
            }
        }
    }
    Err(fault!(TooLarge, "the header has no END within the limit of {MAX_HEADER_BYTES} bytes"))
}

/// `None` if it overflows.
fn data_length(header: Header<'_>, hdu: usize) -> Outcome<Option<usize>> {
    let bitpix = Bitpix::read(header, "BITPIX")?;
    let mut axes = header.axes("NAXIS")?;
    if axes.is_empty() {
        return Ok(Some(0));
    }
    let random_groups = hdu == 0 && axes[0] == 0 && header.flag("GROUPS")?;
    if random_groups {
        axes[0] = 1;
    }
    let (parameters, groups) = if hdu > 0 || random_groups {
        (header.count("PCOUNT")?.unwrap_or(0), header.count("GCOUNT")?.unwrap_or(1))
    } else {
        (0, 1)
    };
    Ok(product(&axes).and_then(|n| product(&[n.checked_add(parameters)?, groups, bitpix.bytes()])))
}

pub(super) fn product(factors: &[usize]) -> Option<usize> {
    factors.iter().try_fold(1, |product: usize, &factor| product.checked_mul(factor))
}

/// The standard allows records after the last HDU, but they must not hide one that is damaged.
fn leftover(stream: &mut dyn Stream, mut bytes: Vec<u8>) -> Outcome<usize> {
    stream.append(MAX_HEADER_BYTES, &mut bytes)?;
    if bytes.len() > MAX_HEADER_BYTES || bytes.windows(9).any(|card| card == b"BITPIX  =") {
        return Err(fault!(
            Malformed,
            "the file goes on, but not with XTENSION: this header, or the size in the one before, is damaged"
        ));
    }
    Ok(bytes.len())
}
