//! Where the active area ends, as the column profile shows it.
//!
//! A lit area is a plateau that ends in a step. Deferred charge lies far below that plateau, and a
//! tail falls off, so neither is taken for it.

use super::thresholds::{
    CLIP_IN_HEIGHTS, CLIP_IN_NOISES, DARK, DARK_AFTER_AN_EARLY_EDGE, LIT, LIT_BEFORE_AN_EARLY_EDGE,
    LOG_ODDS_OF_ANOTHER_EDGE, PLATEAU_BINS, PLATEAU_IS_LIT, PLATEAU_PROBES, STEP_BINS,
    TRIMMED_ONE_IN,
};
use super::whole_row::WholeRow;
use crate::measurement::Measurement;

/// Where a plateau most likely ends.
struct End {
    /// The first bin past it.
    bin: usize,
    /// The log-likelihood by which that beats the given edge.
    log_odds: f64,
}

/// The column in which stage 1 records the first packet past the active area: the prescan plus the
/// active columns. `None` if the pixels do not tell.
pub(super) fn find_edge(row: &WholeRow) -> Option<usize> {
    let plateau = plateau(row);
    if !PLATEAU_IS_LIT.is_above(plateau) {
        log::debug!("the active area holds {plateau} e⁻ in a pixel, too little to show its edge");
        return None;
    }
    let height = plateau.value;
    let End { bin, log_odds } = likeliest_end(row, height);
    let column = row.bins[bin].column;
    let beats_given = log_odds > LOG_ODDS_OF_ANOTHER_EDGE;
    if !beats_given {
        log::debug!(
            "a plateau of {plateau} e⁻ fits the given edge: its likeliest end, at column {column}, has log odds of only {log_odds:.1}"
        );
        return row.given_column;
    }
    if is_step(row, bin, height) {
        log::debug!(
            "a plateau of {plateau} e⁻ ends in a step at column {column}, with log odds of {log_odds:.1} against the given edge"
        );
        Some(column)
    } else if bin < row.given {
        log::debug!("the light fades near column {column} without a step, so it shows no edge");
        None
    } else {
        log::debug!("the charge up to column {column} is no plateau, so the given edge stands");
        row.given_column
    }
}

/// The height of the light just before it ends, or before the given edge if that comes first.
fn plateau(row: &WholeRow) -> Measurement {
    // The given edge may lie far past the light, so a first height is sought all along the row.
    let probes = (1..=PLATEAU_PROBES).map(|probe| row.given * probe / PLATEAU_PROBES);
    let highest = probes.map(|end| trimmed_mean_before(row, end)).fold(0.0, f64::max);
    let end = likeliest_end(row, highest).bin.min(row.given);
    let height = trimmed_mean_before(row, end);
    Measurement { value: height, ..row.mean(end.saturating_sub(PLATEAU_BINS)..end, height) }
}

/// The charge in the bins before `end`. Stars and hot columns are trimmed off with the highest bins.
fn trimmed_mean_before(row: &WholeRow, end: usize) -> f64 {
    let bins = &row.bins[end.saturating_sub(PLATEAU_BINS)..end];
    let mut charges = Vec::from_iter(bins.iter().map(|bin| bin.charge));
    charges.sort_unstable_by(f64::total_cmp);
    let trimmed = charges.len() / TRIMMED_ONE_IN;
    let kept = &charges[trimmed..charges.len() - trimmed];
    kept.iter().sum::<f64>() / kept.len().max(1) as f64
}

/// The change point from `height` to 0, by maximum likelihood: the peak of the cumulative sum (CUSUM)
/// of each bin's log-likelihood ratio for being lit.
fn likeliest_end(row: &WholeRow, height: f64) -> End {
    let mut sums_before = Vec::with_capacity(row.bins.len());
    let mut sum = 0.0;
    for bin in &row.bins {
        sums_before.push(sum);
        let charge = bin.charge.min(CLIP_IN_HEIGHTS * height + CLIP_IN_NOISES * bin.noise);
        sum += (charge - height / 2.0) * height * bin.packets / bin.variance(height);
    }
    let by_sum = |&a: &usize, &b: &usize| f64::total_cmp(&sums_before[a], &sums_before[b]);
    let bin = (0..sums_before.len()).max_by(by_sum).unwrap_or(0);
    End { bin, log_odds: sums_before[bin] - sums_before[row.given] }
}

