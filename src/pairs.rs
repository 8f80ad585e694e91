//! Pairs of stages, and the index u that puts them in one list.
//!
//! Every two stages give one covariance. The paper's Eq. (20) numbers them in the order
//! (1, 2), (1, 3), … (1, N_a), (2, 3), …:
//!
//! ```text
//! u = j − i + Σ_{z<i} (N_a − z),    1 ≤ i < j ≤ N_a
//! ```
//!
//! | Symbol | Is | Here |
//! | --- | --- | --- |
//! | i, j | the stage that reads a packet first, and the one that reads it later | [`Pair::i`], [`Pair::j`] |
//! | `N_a` | the number of stages | [`Pairs::new`] |
//! | `N_c` | the number of pairs, `N_a·(N_a − 1)/2` | [`Pairs::count`] |
//! | u | a pair's number, from 1 to `N_c` | [`PairIndex`] |
//!
//! Every vector and matrix over pairs in this crate is in this *u order*. Where amplifiers are
//! excluded, their pairs are skipped: [`Sensor::pairs`](crate::Sensor::pairs) lists those that are left.
//!
//! ```
//! use masccd_cov::geometry::Stage;
//! use masccd_cov::pairs::{Pair, Pairs};
//!
//! let pairs = Pairs::new(16)?;
//! let u = pairs.index(Pair::new(Stage::new(3)?, Stage::new(5)?)?).unwrap();
//! assert_eq!((u.number(), pairs.count()), (5 - 3 + 15 + 14, 120));
//! assert_eq!(pairs.pair(u).unwrap().to_string(), "(3, 5)");
//! # Ok::<(), masccd_cov::Error>(())
//! ```

#[doc(inline)]
pub use crate::geometry::{Pair, PairIndex, Pairs};
