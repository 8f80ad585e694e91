//! Whether the sums behave as one charge would.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;

/// The blocks differ beyond chance, and by over a fifth of the charge.
pub(super) fn changes_with_row(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let charge = solution.charge.value * system.distances.mean().unwrap_or(1.0);
    let blocks = system.sums.trend.blocks;
    (blocks.p_value() < 1e-4 && blocks.rms() > 0.2 * charge.abs()).then_some(Doubt::ChangesWithRow)
}

pub(super) fn negative_charge(Solved { solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let significance = -solution.charge.pull(0.0);
    (significance > 4.0).then_some(Doubt::NegativeCharge { significance })
}

pub(super) fn pairs_disagree(Solved { system, agreement, .. }: &Solved<'_>) -> Option<Doubt> {
    let agreement = agreement.filter(|agreement| agreement.fails)?;
    let amplifier = agreement.culprit.map(|channel| system.layout.channels[channel].amplifier);
    Some(Doubt::PairsDisagree {
        chi_square: agreement.chi_square,
        degrees_of_freedom: agreement.freedom,
        stage: amplifier.map(|amplifier| amplifier.stage()),
        image: amplifier.map(|amplifier| amplifier.image()),
    })
}
