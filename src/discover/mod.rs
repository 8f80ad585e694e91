//! Finding where each image belongs, from the pixels alone.
//!
//! Images a and b share charge at the lag `(s_b − s_a)·N_p` and at no other. No single pair need
//! show that peak: a spacing and an order name one lag for every pair, and are judged by all of
//! them together. A [`Finder`], a [calibration](crate::calibrate) and the check in every
//! [estimate](crate::Estimator::measure) all use this one search.
//!
//! **The survey** gives the correlation of every pair at every lag.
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
//!
//! **The placement** says which images share charge, and at what delay, direction and sign.
//!
//! 4. For each spacing, orders are grown from the strongest peaks, one image at a time, and the
//!    best are improved by swapping and moving images. The significance of a cabling is the sum
//!    over its pairs, in units of an error that allows for the noise that they share.
//! 5. That cabling is cut wherever its pairs lack the charge. The pieces are joined again at
//!    whichever delay and sign they share it. Each group that results is a *register*.
//! 6. Images outside the largest register are mirrored, flipped, or moved by up to three rows, and
//!    surveyed again. They keep the way in which they join it.
//! 7. The register's delays are laid on a grid of stages. An image that is off that grid is late or early.
//! 8. With all that put right, the best cabling is accepted if noise would match it less than once in
//!    10⁴ searches through all spacings and orders, and if it leads by 4 standard errors over the best
//!    of every other spacing, over its own reverse, and over every order that is one swap or move away.
//!
//! An image that is dead, blind or excluded takes the stage that the others leave free. That fails for the
//! first and the last stage, which leave the same lags, and for two such images.

// Steps 1 to 3 are in `spectra` and `survey`, 4 in `regular`, 5 in `groups`, 6 in `search`, 7 in `grid`, and 8 in
// `verdict`. `placement` puts them together. No lag tells whether all images are mirrored: that is for `facing`.
mod cabling;
mod evidence;
mod facing;
mod finder;
mod fourier;
mod glance;
mod grid;
mod groups;
pub(crate) mod instant;
mod kept;
mod placement;
mod regular;
mod rival;
mod search;
mod spectra;
mod survey;
mod thresholds;
mod verdict;
mod way;

pub(crate) use cabling::Cabling;
pub(crate) use facing::Facing;
pub use finder::{Discovery, Finder};
pub(crate) use glance::{NOMINAL_NOISE, gains_for};
pub(crate) use kept::KeptSurvey;
pub(crate) use placement::{Placement, hdus_of};
pub(crate) use rival::Rival;
pub(crate) use search::{Pixels, Search};
pub(crate) use spectra::{ATTEMPTS, bounded_layout};
pub(crate) use survey::Survey;
pub(crate) use way::{Laid, Way};
