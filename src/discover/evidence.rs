//! How well a survey supports a cabling.

use std::f64::consts::TAU;

use super::cabling::Cabling;
use super::survey::Survey;
use super::thresholds::FALSE_ALARMS;
use crate::geometry::Pairs;
use crate::p_value::chi_square_p_value;

impl Survey {
    /// The sum of a cabling's pulls over its error.
    pub fn significance(&self, cabling: &Cabling) -> f64 {
        let (mut sum, mut pairs) = (0.0, 0.0f64);
        for pull in Pairs::indices(self.images).filter_map(|(a, b)| self.at(cabling, a, b)) {
            (sum, pairs) = (sum + pull, pairs + 1.0);
        }
        sum / (pairs.max(1.0) * self.inflation(cabling)).sqrt()
    }

    /// For each image, the same of its own pairs.
    pub fn significances(&self, cabling: &Cabling) -> Vec<f64> {
        let of = |a: usize| {
            let pulls = || (0..self.images).filter_map(|b| self.at(cabling, a, b));
            pulls().sum::<f64>() / (pulls().count().max(1) as f64).sqrt()
        };
        (0..self.images).map(of).collect()
    }

    /// By how many standard errors a cabling leads each rival, from the pairs on which they
    /// differ; `None` if none of those was measured.
    pub fn lead_of(&self, cabling: &Cabling) -> impl Fn(&Cabling) -> Option<f64> {
        let inflation = self.inflation(cabling);
        move |rival| {
            let (mut sum, mut terms) = (0.0, 0.0);
            for (a, b) in Pairs::indices(self.images) {
                if cabling.lag(a, b) != rival.lag(a, b) {
                    let theirs = self.at(rival, a, b).map(|pull| -pull);
                    for pull in self.at(cabling, a, b).into_iter().chain(theirs) {
                        (sum, terms) = (sum + pull, terms + 1.0);
                    }
                }
            }
            (terms > 0.0).then(|| sum / (terms * inflation).sqrt())
        }
    }

    /// Whether all pairs of a cabling show the charge, each as far as the noise of its images lets it.
    /// One that fits only some of them is a half truth, as when some images are mirrored.
    pub fn is_even(&self, cabling: &Cabling) -> bool {
        /// Windows and the charge that grows along the stages make the pairs differ by this share.
        const TOLERANCE: f64 = 0.25;
        /// The share of right cablings that may pass for uneven.
        const LEAST_P_VALUE: f64 = 0.01;
        let pairs = Vec::from_iter(
            Pairs::indices(self.images).filter_map(|(a, b)| Some((a, b, self.at(cabling, a, b)?))),
        );
        let mean = |image: Option<usize>| {
            let own = || {
                pairs
                    .iter()
                    .filter(|pair| image.is_none_or(|image| pair.0 == image || pair.1 == image))
            };
            own().map(|pair| pair.2).sum::<f64>() / own().count() as f64
        };
        let (all, means) = (mean(None), Vec::from_iter((0..self.images).map(Some).map(mean)));
        let square = |&(a, b, pull): &(usize, usize, f64)| {
            // An image may be twice as noisy as the rest, but it may not lack the charge.
            let expected = means[a].max(0.5 * all) * means[b].max(0.5 * all) / all;
            (pull - expected).powi(2) / (1.0 + (TOLERANCE * expected).powi(2))
        };
        // It is NaN if the mean pull is 0, and then there is no charge to be even.
        let chi_square: f64 = pairs.iter().map(square).sum();
        !chi_square.is_nan() && chi_square_p_value(chi_square, pairs.len() as f64) > LEAST_P_VALUE
    }

    fn at(&self, cabling: &Cabling, a: usize, b: usize) -> Option<f64> {
        self.pull(a, b, cabling.lag(a, b)).map(f64::from)
    }

    /// By how much noise of the same instant raises the variance of a cabling's sum: it
    /// correlates the pairs of equal lag, by `ρ_ac·ρ_bd`.
    fn inflation(&self, cabling: &Cabling) -> f64 {
        let mut by_distance = vec![Vec::new(); self.images];
        for (a, b) in Pairs::indices(self.images) {
            if self.at(cabling, a, b).is_some() {
                let ordered = if cabling.lag(a, b) > 0 { (a, b) } else { (b, a) };
                by_distance[cabling.stages[a].abs_diff(cabling.stages[b])].push(ordered);
            }
        }
        let (rho, mut variance) = (&self.same_instant, 0.0);
        for pairs in &by_distance {
            for &(a, b) in pairs {
                variance += pairs.iter().map(|&(c, d)| rho[[a, c]] * rho[[b, d]]).sum::<f64>();
            }
        }
        (variance / by_distance.iter().map(Vec::len).sum::<usize>() as f64).max(1.0)
    }

    /// The widest spacing at which the pairs that are half the stages apart are still in reach.
    pub fn widest_spacing(&self) -> usize {
        (self.reach / (self.images / 2)).max(1)
    }

    /// The significance that the best spacing of one order needs.
    pub fn needed_for_spacing(&self) -> f64 {
        needed((self.widest_spacing() as f64).ln())
    }

    /// The significance that the best of all spacings and orders needs.
    pub fn needed_for_order(&self) -> f64 {
        needed((self.widest_spacing() as f64).ln() + libm::lgamma(self.images as f64 + 1.0))
    }
}

/// The z at which the Gaussian tail, `exp(−z²/2)/(z·√2π)`, times the trials is [`FALSE_ALARMS`].
pub(super) fn needed(log_trials: f64) -> f64 {
    let log_odds = log_trials - FALSE_ALARMS.ln();
    (0..4).fold(1.0, |z: f64, _| (2.0 * (log_odds - (z * TAU.sqrt()).ln())).sqrt())
}

#[cfg(test)]
mod tests {
    use ndarray::Array2;

    use super::*;

    #[test]
    fn pairs_without_any_charge_are_not_even() {
        let with_pulls = |pull: f32| Survey {
            images: 3,
            reach: 10,
            pulls: Array2::from_elem((3, 3), vec![pull; 21]),
            same_instant: Array2::eye(3),
            alive: vec![true; 3],
            rows: 100,
            instant: Default::default(),
        };
        let cabling = Cabling { spacing: 5, stages: vec![0, 1, 2] };
        assert!(with_pulls(8.0).is_even(&cabling));
        assert!(!with_pulls(0.0).is_even(&cabling));
    }
}
