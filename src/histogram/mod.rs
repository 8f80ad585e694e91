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

mod average;
mod counts;
mod fit;
mod minimise;
mod report;
mod shape;

pub use counts::Histogram;
pub use report::{Fit, Method};
