//! Pixels in the form that all arithmetic works on.
//!
//! A *channel* is one amplifier's window: the columns of its image that are used. A *working row*
//! holds one row of every channel side by side, in `f32` electrons, and the [`Layout`] says where.
//! A [`Block`] is up to [`BLOCK_ROWS`] working rows. The [`Kernel`] multiplies channels with each
//! other at any lag, and the [`Coadder`] adds up their readings of each packet.
//!
//! In a continuous register the windows run on into the next row. The rows are then [`Joined`], and
//! each channel has two *sides* of the break between them.

#[cfg(test)]
pub(crate) mod by_hand;
mod coadder;
mod converter;
mod fold;
mod joined;
mod kernel;
mod layout;
mod load;
mod part;
mod rows;
mod stopped;
mod thresholds;

pub(crate) use coadder::Coadder;
pub(crate) use converter::Converter;
pub use fold::BLOCK_ROWS;
pub(crate) use fold::{Grid, fold_blocks};
pub(crate) use joined::Joined;
pub(crate) use kernel::Kernel;
pub(crate) use layout::{Channel, Layout, Term};
pub(crate) use part::{PARTS, Part, Phases, by_pair, residuals_by_pair};
pub(crate) use rows::{Block, ColumnMeans};
