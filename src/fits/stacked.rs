//! Telling our own stacked images from readouts, beside which they often lie.

use std::io::{self, Read};
use std::path::Path;

use super::fault::fault;
use super::header::{BLOCK, CARD, Header};
use super::inventory::{STACKED_CARD, STACKED_REASON};
use super::limits::MAX_HEADER_BYTES;
use super::packing;
use super::reader::FitsFrame;
use super::scan::OPENING;
use crate::error::Result;

impl FitsFrame {
    /// Refuses an image that a [`StackWriter`](crate::stack_file::StackWriter) wrote, from its header
    /// alone. [`open`](Self::open) reads one like any file, but its planes are no amplifiers.
    ///
    /// # Errors
    /// [`Error::File`](crate::Error::File) if its primary header has the card `STKVERS`. Any other fault
    /// is left for the opening.
    pub fn refuse_stacked(path: impl AsRef<Path>) -> Result<()> {
        match packing::glance(path.as_ref(), is_stacked) {
            Ok(true) => Err(fault!(Unsupported, "{STACKED_REASON}").in_file(path.as_ref())),
            Ok(false) | Err(_) => Ok(()),
        }
    }
}

fn is_stacked(file: &mut dyn Read) -> io::Result<bool> {
    let mut cards = next_header(file, OPENING)?;
    let has_card = |cards: &[u8]| Header(cards).get(STACKED_CARD).is_some();
    // fpack leaves the primary HDU empty, and moves its image and cards into the next.
    if !has_card(&cards) && matches!(Header(&cards).count("NAXIS"), Ok(Some(0))) {
        cards = next_header(file, b"XTENSION")?;
    }
    Ok(has_card(&cards))
}

/// The cards before `END`, or none if no header with this opening comes next.
fn next_header(file: &mut dyn Read, opening: &[u8]) -> io::Result<Vec<u8>> {
    let (mut cards, mut block) = (Vec::new(), [0; BLOCK]);
    while cards.len() < MAX_HEADER_BYTES {
        file.read_exact(&mut block)?;
        if cards.is_empty() && !block.starts_with(opening) {
            break;
        }
        for card in block.chunks(CARD) {
            if card.starts_with(b"END     ") {
                return Ok(cards);
            }
            cards.extend_from_slice(card);
        }
    }
    Ok(Vec::new())
}
