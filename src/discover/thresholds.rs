//! The thresholds of the placement. Significances are in standard errors.
//!
//! [`crate::threshold`] explains the last sentence of each.

use crate::threshold::Threshold;

// Whether images share charge.

/// The share of searches in which noise alone may pass for charge. Chosen: users act on the answer.
pub(super) const FALSE_ALARMS: f64 = 1e-4;
/// An image shares the charge of a cabling from this significance on. Chosen: the best of its 16 places in
/// noise reaches that once in 270 times.
pub(super) const SHARES: f64 = 3.5;
/// The same for an image that was mirrored, flipped or moved by rows. Chosen: noise reaches that in one of the nine
/// ways and 16 places once in 2000 times.
pub(super) const TURNED_SHARES: f64 = 4.5;
/// An image that shares no charge is blind to it, if a typical image reaches this. Chosen: an amplifier with four times the
/// noise would still reach [`SHARES`].
pub(super) const TYPICAL: f64 = 14.0;
/// A peak under this share of the usual one is no shared charge, however clear it is. Chosen: an amplifier with
/// five times the noise has 0.2, and the ghosts of a flat in a blind one have a few hundredths.
pub(super) const FAINTEST_PEAK: f64 = 0.1;

// Groups of images.

/// The share of right cablings that may be cut in two. Chosen: their pieces are joined again, so it costs little.
pub(super) const FALSE_CUTS: f64 = 1e-3;
/// A second delay makes the first unsure, if it reaches this share of its significance. Chosen: the lags beside
/// a peak have a twelfth, and noise that shows at a lag and at its opposite has all of it.
pub(super) const SECOND_PEAK: f64 = 0.5;
/// It must also come this near to what the first one needs. Chosen: noise alone does so in one search of 100.
pub(super) const SECOND_PEAK_MARGIN: f64 = 1.0;
/// The fewest delays whose scatter is taken as their error. Chosen: the median deviation is then good to a quarter.
pub(super) const DELAYS_FOR_SCATTER: usize = 20;

// Rivals.

/// By how much a cabling must lead its rivals. Chosen: each then wins by chance once in 30,000 times.
pub(super) const LEAD: f64 = 4.0;
/// The lead that is enough over a single rival. Chosen: there are no trials to pay for.
pub(super) const LEAD_OVER_ONE: f64 = 3.0;
/// A cabling that fits only some pairs is advice only if it is so many times as significant as the given one.
/// Chosen: it is otherwise just another part of the pairs.
pub(super) const UNEVEN_RIVAL: f64 = 1.25;
/// A cabling is worth more pixels if it falls short of significance by less than this. Chosen: noise alone does
/// so in about one search of 20.
pub(super) const NEARLY_SIGNIFICANT: f64 = 1.0;

// The direction of the columns.

/// An edge fits a prescan that is so many columns away. Chosen: that of a dark may be off by one or two.
pub(super) const PRESCAN_WITHIN: usize = 2;
/// The columns from which a long prescan points to mirrored images. Chosen: real ones have under 60.
pub(super) const LONG_PRESCAN: isize = 64;
/// A packet seems to gain or lose charge along the stages. Chosen: turning all images needs strong evidence.
pub(super) const CHARGE_GROWS: Threshold = Threshold::false_alarms(3.4e-6);
