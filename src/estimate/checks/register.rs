//! A register that is not the paper's.

use crate::doubt::Doubt;
use crate::estimate::solve::{Explanation, Figures, Solved};
use crate::estimate::thresholds::{
    MISFIT, REGISTER_DIFFERS, REGISTER_LEAST_PAIRS, REGISTER_PEAK, TREND_REMAINDER, TREND_SHOWS,
};
use crate::measurement::Measurement;

pub(super) fn register(solved: &Solved<'_>) -> Vec<Doubt> {
    Departures::of(solved).map_or_else(Vec::new, |departures| departures.doubts())
}

/// How the register's fit departs from the paper's model.
#[derive(Debug, Clone, Copy)]
struct Departures {
    /// The e⁻ that a packet gains from stage to stage in that model.
    expected_stage_charge: f64,
    /// What it gains beyond those.
    excess: Measurement,
    /// The share by which an excess of 1 e⁻ raises the value.
    bias_of_excess: f64,
    loss: Measurement,
    /// The share by which a loss of 1 lowers the value.
    bias_of_loss: f64,
    /// What is left of the excess if a trend of the gains made the loss.
    excess_beside_trend: Measurement,
}

impl Departures {
    /// `None` unless the fit can be trusted.
    fn of(Solved { system, solution, register, agreement, .. }: &Solved<'_>) -> Option<Self> {
        let fit = register.as_ref()?;
        // Faulty amplifiers bend the fit too.
        let is_bent = agreement.is_some_and(|pairs| pairs.explanation != Explanation::Register);
        if is_bent
            || system.used.len() < REGISTER_LEAST_PAIRS
            || !REGISTER_PEAK.is_above(solution.charge)
        {
            return None;
        }
        let first_stage_charge = fit.first_stage_charge().value;
        // The paper's model makes charge in proportion to the transfers.
        let per_stage = system.layout.spacing as f64 / system.layout.edge() as f64;
        let in_a_packet = solution.charge.value * system.distances.mean().unwrap_or(1.0);
        // A trend t of the gains along the stages gives a loss of −t, and an excess of 2t times the charge,
        // which itself grows along them.
        let growth = per_stage * 2.0 * (system.layout.lags() - 1) as f64 / 3.0;
        let excess_for_loss = 2.0 * first_stage_charge * (1.0 + growth);
        let excess =
            Figures { first_stage_charge: -per_stage, stage_charge: 1.0, transfer_loss: 0.0 };
        Some(Self {
            expected_stage_charge: first_stage_charge * per_stage,
            excess: fit.sum(excess),
            bias_of_excess: fit.mean_stage / in_a_packet,
            loss: fit.transfer_loss(),
            bias_of_loss: fit.mean_distance,
            excess_beside_trend: fit.sum(Figures { transfer_loss: excess_for_loss, ..excess }),
        })
    }

    fn doubts(self) -> Vec<Doubt> {
        let has_excess = REGISTER_DIFFERS.is_off(self.excess.times(self.bias_of_excess));
        let has_loss = REGISTER_DIFFERS.is_off(self.loss.times(self.bias_of_loss));
        if !has_excess && !has_loss {
            return Vec::new();
        }
        // No register multiplies a packet's charge, so only the gains can make a negative loss.
        let is_negative_loss = has_loss && self.loss.value < 0.0;
        if is_negative_loss || self.fit_a_trend_of_gains() {
            return vec![Doubt::GainTrend { per_stage: -self.loss.value }];
        }
        let mut doubts = Vec::new();
        if has_excess {
            let expected = self.expected_stage_charge;
            doubts.push(Doubt::StageCharge { found: expected + self.excess.value, expected });
        }
        if has_loss {
            doubts.push(Doubt::TransferLoss { share: self.loss.value });
        }
        doubts
    }

    /// Whether both figures show, and in the ratio that such a trend gives them.
    fn fit_a_trend_of_gains(self) -> bool {
        let left = self.excess_beside_trend;
        let allowed = TREND_REMAINDER * self.excess.pull(0.0).abs() * left.standard_error;
        TREND_SHOWS.is_off(self.excess)
            && TREND_SHOWS.is_off(self.loss)
            && MISFIT.is_within(left, allowed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// For a packet of 1 e⁻, where a trend makes twice as much excess as it takes loss.
    fn kinds(excess: f64, loss: f64, standard_error: f64) -> Vec<String> {
        let measured = |value| Measurement { value, standard_error };
        let departures = Departures {
            expected_stage_charge: 0.03,
            excess: measured(excess),
            bias_of_excess: 5.0,
            loss: measured(loss),
            bias_of_loss: 5.0,
            excess_beside_trend: measured(excess + 2.0 * loss),
        };
        departures.doubts().iter().map(|doubt| doubt.kind().to_owned()).collect()
    }

    #[test]
    fn a_departure_must_be_clear_and_move_the_value() {
        assert_eq!(kinds(0.02, 0.0, 1e-3), ["stage_charge"]);
        assert_eq!(kinds(0.0, 0.02, 1e-3), ["transfer_loss"]);
        assert_eq!(kinds(0.02, 0.02, 1e-3), ["stage_charge", "transfer_loss"]);
        assert!(kinds(0.02, 0.02, 6e-3).is_empty(), "that is 3.3 errors");
        assert!(kinds(0.005, 0.005, 1e-5).is_empty(), "each moves it by 2.5 %");
    }

    #[test]
    fn a_trend_of_the_gains_is_told_from_both() {
        assert_eq!(kinds(-0.04, 0.02, 1e-3), ["gain_trend"]);
        assert_eq!(kinds(0.0, -0.02, 1e-3), ["gain_trend"]);
    }
}
