//! The run of a profile's bins that is lit, roughly.

use std::ops::Range;

use log::debug;

use super::levels::{fullness, highest_level, level, level_above};
use super::thresholds::{
    BINS_BESIDE_A_WINDOW_END, DARKEST_QUANTILE, FEWER_READINGS, FIRST_BASE_QUANTILE,
    FIRST_TOP_QUANTILE, HOT_COLUMN, LEAST_HEIGHT, LEAST_HEIGHT_AT_A_WINDOW_END,
    LIGHT_BESIDE_PLATEAU, LIGHT_BESIDE_PLATEAU_ERRORS, LIT, NARROWEST_IN_PIECES, PIECE,
    PLATEAU_ROUNDS,
};
use crate::sums::profile::Bin;

/// How much of the row the light is taken to fill, for a first guess of its height.
#[derive(Debug, Clone, Copy)]
pub(super) enum Width {
    Wide,
    Narrow,
}

pub(super) struct Plateau {
    pub bins: Range<usize>,
    /// The charge in those bins, and where there is no light, in e⁻.
    pub top: f64,
    pub base: f64,
}

impl Plateau {
    /// Stage 1 records the first of the `bins` in `first_column`. `None` if no run is clearly lit.
    pub fn find(bins: &[Bin], first_column: isize, width: Width) -> Option<Self> {
        let (top, least_bins) = match width {
            Width::Wide => (level_above(bins, FIRST_TOP_QUANTILE), PIECE),
            Width::Narrow => (highest_level(bins), NARROWEST_IN_PIECES * PIECE),
        };
        let mut this = Self { bins: 0..0, top, base: level_above(bins, FIRST_BASE_QUANTILE) };
        // The run and its two levels each depend on the other, so they take turns.
        for _ in 0..PLATEAU_ROUNDS {
            this.bins = likeliest_run(bins, this.base, this.top - this.base);
            this.top = level(&bins[this.bins.clone()]).value;
            this.base = level(&this.outside(bins)).value;
        }
        let height = level(&bins[this.bins.clone()]).less(level(&this.outside(bins)));

        // Where a stage's window ends, the unequal gains make a small step in the spurious charge.
        let is_at_window_end = this.ends_with_a_window(bins);
        let least = if is_at_window_end { LEAST_HEIGHT_AT_A_WINDOW_END } else { LEAST_HEIGHT };
        let is_lit = LIT.harmless_below(least).relative_to(this.base).is_above(height);
        // The packets before the first may have been emptied between the rows.
        let is_whole_row = first_column + this.bins.start as isize == 0
            && (is_at_window_end || this.bins.end + PIECE > bins.len());
        if !is_lit || is_whole_row || this.bins.len() < least_bins {
            debug!("the bins {:?}, with {height} e⁻, are no {width:?} active area", this.bins);
            return None;
        }

        // Uneven light reaches past the run. The level with no light is then that of the darker columns.
        let darkest = level_above(&this.outside(bins), DARKEST_QUANTILE);
        let by_chance = LIGHT_BESIDE_PLATEAU_ERRORS * height.standard_error;
        if this.base - darkest > LIGHT_BESIDE_PLATEAU * height.value + by_chance {
            this.base = darkest;
        }
        Some(this)
    }

    fn outside(&self, bins: &[Bin]) -> Vec<Bin> {
        [&bins[..self.bins.start], &bins[self.bins.end..]].concat()
    }

    /// Whether fewer stages read the packets after it than its own last ones.
    fn ends_with_a_window(&self, bins: &[Bin]) -> bool {
        let end = self.bins.end;
        let Some(start) = end.checked_sub(BINS_BESIDE_A_WINDOW_END) else { return false };
        let after = &bins[end..bins.len().min(end + BINS_BESIDE_A_WINDOW_END)];
        fullness(after) < FEWER_READINGS * fullness(&bins[start..end])
    }
}

/// The run of bins that is most likely to lie `height` above the `base`. It has the greatest sum of
/// log-likelihood ratios, which Kadane's algorithm finds.
fn likeliest_run(bins: &[Bin], base: f64, height: f64) -> Range<usize> {
    let (mut best, mut highest) = (0..0, 0.0);
    let (mut start, mut sum) = (0, 0.0);
    let hot_from_errors = HOT_COLUMN.errors();
    for (at, bin) in bins.iter().enumerate() {
        if let Some(charge) = bin.charge() {
            let most = height + hot_from_errors * charge.standard_error;
            sum += ((charge.value - base).min(most) - height / 2.0) * bin.packets;
        }
        if sum < 0.0 {
            (start, sum) = (at + 1, 0.0);
        } else if sum > highest {
            (best, highest) = (start..at + 1, sum);
        }
    }
    best
}
