//! RICE_1, as in section 10.4.1 of the FITS standard, version 4.0.
//!
//! A tile is its first pixel, then the differences between neighbours, folded to unsigned numbers
//! (0, −1, 1, −2, … become 0, 1, 2, 3, …), in blocks. A block begins with a selector: 0 if all its
//! differences are 0, the highest value if they follow verbatim, and otherwise one more than the
//! `split`. Each difference is then its high part in unary (so many zeros and a one), followed by
//! its `split` low bits.

mod decode;
mod encode;
mod parameters;
mod stream;

pub(super) use decode::{LANES, decode};
pub(super) use encode::encode;
pub(super) use parameters::Rice;
