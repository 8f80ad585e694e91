//! How much of what the controls measure to subtract, and how far to trust what is left.
//!
//! The controls have noise of their own: with two amplifiers as much as the pair has. They are
//! therefore subtracted as far as they, or their scan, show shared noise. The more they cost, the
//! clearer that must be. With many amplifiers it leaves a bias of under half an error at worst, and the
//! bias falls with the rows as the error does.
//!
//! The scan beside the peak is then a null test. If it scatters more than its errors allow, the noise
//! that the controls have missed scatters the peak as much, and the error is widened by that.

use crate::block::Layout;
use crate::estimate::report::LagPoint;
use crate::measurement::Measurement;
use crate::settings::Settings;
use crate::sums::scan::{self, ScanPoint};
use crate::sums::{RegionSums, Scatter, Totals};

/// The share of the variance that the controls may cost on white noise, roughly.
const BUDGET: f64 = 0.03;
/// The standard deviations of its χ² from which the controls' scan shows noise. That test has many
/// degrees of freedom, so what chance lets through is a small share, and costs little.
const SCAN_SHOWS: f64 = 1.5;
/// Those from which the null test fails.
const NULL_FAILS: f64 = 2.5;
/// The rows that the scatter beside the peak counts for, where it is larger than that of the peak.
const BESIDE_ROWS: f64 = 40.0;

#[derive(Debug, Default)]
pub(crate) struct SharedNoise {
    /// The share of the controls' measure that is subtracted, from 0 to 1.
    pub share: f64,
    /// For each used pair: its place in u order, its lag's place in the scatter, and the divisors of both.
    places: Vec<[(usize, f64); 2]>,
    /// The variance that the null test adds to the mean of each lag, in e⁻⁴.
    left: f64,
    /// By what factor that widens the error of the plain mean of the pairs.
    pub widening: f64,
    /// The null test's χ² and its degrees of freedom.
    pub null_test: (f64, f64),
    pub scan: Vec<LagPoint>,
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
        let (pairs, terms) = (&sums.covariances.pairs, layout.charge_terms());
        let (lag, divisor) =
            (|u: usize| layout.lag_index(terms[u]), |u: usize| pairs[u].charge_phase.divisor);
        let by_lag = |of: &dyn Fn(usize, f64) -> f64| {
            let (mut sums, total) = (vec![0.0; layout.lags()], weights.iter().sum::<f64>());
            used.iter().zip(weights).for_each(|(&u, weight)| sums[lag(u)] += of(u, weight / total));
            sums
        };
        let (divisors, shares) = (by_lag(&|u, _| divisor(u)), by_lag(&|_, weight| weight));
        let place = |&u: &usize| [(u, divisor(u)), (pairs.len() + lag(u), divisors[lag(u)])];
        let mut this =
            Self { places: used.iter().map(place).collect(), widening: 1.0, ..Self::default() };
        let has_controls =
            |scatter: &&Scatter| !scatter.controls.is_empty() && !sums.controls.noise.is_empty();
        let Some(scatter) = sums.scatter.as_ref().filter(has_controls) else { return this };

        // The variance of the weighted mean of the pairs, and that of their controls.
        let (student, total) =
            (super::solution::student(scatter.freedom), weights.iter().sum::<f64>());
        let [of_pairs, of_controls] = [0, 1].map(|kind| {
            let factors = || {
                this.places
                    .iter()
                    .zip(weights)
                    .map(|(at, weight)| (at[kind].0, weight / total / at[kind].1))
            };
            let row = |(u, a): (usize, f64)| {
                factors().map(|(v, b)| a * b * scatter.get(u, v)).sum::<f64>()
            };
            student * factors().map(row).sum::<f64>()
        });
        let noise = by_lag(&|u, weight| weight * sums.controls.noise[u] / divisor(u));
        let of_lag = |lag: usize| {
            let variance = student * scatter.get(pairs.len() + lag, pairs.len() + lag);
            (variance > 0.0 && shares[lag] > 0.0)
                .then(|| (noise[lag] / shares[lag] * divisors[lag]).powi(2) / variance)
        };
        // Subtracting only past t standard errors costs about exp(−t²/2) of the controls' variance.
        let bar = (2.0 * (of_controls / of_pairs / BUDGET).ln()).max(1.0).sqrt();
        let scans = Scans::new(settings, sums, layout, student);
        let by_lag = Vec::from_iter((0..layout.lags()).filter_map(of_lag));
        this.share = beyond_chance(noise.iter().sum::<f64>().powi(2) / of_controls, bar * bar)
            .max(unexplained(&by_lag, bar + 1.5))
            .max(unexplained(&scans.squared_pulls([0.0, 1.0]), SCAN_SHOWS));

