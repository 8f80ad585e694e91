//! Whether a region's charge is the same from one block of rows to the next.
//!
//! Rows that are read beyond the active area hold no dark charge, and nothing else shows that.

use super::covariances::Covariances;
use super::sum::{MeasuredBlock, Sum};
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
    fn of(block: &MeasuredBlock<'_>) -> Self {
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
        // The variance of that mean by the pixel model, as if all amplifiers were alike: the read
        // noise's part, and then the charge's. It is doubled below, to leave room for real noise,
        // and more for that of the controls.
        let channels = variances.iter().flatten().count() as f64;
        let (value, pixel) = (sum / divisor, variances.iter().flatten().sum::<f64>() / channels);
        let charge = value.max(0.0);
        let variance =
            information.recip() + charge * (4.0 * pixel / channels + 2.0 * charge + 1.0) / widest;
        let room = if is_noisy { 2.0 + 6.0 / channels } else { 2.0 };
        Self { blocks: WeightedMean::of(Measurement::from_variance(value, room * variance)) }
    }

    /// A pool compares whole frames, and not their blocks.
    fn weigh(&mut self, _: f64) {
        *self = Self::default();
    }
}
