//! Covariance against the lag: the picture that shows whether the charge peak is real.

use super::lag::{Covariance, Lag};
use super::region::{Measured, Region};
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::Pair;
use crate::measurement::Measurement;

/// The most covariances that one scan may hold: 16 amplifiers out to τ′ = ±1000.
const MAX_COVARIANCES: usize = 1 << 19;

/// Every pair's covariance around the charge phase, at `τ = (j − i)·N_p + τ′`.
///
/// Charge makes a peak at τ′ = 0 alone. Shared noise makes waves or a pedestal, which the noise
/// phase at `−τ` repeats if it is stationary and in phase.
///
/// The mirrored scan meets the charge at `τ′ = −2·(j − i)·N_p`, where the corrected curve dips. A sinusoid
/// `A·sin(ωn + B + δ·i)` has the covariance `A²/2·cos(ωτ + δ·(j − i))`. The correction cancels it at every τ′ if
/// δ = 0, and otherwise leaves `−A²·sin(ωτ)·sin(δ·(j − i))`.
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

/// One pair's covariance at one lag.
#[derive(Debug, Clone, Copy)]
struct PairPoint {
    value: f64,
    /// The variance that independent pixels give to it.
    variance: f64,
}

impl PairPoint {
    fn less(self, other: Self) -> Self {
        Self { value: self.value - other.value, variance: self.variance + other.variance }
    }
}

impl Curves {
    /// `points` has all offsets of the first pair, and then those of the next.
    fn new(points: &[Option<PairPoint>], offsets: usize) -> Self {
        let at_offset = |offset: usize| points.iter().skip(offset).step_by(offsets).flatten();
        let values =
            |pair: &[Option<PairPoint>]| pair.iter().map(|&point| Some(point?.value)).collect();
        Self {
            pairs: points.chunks(offsets).map(values).collect(),
            mean: (0..offsets).map(|offset| plain_mean(at_offset(offset))).collect(),
        }
    }
}

/// The mean of independent points, or `None` of none.
fn plain_mean<'a>(points: impl Iterator<Item = &'a PairPoint>) -> Option<Measurement> {
    let (mut count, mut sum, mut variance) = (0.0, 0.0, 0.0);
    for point in points {
        count += 1.0;
        sum += point.value;
        variance += point.variance;
    }
    (count > 0.0).then(|| Measurement::from_variance(sum / count, variance / (count * count)))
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

        let Measured { covariances, variances } = self.measure(&frame, &lags)?;
        let point = |covariance: &Covariance| {
            let pair = covariance.lag.pair();
            let of_one_product = variances[pair.i().index()]? * variances[pair.j().index()]?;
            Some(PairPoint {
                value: covariance.value?,
                variance: of_one_product / covariance.count as f64,
            })
        };
        let points = Vec::from_iter(covariances.iter().map(point));
        let (charge, noise) = points.split_at(points.len() / 2);
        if charge.iter().all(Option::is_none) {
            return Err(Error::too_little_data(
                "no two amplifiers are alive and share valid pixels",
            ));
        }
        let difference = |(&charge, &noise): (&Option<PairPoint>, &Option<PairPoint>)| {
            Some(charge?.less(noise?))
        };
        let corrected = Vec::from_iter(charge.iter().zip(noise).map(difference));
        Ok(LagScan {
            charge_phase: Curves::new(charge, offsets.len()),
            noise_phase: Curves::new(noise, offsets.len()),
            corrected: Curves::new(&corrected, offsets.len()),
            offsets,
            pairs,
        })
    }
}
