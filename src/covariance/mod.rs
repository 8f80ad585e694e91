//! Covariances between amplifiers, at any lag.
//!
//! The covariance of stages i and j at the lag τ is the paper's Eq. (16):
//!
//! ```text
//! Cov(i, j)[τ] = Σ_n (p_i[n] − p̂_i)·(p_j[n + τ] − p̂_j) / (N_pix − 1)
//! ```
//!
//! | Symbol | Is | Here |
//! | --- | --- | --- |
//! | `p_i[n]` | the pixel in column n of stage i's image, in e⁻ | [`Frame`](crate::Frame), over the gain |
//! | τ | how many columns later stage j's pixel lies, in the same row | [`Lag`] |
//! | `N_pix` | the products whose pixels are both valid, and lie each in its own stage's window | [`Covariance::count`], [`Region`] |
//! | `p̂_i`, `p̂_j` | the means of those same pixels (Eq. 15) | |
//!
//! Two lags matter, for stages that lie `N_p` pixels apart:
//!
//! | Lag | τ | The two pixels hold | Their covariance is |
//! | --- | --- | --- | --- |
//! | [charge phase](Lag::charge_phase) | `(j − i)·N_p` | the same packet | its mean charge `λ_i`, plus any shared noise (Eqs. 11 and 17) |
//! | [noise phase](Lag::noise_phase) | `−(j − i)·N_p` | different packets | the shared noise alone (Eq. 40) |
//!
//! ```
//! use masccd_cov::covariance::{Lag, Region};
//! use masccd_cov::simulate::Simulation;
//!
//! let frame = Simulation::paper().rows(200).spurious_charge(1e-2).frame(1)?;
//! let (sensor, pair) = (frame.sensor(), frame.sensor().pairs()[0]);
//! let lags = [Lag::charge_phase(sensor, pair), Lag::noise_phase(sensor, pair)];
//! let found = Region::overscan(sensor).covariances(&frame, &lags)?;
//! assert!((found[0].value.unwrap() - 512.0 * 1e-2).abs() < 0.4);
//! assert!(found[1].value.unwrap().abs() < 0.4);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! These are the covariances of the pixels as they are read, with no cleaning. Pixels are centred in
//! `f64`, scaled and multiplied in `f32` along one row, and summed in `f64`, which keeps a covariance
//! to about 10⁻⁷ of the pixel variance on any offset.

mod accumulator;
mod lag;
mod moments;
mod region;
mod row_products;
mod row_scatter;
mod same_instant;
mod scan;
pub(crate) mod thresholds;

pub use crate::block::BLOCK_ROWS;
pub(crate) use accumulator::Accumulator;
pub use lag::{Covariance, Lag};
pub(crate) use moments::Moments;
pub use region::Region;
pub(crate) use row_products::RowProducts;
pub(crate) use row_scatter::RowScatter;
pub(crate) use same_instant::{CorrelationLimit, SameInstant};
pub use scan::{Curves, LagScan};
