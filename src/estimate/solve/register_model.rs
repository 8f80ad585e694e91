//! What the register's three figures make of each pair's covariance.
//!
//! ```text
//! E[c_ij] = (first_stage_charge + (i − 1)·stage_charge)·(1 − transfer_loss)^(j − i)
//! ```
//!
//! The cleaning changes both factors a little, and [`RegisterModel`] allows for that.

use ndarray::Array1;

use super::system::System;
use super::thresholds::{LARGEST_TRANSFER_LOSS, LEAST_TRANSFER_LOSS};
use crate::clean::Filter;

/// Half the step of the central difference that gives the slope by the loss.
const LOSS_STEP: f64 = 1e-5;

/// One number for each of the register's figures: their values, or slopes or factors that go with them.
#[derive(Debug, Clone, Copy, PartialEq, Default)]
pub(crate) struct Figures {
    pub first_stage_charge: f64,
    pub stage_charge: f64,
    pub transfer_loss: f64,
}

impl Figures {
    /// With a loss for which the model holds. A fit may stray beyond those on its way.
    pub fn bounded(self) -> Self {
        let transfer_loss = self.transfer_loss.clamp(LEAST_TRANSFER_LOSS, LARGEST_TRANSFER_LOSS);
        Self { transfer_loss, ..self }
    }

    pub fn to_array(self) -> [f64; 3] {
        [self.first_stage_charge, self.stage_charge, self.transfer_loss]
    }
}

/// What the model expects of one pair.
pub(crate) struct Expected {
    pub covariance: f64,
    /// The derivatives of that covariance by the figures.
    pub slopes: Figures,
}

/// The lists are by used pair.
pub(crate) struct RegisterModel {
    /// The response to the charge at the first stage. It is 1, unless a common mode was subtracted.
    first_stage: Array1<f64>,
    /// The response to the charge of each later stage. It is i − 1, with the same exception.
    pub(super) stages: Array1<f64>,
    /// j − i.
    pub(super) stages_apart: Vec<usize>,
    filter: Filter,
    /// The share of the rows that were filtered.
    filtered: f64,
}

impl RegisterModel {
    pub fn of(system: &System<'_>) -> Self {
        let System { layout, sums, .. } = system;
        let to_even_charge = |&u: &usize| {
            let beyond = sums.even_charge.beyond_divisor.get(u).unwrap_or(&0.0);
            1.0 + beyond / sums.covariances.pairs[u].charge_phase.divisor
        };
        let first_stage = Array1::from_iter(system.used.iter().map(to_even_charge));
        // The response to spurious charge is T_1 times the first response, plus N_p times the second.
        let later_transfers = &system.transfers - layout.edge() as f64 * &first_stage;
        let terms = system.used_terms();
        Self {
            first_stage,
            stages: later_transfers / layout.spacing as f64,
            stages_apart: terms.iter().map(|&term| layout.lag_index(term) + 1).collect(),
            filter: system.settings.filter(),
            filtered: sums.findings.filtered_share(),
        }
    }

    /// The covariance of a used pair, at the [bounded](Figures::bounded) figures.
    pub fn expect(&self, figures: Figures, pair: usize) -> Expected {
        let Figures { first_stage_charge, stage_charge, transfer_loss: loss } = figures.bounded();
        let charge = first_stage_charge * self.first_stage[pair] + stage_charge * self.stages[pair];
        let kept = self.kept(loss, pair);
        let kept_slope = (self.kept(loss + LOSS_STEP, pair) - self.kept(loss - LOSS_STEP, pair))
            / (2.0 * LOSS_STEP);
        let slopes = Figures {
            first_stage_charge: kept * self.first_stage[pair],
            stage_charge: kept * self.stages[pair],
            transfer_loss: charge * kept_slope,
        };
        Expected { covariance: charge * kept, slopes }
    }

    /// The share of a pair's covariance that a transfer loss leaves.
    ///
    /// The packets by which an electron comes late follow the binomial distribution. Only those on time
    /// count, and the filter subtracts a share of the late ones.
    fn kept(&self, loss: f64, pair: usize) -> f64 {
        let stages = self.stages_apart[pair];
        let mut probability = (1.0 - loss).powi(stages as i32);
        let mut kept = probability;
        for late in 1..=stages {
            probability *= (stages + 1 - late) as f64 / late as f64 * loss / (1.0 - loss);
            kept -= self.filtered * self.filter.tap(late) * probability;
        }
        kept
    }

    /// The model of all pairs of so many stages, in rows that were not cleaned.
    #[cfg(test)]
    pub(super) fn uncleaned(stages: usize) -> Self {
        let pairs = crate::geometry::Pairs::indices(stages);
        Self {
            first_stage: pairs.clone().map(|_| 1.0).collect(),
            stages: pairs.clone().map(|(i, _)| i as f64).collect(),
            stages_apart: pairs.map(|(i, j)| j - i).collect(),
            filter: Filter::default(),
            filtered: 0.0,
        }
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::clean::Recipe;
    use crate::geometry::Pairs;

    const FIGURES: Figures =
        Figures { first_stage_charge: 2.0, stage_charge: 0.3, transfer_loss: 0.1 };

    #[test]
    fn without_cleaning_it_is_the_formula_with_its_derivatives() {
        let model = RegisterModel::uncleaned(5);
        for (pair, (i, j)) in Pairs::indices(5).enumerate() {
            let Expected { covariance, slopes } = model.expect(FIGURES, pair);
            let (charge, kept) = (2.0 + 0.3 * i as f64, 0.9f64.powi((j - i) as i32));
            assert_relative_eq!(covariance, charge * kept, epsilon = 1e-12);
            let derivatives = [kept, i as f64 * kept, -((j - i) as f64) * charge * kept / 0.9];
            assert_relative_eq!(slopes.to_array()[..], derivatives[..], epsilon = 1e-7);
        }
    }

    #[test]
    fn the_filter_subtracts_its_share_of_the_late_charge() {
        let filter = Recipe::Full.filter(15);
        let late = 2.0 * 0.1 * 0.9 * filter.tap(1) + 0.1 * 0.1 * filter.tap(2);
        let model = RegisterModel { filter, filtered: 0.5, ..RegisterModel::uncleaned(3) };
        let two_apart = model.stages_apart.iter().position(|&stages| stages == 2).unwrap();
        assert!(late > 0.0);
        assert_relative_eq!(model.kept(0.1, two_apart), 0.81 - 0.5 * late, epsilon = 1e-12);
    }

    #[test]
    fn a_loss_out_of_bounds_counts_as_the_bound() {
        let model = RegisterModel::uncleaned(2);
        let at = |transfer_loss| model.expect(Figures { transfer_loss, ..FIGURES }, 0).covariance;
        assert_eq!([at(1.0), at(-5.0)], [at(LARGEST_TRANSFER_LOSS), at(LEAST_TRANSFER_LOSS)]);
    }
}
