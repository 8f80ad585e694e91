//! Telling lines from noise and from humps, in the mean periodogram of many rows.
//!
//! | Word | Is |
//! | --- | --- |
//! | continuum | the running median of the power, without the notches that earlier modes have cut |
//! | height | the power above the continuum |
//! | excess | the height over the continuum |
//! | breadth | the bins between independent frequencies; the rows are padded, so it is two or more |

use super::modes::Peak;
use super::robust::{mad_sigma, running_median};
use super::spectrum::{Notches, Periodogram};
use super::thresholds::{
    CONTINUUM_REACH, DEEPEST_NOTCH_IN_CONTINUUM, DEEPEST_NOTCH_UNDER_PEAK, LEAST_FILTER_GAIN,
    SCATTER_OF_ONE_ROW, SHOULDER, SHOULDER_SHARE, SIDE_LOBE_SHARE, SPECTRAL_LINE,
};

/// The strongest lines, in order.
///
/// The rows are about `width` wide. `rows` counts the independent ones: the channels of one row may
/// share their charge or noise, and then count as one.
pub(super) fn lines(
    spectrum: &Periodogram<'_>,
    width: f64,
    rows: usize,
    notches: &Notches,
) -> Vec<Peak> {
    if spectrum.count == 0 {
        return Vec::new();
    }
    let length = spectrum.transform.length() as f64;
    let heights =
        Heights::new(&spectrum.power, ((length / width).round() as usize).max(1), notches);
    let scatter = heights.scatter(rows, spectrum.count);
    let least_excess = least_excess(scatter);
    // A line that the filter removes anyway needs no modes.
    let passed = |bin: usize| spectrum.transform.gain(bin).clamp(LEAST_FILTER_GAIN, 1.0);
    let is_line = |&bin: &usize| {
        heights.excess(bin) * passed(bin) > least_excess
            && heights.is_narrow(bin, scatter)
            && heights.is_highest_nearby(bin)
    };
    let mut bins = Vec::from_iter((0..spectrum.power.len()).filter(is_line));
    bins.sort_by(|&a, &b| heights.at(b).total_cmp(&heights.at(a)));
    let side_lobes = bins.first().map_or(0.0, |&highest| SIDE_LOBE_SHARE * heights.at(highest));
    bins.retain(|&bin| heights.at(bin) >= side_lobes);
    let peak = |bin: usize| Peak {
        frequency: summit(&spectrum.power, bin) / length,
        excess: heights.excess(bin).into(),
    };
    bins.into_iter().map(peak).collect()
}

/// The excess that a line needs, where noise gives the power this relative `scatter`. A mean of
/// periodograms follows a gamma distribution, whose cube root is nearly Gaussian (Wilson and Hilferty).
fn least_excess(scatter: f32) -> f32 {
    let errors = SPECTRAL_LINE.errors() as f32;
    (1.0 + errors * scatter / (3.0 - scatter * scatter / 3.0)).powi(3) - 1.0
}

/// A spectrum set against its continuum.
struct Heights<'a> {
    power: &'a [f32],
    breadth: usize,
    notches: &'a Notches,
    /// One value for every `breadth` bins.
    continuum: Vec<f32>,
}

impl<'a> Heights<'a> {
    fn new(power: &'a [f32], breadth: usize, notches: &'a Notches) -> Self {
        let filled = |bin: usize| power[bin] / notches.left(bin).max(DEEPEST_NOTCH_IN_CONTINUUM);
        let points = Vec::from_iter((0..power.len()).step_by(breadth).map(filled));
        let (last, reach) = (points.len() as isize - 1, CONTINUUM_REACH as isize);
        // The spectrum of a real row is mirrored at both ends.
        let mirrored = |at: isize| points[(last - (last - at.abs()).abs()).clamp(0, last) as usize];
        let points = Vec::from_iter((-reach..=last + reach).map(mirrored));
        let continuum = running_median::<{ 2 * CONTINUUM_REACH + 1 }>(&points);
        Self { power, breadth, notches, continuum }
    }

    fn continuum(&self, bin: usize) -> f32 {
        self.continuum[bin / self.breadth]
    }

    fn at(&self, bin: usize) -> f32 {
        self.power[bin] - self.continuum(bin) * self.notches.left(bin)
    }

    fn excess(&self, bin: usize) -> f32 {
        self.at(bin) / (self.continuum(bin) * self.notches.left(bin).max(DEEPEST_NOTCH_UNDER_PEAK))
    }

