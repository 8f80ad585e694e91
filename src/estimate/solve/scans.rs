//! The [lag scans](crate::sums::scan) of the pairs and of their controls, as covariances in e⁻².

use super::thresholds::{
    LEAST_SHARE_OF_PEAK, MODES_OF_A_LINE, MODES_OF_THE_BASELINE, NEAR_THE_PEAK, PEAK_IS_CHARGE,
};
use crate::block::Layout;
use crate::clean::Filter;
use crate::estimate::report::LagPoint;
use crate::measurement::Measurement;
use crate::sums::scan::{self, ScanPoint};
use crate::sums::{RegionSums, Totals};

/// Both scans at one offset from the peak.
#[derive(Debug, Clone, Copy)]
pub(super) struct Point {
    pub offset: isize,
    pub measured: ScanPoint,
    /// The share of the peak that the cleaning has subtracted here.
    pub taken: f64,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Scans {
    pub points: Vec<Point>,
    pub peak: ScanPoint,
    /// The cleaning may have spread this much of the charge to any point beside the peak.
    pub slack: f64,
    /// The share of the charge that the peak of the controls has too.
    pub charge_in_controls: f64,
}

/// The factors with which the two scans are added.
#[derive(Debug, Clone, Copy)]
pub(super) struct Mix {
    pairs: f64,
    controls: f64,
}

impl Mix {
    pub const CONTROLS: Self = Self { pairs: 0.0, controls: 1.0 };

    /// The pairs, less this share of the controls.
    pub fn pairs_less(share: f64) -> Self {
        Self { pairs: 1.0, controls: -share }
    }

    fn value(self, point: &ScanPoint) -> f64 {
        self.pairs * point.pairs + self.controls * point.controls
    }

    fn variance(self, point: &ScanPoint) -> f64 {
        let (a, b) = (self.pairs, self.controls);
        a * a * point.of_pairs + 2.0 * a * b * point.of_both + b * b * point.of_controls
    }
}

impl Scans {
    /// The variances are multiplied by `student`.
    pub fn new(sums: &RegionSums<Totals>, layout: &Layout, filter: &Filter, student: f64) -> Self {
        let scan = &sums.scan;
        let width = layout.mean_width();
        let filtered = scan.filtered / scan.weight;
        let to_variance = student / scan.weight / scan.weight;

        let mut scans =
            Self { charge_in_controls: scan.in_controls / scan.weight, ..Self::default() };
        for (offset, sum) in scan::offsets(layout).into_iter().zip(&scan.points) {
            let measured = ScanPoint {
                pairs: sum.pairs / scan.weight,
                controls: sum.controls / scan.weight,
                of_pairs: sum.of_pairs * to_variance,
                of_controls: sum.of_controls * to_variance,
                of_both: sum.of_both * to_variance,
            };
            let taken = if offset == 0 {
                scans.peak = measured;
                0.0
            } else {
                // The offset and the slope of a row are felt less and less with the distance.
                let distance = offset.unsigned_abs();
                let by_baseline = scan.spread / scan.weight * (1.0 - 2.0 * distance as f64 / width);
                filtered * filter.tap(distance) + by_baseline.max(0.0)
            };
            scans.points.push(Point { offset, measured, taken });
        }

        // Each row mode takes one column's share of the charge from every lag. The filter takes some
        // from the controls, beside the peaks of the other lags.
        let modes = MODES_OF_THE_BASELINE + MODES_OF_A_LINE * sums.findings.lines.len() as f64;
        let spread = modes / width + filtered * filter.tap(1) * scans.charge_in_controls;
        let charge = scans.peak.pairs - PEAK_IS_CHARGE.limit(scans.peak.of_pairs.sqrt());
        scans.slack = spread * charge.max(0.0);
        scans
    }

    /// A mix of the scans at one point, with the share of its peak put back that the cleaning took.
    fn restored(&self, point: &Point, mix: Mix) -> f64 {
        mix.value(&point.measured) + point.taken * mix.value(&self.peak)
    }

    /// The squared pulls of the points that should be empty. The peak is not among them, and nor is the
    /// point after it, which has the charge that is late by one packet.
    pub fn squared_pulls(&self, mix: Mix) -> Vec<f64> {
        let mut squares = Vec::new();
        for point in self.points.iter().filter(|point| !matches!(point.offset, 0 | 1)) {
            let variance = mix.variance(&point.measured);
            if variance > 0.0 {
                squares.push(self.restored(point, mix).powi(2) / (variance + self.slack.powi(2)));
            }
        }
        squares
    }

    /// The mean variance of the pairs' scan just beside the peak.
    pub fn variance_beside_peak(&self) -> f64 {
        let is_near = |point: &&Point| (1..=NEAR_THE_PEAK).contains(&point.offset.unsigned_abs());
        let near = || self.points.iter().filter(is_near);
        near().map(|point| point.measured.of_pairs).sum::<f64>() / near().count().max(1) as f64
    }

    /// The scan of the pairs less a `share` of the controls, scaled so that its peak is the charge.
    pub fn report(&self, share: f64) -> Vec<LagPoint> {
        let mix = Mix::pairs_less(share);
        let response = (1.0 - share * self.charge_in_controls).max(LEAST_SHARE_OF_PEAK);
        let report = |point: &Point| {
            let value = self.restored(point, mix) / response;
            let error = mix.variance(&point.measured).sqrt() / response;
            Some(LagPoint {
                offset: point.offset,
                covariance: Measurement::new(value, error).ok()?,
            })
        };
        self.points.iter().filter_map(report).collect()
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;

    /// The pairs have a variance of 4 and the controls of 1, with a covariance of 0.5.
    fn point(offset: isize, pairs: f64, controls: f64, taken: f64) -> Point {
        let measured = ScanPoint { pairs, controls, of_pairs: 4.0, of_controls: 1.0, of_both: 0.5 };
        Point { offset, measured, taken }
    }

    /// The cleaning has taken a tenth of the peak from offset −1, and shared noise lies at offset 2.
    fn scans() -> Scans {
        let points = vec![
            point(-1, -10.0, -2.0, 0.1),
            point(0, 100.0, 20.0, 0.0),
            point(1, 30.0, 0.0, 0.0),
            point(2, 6.0, 6.0, 0.0),
        ];
        Scans { peak: points[1].measured, points, slack: 0.0, charge_in_controls: 0.2 }
    }

    #[test]
    fn the_charge_and_what_the_cleaning_made_of_it_are_no_part_of_the_null_test() {
        assert_eq!(scans().squared_pulls(Mix::pairs_less(0.0)), [0.0, 9.0]);
        assert_eq!(scans().squared_pulls(Mix::pairs_less(1.0)), [0.0, 0.0]);
        assert_eq!(scans().squared_pulls(Mix::CONTROLS), [0.0, 36.0]);
        assert_eq!(Scans { slack: 3.0, ..scans() }.squared_pulls(Mix::CONTROLS), [0.0, 3.6]);
    }

    #[test]
    fn the_reported_peak_keeps_the_charge_that_the_controls_have_too() {
        let peak = scans().report(1.0)[1].covariance;
        assert_relative_eq!(peak.value, 100.0, epsilon = 1e-12);
        assert_relative_eq!(peak.standard_error, (4.0f64 - 1.0 + 1.0).sqrt() / 0.8);
    }
}
