//! RICE_1, as in section 10.4.1 of the FITS standard, version 4.0.
//!
//! A tile is its first pixel, then the differences between neighbours, folded to unsigned numbers
//! (0, −1, 1, −2, … become 0, 1, 2, 3, …), in blocks. A block begins with a selector: 0 if all its
//! differences are 0, the highest value if they follow verbatim, and otherwise one more than the
//! `split`. Each difference is then its high part in unary (so many zeros and a one), followed by
//! its `split` low bits.

mod decode;
mod encode;

pub(super) use decode::decode;
pub(super) use encode::encode;

/// The parameters of a stream.
#[derive(Debug, Clone, Copy)]
pub(super) struct Rice {
    pub block: usize,
    pixel_bits: u32,
    selector_bits: u32,
    /// The selector of a block that is not coded.
    verbatim: u32,
}

impl Rice {
    /// The convention's default, which is also what we write.
    pub const INT32: Self = Self { block: 32, pixel_bits: 32, selector_bits: 5, verbatim: 26 };

    pub fn new(pixel_bytes: usize, block: usize) -> Option<Self> {
        match pixel_bytes {
            _ if block == 0 => None,
            1 => Some(Self { block, pixel_bits: 8, selector_bits: 3, verbatim: 7 }),
            2 => Some(Self { block, pixel_bits: 16, selector_bits: 4, verbatim: 15 }),
            4 => Some(Self { block, ..Self::INT32 }),
            _ => None,
        }
    }
}
