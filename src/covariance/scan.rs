//! Covariance against the lag: the picture that shows whether the charge peak is real.

use super::lag::{Covariance, Lag};
use super::region::Region;
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::{Pair, Stage};
use crate::measurement::Measurement;

/// The most covariances that one scan may hold: 16 amplifiers out to τ′ = ±1000.
const MAX_COVARIANCES: usize = 1 << 19;

/// Every pair's covariance around the charge phase, at `τ = (j − i)·N_p + τ′`.
///
/// Charge makes a peak at τ′ = 0 alone. Shared noise makes waves or a pedestal, which the noise
/// phase at `−τ` repeats if it is stationary and in phase.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct LagScan {
    /// τ′, in pixels.
    pub offsets: Vec<isize>,
    /// The pairs of amplifiers that are not excluded, in u order.
    pub pairs: Vec<Pair>,
    /// At τ.
    pub charge_phase: Curves,
    /// At −τ.
    pub noise_phase: Curves,
    /// The first less the second: Eq. (41).
    pub corrected: Curves,
}

/// Covariances in e⁻² against τ′. `None` is where there is no window, or an amplifier is dead.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Curves {
    /// For each pair, a value for each offset.
    pub pairs: Vec<Vec<Option<f64>>>,
    /// For each offset, the plain mean of the pairs, with the error of independent pixels. Shared
    /// noise, or charge as large as the read variance, scatters it more.
    pub mean: Vec<Option<Measurement>>,
}

/// A covariance and its variance.
type Point = Option<(f64, f64)>;

impl Curves {
    fn new(points: &[Point], offsets: usize) -> Self {
        let mean = |offset: usize| {
            let points = points.iter().skip(offset).step_by(offsets).flatten();
            let (count, sum, variance) = points
                .fold((0.0, 0.0, 0.0), |(n, sum, all), (value, variance)| {
                    (n + 1.0, sum + value, all + variance)
                });
            (count > 0.0)
                .then(|| Measurement::from_variance(sum / count, variance / (count * count)))
        };
        let values =
            |pair: &[Point]| pair.iter().map(|point| point.map(|(value, _)| value)).collect();
        Self {
            pairs: points.chunks(offsets).map(values).collect(),
            mean: (0..offsets).map(mean).collect(),
        }
    }
}

impl Region {
    /// Scans τ′ from `−reach` to `reach`, in one pass over the frame's pixels as they are.
    ///
    /// ```
    /// use masccd_cov::{covariance::Region, simulate::Simulation};
    ///
    /// let frame = Simulation::paper().rows(100).spurious_charge(1e-3).frame(1)?;
    /// let scan = Region::overscan(frame.sensor()).lag_scan(&frame, 2)?;
    /// assert_eq!(scan.offsets, [-2, -1, 0, 1, 2]);
    /// let heights: Vec<_> = scan.charge_phase.mean.iter().flatten().map(|m| m.pull(0.0)).collect();
    /// assert!(heights[2] > 30.0 && heights[3].abs() < 5.0);
    /// # Ok::<(), masccd_cov::Error>(())
    /// ```
    ///
    /// # Errors
    /// As [`covariances`](Self::covariances); [`Error::Setting`] for a reach that would give over
    /// half a million covariances; [`Error::TooLittleData`] unless two amplifiers are alive.
    pub fn lag_scan(&self, frame: &(impl Frame + ?Sized), reach: usize) -> Result<LagScan> {
        let pairs = self.sensor().pairs();
        let most = (MAX_COVARIANCES / (2 * pairs.len()) - 1) / 2;
        if reach > most {
            return Err(Error::setting(
                "reach",
                format!("must be at most {most} for {} pairs, not {reach}", pairs.len()),
            ));
        }
        let offsets: Vec<_> = (-(reach as isize)..=reach as isize).collect();
        let around = |&pair| {
            let peak = Lag::charge_phase(self.sensor(), pair);
            offsets.iter().map(move |&offset| peak.shifted(offset))
        };
        let mut lags: Vec<_> = pairs.iter().flat_map(around).collect();
        let mirrored: Vec<_> = lags.iter().map(|lag| Lag::new(lag.pair(), -lag.pixels())).collect();
        lags.extend(mirrored);

        let (covariances, variances) = self.covariances_and_variances(&frame, &lags)?;
        let variance = |stage: Stage| variances[stage.index()];
        let point = |covariance: &Covariance| {
            let pair = covariance.lag.pair();
            Some((
                covariance.value?,
                variance(pair.i())? * variance(pair.j())? / covariance.count as f64,
            ))
        };
        let points: Vec<Point> = covariances.iter().map(point).collect();
        let (charge, noise) = points.split_at(points.len() / 2);
        if charge.iter().all(Option::is_none) {
            return Err(Error::too_little_data(
                "no two amplifiers are alive and share valid pixels",
            ));
        }
        let corrected: Vec<_> = (charge.iter().zip(noise))
            .map(|(charge, noise)| charge.zip(*noise).map(|(c, n)| (c.0 - n.0, c.1 + n.1)))
            .collect();
        let curves = |points| Curves::new(points, offsets.len());
        let (charge_phase, noise_phase, corrected) =
            (curves(charge), curves(noise), curves(&corrected));
        Ok(LagScan { offsets, pairs, charge_phase, noise_phase, corrected })
    }
}
