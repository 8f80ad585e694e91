//! How much of what the controls measure to subtract, and how far to trust what is left.
//!
//! The controls have noise of their own: with two amplifiers as much as the pair has. They are
//! therefore subtracted as far as they, or their scan, show shared noise. The more they cost, the
//! clearer that must be. With many amplifiers it leaves a bias of under half an error at worst, and the
//! bias falls with the rows as the error does.
//!
//! The *peak* is the lag scan's point in charge phase, and a *pull* is a figure over its standard error.
//! The scan beside the peak holds no charge, so after the subtraction it is a null test. If it scatters more
//! than its errors allow, the noise that the controls have missed scatters the peak as much, and the error is
//! widened by that.

use super::controls::{Controls, Entry, UsedPair};
use super::scans::{Mix, Scans};
use super::student::student;
use super::thresholds::{
    CONTROLS_BUDGET, CONTROLS_SCAN_SHOWS_NOISE, EXTRA_DEVIATIONS_BY_LAG, LARGEST_SHORTFALL,
    LEAST_CHANCE_SHARE, LEAST_CONTROLS_PULL, NULL_TEST_FAILS, ROWS_BESIDE_THE_PEAK,
};
use crate::block::Layout;
use crate::estimate::report::LagPoint;
use crate::measurement::Measurement;
use crate::settings::Settings;
use crate::sums::{RegionSums, Scatter, Totals};

/// How far the lag scan beside the peak is from empty. Without a scan it has no degrees of freedom.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct NullTest {
    pub chi_square: f64,
    pub freedom: f64,
}

#[derive(Debug, Default)]
pub(crate) struct SharedNoise {
    /// The share of the controls' measure that is subtracted, from 0 to 1.
    pub share: f64,
    /// The factor by which a failed null test widens the error of the weighted mean of the pairs.
    pub widening: f64,
    pub null_test: NullTest,
    /// The lag scan, after the subtraction.
    pub scan: Vec<LagPoint>,
    pairs: Vec<UsedPair>,
    /// The variance that is added to the mean of each lag, in e⁻⁴.
    added_to_each_lag: f64,
}

impl SharedNoise {
    /// `weights` are roughly the inverse variances of the `used` pairs.
    pub fn new(
        settings: &Settings,
        sums: &RegionSums<Totals>,
        layout: &Layout,
        used: &[usize],
        weights: &[f64],
    ) -> Self {
        let pairs = used_pairs(&sums.covariances, layout, used, weights);
        // Only `auto` measures controls. Without them nothing is subtracted, and nothing widened.
        let has_controls =
            |scatter: &&Scatter| !scatter.controls.is_empty() && !sums.controls.noise.is_empty();
        let Some(scatter) = sums.scatter.as_ref().filter(has_controls) else {
            return Self { pairs, widening: 1.0, ..Self::default() };
        };
        let controls = Controls::new(&pairs, &sums.controls.noise, scatter);
        let scans = Scans::new(sums, layout, &settings.filter(), student(scatter.freedom));
        Self { pairs, ..Self::decide(&controls, &scans, scatter.freedom) }
    }

    /// The variances of the controls and the scans rest on `freedom` degrees of freedom.
    fn decide(controls: &Controls, scans: &Scans, freedom: f64) -> Self {
        let share = share_to_subtract(controls, scans);
        let null_pulls = scans.squared_pulls(Mix::pairs_less(share));
        let chi_square: f64 = null_pulls.iter().sum();
        let missed = variance_of_missed_noise(&null_pulls, share, controls, scans);
        let variance = controls.variance_of_pairs + share * controls.variance;
        // `max` turns the NaN of a region without any variance into 1.
        let widening = (1.0 + missed / variance).sqrt().max(1.0);
        log::debug!(
            "the lag scan beside the peak has χ² = {chi_square:.1} for {} points, which widens the error {widening:.2} times",
            null_pulls.len()
        );

        let shortfall = shortfall_by_chance(scans, freedom);
        if shortfall > 0.0 {
            log::debug!(
                "the rows scatter less at the peak than beside it, so {:.1} % is added to the variance",
                100.0 * shortfall
            );
        }
        // Missed noise is common to the pairs of a lag. Each lag gets so much variance that the weighted
        // mean gains this.
        let added = missed + shortfall * controls.variance_of_pairs;
        Self {
            share,
            widening,
            null_test: NullTest { chi_square, freedom: null_pulls.len() as f64 },
            scan: scans.report(share),
            pairs: Vec::new(),
            added_to_each_lag: added / controls.variance_of_unit_lags,
        }
    }

