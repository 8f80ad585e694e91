//! Each image's gain with its errors, by either way.

use super::cumulant::Fit;
use super::thresholds::{BLIND_IN_FLATS, LARGEST_ERROR};
use super::transfer::FlatGains;
use super::working::Working;
use crate::clean::median;
use crate::measurement::Measurement;

#[derive(Debug, Clone)]
pub(super) struct ImageGains {
    /// In ADU per electron, or `None` for an image that is left out. One that is inverted has it negative.
    pub values: Vec<Option<f64>>,
    /// Of their relative errors.
    pub covariance: Vec<Vec<f64>>,
    pub mean: Measurement,
}

impl ImageGains {
    /// The flats were measured with the `working` gains.
    pub fn of_flats(found: &FlatGains, working: &Working) -> Self {
        let typical = f64::from(median(found.ratios.iter().map(|ratio| ratio.value.abs() as f32)));
        let sees = |ratio: &Measurement| {
            Some(ratio.value).filter(|ratio| ratio.abs() > BLIND_IN_FLATS * typical)
        };
        let variance = |of: Measurement| (of.standard_error / of.value).powi(2);
        let covariance = |a: usize, b: usize| {
            variance(found.scale) + if a == b { variance(found.ratios[a]) } else { 0.0 }
        };
        Self::new(working, found.scale, &Vec::from_iter(found.ratios.iter().map(sees)), covariance)
    }

    /// `None` if the fit has no scale.
    pub fn of_cumulant(fit: &Fit, working: &Working) -> Option<Self> {
        let ratios = Vec::from_iter(fit.ratios.iter().map(|ratio| Some(ratio.as_ref()?.value)));
        Some(Self::new(working, fit.scale?, &ratios, |a, b| fit.covariance[(a, b)]))
    }

    /// The `ratios` and their `covariance` with the scale go by channel.
    fn new(
        working: &Working,
        scale: Measurement,
        ratios: &[Option<f64>],
        covariance: impl Fn(usize, usize) -> f64,
    ) -> Self {
        let images = working.gains.len();
        let (mut values, mut by_image) = (vec![None; images], vec![vec![0.0; images]; images]);
        let channels = working.channels();
        let alive = || {
            channels
                .iter()
                .zip(ratios)
                .enumerate()
                .filter_map(|(at, (&image, ratio))| Some((at, image, (*ratio)?)))
        };
        for (at, image, ratio) in alive() {
            values[image] = Some(working.gains[image] * ratio * scale.value);
            alive().for_each(|(other, its_image, _)| {
                by_image[image][its_image] = covariance(at, other)
            });
        }
        let mean = values.iter().flatten().map(|gain: &f64| gain.abs()).sum::<f64>()
            / alive().count() as f64;
        Self { values, covariance: by_image, mean: scale.times(mean / scale.value) }
    }

    /// Moves their common scale to the weighted mean of its own and an independent `other`.
    pub fn refined_by(mut self, other: Measurement) -> Self {
        let [own, others] =
            [self.mean, other].map(|mean| (mean.standard_error / mean.value).powi(2));
        let share = own / (own + others);
        let factor = (other.value / self.mean.value).powf(share);
        self.values.iter_mut().flatten().for_each(|gain| *gain *= factor);
        self.covariance
            .iter_mut()
            .flatten()
            .filter(|element| **element != 0.0)
            .for_each(|element| *element -= share * own);
        let mean =
            Measurement::from_variance(1.0, (1.0 - share) * own).times(factor * self.mean.value);
        Self { mean, ..self }
    }

    /// With their errors, if all are known well enough to be given out.
    pub fn measurements(&self) -> Option<Vec<Option<Measurement>>> {
        let of = |(image, gain): (usize, &Option<f64>)| {
            Some(
                Measurement::from_variance(1.0, self.covariance[image][image])
                    .times((*gain)?.abs()),
            )
        };
        let gains = Vec::from_iter(self.values.iter().enumerate().map(of));
        let are_known =
            gains.iter().flatten().all(|gain| gain.standard_error < LARGEST_ERROR * gain.value);
        (are_known && self.mean.value.is_normal()).then_some(gains)
    }
}
