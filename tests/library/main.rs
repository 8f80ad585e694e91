//! The library, through its public interface.

#[cfg(feature = "fits")]
mod fits_write;
mod sampling;
mod simulate;