        let squares = scans.squared_pulls([1.0, -this.share]);
        let missed = unexplained(&squares, NULL_FAILS);
        // Where older sums have no scan, it speaks for a share of the rows only.
        let scanned = (of_pairs / scans.peak.of_pairs).min(1.0);
        let null = scanned * (scans.beside() + scans.tolerance.powi(2) * scanned);
        let left = missed / (1.0 - missed) * (null + this.share * of_controls);
        // The scatter of few rows may come out low by chance, which gives the pulls a long tail. The
        // peak cannot truly scatter less than the points beside it, and those are many.
        let (beside, peak) = (scans.beside(), scans.peak.of_pairs);
        let short = if beside > peak { (beside / peak - 1.0).min(1.0) } else { 0.0 };
        let short = short * BESIDE_ROWS / (BESIDE_ROWS + scatter.freedom);
        this.left =
            (left + short * of_pairs) / shares.iter().map(|share| share * share).sum::<f64>();
        this.widening = (1.0 + left / (of_pairs + this.share * of_controls)).sqrt().max(1.0);
        this.null_test = (squares.iter().sum(), squares.len() as f64);
        this.scan = scans.report(this.share);
        this
    }

    /// The lag scan's covariance at an offset, if it has that point.
    pub fn at(&self, offset: isize) -> Option<Measurement> {
        Some(self.scan.iter().find(|point| point.offset == offset)?.covariance)
    }

    /// What is subtracted from the covariance of a pair, by its place in u order.
    pub fn in_pair(&self, sums: &RegionSums<Totals>, u: usize) -> f64 {
        let noise = sums.controls.noise.get(u).filter(|_| self.share > 0.0);
        noise.map_or(0.0, |noise| {
            self.share * noise / sums.covariances.pairs[u].charge_phase.divisor
        })
    }

    /// An element of Σ for two used pairs, as the scatter between rows and the null test show it.
    pub fn element(&self, scatter: &Scatter, u: usize, v: usize) -> f64 {
        let ([pair, lag], [other, other_lag]) = (self.places[u], self.places[v]);
        let get = |(a, x): (usize, f64), (b, y): (usize, f64)| scatter.get(a, b) / (x * y);
        if self.share == 0.0 && self.left == 0.0 {
            return get(pair, other);
        }
        // The controls' variance counts by the share and not by its square. The difference is the
        // doubt about the part that is not subtracted.
        let controls = get(lag, other_lag) - (get(pair, other_lag) + get(lag, other));
        get(pair, other)
            + self.share * controls
            + if lag.0 == other_lag.0 { self.left } else { 0.0 }
    }

    /// What the controls and the null test add to an element of the pixel model's Σ.
    pub fn added_to_model(&self, scatter: &Scatter, u: usize, v: usize) -> f64 {
        let ((lag, divisor), other) = (self.places[u][1], self.places[v][1].0);
        if lag == other {
            self.share * scatter.get(lag, lag) / divisor.powi(2) + self.left
        } else {
            0.0
        }
    }
}

/// The share of a mean square that chance does not explain, if chance gives 1 and may reach `bar`.
fn beyond_chance(mean_square: f64, bar: f64) -> f64 {
    let chance = mean_square.recip().max((bar / mean_square).powi(2));
    if chance < 1.0 { 1.0 - chance.max(1e-12) } else { 0.0 }
}

