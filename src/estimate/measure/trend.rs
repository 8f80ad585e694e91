//! Whether a region's charge is the same from one block of rows to the next.
//!
//! Rows that are read beyond the active area hold no dark charge, and nothing else shows that.

use crate::chance::Spread;
use crate::clean::Response;
use crate::covariance::Moments;
use crate::geometry::Pairs;
use crate::measurement::Measurement;

/// The spread of the blocks' mean covariances.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Trend(Spread);

impl Trend {
    /// `responses` is empty where nothing was cleaned.
    pub fn of_block(variances: &[Option<f64>], pairs: &[Moments], responses: &[Response]) -> Self {
        let lanes = variances.iter().flatten().count() as f64;
        let (mut sum, mut divisor, mut information, mut widest) = (0.0, 0.0, 0.0, 0.0f64);
        for (u, (i, j)) in Pairs::indices(variances.len()).enumerate() {
            let Some(weight) = variances[i].zip(variances[j]).map(|(x, y)| 1.0 / (x * y)) else {
                continue;
            };
            let moments = pairs[u];
            sum += weight * moments.product;
            divisor += weight * responses.get(u).map_or(moments.count, |response| response.uniform);
            information += weight * moments.count;
            widest = widest.max(moments.count);
        }
        if !(divisor > 0.0 && information > 0.0) {
            return Self::default();
        }
        // The pixel model's variance for equal amplifiers, doubled to leave room for real noise.
        let (value, pixel) = (sum / divisor, variances.iter().flatten().sum::<f64>() / lanes);
        let charge = value.max(0.0);
        let variance =
            information.recip() + charge * (4.0 * pixel / lanes + 2.0 * charge + 1.0) / widest;
        Self(Spread::of(Measurement::from_variance(value, 2.0 * variance)))
    }

    pub fn merge(&mut self, other: Self) {
        self.0.merge(other.0);
    }

    /// Whether the blocks differ beyond chance, and by over a fifth of this charge.
    pub fn varies(self, charge: f64) -> bool {
        self.0.probability() < 1e-4 && self.0.rms() > 0.2 * charge.abs()
    }
}
