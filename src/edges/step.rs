//! The very bin at which a plateau ends. Its start is the end of the reversed profile.

use super::levels::{charge, fullness, level, noise};
use super::plateau::Plateau;
use super::thresholds::{
    BAR_IN_ERRORS, BAR_IN_HEIGHTS, BINS_BESIDE_A_STEP, DARK_AFTER_A_STEP, DEFERRED_BINS,
    DEFERRED_LOOKS_LIT, DEFERRED_SHARE, FADING_LIGHT, FADING_STRIDE, HEIGHT_DOUBLINGS,
    HEIGHT_IS_KNOWN, HOT_COLUMN, LIGHT_GOES_ON, LIT_BEFORE_A_STEP, LOG_ODDS, ONE_SIGMA_QUANTILE,
    PIECE, SCATTER_BINS, SEARCH_BINS, SHARE_OF_SCATTER, SIDE_MISFITS, UNEVEN_COLUMNS,
};
use crate::clean::{median, quantile};
use crate::measurement::Measurement;
use crate::sorting::Order;
use crate::sums::profile::Bin;

pub(super) struct Step {
    /// The first bin past the light.
    pub bin: usize,
    pub is_exact: bool,
}

/// A profile, with the charge that it has where there is no light.
#[derive(Clone, Copy)]
struct Light<'a> {
    bins: &'a [Bin],
    base: f64,
    /// The bins of the plateau. No more than these before a step are lit.
    width: usize,
}

/// A place for the step.
struct Candidate {
    bin: usize,
    log_likelihood: f64,
}

impl Step {
    /// The step near the `rough` end of a `plateau`.
    pub fn near(bins: &[Bin], rough: usize, plateau: &Plateau) -> Self {
        let light = Light { bins, base: plateau.base, width: plateau.bins.len() };
        let rough = light.follow(rough);
        let height = light.height_before(rough);
        let candidates = light.candidates(rough, height);
        let best = &candidates[0];
        let beats_all = candidates
            .get(1)
            .is_some_and(|next| best.log_likelihood - next.log_likelihood > LOG_ODDS);
        let is_exact = beats_all && height > 0.0 && light.is_step(best.bin, height);
        Self { bin: best.bin, is_exact }
    }
}

impl<'a> Light<'a> {
    fn before(self, end: usize, count: usize) -> &'a [Bin] {
        &self.bins[end.saturating_sub(count.min(self.width))..end]
    }

    fn after(self, start: usize, count: usize) -> &'a [Bin] {
        &self.bins[start..self.bins.len().min(start + count)]
    }

    fn within(self, bins: &[Bin]) -> Measurement {
        level(bins).over(self.base)
    }

    /// Follows light that falls off past the `end` of the plateau. Deferred charge is not followed, since it
    /// lies far below the columns before it.
    fn follow(self, mut end: usize) -> usize {
        while end < self.bins.len() {
            let least = FADING_LIGHT * self.within(self.before(end, PIECE)).value;
            let next = self.within(self.after(end, PIECE));
            if !(next.value > least && LIGHT_GOES_ON.is_above(next)) {
                break;
            }
            end = self.bins.len().min(end + FADING_STRIDE);
        }
        end
    }

    /// The light before `end`, from as few bins as tell it well.
    fn height_before(self, end: usize) -> f64 {
        let of_last = |doublings: usize| self.within(self.before(end, PIECE << doublings));
        let known = (0..HEIGHT_DOUBLINGS).map(of_last).find(|&one| HEIGHT_IS_KNOWN.is_above(one));
        known.unwrap_or_else(|| of_last(HEIGHT_DOUBLINGS)).value
    }

    /// The variance of one packet's charge about `end`, as the mean of the lit side and the dark one.
    fn noise_about(self, end: usize, packets: f64) -> f64 {
        let (lit, dark) = (self.before(end, SCATTER_BINS), self.after(end, SCATTER_BINS / 2));
        let [inside, outside] =
            [lit, dark].map(|side| f64::from(median(side.iter().filter_map(noise))));
        // Where electrons are few, some lit columns have none by chance, and their own errors do not show that.
        let [low, middle] =
            [ONE_SIGMA_QUANTILE, 0.5].map(|share| quantile(lit.iter().filter_map(charge), share));
        let scatter = f64::from(middle - low).powi(2) * packets;
        (inside.max(SHARE_OF_SCATTER * scatter) + outside) / 2.0
    }

    /// Each place near the `rough` end for a step of this `height`, the likeliest first.
    fn candidates(self, rough: usize, height: f64) -> Vec<Candidate> {
        let packets = fullness(self.before(rough, PIECE));
        let noise = self.noise_about(rough, packets);
        // A column counts as lit from the bar on. An edge column may be dim, so where the errors allow it, less
        // than half of the height will do.
        let bar = (BAR_IN_ERRORS * (noise / packets).sqrt())
            .max(BAR_IN_HEIGHTS.start * height)
            .min(BAR_IN_HEIGHTS.end * height);

        let first = rough.saturating_sub(SEARCH_BINS);
        let mut candidates = vec![Candidate { bin: first, log_likelihood: 0.0 }];
        let mut log_likelihood = 0.0;
        for at in first..self.bins.len().min(rough + SEARCH_BINS) {
            if let Some(charge) = self.bins[at].charge() {
                let variance = noise / self.bins[at].packets + (UNEVEN_COLUMNS * bar).powi(2);
                let most = height + HOT_COLUMN.limit(variance.sqrt());
                // The Gaussian odds of twice the bar against no light.
                log_likelihood +=
                    2.0 * bar * ((charge.value - self.base).min(most) - bar) / variance;
            }
            candidates.push(Candidate { bin: at + 1, log_likelihood });
        }
        candidates.order_by(|a, b| b.log_likelihood.total_cmp(&a.log_likelihood));
        candidates
    }

    /// Whether the light keeps most of its `height` up to `end`, and the row is dark from there.
    fn is_step(self, end: usize, height: f64) -> bool {
        let inside = self.within(self.before(end, BINS_BESIDE_A_STEP));
        let outside = self.within(self.after(end, BINS_BESIDE_A_STEP));
        end < self.bins.len()
            && !SIDE_MISFITS.is_below(inside.over(LIT_BEFORE_A_STEP * height))
            && !SIDE_MISFITS.is_above(outside.over(DARK_AFTER_A_STEP * height))
    }
}

/// The `end` of a plateau without its deferred charge. A very bright last column defers enough to make the
/// next few look lit.
pub(super) fn past_deferred(bins: &[Bin], end: usize, plateau: &Plateau) -> usize {
    let height = |at: usize| charge(&bins[at]).map_or(0.0, |one| f64::from(one) - plateau.base);
    let last_bins = end.saturating_sub(DEFERRED_BINS)..end;
    let Some(brightest) = last_bins.max_by(|&a, &b| height(a).total_cmp(&height(b))) else {
        return end;
    };
    let next = brightest + 1;
    let is_deferred = next < end
        && height(next) > DEFERRED_LOOKS_LIT * (plateau.top - plateau.base)
        && (next..end).all(|at| height(at) < DEFERRED_SHARE * height(brightest));
    if is_deferred { next } else { end }
}
