//! The least-squares sum as the stacked overscan judges it.
//!
//! K holds the noise of one instant, and knows nothing of noise that is shared between instants. Under
//! such noise the solution's correction to the weighted mean may be too large, and the variance is not the
//! one that K gives. Any share of that correction leaves the image unbiased, so both are measured.

use std::ops::Range;

use log::debug;

use super::charge::BlockCharge;
use super::least_squares::{LeastSquares, Planes};
use super::thresholds::{
    CORRECTIONS_ARE_OFF, LARGEST_SHARE_OF_CORRECTIONS, LEAST_SHARE_OF_VARIANCE,
    RELATIVE_ERROR_OF_SHOT_NOISE, VARIANCE_IS_OFF,
};
use crate::block::Block;
use crate::measurement::Measurement;

/// What the stacked overscan changes.
pub(super) struct OverscanCheck {
    /// The share of the corrections that is applied.
    pub share: f64,
    /// What must be added to the variances, in e⁻².
    excess: f64,
}

/// Sums over one column's pixels of the weighted means m and the corrections c, and of their products.
#[derive(Debug, Clone, Copy, Default)]
struct ColumnSums {
    count: f64,
    m: f64,
    c: f64,
    mm: f64,
    mc: f64,
    cc: f64,
}

/// The scatter of the stacked overscan about its columns' means, in e⁻². It is NaN if no column has two
/// pixels, and then nothing is changed.
#[derive(Debug, Clone, Copy, Default)]
struct OverscanScatter {
    /// The degrees of freedom.
    freedom: f64,
    variance_of_means: f64,
    variance_of_corrections: f64,
    /// The covariance of the means with the corrections.
    covariance: f64,
    /// The read noise's variance that K gives to these pixels, with the whole correction.
    expected: f64,
}

impl OverscanCheck {
    /// `clean` has the holes of the clean overscan, which holds this spurious `charge`.
    pub fn of(
        planes: &Planes,
        solution: &LeastSquares<'_>,
        clean: &Block<'_>,
        charge: &BlockCharge,
    ) -> Self {
        let columns = clean.layout.common_packets(&solution.alive);
        let sums = column_sums(planes, &solution.alive, clean, columns.clone());
        let scatter = OverscanScatter::pooled(&sums, columns, solution);
        let transfers = solution.effective_transfers(solution.alive.iter().copied());
        Self::judge(&scatter, charge, transfers, &clean.frame_rows())
    }

    /// `transfers` turn the `charge` into its variance in a stacked pixel. The `rows` are for the log.
    fn judge(
        scatter: &OverscanScatter,
        charge: &BlockCharge,
        transfers: f64,
        rows: &Range<usize>,
    ) -> Self {
        let mut check = Self { share: 1.0, excess: 0.0 };
        if let Some(best) = scatter.best_share()
            && CORRECTIONS_ARE_OFF.is_off(best.over(1.0))
        {
            check.share = best.value.clamp(0.0, LARGEST_SHARE_OF_CORRECTIONS);
            debug!(
                "rows {rows:?}: the corrections to the weighted mean are scaled by {:.3}, since the stacked overscan is quietest at {best}",
                check.share
            );
        }
        let excess = scatter.excess(check.share, charge, transfers);
        if VARIANCE_IS_OFF.is_off(excess) {
            check.excess = excess.value;
            debug!(
                "rows {rows:?}: the stated noise is corrected, since the stacked overscan's variance is {excess} e⁻² off the expected {:.4}",
                scatter.expected
            );
        }
        check
    }

    /// A variance that K gives, as the overscan corrects it.
    pub fn corrected(&self, variance: f64) -> f64 {
        let lowest_excess = (LEAST_SHARE_OF_VARIANCE - 1.0) * variance;
        variance + self.excess.max(lowest_excess)
    }
}

impl ColumnSums {
    fn add(&mut self, m: f64, c: f64) {
        self.count += 1.0;
        self.m += m;
        self.c += c;
        self.mm += m * m;
        self.mc += m * c;
        self.cc += c * c;
    }
}

impl OverscanScatter {
    /// The pooled variances of these `columns`, which have these `sums`.
    fn pooled(sums: &[ColumnSums], columns: Range<usize>, solution: &LeastSquares<'_>) -> Self {
        let mut total = Self::default();
        for (sums, column) in sums.iter().zip(columns).filter(|(sums, _)| sums.count > 1.0) {
            let ColumnSums { count, m, c, mm, mc, cc } = *sums;
            total.freedom += count - 1.0;
            total.variance_of_means += mm - m * m / count;
            total.variance_of_corrections += cc - c * c / count;
            total.covariance += mc - m * c / count;
            total.expected += (count - 1.0) * solution.variance(column).unwrap_or(0.0);
        }
        let freedom = total.freedom;
        Self {
            freedom,
            variance_of_means: total.variance_of_means / freedom,
            variance_of_corrections: total.variance_of_corrections / freedom,
            covariance: total.covariance / freedom,
            // The offsets come from these very pixels, so here they take off what they add elsewhere.
            expected: total.expected / freedom - solution.offset_variance,
        }
    }

