//! A register that is not the paper's.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;

/// The standard errors from which a figure contradicts the paper's model.
const CLEAR: f64 = 3.6;
/// The share of the value by which that must move it. Gains that are 2 % off at random move it by less.
const MATTERS: f64 = 0.03;

pub(super) fn register(
    Solved { system, solution, register, agreement, .. }: &Solved<'_>,
) -> Vec<Doubt> {
    // Shared noise, or faulty amplifiers, bend the fit too. Three pairs fit any three figures.
    let is_bent = system.used.len() <= 3
        || system.sums.residual_noise.beside_peak
        || agreement.is_some_and(|pairs| pairs.prefers_culprit || !pairs.fits_register);
    let Some(fit) = register.as_ref().filter(|_| !is_bent && solution.charge.pull(0.0) > CLEAR)
    else {
        return Vec::new();
    };
    let (first, stage, loss) =
        (fit.sum([1.0, 0.0, 0.0]).value, fit.sum([0.0, 1.0, 0.0]).value, fit.sum([0.0, 0.0, 1.0]));
    let per_stage = system.layout.spacing as f64 / system.layout.edge() as f64;
    let (excess, charge) = (
        fit.sum([-per_stage, 1.0, 0.0]),
        solution.charge.value * system.distances.mean().unwrap_or(1.0),
    );
    let gains =
        excess.pull(0.0).abs() > CLEAR && (excess.value * fit.mean_stage / charge).abs() > MATTERS;
    let loses = loss.pull(0.0).abs() > CLEAR && (loss.value * fit.mean_distance).abs() > MATTERS;
    // A trend t of the gains along the stages gives a loss of −t, and an excess of 2t times the charge,
    // which itself grows along them.
    let growth = per_stage * 2.0 * (system.layout.lags() - 1) as f64 / 3.0;
    let beside_trend = fit.sum([-per_stage, 1.0, 2.0 * first * (1.0 + growth)]);
    let is_trend = beside_trend.pull(0.0).abs() < 3.0 + 0.2 * excess.pull(0.0).abs()
        && excess.pull(0.0).abs().min(loss.pull(0.0).abs()) > 3.0;
    if (gains || loses) && is_trend || loses && loss.value < 0.0 {
        return vec![Doubt::GainTrend { per_stage: -loss.value }];
    }
    let stage = gains.then_some(Doubt::StageCharge { found: stage, expected: first * per_stage });
    stage.into_iter().chain(loses.then_some(Doubt::TransferLoss { share: loss.value })).collect()
}
