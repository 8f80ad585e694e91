//! The sums behind one covariance.

use super::thresholds::DEAD_VARIANCE;
use crate::merge::Merge;

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Moments {
    pub count: f64,
    pub mean_x: f64,
    pub mean_y: f64,
    /// `Σ (x − mean_x)(y − mean_y)`.
    pub product: f64,
}

impl Merge for Moments {
    /// The update of Chan, Golub and LeVeque, which is stable on any offset.
    fn merge(&mut self, other: &Self) {
        if other.count == 0.0 {
            return;
        }
        let share = other.count / (self.count + other.count);
        let (dx, dy) = (other.mean_x - self.mean_x, other.mean_y - self.mean_y);
        self.product += other.product + dx * dy * self.count * share;
        self.mean_x += dx * share;
        self.mean_y += dy * share;
        self.count += other.count;
    }
}

impl Moments {
    /// Eq. (16).
    pub fn covariance(self) -> Option<f64> {
        (self.count >= 2.0).then(|| self.product / (self.count - 1.0))
    }

    /// For the moments of a channel with itself: its variance, or `None` if it is dead.
    pub fn living_variance(self) -> Option<f64> {
        self.covariance().filter(|&variance| variance > DEAD_VARIANCE)
    }
}
