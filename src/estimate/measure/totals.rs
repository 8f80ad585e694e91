//! Sums once their frame is complete: its means are spent, and what is left adds up linearly.

use super::probe::Unremoved;
use super::region_sums::{LaneSums, RegionSums};
use super::scatter::Scatter;
use super::trend::Trend;
use crate::clean::{Findings, LaneFindings, outlier_limit};
use crate::covariance::{Layout, Moments};
use crate::discover::Elsewhere;
use crate::geometry::Pairs;

/// One pair at one lag, or one lane with itself.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Products {
    pub count: f64,
    pub sum: f64,
    /// What `sum` would be for a covariance of 1.
    pub divisor: f64,
    /// How many independent products would scatter as much.
    pub effective: f64,
}

impl Products {
    /// `cleaned` is the divisor that cleaning leaves, if there was any.
    fn of(moments: Moments, cleaned: Option<f64>) -> Self {
        let (count, sum) = (moments.count, moments.product);
        let (divisor, effective) =
            cleaned.map_or((count - 1.0, count), |divisor| (divisor, divisor));
        if divisor >= 1.0 { Self { count, sum, divisor, effective } } else { Self::default() }
    }

    fn scale(&mut self, weight: f64) {
        (self.sum, self.divisor) = (self.sum * weight, self.divisor * weight);
    }

    /// `variances` are those of one product: in these, in the others, and in both together.
    fn merge(&mut self, other: Self, variances: [f64; 3]) {
        let variance_of_sum = |products: Self, variance: f64| {
            if products.effective > 0.0 {
                products.divisor.powi(2) * variance / products.effective
            } else {
                0.0
            }
        };
        let variance = variance_of_sum(*self, variances[0]) + variance_of_sum(other, variances[1]);
        (self.count, self.sum, self.divisor) =
            (self.count + other.count, self.sum + other.sum, self.divisor + other.divisor);
        self.effective =
            if variance > 0.0 { self.divisor.powi(2) * variances[2] / variance } else { 0.0 };
    }