    /// The standard deviation of the excess. It is taken as it is seen, but no less than if all
    /// `periodograms` were independent, and no more than if only the `rows` were.
    fn scatter(&self, rows: usize, periodograms: usize) -> f32 {
        // One row's spectrum is too rough to tell its own scatter.
        if rows <= 1 {
            return SCATTER_OF_ONE_ROW;
        }
        let seen =
            mad_sigma((0..self.power.len()).step_by(self.breadth).map(|bin| self.excess(bin)));
        seen.min((rows as f32).sqrt().recip()).max((periodograms as f32).sqrt().recip())
    }

    /// A line falls off within two independent frequencies, at least on one side. A hump does not, and
    /// is left to the control pairs. Modes would cut a notch in it, which they could not follow.
    fn is_narrow(&self, bin: usize, scatter: f32) -> bool {
        let lower_shoulder = self.shoulder(bin, 1).min(self.shoulder(bin, -1));
        let by_chance = SHOULDER.errors() as f32 * scatter * self.continuum(bin);
        lower_shoulder < (SHOULDER_SHARE * self.at(bin)).max(by_chance)
    }

    /// The mean height two and three independent frequencies to one `side`; 0 past the spectrum's end.
    fn shoulder(&self, bin: usize, side: isize) -> f32 {
        let beside = |steps: usize| {
            let other = bin.checked_add_signed(side * (steps * self.breadth) as isize)?;
            (other < self.power.len()).then(|| self.at(other))
        };
        beside(2).zip(beside(3)).map_or(0.0, |(near, far)| (near + far) / 2.0)
    }

    fn is_highest_nearby(&self, bin: usize) -> bool {
        let end = self.power.len().min(bin + self.breadth + 1);
        (bin.saturating_sub(self.breadth)..end).all(|other| self.at(other) <= self.at(bin))
    }
}

/// A peak's place between the bins, by parabolic interpolation of the amplitudes at it and beside it.
fn summit(power: &[f32], bin: usize) -> f64 {
    if bin == 0 || bin + 1 == power.len() {
        return bin as f64;
    }
    let [left, top, right] = [bin - 1, bin, bin + 1].map(|bin| f64::from(power[bin]).sqrt());
    let curvature = left - 2.0 * top + right;
    let shift = if curvature < 0.0 { 0.5 * (left - right) / curvature } else { 0.0 };
    bin as f64 + shift.clamp(-1.0, 1.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clean::filter::Filter;
    use crate::clean::spectrum::Transform;

    /// The bins of the lines in the mean of 100 spectra, which is 1 but for what is `added` to a bin.
    fn found(filter: &Filter, added: impl Fn(usize) -> f32) -> Vec<f64> {
        let transform = Transform::new(256, filter);
        let power = (0..=256).map(|bin| 1.0 + added(bin)).collect();
        let spectrum = Periodogram { transform: &transform, power, count: 100 };
        let peaks = lines(&spectrum, 256.0, 100, &Notches::default());
        peaks.iter().map(|peak| 512.0 * peak.frequency).collect()
    }

    fn spike(place: usize, height: f32) -> impl Fn(usize) -> f32 {
        move |bin| if bin == place { height } else { 0.0 }
    }

    /// The scatter is 0.1, so the limit is (1 + 0.53/2.9967)³ − 1 = 0.630.
    #[test]
    fn a_line_counts_from_the_limit_of_wilson_and_hilferty() {
        assert_eq!(found(&Filter::default(), spike(100, 0.64)), [100.0]);
        assert!(found(&Filter::default(), spike(100, 0.62)).is_empty());
    }

    #[test]
    fn lines_come_from_the_strongest_and_what_may_be_a_side_lobe_waits() {
        let three = |bin| spike(60, 20.0)(bin) + spike(120, 100.0)(bin) + spike(180, 10.0)(bin);
        assert_eq!(found(&Filter::default(), three), [120.0, 60.0]);
    }

    #[test]
    fn a_hump_is_no_line_however_high() {
        let hump = |bin: usize| 50.0 * (-(bin as f32 - 100.0).powi(2) / 32.0).exp();
        assert!(found(&Filter::default(), hump).is_empty());
    }

    #[test]
    fn a_slow_line_that_the_filter_removes_is_passed_over() {
        assert_eq!(found(&Filter::default(), spike(4, 5.0)), [4.0]);
        assert!(found(&Filter::for_spacing(15), spike(4, 5.0)).is_empty());
    }

    #[test]
    fn the_summit_of_a_parabola_is_exact() {
        let power = [0.0, 1.0, 2.0].map(|bin: f32| (9.0 - (bin - 1.25).powi(2)).powi(2));
        assert!((summit(&power, 1) - 1.25).abs() < 1e-5);
    }
}
