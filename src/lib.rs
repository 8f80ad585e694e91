//! Spurious charge, or clock-induced charge (CIC), of a multi-amplifier sensing CCD (MAS-CCD), from
//! the covariance of its amplifiers.
//!
//! The amplifiers read each charge packet in turn. They share its charge and not their noise, so
//! their covariance at the right lag measures charge far below the read noise. The method is that of
//! Gamero et al., arXiv:2604.13220, and "Eq." refers to that paper.
//!
//! ```
//! use masccd_cov::{Estimator, Sensor};
//!
//! let geometry = Sensor::builder(16).spacing(15).prescan(27).active_columns(512);
//! let sensor = geometry.gain(50.0).build()?;
//! # let pixels = masccd_cov::simulate::Simulation::new(&sensor, 50, 900).frame(1)?.to_array::<i32>()?;
//! // Any array of (amplifiers, rows, columns), in ADU.
//! let estimate = Estimator::new(&sensor).estimate(&pixels)?;
//! println!("{} e⁻ per pixel per transfer", estimate.spurious_charge);
//! println!("{:?}", estimate.warnings);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! | To | See |
//! | --- | --- |
//! | describe a sensor, or find its settings from the pixels | [`geometry`], [`calibrate`], [`discover`] |
//! | bring pixels | [`frame`], [`simulate`], and `fits` with the feature of that name |
//! | measure one frame, rows as they arrive, or many frames | [`Estimator`], [`estimate::Feed`], [`estimate::Pool`] |
//! | go from a folder to a result for each setting, or to a choice of voltages | [`campaign`], [`characterize`] |
//! | follow or cancel a long call | [`frame::Watch`] |
//! | make one image from all amplifiers | [`stack`] |
//! | check a result | [`estimate::Doubt`], [`covariance::LagScan`], [`histogram`] |
//! | follow the paper, or study a sensor with no pixels | [`model`], [`covariance`], [`pairs`], [`sigma`], [`weights`], [`precision`] |
//!
//! Pixels are in ADU. Everything else is in electrons (e⁻): spurious charge in e⁻ per pixel per
//! transfer, covariances in electrons squared (e⁻²) and Σ in their square (e⁻⁴). Stages and images
//! count from 1, rows and columns from 0. Bad input gives an [`Error`], never a panic or NaN; a result
//! that may be wrong carries warnings.
//!
//! # The register
//!
//! The serial register carries each packet past the stages, and each stage records an image of its
//! own. Here is one row of the first three:
//!
//! ```text
//!  active area: N_act columns
//!  v v v v v v v v v v v v
//! [ serial register       ]-- prescan -->[1]-- N_p -->[2]-- N_p -->[3]--> ...
//!
//! column    0               T_1   T_2   T_3           n
//! stage 1   ....############--------------------------C-----------------
//! stage 2   ..........############--------------N-----------C-----------
//! stage 3   ................############--N-----------------------C-----
//!
//! .  before the active area     #  active window     -  overscan window
//! C  charge phase: the same packet, in column n + (i−1)·N_p of stage i
//! N  noise phase: another packet, in column n − (i−1)·N_p
//! ```
//!
//! # The paper, step by step
//!
//! With [`Correction::None`], [`Estimator`] does what follows, and each step is public. By default it
//! cleans real noise first, and takes its error from the scatter between rows in place of `AᵀΣA`.
//!
//! ```
//! use masccd_cov::covariance::{Lag, Region};
//! use masccd_cov::{Correction, Estimator, Measurement, model::PixelModel, weights::Weights};
//! use masccd_cov::{ndarray::Array1, simulate::Simulation};
//!
//! let frame = Simulation::paper().rows(300).spurious_charge(1e-4).frame(1)?;
//! let sensor = frame.sensor();
//!
//! // C: every pair's covariance in charge phase, in u order. Eqs. (17) and (21).
//! let in_phase = |pair| Lag::charge_phase(sensor, pair);
//! let lags: Vec<_> = sensor.pairs().into_iter().map(in_phase).collect();
//! let measured = Region::overscan(sensor).covariances(&frame, &lags)?;
//! let c: Array1<f64> = measured.iter().map(|one| one.value.unwrap()).collect();
//!
//! // Σ, from the read noise and a first guess at the charge. Eqs. (26) and (29).
//! let guess = Weights::simple(sensor.distances().view())?.combine(c.view())?;
//! let model = PixelModel::new(sensor, &[4.0], guess.max(0.0))?;
//! let plain = Estimator::new(sensor).correction(Correction::None);
//! let sigma = plain.sigma(&model, 300, 900)?;
//!
//! // A, and with it SC = AᵀC and its variance AᵀΣA. Eqs. (36), (23) and (28).
//! let a = Weights::optimal(sigma.matrix.view(), sigma.distances.view())?;
//! let error = a.variance(sigma.matrix.view())?.sqrt();
//! let charge = Measurement::new(a.combine(c.view())?, error)?;
//!
//! // The estimator differs only in taking the read noise from the frame.
//! assert!(charge.pull(plain.estimate(&frame)?.spurious_charge.value).abs() < 0.1);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! | Eq. | Gives | Here |
//! | --- | --- | --- |
//! | 1–8 | the pixel model, and `λ_i = SC·T_i` | [`model::PixelModel`], [`geometry::Amplifier::transfers`] |
//! | 9–12, 21 | the expected covariances, `c_ij = λ_i` | [`model::PixelModel::covariances`] |
//! | 13 | the spurious charge from one pair | [`estimate::PairReport::spurious_charge`] |
//! | 14–16 | the measured covariance at a lag | [`covariance::Region::covariances`] |
//! | 17 | the charge phase | [`covariance::Lag::charge_phase`] |
//! | 18, 19 | the variance of one product | the diagonal of [`model::PixelModel::sigma`] |
//! | 20 | the index u | [`pairs::Pairs::index`] |
//! | 22, 23 | `SC = AᵀC` | [`weights::Weights::combine`] |
//! | 24 | the distance vector D | [`Sensor::distances`] |
//! | 25, 26 | simple weights, [corrected](weights) | [`weights::Weights::simple`] |
//! | 28 | the variance `AᵀΣA` | [`weights::Weights::variance`] |
//! | 29–31, appendix | Σ, [corrected](sigma#why-this-is-not-the-printed-formula) | [`model::PixelModel::sigma`], [`Estimator::sigma`], [`estimate::Sums::sigma`] |
//! | 30 | Σ from the frame's own products | [`Weighting::Empirical`] |
//! | 27, 32–36 | optimal weights, and β | [`weights::Weights::optimal`], [`weights::Weights::multiplier`] |
//! | 37–41 | the noise phase, and the correction by it | [`covariance::Lag::noise_phase`], [`Correction::NoisePhase`] |
//! | 42, 43 | dark current | [`Estimator::dark_current`], [`Estimator::mean_charge`] |
//! | 44, 45 | the precision, and the pixels that it takes | [`precision::Plan::paper_precision`], [`precision::Plan::paper_pixels`] |
//!
//! # Glossary
//!
//! | Term | Means |
//! | --- | --- |
//! | spurious charge (SC), clock-induced charge (CIC) | electrons that the clocks make while they move a packet; here, in the serial register |
//! | packet | the charge of one pixel on its way through the register |
//! | stage | an amplifier's place along the register; stage 1 reads a packet first |
//! | image | what one amplifier records, and its place in the file |
//! | cabling | which stage each image is |
//! | spacing, `N_p` | the pixels between two stages |
//! | prescan | the columns that stage 1 records before the active area |
//! | overscan | the columns after the active area, whose packets hold spurious charge alone |
//! | transfers, `T_i` | how often a packet has been moved when stage i reads it; also the column where that stage's overscan starts |
//! | window | the columns of one image that are used |
//! | lag, τ | how many columns apart the two pixels of a product lie |
//! | charge phase, noise phase | the lag at which two stages read the same packet, and its opposite |
//! | common mode | noise that the amplifiers pick up at the same instant |
//! | pull | (estimate − truth)/error; honest errors give pulls of mean 0 and width 1 |
//!
//! # Features
//!
//! All are off by default.
//!
//! | Feature | Adds |
//! | --- | --- |
//! | `fits` | the module `fits`, which reads and writes frames, in pure Rust, and `stack_file` |
//! | `serde` | the module `sensor_file`; `to_json` and `from_json`; `Serialize` and `Deserialize` |
//! | `lapack` | no item: Σ is solved by the system's OpenBLAS, which pays at 64 amplifiers |

