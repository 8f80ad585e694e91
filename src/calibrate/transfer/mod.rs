//! Photon transfer, packet by packet.
//!
//! Let a packet hold A and B electrons in two exposures of one scene, and p be A's share of the light.
//! Given their sum S, A is binomial whatever the scene, so
//!
//! ```text
//! D = ((1 − p)·A − p·B) / √(p·(1 − p))
//! ```
//!
//! has the mean 0 and the variance S. Between the early and the late half of the stages the read noise drops
//! out of that variance, which so counts the electrons. An image's gain is its mean over that count.
//!
//! Sorting by S biases nothing. So packets go into cells by their level, and vignetting, hot columns and
//! saturation only choose the cell.
//!
//! | File | Does |
//! | --- | --- |
//! | `band` | reads some rows of both frames, and aligns their packets |
//! | `packets` | takes the scene and the tracks out of D |
//! | `cells` | sums the packets, cell by cell |
//! | `curve` | turns cells into points, and drops those that are saturated or spoilt |
//! | `choice` | finds the pairs that agree |
//! | `fit` | gives their gains at level 0, where brighter-fatter has no part |
//! | `well` | tells the full well from whatever else ends the curve |

mod band;
mod cells;
mod choice;
mod curve;
mod fit;
mod packets;
mod thresholds;
mod well;

pub(crate) use cells::PairSums;
pub(super) use choice::Transfer;
pub use curve::CurvePoint;
pub(super) use fit::FlatGains;
pub(super) use well::Unit;
pub(crate) use well::{CurveEnd, Stop};
