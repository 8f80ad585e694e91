//! Where the active area lies, as the column profile shows it.
//!
//! A lit area is a plateau that ends in a step. Deferred charge lies far below that plateau, and a
//! tail falls off, so neither is taken for it.

use std::ops::Range;

use crate::clean::median;
use crate::measurement::Measurement;
use crate::sums::profile::{Bin, packets_of};
use crate::sums::{RegionSums, Totals};

/// The columns before the edge that give the height of the plateau.
const PLATEAU: usize = 128;
/// The columns on each side of a step that must show it.
const STEP: usize = 16;
/// The log-likelihood by which another edge must beat the given one.
const LOG_ODDS: f64 = 12.0;

/// One bin of a row.
#[derive(Debug, Clone, Copy)]
struct Column {
    /// The first, as stage 1 records it.
    start: usize,
    /// The e⁻ above the clean overscan.
    charge: f64,
    packets: f64,
    /// The variance that noise gives the mean of a packet's readings.
    noise: f64,
}

impl Column {
    /// That of one packet's charge, as the products give it, if it holds this `charge`.
    fn variance(&self, charge: f64) -> f64 {
        2.0 * (self.noise + charge.max(0.0)).powi(2) + charge.max(0.0)
    }
}

/// The profile of a whole row: the outline, and then the overscan.
pub(crate) struct WholeRow {
    columns: Vec<Column>,
    /// The place in that list where the settings put the edge.
    given: usize,
    /// Its column, unless a cut hides that.
    edge: Option<usize>,
}

impl WholeRow {
    /// The settings put the overscan's first packet at the column `edge`.
    pub fn new(sums: &RegionSums<Totals>, edge: usize) -> Option<Self> {
        let profile = &sums.profile;
        let used = Vec::from_iter(
            profile.used.iter().filter_map(|bin| Some((bin.charge()?, bin.packets))),
        );
        let noise =
            used.iter().map(|(charge, packets)| charge.standard_error * (packets / 2.0).sqrt());
        let noise = noise.min_by(f64::total_cmp)?;
        // If most of the window is lit, only its end is clean.
        let end = &used[used.len() * 7 / 8..];
        let precision: f64 = end.iter().map(|(charge, _)| charge.standard_error.powi(-2)).sum();
        let last =
            end.iter().map(|(charge, _)| charge.value / charge.standard_error.powi(2)).sum::<f64>()
                / precision;
        let usual = f64::from(median(used.iter().map(|(charge, _)| charge.value as f32)));
        let base = if last + 5.0 / precision.sqrt() < usual / 2.0 { last } else { usual };

        let column = |start: usize, bin: &Bin, noise: f64| {
            Some(Column { start, charge: bin.charge()?.value - base, packets: bin.packets, noise })
        };
        let of_outline = noise.max(with_common_mode(&sums.covariances));
        let before = profile.active.iter().enumerate().rev();
        let mut columns = Vec::from_iter(before.filter_map(|(at, bin)| {
            column(edge.saturating_sub(packets_of(at..at + 1).end), bin, of_outline)
        }));
        let given = columns.len();
        // If only some rows are lit, those that cut the columns show them best.
        let lit = |at: usize| {
            profile.cut.get(at).filter(|bin| bin.packets > 0.0).or(profile.used.get(at))
        };
        let bins = 0..profile.used.len().max(profile.cut.len());
        columns.extend(
            bins.filter_map(|at| column(edge + packets_of(at..at + 1).start, lit(at)?, noise)),
        );
        let edge = Some(columns.get(given)?.start).filter(|&first| first == edge);
        (given > 0).then_some(Self { columns, given, edge })
    }

    /// The mean charge of some bins, with its error if they are no brighter than `height`.
    fn mean(&self, bins: Range<usize>, height: f64) -> Measurement {
        let columns = &self.columns[bins.start.min(bins.end)..bins.end.min(self.columns.len())];
        let packets: f64 = columns.iter().map(|column| column.packets).sum();
        let charge =
            columns.iter().map(|column| column.charge * column.packets).sum::<f64>() / packets;
        let variance: f64 =
            columns.iter().map(|column| column.packets * column.variance(charge.min(height))).sum();
        Measurement::from_variance(charge, variance / packets / packets)
    }

    /// Whether some bins lie at a `share` of a plateau's height, to within a `tolerance` of it.
    fn is_at(&self, bins: Range<usize>, height: f64, (share, tolerance): (f64, f64)) -> bool {
        bins.is_empty() || bins.start >= self.columns.len() || {
            let mean = self.mean(bins, height);
            (mean.value - share * height).abs() < tolerance * height + 3.0 * mean.standard_error
        }
    }

