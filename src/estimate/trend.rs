//! Whether a region's charge is the same from one block of rows to the next.
//!
//! Rows that are read beyond the active area hold no dark charge, and nothing else shows that.

use super::chance::chi_square_tail;
use crate::clean::Response;
use crate::covariance::Moments;
use crate::geometry::Pairs;

/// Weighted sums of the blocks' mean covariances.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(super) struct Trend {
    blocks: f64,
    weight: f64,
    sum: f64,
    squares: f64,
}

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
        let weight = 0.5
            / (information.recip() + charge * (4.0 * pixel / lanes + 2.0 * charge + 1.0) / widest);
        Self { blocks: 1.0, weight, sum: weight * value, squares: weight * value * value }
    }

    pub fn merge(&mut self, other: Self) {
        self.blocks += other.blocks;
        self.weight += other.weight;
        self.sum += other.sum;
        self.squares += other.squares;
    }

    /// Whether the blocks differ beyond chance, and by over a fifth of this charge.
    pub fn varies(self, charge: f64) -> bool {
        let chi_square = self.squares - self.sum * self.sum / self.weight;
        self.blocks > 1.0
            && chi_square_tail(chi_square, self.blocks - 1.0) < 1e-4
            && chi_square / self.weight > (0.2 * charge).powi(2)
    }
}
