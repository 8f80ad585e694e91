//! Cleaning a block of rows of the noise that would pass for charge.
//!
//! Charge is white along a row, new in every row, small, and shared at one lag alone. Each step
//! removes something that lacks one of these marks, and its file says how.
//!
//! | Step | Removes |
//! | --- | --- |
//! | [`noise`] | amplifiers that are dead, or far noisier or quieter than the rest |
//! | [`outliers`] | what is large: tracks, glitches and loud rows |
//! | [`crosstalk`] | what follows the bright pixels that other amplifiers read |
//! | [`baseline`] | what is the same in every row, and each row's offset and slope |
//! | [`settling`] | what decays from the start of a row, where the windows run on into it |
//! | [`lines`] | what is not white: pickup at single frequencies |
//! | [`common_mode`] | what the amplifiers share at the same instant |
//! | [`filter`] | what they share at the neighbouring lags too |
//!
//! A [`Cleaner`] runs them and gives a [`CleanBlock`]. The last five steps are linear, and the block offers
//! them as one [`RowOperator`]. From that, `sums::response` computes the share of the charge that they take.
//! Every number that decides something is in [`thresholds`].
//!
//! Two more steps need the products, and so lie in `sums`: cutting the columns that hold other charge
//! (`sums::cut`), and measuring the shared noise that is left (`sums::control_pairs`).
//!
//! A new step gets a file that says what it removes, why charge survives it and what it costs. If it takes
//! a share of the charge, it must join the [`RowOperator`]. Then raise [`REVISION`].

mod baseline;
mod basis;
#[cfg(test)]
pub(crate) mod by_hand;
mod clean_block;
mod cleaner;
mod common_mode;
mod couplings;
mod crosstalk;
mod filter;
mod findings;
mod ground;
mod lines;
mod mask;
mod modes;
mod noise;
mod operator;
mod outliers;
mod peaks;
mod robust;
mod row;
mod same_instant;
mod settling;
mod sources;
mod spectrum;
mod thresholds;
mod work;

pub(crate) use clean_block::CleanBlock;
pub(crate) use cleaner::{CleanChannels, Cleaner, Recipe};
pub(crate) use crosstalk::BrightPackets;
pub(crate) use filter::Filter;
pub use findings::Line;
pub(crate) use findings::{BrightColumn, ChannelFindings, CleaningFindings};
pub(crate) use ground::Ground;
pub(crate) use mask::Mask;
pub(crate) use operator::{Charge, Probe, RowOperator};
pub(crate) use robust::{mad_sigma, median, outlier_limit, quantile};
pub(crate) use row::Factors;
pub(crate) use sources::{for_controls, own_variances, shared_covariance};
pub(crate) use thresholds::{MIN_COLUMNS, MIN_ROWS};

/// Which cleaning this is. Sums carry it, so that those of two cleanings are never joined in silence.
///
/// Raise it with any change that moves a result: to a step, to the size of a block, or to the
/// response. The test `cleaning_revision` insists on that, but only for changes that its frames show.
pub(crate) const REVISION: u64 = 4;

/// The first revision that subtracts crosstalk. On frames without any, the one before is as good.
pub(crate) const CROSSTALK_REVISION: u64 = 4;
