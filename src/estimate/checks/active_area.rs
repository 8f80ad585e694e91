//! An active area that is uneven or saturated, and how that is told from a wrong gain.
//!
//! Let the true gain be g times the given one, and the pixels' mean charges have the mean λ and the variance ε·λ.
//! To the first order in ε,
//!
//! ```text
//! covariance / step = g·(1 + ε)        third cumulant / covariance = g·(1 + 2ε)
//! ```
//!
//! where the step is that of the mean reading at the area's end. So a wrong gain moves both alike, and a pattern
//! moves the second twice as far. A wrong gain also shows in the overscan, and no tilt makes it fade.

use std::ops::Range;

use log::debug;

use super::causes::{Suspicions, Trouble};
use super::gain::contradicts;
use super::hot_columns::{standing_out, total};
use crate::doubt::Doubt;
use crate::estimate::solve::Solved;
use crate::estimate::thresholds::{
    BASELINE_STEP, COVARIANCE_OVER_STEP, FADES_UNDER_TILT, FIRST_FADE_OF_A_PATTERN,
    LEAST_FULL_WELL, MISFIT, OVERSCAN_DIFFERS, PEAK, ROUGH_BASELINE_STEP,
    SHOT_NOISE_OF_A_FULL_WELL, STEP_CLEARLY_FALLS_SHORT, STEP_FALLS_SHORT, STEP_SHARE_OF_A_GAIN,
};
use crate::measurement::Measurement;
use crate::sums::STEP_PACKETS;
use crate::sums::profile::{bin_of, packets_of};
use crate::threshold::Threshold;

/// The figures of an active area, in the electrons of the given gain. They are positive if all images are inverted.
#[derive(Debug, Clone, Default)]
pub(in crate::estimate) struct ActiveFigures {
    edge: Option<AtEdge>,
    /// The third cumulant over the covariance, under the best tilt.
    ratio: Option<Measurement>,
    /// The same with no tilt, and then with ever more.
    by_tilt: Vec<Measurement>,
    /// The same in the overscan.
    of_overscan: Option<Measurement>,
    /// The columns that stand out.
    columns: Option<Range<usize>>,
}

/// The charge of the last active columns, in two ways.
#[derive(Debug, Clone, Copy)]
struct AtEdge {
    covariance: Measurement,
    step: Measurement,
    /// The read noise of one amplifier, by which a step of the baseline is judged.
    read_noise: f64,
}

/// What the active area says of the gain.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Gain {
    /// The third cumulant does not contradict it.
    Unchallenged,
    /// It does, and nothing else explains that.
    Blamed,
    /// It does, and an uneven charge is the likelier cause.
    PerhapsCleared,
    /// It does, for an uneven charge.
    Cleared,
}

impl ActiveFigures {
    pub fn of(active: &Solved<'_>, overscan: &Solved<'_>, dark_current: Measurement) -> Self {
        let ratio = |solved: &Solved<'_>| solved.system.scale().map(|scale| size(scale.ratio));
        let this = Self {
            edge: AtEdge::of(active, overscan, dark_current),
            ratio: ratio(active),
            by_tilt: active.system.ratios_by_tilt(),
            of_overscan: ratio(overscan),
            columns: standing_out(&active.system.sums.profile.used, dark_current.standard_error),
        };
        debug!("the active area has {this:.4?}");
        this
    }

    /// Full pixels all hold the same charge, so they have a high level and next to no shot noise.
    pub fn is_past_full_well(&self) -> bool {
        let is_full = |AtEdge { covariance, step, .. }| {
            step.value > LEAST_FULL_WELL
                && covariance.value < SHOT_NOISE_OF_A_FULL_WELL * step.value
        };
        self.edge.is_some_and(is_full) && !self.of_overscan.is_some_and(contradicts)
    }

    pub(super) fn add_to(&self, found: &mut Suspicions) {
        let gain = self.gain();
        let trouble = match gain {
            Gain::Unchallenged | Gain::Blamed => Trouble::Uneven,
            Gain::PerhapsCleared | Gain::Cleared => Trouble::PassesForGain,
        };
        found.add(trouble, self.doubt(gain));
    }

