//! From many readouts to one result for each setting.
//!
//! A [`Campaign`] says which readouts there are, which of them to choose, and by which cards to group them. Its
//! [`Roster`] has those groups, each with its calibration, and measures them. A readout that fails is set aside
//! with its error, and does not stop the others. Results have the same digits on any number of threads.
//!
//! ```
//! use masccd_cov::campaign::{Campaign, Readout};
//! use masccd_cov::{Sensor, simulate::Simulation};
//!
//! let sensor = Sensor::builder(4).spacing(9).prescan(7).active_columns(200).gain(50.0).build()?;
//! let darks = Simulation::new(&sensor, 300, 400).read_noise(1.0).dark_current(2.0);
//! // For files, `Listing` gives the readouts of a folder.
//! let mut readouts = Vec::new();
//! for (seed, volts) in (0..).zip([1.0, 1.0, 2.0, 2.0]) {
//!     let frame = darks.clone().spurious_charge(1e-3 * volts).frame(seed)?;
//!     readouts.push(Readout::of_frame(format!("run {seed}"), frame).card("VH", volts));
//! }
//! let campaign = Campaign::new(readouts).group_by(["VH"]).calibrate(true);
//! let mut roster = campaign.roster()?;
//! let scan = roster.combine()?;
//!
//! assert_eq!(scan[1].setting.to_string(), "VH = 2");
//! assert!(scan[1].estimate.spurious_charge.pull(2e-3).abs() < 4.0 && roster.failures.is_empty());
//! # Ok::<(), masccd_cov::Error>(())
//! ```

// Every use of pixels is a `job`, which runs here in `batches`, or on a cluster through `remote`. The other files
// only plan jobs and take in their answers: `roster`, then `combining`, `noise` and `characterizing`.
mod batches;
mod builder;
mod characterizing;
mod combining;
mod header;
mod job;
#[cfg(feature = "fits")]
mod listing;
mod noise;
mod pooled;
mod readout;
#[doc(hidden)]
pub mod remote;
mod roster;
mod thresholds;

pub use crate::cards::{Card, Choice, Setting};
pub use builder::Campaign;
pub use combining::{Combined, Member, Single};
#[cfg(feature = "fits")]
pub use listing::Listing;
pub use readout::Readout;
pub use roster::{Group, Roster};
