//! The covariances of complete frames. Each frame has lost its own means, so what is left adds up
//! linearly, whatever the frames' offsets.

use super::covariances::{ChannelMoments, Covariances};
use super::thresholds::KEPT_OUTLIER_MARGIN;
use crate::block::{Layout, Term};
use crate::clean::outlier_limit;
use crate::covariance::Moments;
use crate::geometry::Pairs;
use crate::merge::Merge;

/// The products of one pair at one lag, or of one channel with itself.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Products {
    pub count: f64,
    pub sum: f64,
    /// What `sum` would be for a covariance of 1. For one frame as it was read, it is the
    /// `N_pix − 1` of Eq. (16).
    pub divisor: f64,
    /// The number of independent products that would give the same error.
    pub effective: f64,
}

impl Products {
    /// `cleaned` is the divisor that the cleaning has left, if there was any.
    fn of(Moments { count, product: sum, .. }: Moments, cleaned: Option<f64>) -> Self {
        let (divisor, effective) = cleaned.map_or((count - 1.0, count), |left| (left, left));
        if divisor >= 1.0 { Self { count, sum, divisor, effective } } else { Self::default() }
    }

    fn scale(&mut self, weight: f64) {
        self.sum *= weight;
        self.divisor *= weight;
    }

    /// Adds other products. The variance of one product is `mine` in these, `theirs` in the others,
    /// and `both` afterwards.
    fn add(&mut self, other: Self, [mine, theirs, both]: [f64; 3]) {
        let of_sum = |Self { divisor, effective, .. }, variance: f64| {
            if effective > 0.0 { divisor.powi(2) * variance / effective } else { 0.0 }
        };
        let variance = of_sum(*self, mine) + of_sum(other, theirs);
        self.count += other.count;
        self.sum += other.sum;
        self.divisor += other.divisor;
        self.effective = if variance > 0.0 { self.divisor.powi(2) * both / variance } else { 0.0 };
    }

    pub fn covariance(self) -> Option<f64> {
        (self.divisor > 0.0).then(|| self.sum / self.divisor)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct PairTotals {
    pub charge_phase: Products,
    pub noise_phase: Products,
    /// What the charge phase's sum would be for a spurious charge of 1.
    pub serial: f64,
}

impl PairTotals {
    /// The covariance in charge phase. If asked, that in noise phase is subtracted: Eq. (41).
    pub fn corrected(&self, noise_phase: bool) -> Option<f64> {
        let noise = if noise_phase { self.noise_phase.covariance()? } else { 0.0 };
        Some(self.charge_phase.covariance()? - noise)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct ChannelTotals {
    /// Empty for an amplifier that is left out.
    pub squares: Products,
    /// The variance of the pixels that were multiplied, so without the common mode where that was
    /// subtracted. It is 0 for an amplifier that is left out.
    pub working_variance: f64,
    /// Whether pixels were kept that neither noise nor charge explains.
    pub has_outliers: bool,
}

impl ChannelTotals {
    fn of(sums: &ChannelMoments, cleaned: bool) -> Option<Self> {
        let squares = Products::of(sums.moments, cleaned.then_some(sums.freedom));
        let variance = sums.moments.living_variance().and(squares.covariance())?;
        let working_variance =
            if cleaned { sums.working_squares / squares.count } else { variance };
        let has_outliers = sums.largest > KEPT_OUTLIER_MARGIN * outlier_limit(0.0, variance);
        (working_variance > 0.0).then_some(Self { squares, working_variance, has_outliers })
    }

    pub fn is_alive(&self) -> bool {
        self.working_variance > 0.0
    }
}

impl Merge for ChannelTotals {
    fn merge(&mut self, other: &Self) {
        let squares = self.working_variance * self.squares.divisor
            + other.working_variance * other.squares.divisor;
        self.squares.add(other.squares, [1.0; 3]);
        self.working_variance = if squares > 0.0 { squares / self.squares.divisor } else { 0.0 };
        self.has_outliers |= other.has_outliers;
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Totals {
    pub channels: Vec<ChannelTotals>,
    /// In u order. A pair that cannot be used is all zeros.
    pub pairs: Vec<PairTotals>,
}

impl Totals {
    pub(super) fn of(sums: &Covariances, layout: &Layout) -> Self {
        let channel = |one| ChannelTotals::of(one, !sums.responses.is_empty()).unwrap_or_default();
        let channels: Vec<_> = sums.channels.iter().map(channel).collect();
        let pair = |(u, Term { x, y, .. })| {
            let response = sums.responses.get::<usize>(u);
            let charge_phase = Products::of(sums.charge_phase[u], response.map(|one| one.uniform));
            let noise_phase =
                Products::of(sums.noise_phase.get(u).copied().unwrap_or_default(), None);
            let serial =
                response.map_or(charge_phase.divisor * layout.transfers(x), |one| one.serial);
            let alive = channels[x].is_alive() && channels[y].is_alive();
            let usable = alive && charge_phase.divisor > 0.0 && serial > 0.0;
            if usable {
                PairTotals { charge_phase, noise_phase, serial }
            } else {
                Default::default()
            }
        };
        Self { pairs: layout.charge_terms().into_iter().enumerate().map(pair).collect(), channels }
    }

    /// Multiplies one frame's products by the weight that they have in a pool, and returns it.
    ///
    /// The weight is the inverse of a product's variance, which the frame's pixel variance gives.
    /// The frame's own error would not do: that grows with its value, and would favour the low ones.
    pub(super) fn weigh(&mut self) -> f64 {
        let alive = || self.channels.iter().filter(|channel| channel.is_alive());
        let inverses: f64 = alive().map(|channel| channel.working_variance.recip()).sum();
        if inverses == 0.0 {
            // A saturated area has no products to weigh.
            return 1.0;
        }
        // Below a variance of 1 e⁻² the electrons' own scatter takes over.
        let weight = (alive().count() as f64 / inverses + 1.0).powi(-2);
        self.channels.iter_mut().for_each(|channel| channel.squares.scale(weight));
        for pair in &mut self.pairs {
            pair.charge_phase.scale(weight);
            pair.noise_phase.scale(weight);
            pair.serial *= weight;
        }
        weight
    }
}

impl Merge for Totals {
    fn merge(&mut self, other: &Self) {
        let before = self.channels.clone();
        self.channels.merge(&other.channels);
        let pairs = self.pairs.iter_mut().zip(&other.pairs);
        for ((mine, theirs), (i, j)) in pairs.zip(Pairs::indices(before.len())) {
            let variances = [&before, &other.channels, &self.channels]
                .map(|channels| channels[i].working_variance * channels[j].working_variance);
            mine.charge_phase.add(theirs.charge_phase, variances);
            mine.noise_phase.add(theirs.noise_phase, variances);
            mine.serial += theirs.serial;
        }
    }
}