    /// The lag scan's covariance at an offset, if it has that point.
    pub fn at(&self, offset: isize) -> Option<Measurement> {
        Some(self.scan.iter().find(|point| point.offset == offset)?.covariance)
    }

    /// What is subtracted from the covariance of a pair, by its place in u order among all pairs. It is 0
    /// without controls, and with a share of 0 even if their measure is not finite.
    pub fn in_pair(&self, sums: &RegionSums<Totals>, u: usize) -> f64 {
        let noise = sums.controls.noise.get(u).filter(|_| self.share > 0.0);
        noise.map_or(0.0, |noise| {
            self.share * noise / sums.covariances.pairs[u].charge_phase.divisor
        })
    }

    /// An element of Σ, as the scatter between rows and the null test show it. Here u and v are places among
    /// the used pairs.
    pub fn element(&self, scatter: &Scatter, u: usize, v: usize) -> f64 {
        let (one, other) = (self.pairs[u], self.pairs[v]);
        let of_products = one.products.covariance(other.products, scatter);
        if self.share == 0.0 && self.added_to_each_lag == 0.0 {
            return of_products;
        }
        let of_controls = one.controls.covariance(other.controls, scatter);
        let of_both = one.products.covariance(other.controls, scatter)
            + one.controls.covariance(other.products, scatter);
        let added = if one.lag == other.lag { self.added_to_each_lag } else { 0.0 };
        // The controls' variance counts by the share and not by its square. The difference,
        // share·(1 − share) of that variance, is the doubt about the noise that is not subtracted.
        of_products + self.share * (of_controls - of_both) + added
    }

    /// What the controls and the null test add to an element of the pixel model's Σ. The pairs of one lag share
    /// their controls, and different lags are taken as independent.
    pub fn added_to_model(&self, scatter: &Scatter, u: usize, v: usize) -> f64 {
        let (one, other) = (self.pairs[u], self.pairs[v]);
        if one.lag != other.lag {
            return 0.0;
        }
        self.share * one.controls.covariance(one.controls, scatter) + self.added_to_each_lag
    }
}

fn used_pairs(totals: &Totals, layout: &Layout, used: &[usize], weights: &[f64]) -> Vec<UsedPair> {
    let terms = layout.charge_terms();
    let divisor = |u: usize| totals.pairs[u].charge_phase.divisor;
    let mut divisors_by_lag = vec![0.0; layout.lags()];
    for &u in used {
        divisors_by_lag[layout.lag_index(terms[u])] += divisor(u);
    }
    let all_weights: f64 = weights.iter().sum();
    let pair = |(&u, weight): (&usize, &f64)| {
        let lag = layout.lag_index(terms[u]);
        UsedPair {
            products: Entry { index: u, divisor: divisor(u) },
            controls: Entry { index: totals.pairs.len() + lag, divisor: divisors_by_lag[lag] },
            lag,
            weight: weight / all_weights,
        }
    };
    used.iter().zip(weights).map(pair).collect()
}

/// Shared noise may show in the mean of the controls. It may cancel there and show in the single lags,
/// or show best in the controls' scan. The clearest of the three decides.
fn share_to_subtract(controls: &Controls, scans: &Scans) -> f64 {
    // Subtracting only beyond t standard errors costs under exp(−t²/2) of the controls' variance on white
    // noise, and about half of that. This is the t² at which that bound meets the budget. Controls that
    // cost little would get a t² under 1, or a negative one, so it has a floor.
    let cost_of_all = controls.variance / controls.variance_of_pairs;
    let least_square =
        (2.0 * (cost_of_all / CONTROLS_BUDGET).ln()).max(LEAST_CONTROLS_PULL.powi(2));

    let by_mean = share_beyond_chance(controls.noise.powi(2) / controls.variance, least_square);
    let deviations = least_square.sqrt() + EXTRA_DEVIATIONS_BY_LAG;
    let by_lags = share_of_chi_square_beyond_chance(&controls.squared_pulls, deviations);
    let scan_pulls = scans.squared_pulls(Mix::CONTROLS);
    let by_scan =
        share_of_chi_square_beyond_chance(&scan_pulls, CONTROLS_SCAN_SHOWS_NOISE.errors());
    let share = by_mean.max(by_lags).max(by_scan);
    log::debug!(
        "the control pairs measure {:.2e} ± {:.1e} e⁻² of shared noise, and a share of {share:.2} is subtracted (their mean asks for {by_mean:.2}, their single lags for {by_lags:.2}, their scan for {by_scan:.2})",
        controls.noise,
        controls.variance.sqrt()
    );
    share
}