    /// The share of the corrections that leaves the least variance: minus the slope of the regression of
    /// the means on the corrections. `None` if there are no corrections.
    fn best_share(&self) -> Option<Measurement> {
        let of_corrections = self.variance_of_corrections;
        let variance = self.variance_of_means / of_corrections / self.freedom;
        (of_corrections > 0.0)
            .then(|| Measurement::from_variance(-self.covariance / of_corrections, variance))
    }

    /// By how much the pixels' variance exceeds that of K and of the spurious charge's shot noise, with this
    /// `share` of the corrections.
    fn excess(&self, share: f64, charge: &BlockCharge, transfers: f64) -> Measurement {
        let seen = self.variance_of_means
            + 2.0 * share * self.covariance
            + share * share * self.variance_of_corrections;
        let shot_noise = transfers * charge.best.value.max(0.0);
        let value = seen - shot_noise - self.expected;

        // A sample variance has the variance (2·σ⁴ + κ₄)/n, and Poisson charge has its mean for κ₄.
        let of_sample = ((2.0 * seen * seen + shot_noise) / self.freedom).sqrt();
        // Too little variance may only mean that the block holds less charge than the frame.
        let of_charge = if value < 0.0 { charge.error_below } else { charge.best.standard_error };
        let of_model = RELATIVE_ERROR_OF_SHOT_NOISE * shot_noise;
        Measurement {
            value,
            standard_error: of_sample.hypot(transfers * of_charge).hypot(of_model),
        }
    }
}

/// The sums of each of these `columns`, over the packets of which the cleaning has kept the reading of
/// every channel that is `alive`.
fn column_sums(
    planes: &Planes,
    alive: &[usize],
    clean: &Block<'_>,
    columns: Range<usize>,
) -> Vec<ColumnSums> {
    let mut by_column = vec![ColumnSums::default(); columns.len()];
    for row in 0..clean.rows {
        let with_holes =
            Vec::from_iter(alive.iter().copied().filter(|&at| clean.holes(row)[at] > 0));
        for (sums, column) in by_column.iter_mut().zip(columns.clone()) {
            let is_hole =
                |&at: &usize| clean.row(row)[clean.layout.slot_of_packet(at, column)].is_nan();
            if !with_holes.iter().any(is_hole) {
                let pixel = row * planes.width + column;
                sums.add(planes.means[pixel].into(), planes.corrections[pixel].into());
            }
        }
    }
    by_column
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// What K foretells: the corrections take 1 e⁻² off the means' 2. The best share has an error of 0.01,
    /// and so has the variance that is left.
    const SOUND: OverscanScatter = OverscanScatter {
        freedom: 20_000.0,
        variance_of_means: 2.0,
        variance_of_corrections: 1.0,
        covariance: -1.0,
        expected: 1.0,
    };

    fn judge(scatter: OverscanScatter, charge: f64, error_below: f64) -> OverscanCheck {
        let best = Measurement { value: charge, standard_error: 0.0 };
        OverscanCheck::judge(&scatter, &BlockCharge { best, error_below }, 100.0, &(0..1))
    }

    #[test]
    fn the_share_changes_from_three_errors_on_and_within_its_bounds() {
        let share =
            |best: f64| judge(OverscanScatter { covariance: -best, ..SOUND }, 0.0, 0.0).share;
        assert_eq!([0.971, 1.029, 0.969, 1.031].map(share), [1.0, 1.0, 0.969, 1.031]);
        assert_eq!([-0.3, 1.7].map(share), [0.0, 1.5]);
    }

    #[test]
    fn the_variance_changes_from_three_errors_on_and_falls_by_half_at_most() {
        let corrected =
            |expected| judge(OverscanScatter { expected, ..SOUND }, 0.0, 0.0).corrected(expected);
        let found = [0.971, 1.029, 0.969, 1.031, 5.0].map(corrected);
        assert_relative_eq!(found[..], [0.971, 1.029, 1.0, 1.0, 2.5], epsilon = 1e-12);
    }

    #[test]
    fn a_charge_that_the_block_does_not_confirm_excuses_too_little_variance_only() {
        // The charge should give 0.5 e⁻² of the 1 e⁻² that is seen.
        let excess = |expected, error_below| {
            judge(OverscanScatter { expected, ..SOUND }, 5e-3, error_below).excess
        };
        assert_eq!([excess(1.0, 0.0), excess(1.0, 5e-3), excess(0.25, 5e-3)], [-0.5, 0.0, 0.25]);
    }

    #[test]
    fn an_overscan_with_no_pixels_changes_nothing() {
        let unknown = OverscanScatter { freedom: 0.0, variance_of_means: f64::NAN, ..SOUND };
        let check = judge(unknown, 0.0, 0.0);
        assert_eq!((check.share, check.corrected(3.0)), (1.0, 3.0));
    }
}
