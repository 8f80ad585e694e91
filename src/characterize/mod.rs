//! A sensor's datasheet for each setting of its clocks, and the choice between them.
//!
//! A wider swing holds more charge and transfers it better, and makes more spurious charge. The biases, darks and
//! flats of a [`Campaign`](crate::campaign::Campaign) hold both sides of that trade.
//!
//! ```
//! use masccd_cov::campaign::{Campaign, Readout};
//! use masccd_cov::{Sensor, simulate::Simulation};
//!
//! let sensor = Sensor::builder(4).spacing(9).prescan(7).active_columns(200).gain(50.0).build()?;
//! let bench = Simulation::new(&sensor, 150, 400).read_noise(2.0).serial_cti(2e-5).full_well(30e3);
//! let mut readouts = Vec::new();
//! for (seed, light) in (0..).zip([0.1, 0.1, 900.0, 900.0, 9e3, 9e3, 40e3, 40e3]) {
//!     readouts.push(Readout::of_frame(format!("run {seed}"), bench.clone().dark_current(light).frame(seed)?));
//! }
//! let campaign = Campaign::new(readouts).calibrate(true);
//! let sheets = campaign.roster()?.characterize(&["full_well >= 25000".parse()?])?;
//!
//! assert!(sheets[0].passes && sheets[0].serial_cti.unwrap().pull(2e-5).abs() < 4.0);
//! assert!(sheets[0].dark_rate.is_none(), "no frame states its exposure");
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! | Figure | Comes from |
//! | --- | --- |
//! | gains, full well | the [calibration](crate::calibrate)'s photon transfer curve, and where it ends |
//! | spurious charge | the [pool](crate::estimate::Pool) of all frames |
//! | serial CTI, loss in each gap | the charge that a flat's last active packet leaves behind, stage by stage |
//! | dark rate, parallel charge | the level of each dark, and the shot noise of each two of one exposure |
//! | noise | the [stacked](crate::stack) rows of a few frames without light |

// `frames` says which frames give which figure. `spill` and `dark_sums` read them, and `deferred` and `dark` turn
// those sums into figures. `assembly` puts all in a `Datasheet`, which `limits` judges.
mod assembly;
mod dark;
mod dark_line;
mod dark_sums;
mod datasheet;
mod deferred;
mod fit;
mod frames;
mod limits;
mod spill;
mod stages;
mod text;
mod thresholds;

pub(crate) use assembly::{Measured, Parts};
pub(crate) use dark::Darks;
pub(crate) use dark_sums::DarkSums;
pub use datasheet::{DarkPoint, Datasheet, FlatPoint};
pub(crate) use frames::{Chosen, Exposure, Label};
pub(crate) use limits::decide;
pub use limits::{Bound, Figure, Limit};
pub(crate) use spill::Spill;
