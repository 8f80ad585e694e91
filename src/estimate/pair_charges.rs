//! Each pair's own reading of the charge, for the tests that take the pairs as independent.

use crate::measurement::Measurement;

#[derive(Debug, Clone, Copy)]
pub(super) struct PairCharge {
    pub channels: [usize; 2],
    pub charge: f64,
    /// The inverse of that charge's variance.
    pub weight: f64,
}

impl PairCharge {
    pub fn has(&self, channel: usize) -> bool {
        self.channels.contains(&channel)
    }
}

/// Their mean, weighted by the inverse variances. `None` of no pairs.
pub(super) fn mean<'a>(pairs: impl IntoIterator<Item = &'a PairCharge>) -> Option<Measurement> {
    let (mut sum, mut weight) = (0.0, 0.0);
    for pair in pairs {
        sum += pair.weight * pair.charge;
        weight += pair.weight;
    }
    (weight > 0.0).then(|| Measurement::from_variance(sum / weight, weight.recip()))
}

/// Every pair of so many channels, each with a standard error of 1.
#[cfg(test)]
pub(super) fn by_hand(channels: usize, charge: impl Fn(usize, usize) -> f64) -> Vec<PairCharge> {
    let all = (0..channels).flat_map(|x| (x + 1..channels).map(move |y| [x, y]));
    all.map(|[x, y]| PairCharge { channels: [x, y], charge: charge(x, y), weight: 1.0 }).collect()
}
