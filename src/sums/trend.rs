//! Whether a region's charge is the same from one block of rows to the next.
//!
//! Rows that are read beyond the active area hold no dark charge, and nothing else shows that.

use super::covariances::Covariances;
use super::measured_block::MeasuredBlock;
use super::sum::Sum;
use super::thresholds::{TREND_CONTROLS_FACTOR, TREND_VARIANCE_FACTOR};
use super::weighted_mean::WeightedMean;
use crate::geometry::Pairs;
use crate::measurement::Measurement;
use crate::merge::merge_fields;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Trend {
    /// Of each block's mean covariance over all pairs.
    pub blocks: WeightedMean,
}

merge_fields!(Trend: blocks);

impl Sum for Trend {
    /// A pool compares whole frames, and not their blocks.
    fn weigh(&mut self, _: f64) {
        *self = Self::default();
    }
}

impl Trend {
    pub(super) fn of(block: &MeasuredBlock<'_>) -> Self {
        let Covariances { charge_phase, responses, .. } = &block.covariances;
        let variances = block.covariances.variances();
        // Shared noise may be cleaned in one block and not in the next.
        let is_noisy = block.clean().is_some_and(|clean| !clean.sources.is_empty());
        let noise = if is_noisy { &block.controls.noise[..] } else { &[] };
        let (mut sum, mut divisor, mut information, mut widest) = (0.0, 0.0, 0.0, 0.0f64);
        for (u, (i, j)) in Pairs::indices(variances.len()).enumerate() {
            let Some((x, y)) = variances[i].zip(variances[j]) else { continue };
            let (weight, moments) = (1.0 / (x * y), charge_phase[u]);
            sum += weight * (moments.product - noise.get(u).unwrap_or(&0.0));
            divisor += weight * responses.get(u).map_or(moments.count, |response| response.uniform);
            information += weight * moments.count;
            widest = widest.max(moments.count);
        }
        if !(divisor > 0.0 && information > 0.0) {
            return Self::default();
        }
        // The variance of that mean by the pixel model, as if all amplifiers were alike.
        let channels = variances.iter().flatten().count() as f64;
        let (value, pixel) = (sum / divisor, variances.iter().flatten().sum::<f64>() / channels);
        let charge = value.max(0.0);
        let of_read_noise = information.recip();
        let of_charge = charge * (4.0 * pixel / channels + 2.0 * charge + 1.0) / widest;
        let for_controls = if is_noisy { TREND_CONTROLS_FACTOR / channels } else { 0.0 };
        let variance = (TREND_VARIANCE_FACTOR + for_controls) * (of_read_noise + of_charge);
        Self { blocks: WeightedMean::of(Measurement::from_variance(value, variance)) }
    }
}
