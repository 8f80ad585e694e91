//! The library, through its public interface.

mod sampling;
mod simulate;