/// Whether a plateau of this `height` stays level up to the bin `end`, and the row is dark from there.
fn is_step(row: &WholeRow, end: usize, height: f64) -> bool {
    // The last column of the active area is often bright, and the next may hold deferred charge. So
    // those two may have any height.
    let (last_lit, first_dark) = (end.saturating_sub(1), end + 1);
    if end < row.given {
        return row.is_at(
            end.saturating_sub(STEP_BINS)..last_lit,
            LIT_BEFORE_AN_EARLY_EDGE,
            height,
        ) && row.is_at(first_dark..row.given, DARK_AFTER_AN_EARLY_EDGE, height);
    }
    // A tail falls off, so its two halves cannot both be level with the plateau.
    let length = end - row.given;
    let middle = row.given + length / 2;
    row.is_at(row.given..middle, LIT, height)
        && row.is_at(middle..last_lit, LIT, height)
        && row.is_at(first_dark..end + length, DARK, height)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use rand::SeedableRng;
    use rand_distr::{Distribution, Normal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::whole_row::tests::{ERROR, GIVEN, row};
    use super::*;

    fn lit_up_to(end: usize, height: f64) -> impl Fn(usize) -> f64 {
        move |column| height * f64::from(column < end)
    }

    #[test]
    fn a_step_is_found_on_either_side_of_the_given_edge() {
        for end in [60, 190, 198, GIVEN, 202, 230, 350] {
            assert_eq!(find_edge(&row(lit_up_to(end, 20.0))), Some(end));
        }
    }

    #[test]
    fn the_odds_are_those_of_a_gaussian_likelihood() {
        // With a noise of 1 e⁻², each of the 32 packets of a bin that holds 2 e⁻ has a variance of 20.
        let end = likeliest_end(&row(lit_up_to(GIVEN + 5, 2.0)), 2.0);
        assert_eq!(end.bin, GIVEN + 5);
        assert_relative_eq!(end.log_odds, 5.0 * 2.0 * 2.0 / (2.0 * 20.0 / 32.0), epsilon = 1e-9);
    }

    #[test]
    fn the_given_edge_stands_until_another_is_clearly_likelier() {
        // Each column adds 3.2 to the log odds.
        assert_eq!(find_edge(&row(lit_up_to(GIVEN + 3, 2.0))), Some(GIVEN));
        assert_eq!(find_edge(&row(lit_up_to(GIVEN + 4, 2.0))), Some(GIVEN + 4));
    }

    #[test]
    fn noise_alone_shows_no_edge() {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let noise = Normal::new(0.0, ERROR).unwrap();
        for _ in 0..20 {
            assert_eq!(find_edge(&row(|_| noise.sample(&mut random))), None);
        }
    }

    #[test]
    fn a_tail_and_deferred_charge_are_no_edge() {
        for (first, length) in [(100.0, 15.0), (300.0, 10.0), (10.0, 3.0)] {
            let charge = |column: usize| match column.checked_sub(GIVEN) {
                Some(past) => first * (-(past as f64) / length).exp(),
                None => 100.0,
            };
            assert_eq!(find_edge(&row(charge)), Some(GIVEN), "{first} e⁻ over {length} columns");
        }
    }

    #[test]
    fn hot_columns_move_neither_the_plateau_nor_its_end() {
        let hot = |column| if [150, 179, 230].contains(&column) { 1e4 } else { 0.0 };
        let row = row(|column| lit_up_to(180, 20.0)(column) + hot(column));
        assert_eq!(plateau(&row).value, 20.0);
        assert_eq!(find_edge(&row), Some(180));
    }

    #[test]
    fn a_shaded_end_of_the_active_area_is_no_edge() {
        let shaded = |column| lit_up_to(150, 80.0)(column) + lit_up_to(GIVEN, 20.0)(column);
        assert_eq!(find_edge(&row(shaded)), None);
    }
}
