//! What the header says of a stream, and what follows from it.

/// The parameters of a stream.
#[derive(Debug, Clone, Copy)]
pub struct Rice {
    pub block: usize,
    pub(super) pixel_bits: u32,
    pub(super) selector_bits: u32,
    /// The selector of a block that is not coded.
    pub(super) verbatim: u32,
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
