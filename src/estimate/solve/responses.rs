//! How each pair's covariance answers to the register's three figures.

use ndarray::Array1;

use super::system::System;
use crate::clean::Filter;

/// The lists are by used pair.
pub(crate) struct Responses {
    /// To the charge at the first stage, and to that of each stage after it. They are 1 and i − 1,
    /// unless a common mode was subtracted.
    pub even: Array1<f64>,
    pub stages: Array1<f64>,
    /// j − i.
    pub distances: Vec<usize>,
    filter: Filter,
    /// The share of the rows that were filtered.
    filtered: f64,
}

impl System<'_> {
    pub fn responses(&self) -> Responses {
        let (layout, terms) = (&self.layout, self.layout.charge_terms());
        let even = |&u: &usize| {
            let beyond = self.sums.even_charge.beyond_divisor.get(u).unwrap_or(&0.0);
            1.0 + beyond / self.sums.covariances.pairs[u].charge_phase.divisor
        };
        let even = Array1::from_iter(self.used.iter().map(even));
        Responses {
            stages: (&self.transfers - layout.edge() as f64 * &even) / layout.spacing as f64,
            even,
            distances: self.used.iter().map(|&u| layout.lag_index(terms[u]) + 1).collect(),
            filter: self.settings.filter(),
            filtered: self.sums.findings.filtered_share(),
        }
    }
}

impl Responses {
    /// The share of a pair's covariance that a transfer loss leaves. The filter subtracts a share of
    /// the charge that comes late.
    pub fn kept(&self, loss: f64, pair: usize) -> f64 {
        let distance = self.distances[pair];
        let (mut chance, k) = ((1.0 - loss).powi(distance as i32), distance as f64);
        let mut kept = chance;
        for late in 1..=distance {
            chance *= (k + 1.0 - late as f64) / late as f64 * loss / (1.0 - loss);
            kept -= self.filtered * self.filter.tap(late) * chance;
        }
        kept
    }

    /// Its derivative by the loss.
    pub fn kept_slope(&self, loss: f64, pair: usize) -> f64 {
        (self.kept(loss + 1e-5, pair) - self.kept(loss - 1e-5, pair)) / 2e-5
    }
}