    fn gain(&self) -> Gain {
        let Some(ratio) = self.ratio.filter(|&ratio| contradicts(ratio)) else {
            return Gain::Unchallenged;
        };
        let overscan_denies = self.of_overscan.is_some_and(|its_own| {
            ratio.value > its_own.value.max(1.0) && OVERSCAN_DIFFERS.is_off(ratio.less(its_own))
        });
        // Hot columns move the third cumulant of a charge that is too faint for a step. Then the gain needs a witness.
        let overscan_agrees = self.of_overscan.is_some_and(contradicts);
        let has_witness = overscan_agrees || self.edge.is_some_and(|edge| !edge.fits_the_gain());
        if overscan_denies
            || self.step_denies(ratio, STEP_CLEARLY_FALLS_SHORT)
            || (self.columns.is_some() && !has_witness)
        {
            return Gain::Cleared;
        }
        // A ratio that falls under every tilt is only an upper bound on the gain.
        let is_a_bound = ratio.value > 1.0 && self.fades_slowly() && self.fades();
        if !overscan_agrees && (is_a_bound || self.step_denies(ratio, STEP_FALLS_SHORT)) {
            return Gain::PerhapsCleared;
        }
        Gain::Blamed
    }

    /// A tilt takes some of a pattern's part from the `ratio`, so the untilted one is tried too. It is no guide
    /// where a few hot pixels have raised it.
    fn step_denies(&self, ratio: Measurement, threshold: Threshold) -> bool {
        let untilted = self.by_tilt.first().copied().filter(|_| self.fades_slowly());
        let mut ratios = std::iter::once(ratio).chain(untilted);
        self.edge.is_some_and(|edge| ratios.any(|ratio| edge.falls_short_of(ratio, threshold)))
    }

    fn doubt(&self, gain: Gain) -> Option<Doubt> {
        let columns = self.columns.clone().map(Into::into);
        let may_be_the_gain = match gain {
            Gain::PerhapsCleared => true,
            Gain::Cleared => false,
            _ if columns.is_some() || self.fades() => false,
            Gain::Blamed => return None,
            Gain::Unchallenged => {
                // The third cumulant of a bright area is too noisy to show either cause.
                let edge = self.edge.filter(|edge| edge.has_excess_covariance())?;
                if self.of_overscan.is_some_and(contradicts) {
                    return None;
                }
                let as_gain = edge.covariance.value / edge.step.value;
                !self.of_overscan.is_some_and(|ratio| MISFIT.is_off(ratio.over(as_gain)))
            }
        };
        Some(Doubt::UnevenActiveArea { columns, may_be_the_gain })
    }

    /// Whether the ratio falls from the weakest tilt to the strongest, which that of equal electrons does not. The
    /// untilted one is left out: the remains of tracks raise it, and hardly the covariance.
    fn fades(&self) -> bool {
        let [_, weakest, .., strongest] = self.by_tilt[..] else { return false };
        strongest.value > 0.0
            && FADES_UNDER_TILT.relative_to(strongest.value).is_above(weakest.less(strongest))
    }

    /// A pattern in all pixels fades evenly with the tilt. A few hot pixels are mostly gone under the weakest.
    fn fades_slowly(&self) -> bool {
        let [untilted, weakest, .., strongest] = self.by_tilt[..] else { return false };
        let (at_first, in_all) = (untilted.value - weakest.value, untilted.value - strongest.value);
        strongest.value > 0.0 && in_all > 0.0 && at_first < FIRST_FADE_OF_A_PATTERN * in_all
    }
}

impl AtEdge {
    fn of(active: &Solved<'_>, overscan: &Solved<'_>, dark_current: Measurement) -> Option<Self> {
        let profile = &active.system.sums.profile;
        let step = size(profile.active.first()?.charge()?);
        let end = packets_of(0..profile.used.len()).end;
        let last = total(profile.used.get(bin_of(end.saturating_sub(STEP_PACKETS))..)?).charge()?;
        // The profile holds the spurious charge and the shared noise too, which are the same all along it.
        let above_the_mean = last.over(total(&profile.used).charge()?.value);
        let covariance = dark_current.less(above_the_mean.times(-1.0));
        let noises =
            Vec::from_iter(overscan.amplifiers().into_iter().filter_map(|one| one.read_noise));
        Some(Self {
            covariance,
            step,
            read_noise: noises.iter().sum::<f64>() / noises.len() as f64,
        })
    }

    /// The covariance less the step times a `factor`, with room for a step of the `baseline` in read noises.
    fn misfit(self, factor: Measurement, baseline: f64) -> Measurement {
        let of_step = factor.value * self.step.standard_error.hypot(baseline * self.read_noise);
        let standard_error = of_step.hypot(self.step.value * factor.standard_error);
        self.covariance.less(Measurement { value: factor.value * self.step.value, standard_error })
    }

