//! The column profile of a whole row: the outline of the active area, and then the overscan.

use std::ops::Range;

use super::thresholds::{
    BRIGHTER_THAN_EXPECTED, DARK, EIGHTHS_BEFORE_THE_END, END_IS_CLEANER, LIT, Level,
    OFF_THE_LEVEL, OTHER_COLUMNS_ARE_LIT, SHARE_IN_A_CLEAN_END, STEP_BINS,
};
use crate::clean::median;
use crate::measurement::Measurement;
use crate::sums::profile::{Bin, Profile, packets_of};
use crate::sums::{RegionSums, Totals};

/// One bin of a row.
#[derive(Debug, Clone, Copy)]
pub(super) struct RowBin {
    /// Its first column, as stage 1 records it.
    pub column: usize,
    /// The charge of a packet above that of the clean overscan, in e⁻.
    pub charge: f64,
    pub packets: f64,
    /// The variance that noise gives the mean of a packet's readings, in e⁻².
    pub noise: f64,
}

impl RowBin {
    /// The variance with which the products of one packet measure its charge, if it holds this `charge`.
    /// The square of a reading has twice its squared variance, and Poisson's fourth cumulant adds to that.
    pub fn variance(&self, charge: f64) -> f64 {
        let charge = charge.max(0.0);
        2.0 * (self.noise + charge).powi(2) + charge
    }
}

pub(crate) struct WholeRow {
    pub(super) bins: Vec<RowBin>,
    /// The first of those bins that lies past the edge which the settings give.
    pub(super) given: usize,
    /// The column of that edge, unless a cut on the columns hides it.
    pub(super) given_column: Option<usize>,
}

impl WholeRow {
    /// The settings put the overscan's first packet at the column `edge`. `None` unless the profile has
    /// bins on both sides of it.
    pub fn new(sums: &RegionSums<Totals>, edge: usize) -> Option<Self> {
        Self::of_profile(&sums.profile, noise_with_common_mode(&sums.covariances), edge)
    }

    fn of_profile(profile: &Profile, noise_of_outline: f64, edge: usize) -> Option<Self> {
        // The quietest bin has the least charge, so its variance is nearest to 2·noise² for each packet.
        let noise_of = |bin: &Bin| Some(bin.charge()?.standard_error * (bin.packets / 2.0).sqrt());
        let noise = profile.used.iter().filter_map(noise_of).min_by(f64::total_cmp)?;
        let clean =
            clean_level(&Vec::from_iter(profile.used.iter().filter_map(|bin| bin.charge())));
        let row_bin = |column: usize, bin: &Bin, noise: f64| {
            let charge = bin.charge()?.value - clean;
            Some(RowBin { column, charge, packets: bin.packets, noise })
        };

        let mut bins = Vec::new();
        for (at, bin) in profile.active.iter().enumerate().rev() {
            let column = edge.saturating_sub(packets_of(at..at + 1).end);
            bins.extend(row_bin(column, bin, noise.max(noise_of_outline)));
        }
        let given = bins.len();
        for at in 0..profile.used.len().max(profile.cut.len()) {
            // If only some rows are lit, those that cut the columns show them best.
            let cut = profile.cut.get(at).filter(|bin| bin.packets > 0.0);
            if let Some(bin) = cut.or(profile.used.get(at)) {
                bins.extend(row_bin(edge + packets_of(at..at + 1).start, bin, noise));
            }
        }
        let given_column = (bins.get(given)?.column == edge).then_some(edge);
        (given > 0).then_some(Self { bins, given, given_column })
    }

    /// The mean charge of some bins, with its error if they are no brighter than `height`.
    pub(super) fn mean(&self, bins: Range<usize>, height: f64) -> Measurement {
        let bins = &self.bins[bins.start.min(bins.end)..bins.end.min(self.bins.len())];
        let packets: f64 = bins.iter().map(|bin| bin.packets).sum();
        let charge = bins.iter().map(|bin| bin.charge * bin.packets).sum::<f64>() / packets;
        let variance: f64 =
            bins.iter().map(|bin| bin.packets * bin.variance(charge.min(height))).sum();
        Measurement::from_variance(charge, variance / packets / packets)
    }

