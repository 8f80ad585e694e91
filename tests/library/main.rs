//! The library, through its public interface.

mod agreement;
mod cases;
#[cfg(feature = "fits")]
mod fits_faults;
#[cfg(feature = "fits")]
mod fits_forms;
#[cfg(feature = "fits")]
mod fits_support;
#[cfg(feature = "fits")]
mod fits_write;
mod histogram;
mod invariance;
mod monte_carlo;
mod oracle;
mod refusals;
mod sampling;
mod simulate;
mod theory;
