//! From bytes, as any editor saves them, to text with plain line ends.

use super::format::{Fault, MAX_BYTES};
use crate::error::FileFault;

pub(super) fn text(bytes: &[u8]) -> Result<String, Fault> {
    let foreign = |reason: &str| Err((FileFault::Foreign, reason.to_owned()));
    if bytes.starts_with(b"SIMPLE  =") {
        return foreign("this is a FITS file, and a sensor file is TOML");
    }
    if bytes.len() > MAX_BYTES {
        let reason = format!("a sensor file may have {} KiB, and this has more", MAX_BYTES >> 10);
        return Err((FileFault::TooLarge, reason));
    }
    // The keys are ASCII, so UTF-16 has zeros, whose place tells the order where no mark does.
    let (units, odd_byte) = bytes.as_chunks::<2>();
    let zeros = |place: usize| units.iter().filter(|unit| unit[place] == 0).count();
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&units.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match (zeros(0), zeros(1)) {
        // A legacy code page does no harm in a comment, and anywhere else the parser refuses it.
        (0, 0) => String::from_utf8_lossy(bytes).into_owned(),
        _ if !odd_byte.is_empty() => return foreign(NOT_TEXT),
        _ if bytes.starts_with(b"\xff\xfe") => utf16(u16::from_le_bytes),
        _ if bytes.starts_with(b"\xfe\xff") => utf16(u16::from_be_bytes),
        (first, second) if first > second => utf16(u16::from_be_bytes),
        _ => utf16(u16::from_le_bytes),
    };
    if text.contains('\0') || (bytes.contains(&0) && !text.contains('=')) {
        return foreign(NOT_TEXT);
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

const NOT_TEXT: &str = "this is not whole text in UTF-8 or UTF-16: save the sensor file as UTF-8";
