//! Finding the spacing and the cabling from the pixels alone.
//!
//! Images a and b share charge at the lag `(s_b − s_a)·N_p` and at no other. No single pair need
//! show that peak: a spacing and an order name one lag for every pair, and are judged by all of
//! them together.
//!
//! 1. Blocks of rows lose their outliers, fixed pattern, row offsets and lines, and the
//!    cross-spectrum of every pair is summed over them. The first 1024 rows are read, then 4096,
//!    then 16 384, until they decide. Of very long rows, the last 8192 columns are read, and
//!    fewer with over 16 images.
//! 2. Each cross-spectrum is divided by the two images' own spectra, so no gain is needed. Lags up
//!    to ±2, where noise of the same instant lies, are dropped, and so are the frequencies at
//!    which the images are far more alike than at the rest, for charge is white. From each lag the
//!    mean of its twelve neighbours is subtracted, which removes smooth noise; with six images or
//!    more, so is the median of all pairs at that lag.
//! 3. Each lag is divided by its error: that of independent images, or the scatter between the
//!    pair's lags if that is larger.
//! 4. For each spacing, orders are grown from the strongest peaks, one image at a time, and the
//!    best are improved by swapping and moving images. The significance of a cabling is the sum
//!    over its pairs, in units of an error that allows for the noise that they share.
//! 5. The best cabling is accepted if noise would match it less than once in 10⁴ searches through
//!    all spacings and orders, and if it leads by 4 standard errors over the best of every other
//!    spacing, over its own reverse, and over every order that is one swap or move away.
//!
//! An image that is dead or excluded takes the stage that the others leave free. That fails for the
//! first and the last stage, which leave the same lags, and for two such images.

mod cabling;
mod evidence;
mod finder;
mod fourier;
mod glance;
pub(crate) mod instant;
mod kept;
mod placement;
mod recheck;
mod search;
mod spectra;
mod survey;
mod surveys;
mod way;

pub use finder::{Discovery, Finder};
pub(crate) use glance::{NOMINAL_NOISE, gains_for};
pub(crate) use kept::KeptSurvey;
pub(crate) use recheck::{MisplacedPeak, Symptom, recheck, recheck_kept};
pub(crate) use surveys::{Arrayed, Surveys};
pub(crate) use way::Way;