    pub fn covariance(self) -> Option<f64> {
        (self.divisor > 0.0).then(|| self.sum / self.divisor)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct PairTotals {
    pub charge_phase: Products,
    pub noise_phase: Products,
    /// What the charge phase's sum would be for a spurious charge of 1.
    pub serial: f64,
}

impl PairTotals {
    /// The covariance in charge phase, less that in noise phase if asked.
    pub fn corrected(&self, noise_phase: bool) -> Option<f64> {
        let noise = if noise_phase { self.noise_phase.covariance()? } else { 0.0 };
        Some(self.charge_phase.covariance()? - noise)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct LaneTotals {
    /// Empty for an amplifier that is left out.
    pub squares: Products,
    /// The variance that counts for the products: without the common noise, where that is subtracted.
    pub working_variance: f64,
    pub invalid: u64,
    pub findings: LaneFindings,
    /// Whether pixels were kept that neither noise nor charge explains.
    pub has_outliers: bool,
}

impl LaneTotals {
    fn merge(&mut self, other: Self) {
        let squares = self.working_variance * self.squares.divisor
            + other.working_variance * other.squares.divisor;
        self.squares.merge(other.squares, [1.0; 3]);
        self.working_variance = if squares > 0.0 { squares / self.squares.divisor } else { 0.0 };
        self.invalid = self.invalid.saturating_add(other.invalid);
        self.findings.merge(other.findings);
        self.has_outliers |= other.has_outliers;
    }

    fn close(lane: &LaneSums, cleaned: bool) -> Self {
        let mut totals = Self { invalid: lane.invalid, findings: lane.findings, ..Self::default() };
        let squares = Products::of(lane.moments, cleaned.then_some(lane.freedom));
        if let Some(variance) = lane.moments.living_variance().and(squares.covariance()) {
            let working = if cleaned { lane.working_squares / squares.count } else { variance };
            if working > 0.0 {
                (totals.squares, totals.working_variance) = (squares, working);
                // The level that `largest` is taken from is itself rough.
                totals.has_outliers = lane.largest > 1.2 * outlier_limit(0.0, variance);
            }
        }
        totals
    }
}

#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Totals {
    pub rows: u64,
    pub lanes: Vec<LaneTotals>,
    pub pairs: Vec<PairTotals>,
    pub scatter: Option<Scatter>,
    pub findings: Findings,
    pub unremoved: Unremoved,
    pub trend: Trend,
}

/// The regions of a frame, or of many.
#[derive(Debug, Clone, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Closed {
    /// Of the widest frame.
    pub columns: usize,
    pub overscan: Totals,
    pub active: Option<Totals>,
    pub elsewhere: Option<Elsewhere>,
}

impl Closed {
    /// Gives one frame the weight that it has among others.
    pub fn weigh(&mut self) {
        std::iter::once(&mut self.overscan).chain(&mut self.active).for_each(Totals::weigh);
    }

    pub fn merge(&mut self, other: &Self) {
        self.columns = self.columns.max(other.columns);
        self.overscan.merge(&other.overscan);
        Elsewhere::keep_clearer(&mut self.elsewhere, &other.elsewhere);
        if let (Some(mine), Some(theirs)) = (&mut self.active, &other.active) {
            mine.merge(theirs);
        }
    }
}

impl Totals {
    /// The weight is the inverse of a product's variance, which the frame's pixel variance gives.
    /// Its own error would not do: that grows with its value, and would favour the low ones.
    fn weigh(&mut self) {
        let alive = || {
            self.lanes.iter().map(|lane| lane.working_variance).filter(|&variance| variance > 0.0)
        };
        let typical = alive().count() as f64 / alive().map(f64::recip).sum::<f64>();
        // Below 1 e⁻² the electrons' own scatter takes over.
        let weight = (typical + 1.0).powi(-2);
        self.lanes.iter_mut().for_each(|lane| lane.squares.scale(weight));
        for pair in &mut self.pairs {
            pair.charge_phase.scale(weight);
            pair.noise_phase.scale(weight);
            pair.serial *= weight;
        }
        self.scatter.iter_mut().for_each(|scatter| scatter.scale(weight * weight));
        // Frames are compared with each other apart from this.
        self.trend = Trend::default();
    }

    /// Whether totals that were read from a file could have come from these settings.
    #[cfg(feature = "serde")]
    pub fn fits(&self, settings: &crate::estimate::settings::Settings) -> bool {
        let phases = self.pairs.iter().flat_map(|pair| [pair.charge_phase, pair.noise_phase]);
        let mut products = self.lanes.iter().map(|lane| lane.squares).chain(phases);
        self.lanes.len() == settings.sensor.used().len()
            && self.pairs.len() == settings.sensor.pairs().len()
            && Scatter::fits(self.scatter.as_ref(), settings)
            && self.lanes.iter().all(|lane| lane.working_variance >= 0.0)
            && products.all(|one| one.count >= 0.0 && one.divisor >= 0.0 && one.effective >= 0.0)
    }

    fn merge(&mut self, other: &Self) {
        let before = self.lanes.clone();
        self.lanes.iter_mut().zip(&other.lanes).for_each(|(mine, &theirs)| mine.merge(theirs));
        for ((mine, theirs), (i, j)) in
            self.pairs.iter_mut().zip(&other.pairs).zip(Pairs::indices(before.len()))
        {
            let variances = [&before, &other.lanes, &self.lanes]
                .map(|lanes| lanes[i].working_variance * lanes[j].working_variance);
            mine.charge_phase.merge(theirs.charge_phase, variances);
            mine.noise_phase.merge(theirs.noise_phase, variances);
            mine.serial += theirs.serial;
        }
        if let (Some(mine), Some(theirs)) = (&mut self.scatter, &other.scatter) {
            mine.merge(theirs);
        }
        self.rows = self.rows.saturating_add(other.rows);
        self.findings.merge(&other.findings);
        self.unremoved.merge(other.unremoved);
    }

    pub fn close(sums: &RegionSums, layout: &Layout) -> Self {
        let cleaned = !sums.responses.is_empty();
        let lanes: Vec<_> =
            sums.lanes.iter().map(|lane| LaneTotals::close(lane, cleaned)).collect();
        let pairs = (layout.charge_terms().into_iter().enumerate())
            .map(|(u, term)| {
                let response = sums.responses.get(u);
                let charge_phase =
                    Products::of(sums.charge_phase[u], response.map(|response| response.uniform));
                let noise_phase = sums
                    .noise_phase
                    .get(u)
                    .map(|&moments| Products::of(moments, None))
                    .unwrap_or_default();
                let serial = response
                    .map_or(charge_phase.divisor * layout.transfers(term.x), |response| {
                        response.serial
                    });
                let alive = |lane: usize| lanes[lane].working_variance > 0.0;
                if alive(term.x) && alive(term.y) && charge_phase.divisor > 0.0 && serial > 0.0 {
                    PairTotals { charge_phase, noise_phase, serial }
                } else {
                    PairTotals::default()
                }
            })
            .collect();
        let (scatter, findings) = (sums.scatter.clone(), sums.findings.clone());
        Self {
            rows: sums.rows,
            lanes,
            pairs,
            scatter,
            findings,
            unremoved: sums.unremoved,
            trend: sums.trend,
        }
    }
}