    /// Whether some bins lie at a `level`, beside a plateau of this `height`. No bins at all do.
    pub(super) fn is_at(&self, bins: Range<usize>, level: Level, height: f64) -> bool {
        if bins.is_empty() || bins.start >= self.bins.len() {
            return true;
        }
        let mean = self.mean(bins, height);
        let off = mean.over(level.share * height);
        OFF_THE_LEVEL.is_within(off, level.tolerance * height)
    }

    /// Whether the columns `lit` make a plateau, and not those that are `expected` to.
    pub fn is_lit_instead(&self, lit: Range<usize>, expected: Range<usize>) -> bool {
        let (lit, expected) = (self.bins_of(lit), self.bins_of(expected));
        // Only the bins that are in one of the two ranges can tell them apart.
        let (only_lit, only_expected) = if lit.end > expected.end {
            (after(&lit, &expected), before(&expected, &lit))
        } else {
            (before(&lit, &expected), after(&expected, &lit))
        };
        if only_lit.len().min(only_expected.len()) < STEP_BINS / 2 {
            return false;
        }
        let bright = self.mean(only_lit, f64::MAX);
        let dark = self.mean(only_expected, f64::MAX);
        let contrast = Measurement {
            value: bright.value - dark.value,
            standard_error: bright.standard_error.hypot(dark.standard_error),
        };
        let is_brighter = bright.value > BRIGHTER_THAN_EXPECTED * dark.value
            && OTHER_COLUMNS_ARE_LIT.is_above(contrast);

        let first_bins = lit.start..lit.start + STEP_BINS.min(lit.len());
        let last_bins = lit.end.saturating_sub(STEP_BINS)..lit.end;
        // The two bins after the step may hold deferred charge.
        let bins_beyond = lit.end + 2..lit.end + STEP_BINS;
        is_brighter
            && self.is_at(first_bins, LIT, bright.value)
            && self.is_at(last_bins, LIT, bright.value)
            && self.is_at(bins_beyond, DARK, bright.value)
    }

    fn bins_of(&self, columns: Range<usize>) -> Range<usize> {
        let bin = |column: usize| self.bins.partition_point(|bin| bin.column < column);
        bin(columns.start)..bin(columns.end)
    }
}

/// The part of `range` that lies before `other`.
fn before(range: &Range<usize>, other: &Range<usize>) -> Range<usize> {
    range.start..range.end.min(other.start)
}

/// The part of `range` that lies after `other`.
fn after(range: &Range<usize>, other: &Range<usize>) -> Range<usize> {
    range.start.max(other.end)..range.end
}

/// The charge of a packet in the clean overscan, from the `charges` of its bins. That is their median,
/// unless most of the window is lit: then only its end is clean.
fn clean_level(charges: &[Measurement]) -> f64 {
    let usual = f64::from(median(charges.iter().map(|charge| charge.value as f32)));
    let end = &charges[charges.len() * EIGHTHS_BEFORE_THE_END / 8..];
    let precision: f64 = end.iter().map(|charge| charge.standard_error.powi(-2)).sum();
    let weighted: f64 = end.iter().map(|charge| charge.value / charge.standard_error.powi(2)).sum();
    let at_end = weighted / precision;
    let gap = Measurement::from_variance(at_end - SHARE_IN_A_CLEAN_END * usual, precision.recip());
    if END_IS_CLEANER.is_below(gap) { at_end } else { usual }
}