/// The variance that the noise which the controls have missed adds to the weighted mean of the pairs.
///
/// For a null test that fails clearly this is Birge's rule: a point of the scan scatters by χ²/ν times
/// its variance, so χ²/ν − 1 times that variance is missing.
fn variance_of_missed_noise(
    null_pulls: &[f64],
    share: f64,
    controls: &Controls,
    scans: &Scans,
) -> f64 {
    let missed_share = share_of_chi_square_beyond_chance(null_pulls, NULL_TEST_FAILS.errors());
    // Sums of older releases have no scan. In a pool with those, the scan has only this share of the
    // rows, and its variances are larger than those of the whole pool. It can have no more than all rows.
    let scanned = (controls.variance_of_pairs / scans.peak.of_pairs).min(1.0);
    // The pulls were taken against the variance plus the slack squared, so both are scaled to the pool: the
    // variance by the scanned share, and the slack, which is a bias, by that share before it is squared.
    let of_scan_point = scanned * (scans.variance_beside_peak() + scans.slack.powi(2) * scanned);
    // Far beyond chance the missed share is 1 − ν/χ², which makes this factor χ²/ν − 1.
    missed_share / (1.0 - missed_share) * (of_scan_point + share * controls.variance)
}

/// The share by which the variance of the peak is taken to have come out too low.
///
/// The scatter of few rows may be low by chance, which gives the pulls a long tail. The peak cannot
/// truly scatter less than the points beside it, and those are many. So the two variances are averaged,
/// by the rows that each counts for.
fn shortfall_by_chance(scans: &Scans, freedom: f64) -> f64 {
    let (beside, peak) = (scans.variance_beside_peak(), scans.peak.of_pairs);
    let gap = if beside > peak { (beside / peak - 1.0).min(LARGEST_SHORTFALL) } else { 0.0 };
    gap * ROWS_BESIDE_THE_PEAK / (ROWS_BESIDE_THE_PEAK + freedom)
}

/// The share of a mean of squared pulls that chance does not explain.
///
/// Chance gives 1, so a large mean square m has the share 1 − 1/m, as in James and Stein's shrinkage.
/// Up to the `limit` that chance may reach the share is 0, and from there it rises without a jump, as
/// 1 − (limit/m)². That meets 1 − 1/m at m = limit². NaN gives 0.
fn share_beyond_chance(mean_square: f64, limit: f64) -> f64 {
    let by_chance = mean_square.recip().max((limit / mean_square).powi(2));
    if by_chance < 1.0 { 1.0 - by_chance.max(LEAST_CHANCE_SHARE) } else { 0.0 }
}