    /// Whether the covariance over the step lies nearer to 1 than a gain that is off by this `ratio` would put it.
    /// No pattern puts it below 1.
    fn falls_short_of(self, ratio: Measurement, threshold: Threshold) -> bool {
        let own = self.covariance.value / self.step.value;
        PEAK.is_above(self.step)
            && (own > 1.0 || self.fits_the_gain())
            && own.ln().abs() < STEP_SHARE_OF_A_GAIN * ratio.value.ln().abs()
            && threshold.is_off(self.misfit(ratio, BASELINE_STEP))
    }

    fn fits_the_gain(self) -> bool {
        !MISFIT.is_off(self.misfit(ONE, BASELINE_STEP))
    }

    fn has_excess_covariance(self) -> bool {
        let excess = self.misfit(ONE, ROUGH_BASELINE_STEP);
        PEAK.is_above(self.step)
            && COVARIANCE_OVER_STEP.relative_to(self.step.value).is_above(excess)
    }
}

const ONE: Measurement = Measurement { value: 1.0, standard_error: 0.0 };

fn size(figure: Measurement) -> Measurement {
    Measurement { value: figure.value.abs(), ..figure }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figure(value: f64, standard_error: f64) -> Measurement {
        Measurement { value, standard_error }
    }

    /// Of pixels with this mean `charge` and variance over the mean, under a true `gain` over the given one.
    fn figures(charge: f64, pattern: f64, gain: f64) -> ActiveFigures {
        let ratio =
            figure(gain * (1.0 + 3.0 * pattern) / (1.0 + pattern), 0.01 * charge.sqrt().max(3.0));
        let covariance = figure(gain * gain * charge * (1.0 + pattern), 0.01 * (charge + 1.0));
        let edge = AtEdge { covariance, step: figure(gain * charge, 0.03), read_noise: 4.0 };
        ActiveFigures { edge: Some(edge), ratio: Some(ratio), ..Default::default() }
    }

    fn verdict(figures: &ActiveFigures) -> (Gain, bool) {
        (figures.gain(), figures.doubt(figures.gain()).is_some())
    }

    #[test]
    fn the_step_tells_a_pattern_from_a_gain() {
        assert_eq!(verdict(&figures(8.0, 0.0, 1.0)), (Gain::Unchallenged, false));
        assert_eq!(verdict(&figures(8.0, 0.32, 1.0)), (Gain::Cleared, true));
        for gain in [0.02, 0.5, 1.3, 1.48, 2500.0] {
            assert_eq!(verdict(&figures(8.0, 0.0, gain)), (Gain::Blamed, false), "{gain}");
        }
    }

    #[test]
    fn the_way_in_which_the_ratio_fades_tells_a_pattern_from_hot_pixels_under_a_wrong_gain() {
        let with = |ratios: [f64; 5]| {
            let by_tilt = ratios.map(|ratio| figure(ratio, 0.02)).to_vec();
            ActiveFigures { ratio: Some(by_tilt[4]), by_tilt, ..figures(8.0, 0.32, 1.0) }.gain()
        };
        assert_eq!(with([1.64, 1.57, 1.49, 1.42, 1.35]), Gain::Cleared);
        assert_eq!(with([1.64, 1.40, 1.36, 1.35, 1.35]), Gain::Blamed);
    }

    #[test]
    fn with_no_step_the_overscan_or_hot_columns_clear_the_gain() {
        let faint = ActiveFigures { edge: None, ..figures(1.0, 0.32, 1.0) };
        let with_overscan =
            |ratio| ActiveFigures { of_overscan: Some(figure(ratio, 0.03)), ..faint.clone() };
        let with_columns = |figures| ActiveFigures { columns: Some(7..8), ..figures };
        assert_eq!(verdict(&faint), (Gain::Blamed, false));
        assert_eq!(verdict(&with_overscan(1.0)), (Gain::Cleared, true));
        assert_eq!(verdict(&with_columns(faint.clone())), (Gain::Cleared, true));
        assert_eq!(verdict(&with_columns(with_overscan(1.5))), (Gain::Blamed, true));
        assert_eq!(verdict(&with_columns(figures(8.0, 0.0, 1.5))), (Gain::Blamed, true));
    }

    #[test]
    fn a_bright_area_needs_the_overscan_to_tell_the_two_apart() {
        let may_be_the_gain = |of_overscan| {
            let bright = ActiveFigures { of_overscan, ..figures(1e4, 1.0, 1.0) };
            match bright.doubt(bright.gain()) {
                Some(Doubt::UnevenActiveArea { may_be_the_gain, .. }) => Some(may_be_the_gain),
                _ => None,
            }
        };
        assert_eq!(may_be_the_gain(None), Some(true));
        assert_eq!(may_be_the_gain(Some(figure(1.0, 0.05))), Some(false));
        assert_eq!(may_be_the_gain(Some(figure(2.0, 0.05))), None);
    }
}
