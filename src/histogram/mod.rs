//! The two methods that the paper compares with: Poisson–Gaussian fits to a histogram.
//!
//! They are a cross-check where single electrons are resolved. Elsewhere only the histogram's
//! skewness tells charge from noise, and the covariance is far more precise.
//!
//! ```
//! use masccd_cov::histogram::{Histogram, Method};
//! use masccd_cov::{covariance::Region, simulate::Simulation};
//!
//! let frame = Simulation::paper().rows(100).read_noise(0.6).spurious_charge(1e-4).frame(1)?;
//! let histogram = Histogram::measure(&Region::overscan(frame.sensor()), &frame, 100)?;
//! let fit = histogram.fit(Method::Likelihood)?;
//! assert!(fit.spurious_charge.pull(1e-4).abs() < 4.0);
//! # Ok::<(), masccd_cov::Error>(())
//! ```
//!
//! # The model
//!
//! Each packet is averaged over the N stages in use. An electron that arises just before the k-th moves
//! that average by `w_k = (N − k + 1)/N`. With `T_0 = 0` and the noise s of the average, its characteristic
//! function is
//!
//! ```text
//! φ(t) = exp( i·t·offset − s²t²/2 + SC·Σ_k (T_k − T_k−1)·(exp(i·t·w_k) − 1) )
//! ```
//!
//! The offset, s² and the charge are fitted by Levenberg–Marquardt, and their errors come from the expected
//! curvature. The χ² fit takes a bin's variance from the curve, since its own count would bias the charge.
//! The likelihood is Poisson, on ten times the bins. Pixels in whole ADU are spread over one step by a
//! seeded draw, so that they do not beat against the bins.

mod average;
mod counts;
mod fit;
mod minimise;
mod report;
mod shape;

pub use counts::Histogram;
pub use report::{Fit, Method};