#![cfg_attr(docsrs, feature(doc_cfg))]
#![warn(missing_docs, missing_debug_implementations, clippy::missing_errors_doc)]

mod agreement;
mod block;
pub mod calibrate;
pub mod campaign;
mod cards;
pub mod characterize;
mod choices;
mod clean;
pub mod covariance;
pub mod discover;
mod doubt;
#[cfg(any(feature = "fits", feature = "serde"))]
pub mod draft;
mod edges;
mod error;
pub mod estimate;
#[cfg(feature = "fits")]
pub mod fits;
pub mod frame;
pub mod geometry;
pub mod histogram;
mod linalg;
mod measurement;
mod merge;
pub mod model;
mod natural;
mod options;
mod p_value;
pub mod pairs;
mod parallel;
pub mod precision;
#[cfg(feature = "serde")]
mod saved;
#[cfg(feature = "serde")]
pub mod sensor_file;
mod settings;
pub mod sigma;
mod simd;
pub mod simulate;
mod sorting;
pub mod stack;
#[cfg(feature = "fits")]
pub mod stack_file;
mod sums;
mod threshold;
pub mod weights;

pub use error::{Error, FileFault, Result};
pub use estimate::{Correction, Estimate, Estimator, Weighting};
pub use frame::Frame;
pub use geometry::Sensor;
pub use measurement::Measurement;
pub use ndarray;

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