/// The [`RowBin::noise`] of the outline, whose rows still have their common mode.
fn noise_with_common_mode(totals: &Totals) -> f64 {
    let (mut channels, mut with_mode, mut without_mode) = (0.0f64, 0.0, 0.0);
    for channel in &totals.channels {
        if let Some(variance) = channel.squares.covariance() {
            channels += 1.0;
            with_mode += variance;
            without_mode += channel.working_variance;
        }
    }
    // The common mode links the columns too, so it counts for more in their mean.
    let common_share = (1.0 - without_mode / with_mode).max(0.0);
    let linking = 1.0 + common_share * common_share * 2.0 * (channels - 2.0) / 3.0;
    with_mode / channels * (linking / (channels * (channels - 1.0))).sqrt()
}

#[cfg(test)]
pub(super) mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// The edge that the settings give, in a row of 400 columns.
    pub const GIVEN: usize = 200;
    /// The error of each column's charge, in e⁻.
    pub const ERROR: f64 = 0.25;

    fn profile(mut charge: impl FnMut(usize) -> f64) -> Profile {
        let mut bin = |column| Bin {
            sum: charge(column),
            weight: 1.0,
            variance: ERROR * ERROR,
            packets: 32.0,
        };
        let active = (0..GIVEN).rev().map(&mut bin).collect();
        Profile { active, used: (GIVEN..400).map(bin).collect(), cut: Vec::new() }
    }

    /// A row whose columns hold this charge.
    pub fn row(charge: impl FnMut(usize) -> f64) -> WholeRow {
        WholeRow::of_profile(&profile(charge), 0.0, GIVEN).unwrap()
    }

    fn lit(columns: Range<usize>, height: f64) -> impl Fn(usize) -> f64 {
        move |column| height * f64::from(columns.contains(&column))
    }

    #[test]
    fn the_outline_and_the_overscan_join_in_the_order_of_their_columns() {
        let row = row(|column| 0.5 + lit(7..8, 3.0)(column));
        assert!(row.bins.iter().map(|bin| bin.column).eq(0..400));
        assert!(row.bins.iter().map(|bin| bin.charge).eq((0..400).map(lit(7..8, 3.0))));
        assert_eq!((row.given, row.given_column), (GIVEN, Some(GIVEN)));
        assert_relative_eq!(row.mean(100..125, 0.0).standard_error, ERROR / 5.0);
    }

    #[test]
    fn an_overscan_that_is_mostly_lit_is_measured_from_its_end() {
        let row = row(|column| 0.5 + lit(0..350, 8.0)(column));
        assert_eq!([row.bins[300].charge, row.bins[399].charge], [8.0, 0.0]);
    }

    #[test]
    fn columns_that_were_cut_show_as_they_were_and_missing_ones_hide_the_edge() {
        let mut dark = profile(|_| 0.0);
        dark.used[0] = Bin::default();
        dark.cut = vec![Bin::default(), Bin { sum: 9.0, ..dark.used[1] }];
        let row = WholeRow::of_profile(&dark, 0.0, GIVEN).unwrap();
        assert_eq!((row.bins[GIVEN].column, row.bins[GIVEN].charge), (GIVEN + 1, 9.0));
        assert_eq!(row.given_column, None);
        dark.active.clear();
        assert!(WholeRow::of_profile(&dark, 0.0, GIVEN).is_none());
    }

    #[test]
    fn other_columns_are_lit_instead_only_if_they_make_a_clear_plateau() {
        let expected = 30..GIVEN;
        for other in [60..230, 5..175] {
            let is_lit = |row: WholeRow| row.is_lit_instead(other.clone(), expected.clone());
            assert!(is_lit(row(lit(other.clone(), 5.0))));
            assert!(!is_lit(row(lit(other.clone(), 0.3))));
            assert!(!is_lit(row(lit(expected.clone(), 5.0))));
            assert!(!is_lit(row(lit(other.start..other.end + 20, 50.0))));
        }
        assert!(!row(lit(34..204, 50.0)).is_lit_instead(34..204, expected));
    }
}