/// The same for squared pulls, whose sum may reach so many of its standard `deviations`.
fn unexplained(squares: &[f64], deviations: f64) -> f64 {
    let count = squares.len().max(1) as f64;
    beyond_chance(squares.iter().sum::<f64>() / count, 1.0 + deviations * (2.0 / count).sqrt())
}

/// The scans of the pairs and of their controls, in e⁻².
struct Scans {
    /// Each offset, its point, and the share of the peak that the cleaning has subtracted there.
    points: Vec<(isize, ScanPoint, f64)>,
    peak: ScanPoint,
    /// The cleaning spreads up to this much of the charge beside the peak.
    tolerance: f64,
    in_controls: f64,
}

impl Scans {
    fn new(settings: &Settings, sums: &RegionSums<Totals>, layout: &Layout, student: f64) -> Self {
        let (scan, filter) = (&sums.scan, settings.filter());
        let (filtered, squared) =
            (scan.filtered / scan.weight, student / scan.weight / scan.weight);
        let scaled = |(offset, point): (isize, &ScanPoint)| {
            let point = ScanPoint {
                pairs: point.pairs / scan.weight,
                controls: point.controls / scan.weight,
                of_pairs: point.of_pairs * squared,
                of_controls: point.of_controls * squared,
                of_both: point.of_both * squared,
            };
            // The offset and the slope of a row are felt less and less with the distance.
            let distance = offset.unsigned_abs();
            let spread =
                scan.spread / scan.weight * (1.0 - 2.0 * distance as f64 / layout.mean_width());
            (
                offset,
                point,
                if offset == 0 { 0.0 } else { filtered * filter.tap(distance) + spread.max(0.0) },
            )
        };
        let points =
            Vec::from_iter(scan::offsets(layout).into_iter().zip(&scan.points).map(scaled));
        let peak =
            points.iter().find(|point| point.0 == 0).map(|point| point.1).unwrap_or_default();
        // Each mode takes its share of the charge from every lag. The filter takes some from the
        // controls, beside the peaks of the other lags.
        let (modes, in_controls) =
            (1.5 + 2.5 * sums.findings.lines.len() as f64, scan.in_controls / scan.weight);
        let share = modes / layout.mean_width() + filtered * filter.tap(1) * in_controls;
        Self {
            points,
            peak,
            tolerance: share * (peak.pairs - 2.0 * peak.of_pairs.sqrt()).max(0.0),
            in_controls,
        }
    }

    /// A sum of the two scans with these factors, with the cleaning's share of its peak put back.
    fn combined(&self, [a, b]: [f64; 2]) -> impl Iterator<Item = (isize, f64, f64)> {
        let value = move |point: &ScanPoint| a * point.pairs + b * point.controls;
        self.points.iter().map(move |(offset, point, taken)| {
            let variance =
                a * a * point.of_pairs + 2.0 * a * b * point.of_both + b * b * point.of_controls;
            (*offset, value(point) + taken * value(&self.peak), variance)
        })
    }

    /// Beside the peak, but not where charge lies that is late by one packet.
    fn squared_pulls(&self, factors: [f64; 2]) -> Vec<f64> {
        let nulls = self
            .combined(factors)
            .filter(|&(offset, _, variance)| !(0..=1).contains(&offset) && variance > 0.0);
        nulls
            .map(|(_, value, variance)| value * value / (variance + self.tolerance.powi(2)))
            .collect()
    }

    /// The mean variance of the pairs' scan just beside the peak.
    fn beside(&self) -> f64 {
        let near = || self.points.iter().filter(|point| (1..=7).contains(&point.0.abs()));
        near().map(|point| point.1.of_pairs).sum::<f64>() / near().count().max(1) as f64
    }

    fn report(&self, share: f64) -> Vec<LagPoint> {
        let left = (1.0 - share * self.in_controls).max(0.1);
        let point = |(offset, value, variance): (isize, f64, f64)| {
            let covariance = Measurement::new(value / left, variance.sqrt() / left).ok()?;
            Some(LagPoint { offset, covariance })
        };
        self.combined([1.0, -share]).filter_map(point).collect()
    }
}
