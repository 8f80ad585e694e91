//! Vector arithmetic on rows, in the best instruction set that the processor has. There is no
//! physics here. A *lane* is one float of a vector register.
//!
//! Rows are a few hundred floats long, too short for the compiler's own vector loops to pay. Unless
//! it says otherwise, a function here takes slices of whole [`VECTOR`]s, and NaN counts as 0.

mod buffer;
mod combine;
mod gram;
mod high_pass;
mod lags;
mod machine;
mod prefetch;
mod rows;
mod triples;

pub(crate) use buffer::Buffer;
pub(crate) use combine::{Mixing, add_shapes, multiply_runs, overlaps};
pub(crate) use gram::lower_gram;
pub(crate) use high_pass::{REACH, high_pass};
pub(crate) use lags::{
    Correlation, LAGS_AT_ONCE, LAGS_BACK, SPECTRA, add_cross_spectra, at_steps, set_comb, sum_of,
};
pub(crate) use machine::{ARCH, VECTOR, convert_all, fetch, or_zero, prefetch_at, vectorized};
pub(crate) use prefetch::{CacheLines, NextRows, Prefetch};
pub(crate) use rows::{
    Piece, accumulate, add_and_count, add_pieces, add_products, add_rows, add_scaled, add_squares,
    centre_pieces, dot, is_zero, power_and_peak, project, project_two,
};
pub(crate) use triples::{ByLane, Run, TripleSums};
