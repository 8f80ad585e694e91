//! Whether the sums behave as one charge would.

use crate::estimate::report::Doubt;
use crate::estimate::solve::Solved;
use crate::measurement::Measurement;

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

/// A reading that holds some of the packet before it shows charge on both sides of the peak, and no
/// farther. Charge that comes late shows on one side only, and shared noise far and wide.
pub(super) fn smeared(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    let at = |offset| system.shared.at(offset);
    let (peak, early, late) = (at(0)?, at(-1)?, at(1)?);
    let (share, is_clear) = (early.value / peak.value, |point: Measurement| {
        point.pull(0.0) * early.value.signum() > 4.0
    });
    // Each line that is removed takes a little of the charge from the lags beside the peak.
    let least = 0.02 + 12.0 * system.sums.findings.lines.len() as f64 / system.layout.mean_width();
    let is_narrow =
        (system.shared.scan.iter().filter(|point| (2..=7).contains(&point.offset.abs()))).all(
            |point| {
                point.covariance.value.abs()
                    < 0.4 * early.value.abs() + 3.0 * point.covariance.standard_error
            },
        );
    (is_clear(early)
        && is_clear(late)
        && is_narrow
        && peak.value > 0.0
        && (least..0.5).contains(&share.abs()))
    .then_some(Doubt::Smeared { share: share / (1.0 + share) })
}