    /// The height of the plateau before a bin. Stars and hot columns go with the highest tenth.
    fn plateau(&self, end: usize) -> f64 {
        let mut charges = Vec::from_iter(
            self.columns[end.saturating_sub(PLATEAU)..end].iter().map(|column| column.charge),
        );
        charges.sort_by(f64::total_cmp);
        let kept = &charges[charges.len() / 10..charges.len() - charges.len() / 10];
        kept.iter().sum::<f64>() / kept.len().max(1) as f64
    }

    /// The bin before which a plateau of this height most likely ends, and the log-likelihood by which
    /// that beats the given edge.
    fn best_end(&self, height: f64) -> (usize, f64) {
        let of = |column: &Column| {
            let charge = column.charge.min(2.0 * height + 4.0 * column.noise);
            (charge - height / 2.0) * height * column.packets / column.variance(height)
        };
        let odds = self
            .columns
            .iter()
            .scan(0.0, |sum, column| Some(std::mem::replace(sum, *sum + of(column))));
        let odds = Vec::from_iter(odds);
        let best = (0..odds.len()).max_by(|&a, &b| odds[a].total_cmp(&odds[b])).unwrap_or(0);
        (best, odds[best] - odds[self.given])
    }

    /// The column in which stage 1 records the first packet past the active area, if that is lit enough
    /// to tell: the prescan plus the active columns.
    pub fn edge(&self) -> Option<usize> {
        let given = self.given;
        let highest =
            (1..=4).map(|quarters| self.plateau(given * quarters / 4)).fold(0.0, f64::max);
        let last_lit = self.best_end(highest).0.min(given);
        let height = self.plateau(last_lit);
        let is_lit = height
            > 5.0 * self.mean(last_lit.saturating_sub(PLATEAU)..last_lit, height).standard_error;
        let (found, odds) = is_lit.then(|| self.best_end(height))?;
        let is_at = |bins, share, tolerance| self.is_at(bins, height, (share, tolerance));
        // The last column of the active area is often bright, so it may have any height.
        let last = found.saturating_sub(1);
        let is_step = match found.checked_sub(given) {
            Some(0 | 1) => true,
            Some(length) => {
                let middle = given + length / 2;
                is_at(given..middle, 1.0, 0.3)
                    && is_at(middle..last, 1.0, 0.3)
                    && is_at(found + 1..found + length, 0.0, 0.1)
            }
            None => {
                is_at(found.saturating_sub(STEP)..last, 1.0, 0.5)
                    && is_at(found + 1..given, 0.0, 0.05)
            }
        };
        match (odds > LOG_ODDS, is_step) {
            (true, true) => Some(self.columns[found].start),
            (true, false) if found < given => None,
            _ => self.edge,
        }
    }

    /// Whether the columns `lit` make a plateau, and not those that are `expected` to.
    pub fn is_lit_instead(&self, lit: Range<usize>, expected: Range<usize>) -> bool {
        let bin = |column: usize| self.columns.partition_point(|bin| bin.start < column);
        let [lit, expected] = [lit, expected].map(|columns| bin(columns.start)..bin(columns.end));
        let (only_lit, only_expected) = match lit.end > expected.end {
            true => {
                (lit.start.max(expected.end)..lit.end, expected.start..expected.end.min(lit.start))
            }
            false => {
                (lit.start..lit.end.min(expected.start), expected.start.max(lit.end)..expected.end)
            }
        };
        if only_lit.len().min(only_expected.len()) < STEP / 2 {
            return false;
        }
        let (height, dark) = (self.mean(only_lit, f64::MAX), self.mean(only_expected, f64::MAX));
        let is_at = |bins, share, tolerance| self.is_at(bins, height.value, (share, tolerance));
        height.value > 2.0 * dark.value
            && height.value - dark.value > 8.0 * height.standard_error.hypot(dark.standard_error)
            && is_at(lit.start..lit.start + STEP.min(lit.len()), 1.0, 0.3)
            && is_at(lit.end.saturating_sub(STEP)..lit.end, 1.0, 0.3)
            && is_at(lit.end + 2..lit.end + STEP, 0.0, 0.1)
    }
}

/// The noise of a column of the outline, which still has its common mode. That also links the columns,
/// so it counts for more in their mean.
fn with_common_mode(totals: &Totals) -> f64 {
    let both = totals
        .channels
        .iter()
        .filter_map(|one| Some((one.squares.covariance()?, one.working_variance)));
    let (count, all, own) =
        both.fold((0.0f64, 0.0, 0.0), |sums, one| (sums.0 + 1.0, sums.1 + one.0, sums.2 + one.1));
    let shared = (1.0 - own / all).max(0.0);
    all / count
        * ((1.0 + shared * shared * 2.0 * (count - 2.0) / 3.0) / (count * (count - 1.0))).sqrt()
}