/// The same share for the terms of a χ², which chance may raise by so many standard `deviations`. The mean
/// of ν squared pulls has the standard deviation √(2/ν). With no terms the share is 0.
fn share_of_chi_square_beyond_chance(squared_pulls: &[f64], deviations: f64) -> f64 {
    let count = squared_pulls.len().max(1) as f64;
    let mean_square = squared_pulls.iter().sum::<f64>() / count;
    share_beyond_chance(mean_square, 1.0 + deviations * (2.0 / count).sqrt())
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;
    use rand::SeedableRng;
    use rand_distr::{Distribution, StandardNormal};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::super::scans::Point;
    use super::*;
    use crate::sums::scan::ScanPoint;

    const MANY_ROWS: f64 = 1e9;

    /// The pairs have a variance of 1, in four lags of equal weight.
    fn controls(noise: f64, variance: f64) -> Controls {
        Controls {
            noise,
            variance,
            variance_of_pairs: 1.0,
            squared_pulls: Vec::new(),
            variance_of_unit_lags: 0.25,
        }
    }

    /// A scan with no charge, and 32 points that should be empty. All variances are 1.
    fn scans(pairs: f64, controls: f64) -> Scans {
        let peak = ScanPoint { of_pairs: 1.0, of_controls: 1.0, ..ScanPoint::default() };
        let point =
            |offset| Point { offset, measured: ScanPoint { pairs, controls, ..peak }, taken: 0.0 };
        Scans { points: (2..34).map(point).collect(), peak, ..Scans::default() }
    }

    #[test]
    fn the_share_rises_from_the_limit_to_that_of_james_and_stein() {
        for (mean_square, share) in [(0.0, 0.0), (3.0, 0.0), (6.0, 0.75), (100.0, 0.99)] {
            assert_relative_eq!(share_beyond_chance(mean_square, 3.0), share);
        }
        assert_eq!(share_beyond_chance(f64::NAN, 3.0), 0.0);
        assert!(share_beyond_chance(f64::INFINITY, 3.0) < 1.0);
        assert_eq!(share_of_chi_square_beyond_chance(&[], 2.5), 0.0);
    }

    #[test]
    fn noise_is_subtracted_whichever_of_the_three_shows_it() {
        let (quiet, flat) = (controls(0.0, 1.0), scans(0.0, 0.0));
        assert_eq!(share_to_subtract(&quiet, &flat), 0.0);
        assert_relative_eq!(share_to_subtract(&controls(-10.0, 1.0), &flat), 0.99);
        assert_relative_eq!(share_to_subtract(&quiet, &scans(10.0, 10.0)), 0.99);
        let cancelling = Controls { squared_pulls: vec![100.0; 4], ..quiet };
        assert_relative_eq!(share_to_subtract(&cancelling, &flat), 0.99);
    }

    #[test]
    fn on_white_noise_the_mean_of_the_controls_costs_no_more_than_the_budget() {
        const FRAMES: usize = 10_000;
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        for variance in [0.06, 0.3, 1.0f64] {
            let mut cost = |_| {
                let pull: f64 = StandardNormal.sample(&mut random);
                let controls = controls(pull * variance.sqrt(), variance);
                (share_to_subtract(&controls, &Scans::default()) * controls.noise).powi(2)
            };
            let costs = ndarray::Array1::from_shape_fn(FRAMES, &mut cost);
            let (mean, error) = (costs.mean().unwrap(), costs.std(1.0) / (FRAMES as f64).sqrt());
            assert!(mean < CONTROLS_BUDGET + 4.0 * error, "{variance}: {mean} ± {error}");
            assert!(mean > 4.0 * error, "{variance}: nothing is ever subtracted");
        }
    }

    #[test]
    fn a_scan_that_scatters_three_times_too_much_triples_the_error() {
        let shared = SharedNoise::decide(&controls(0.0, 1.0), &scans(3.0, 0.0), MANY_ROWS);
        assert_eq!(shared.share, 0.0);
        assert_eq!(shared.null_test, NullTest { chi_square: 32.0 * 9.0, freedom: 32.0 });
        assert_relative_eq!(shared.widening, 3.0, epsilon = 1e-12);
        // The mean of four lags has a quarter of the variance of each.
        assert_relative_eq!(shared.added_to_each_lag, 4.0 * 8.0, epsilon = 1e-12);
    }

    #[test]
    fn the_error_is_widened_only_beyond_chance_and_after_the_subtraction() {
        let widening = |scans| SharedNoise::decide(&controls(0.0, 1.0), &scans, MANY_ROWS).widening;
        // The mean of 32 squared pulls has a standard deviation of 0.25, so chance may reach 1.625.
        assert_eq!(widening(scans(1.62f64.sqrt(), 0.0)), 1.0);
        assert!((1.001..1.01).contains(&widening(scans(1.63f64.sqrt(), 0.0))));
        assert_eq!(widening(scans(10.0, 10.0)), 1.0);
        assert_eq!(widening(Scans::default()), 1.0);
    }

    #[test]
    fn a_peak_that_scatters_less_than_its_neighbours_is_doubted_only_in_few_rows() {
        let shortfall = |of_pairs, freedom| {
            let peak = ScanPoint { of_pairs, ..ScanPoint::default() };
            shortfall_by_chance(&Scans { peak, ..scans(0.0, 0.0) }, freedom)
        };
        assert_relative_eq!(shortfall(0.8, ROWS_BESIDE_THE_PEAK), 0.125);
        assert_relative_eq!(shortfall(0.01, ROWS_BESIDE_THE_PEAK), 0.5);
        assert!(shortfall(0.8, MANY_ROWS) < 1e-6);
        assert_eq!(shortfall(1.2, ROWS_BESIDE_THE_PEAK), 0.0);
    }

    #[test]
    fn subtracting_all_gives_the_variance_of_a_difference() {
        let entry = |index| Entry { index, divisor: 2.0 };
        let pair = UsedPair { products: entry(0), controls: entry(1), lag: 0, weight: 1.0 };
        let scatter = Scatter { lower: vec![20.0], controls: vec![4.0, 12.0], freedom: 100.0 };
        let shared = |share, added_to_each_lag| SharedNoise {
            share,
            added_to_each_lag,
            pairs: vec![pair],
            ..SharedNoise::default()
        };
        assert_eq!(shared(0.0, 0.0).element(&scatter, 0, 0), 5.0);
        assert_eq!(shared(1.0, 0.0).element(&scatter, 0, 0), 5.0 + 3.0 - 2.0 * 1.0);
        assert_eq!(shared(0.0, 7.0).element(&scatter, 0, 0), 12.0);
        assert_eq!(shared(1.0, 7.0).added_to_model(&scatter, 0, 0), 10.0);
    }
}
