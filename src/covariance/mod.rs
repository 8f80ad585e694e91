//! Covariances between amplifiers, at any lag.
//!
//! The covariance of stages (i, j) at lag τ takes every two pixels `p_i[r, n]` and `p_j[r, n + τ]`
//! that are both valid and lie each in its own stage's window of a [`Region`]. The means are taken
//! over those same pixels, and the divisor is their count less one, as in `numpy.cov`.
//!
//! Pixels are centred in `f64`, scaled and multiplied in `f32` along one row, and summed in `f64`, which
//! keeps a covariance to about 10⁻⁷ of the pixel variance on any offset.

mod block;
mod fold;
mod kernel;
mod lag;
mod layout;
mod moments;
mod region;
mod row_products;
mod scan;
mod stack;
mod tally;

pub(crate) use block::Block;
pub use fold::BLOCK_ROWS;
pub(crate) use fold::{Grid, fold_blocks};
pub(crate) use kernel::Kernel;
pub use lag::{Covariance, Lag};
pub(crate) use layout::{Lane, Layout, Term};
pub(crate) use moments::Moments;
pub use region::Region;
pub(crate) use row_products::RowProducts;
pub use scan::{Curves, LagScan};
pub(crate) use stack::Stack;
pub(crate) use tally::Tally;
