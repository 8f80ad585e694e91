//! The thresholds by which the edges of the active area are found. [`crate::threshold`] explains the last
//! sentence of each.

use std::ops::Range;

use crate::threshold::{EIGHT_SIGMA, FIVE_SIGMA, TEN_SIGMA, THREE_SIGMA, Threshold};

// The profile.

/// The packets that are kept before stage 1's first. Chosen: more than a piece, to show an edge in its first column.
pub(super) const BEFORE: usize = 16;
/// The fewest rows of a block. Chosen: fewer give a column no error.
pub(super) const LEAST_ROWS: usize = 6;
/// The rows over which the light is taken to stay the same. Chosen: their means cost one row in so many.
pub(super) const STRIP_ROWS: usize = 16;
/// The columns whose median is taken for a level. Chosen: five of them may be hot.
pub(super) const PIECE: usize = 12;
/// The error of a median over that of a mean. Derived: it is √(π/2) for Gaussian noise.
pub(super) const ERROR_OF_A_MEDIAN: f64 = 1.25;
/// The share of a frame's pieces that lie below its dark level. Chosen: no frame has less overscan and prescan.
pub(super) const DARK_OF_A_FRAME_QUANTILE: f64 = 0.1;
/// The share of its columns that are quieter than its noise. Chosen: lit columns are the noisier, and often the most.
pub(super) const NOISE_OF_A_FRAME_QUANTILE: f64 = 0.75;
/// The share of the columns that have fewer readings than a full one. Chosen: in a short row many lack a stage.
pub(super) const FULL_COLUMN_QUANTILE: f64 = 0.8;
/// The search reaches as far as columns have these shares of a full one's readings, in turn. Chosen: all columns are
/// needed only if the overscan is so short that few stages read it.
pub(super) const LEAST_SHARES_READ: [f64; 2] = [0.5, 0.0];

// The plateau.

/// The share of the pieces below the first guess of the base. Chosen: the active area may fill nearly all the row.
pub(super) const FIRST_BASE_QUANTILE: f64 = 0.05;
/// The same for the top of a wide area. Chosen: a tenth of the row may be brighter than the plateau.
pub(super) const FIRST_TOP_QUANTILE: f64 = 0.9;
/// The pieces of the narrowest area that fills less of the row than that. Chosen: one may be a band of hot columns.
pub(super) const NARROWEST_IN_PIECES: usize = 2;
/// The turns that the run and its levels take. Chosen: the first guess is within a factor of two.
pub(super) const PLATEAU_ROUNDS: usize = 3;
/// A column counts for no more than this far above the plateau. Chosen: chance seldom reaches it, and a hot column
/// must not draw the edge to itself.
pub(super) const HOT_COLUMN: Threshold = Threshold::false_alarms(THREE_SIGMA);
/// The plateau lies above the base. Chosen: eight errors, as the best of very many runs is tested.
pub(super) const LIT: Threshold = Threshold::false_alarms(EIGHT_SIGMA);
/// Its least height, as a share of the base. Chosen: the cleaning bends a profile by a few per cent.
pub(super) const LEAST_HEIGHT: f64 = 0.2;
/// The same where a stage's window ends. Chosen: the gains are not known yet, and may differ by a factor of two.
pub(super) const LEAST_HEIGHT_AT_A_WINDOW_END: f64 = 3.0;
/// A window ends where the readings fall below this share. Chosen: one stage less among nine leaves fewer pairs.
pub(super) const FEWER_READINGS: f64 = 0.8;
/// The bins on each side that are compared for that. Chosen: the fewest whose median passes over a masked column.
pub(super) const BINS_BESIDE_A_WINDOW_END: usize = 3;
/// The share of the pieces outside the plateau that lie below the darkest level. Chosen: most of them may hold light.
pub(super) const DARKEST_QUANTILE: f64 = 0.1;
/// They do if their median lies above that level by this share of the height. Chosen: less moves no step.
pub(super) const LIGHT_BESIDE_PLATEAU: f64 = 0.1;
/// And by so many errors of the height besides. Chosen: a single piece has several times that error.
pub(super) const LIGHT_BESIDE_PLATEAU_ERRORS: f64 = 20.0;

// The step.

/// Light goes on past the plateau if the next piece is lit. Chosen: five errors, since a false alarm moves the search.
pub(super) const LIGHT_GOES_ON: Threshold = Threshold::false_alarms(FIVE_SIGMA);
/// That piece must have this share of the one before it. Chosen: deferred charge has far less.
pub(super) const FADING_LIGHT: f64 = 0.3;
/// The bins by which it is followed at a time. Chosen: the step must not be passed by half a piece.
pub(super) const FADING_STRIDE: usize = PIECE / 3;
/// The height before a step is known. Chosen: to a tenth.
pub(super) const HEIGHT_IS_KNOWN: Threshold = Threshold::false_alarms(TEN_SIGMA);
/// Until then its bins are doubled, so often at most. Chosen: light that needs more shows no exact edge.
pub(super) const HEIGHT_DOUBLINGS: usize = 4;
/// The lit bins that give the noise, with half as many dark ones. Chosen: enough for a quantile, and still nearby.
pub(super) const SCATTER_BINS: usize = 4 * PIECE;
/// The share of Gaussian noise that lies more than one standard deviation below its median. Derived: Φ(−1).
pub(super) const ONE_SIGMA_QUANTILE: f64 = 0.16;
/// The share of the variance from that quantile which is believed. Chosen: so few bins often overstate it.
pub(super) const SHARE_OF_SCATTER: f64 = 0.7;
/// The bar from which a column is lit, in its errors. Chosen: a dark one does not reach it by chance.
pub(super) const BAR_IN_ERRORS: f64 = 5.0;
/// The limits of the bar, as shares of the height. Chosen: deferred charge lies below the first, and the second is
/// best where noise prevails.
pub(super) const BAR_IN_HEIGHTS: Range<f64> = 0.25..0.5;
/// The share of the bar that is added to each column's error. Chosen: no column right at the bar gives an exact edge.
pub(super) const UNEVEN_COLUMNS: f64 = 0.1;
/// The bins on each side of the rough end that are tried. Chosen: that end is good to about a piece.
pub(super) const SEARCH_BINS: usize = 3 * PIECE;
/// The log-likelihood by which an edge must beat every other to be exact. Chosen: odds of 55 to 1.
pub(super) const LOG_ODDS: f64 = 4.0;
/// The bins on each side that must show a step. Chosen: two of them may be hot or deferred.
pub(super) const BINS_BESIDE_A_STEP: usize = 5;
/// The least share of the height that those before it keep. Chosen: light that fades has no edge.
pub(super) const LIT_BEFORE_A_STEP: f64 = 0.6;
/// The most that those after it keep. Chosen: a shadow leaves more.
pub(super) const DARK_AFTER_A_STEP: f64 = 0.1;
/// A side fails that. Chosen: three errors, so that a true step is seldom thrown out.
pub(super) const SIDE_MISFITS: Threshold = Threshold::false_alarms(THREE_SIGMA);

// Deferred charge.

/// The last bins among which a very bright column is sought. Chosen: its charge falls steeply with each further one.
pub(super) const DEFERRED_BINS: usize = 4;
/// The bin after it is no plain active column from this multiple of the plateau on. Chosen: well above their scatter.
pub(super) const DEFERRED_LOOKS_LIT: f64 = 1.5;
/// The most of a column's charge that is deferred. Chosen: a CTI of 10⁻⁴ over 1000 transfers.
pub(super) const DEFERRED_SHARE: f64 = 0.1;
