//! The mergeable sums behind one covariance.

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Moments {
    pub count: f64,
    pub mean_x: f64,
    pub mean_y: f64,
    /// `Σ (x − mean_x)(y − mean_y)`.
    pub product: f64,
}

impl Moments {
    /// The update of Chan, Golub and LeVeque, which is stable on any offset.
    pub fn merge(&mut self, other: Self) {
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

    pub fn merge_all(all: &mut [Self], others: &[Self]) {
        all.iter_mut().zip(others).for_each(|(moments, &other)| moments.merge(other));
    }

    pub fn covariance(self) -> Option<f64> {
        (self.count >= 2.0).then(|| self.product / (self.count - 1.0))
    }

    /// The variance of a lane, unless it is dead.
    pub fn living_variance(self) -> Option<f64> {
        // Far below any real read noise, and near where squares leave the range of an `f32`.
        self.covariance().filter(|&variance| variance > 1e-30)
    }
}
