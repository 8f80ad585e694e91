//! Whether the sums behave as one charge would.

use crate::doubt::Doubt;
use crate::estimate::report::LagPoint;
use crate::estimate::solve::{Solved, Verdict};
use crate::estimate::thresholds::{
    CHANGE_WITH_ROW, LEAST_SMEAR, MISFIT, MOST_SMEAR, NEGATIVE_CHARGE, SMEAR_FARTHER_OUT,
    SMEAR_OF_A_LINE, SMEAR_REACH, SMEAR_SIDE,
};
use crate::measurement::Measurement;
use crate::sums::WeightedMean;

pub(super) fn changes_with_row(Solved { system, solution, .. }: &Solved<'_>) -> Option<Doubt> {
    let in_a_packet = solution.charge.value * system.distances.mean().unwrap_or(1.0);
    blocks_differ(system.sums.trend.blocks, in_a_packet).then_some(Doubt::ChangesWithRow)
}

fn blocks_differ(blocks: WeightedMean, charge: f64) -> bool {
    let change = CHANGE_WITH_ROW.relative_to(charge);
    change.rejects(blocks.p_value()) && change.matters(blocks.rms())
}

pub(super) fn negative_charge(charge: Measurement) -> Option<Doubt> {
    let significance = -charge.pull(0.0);
    NEGATIVE_CHARGE.is_below(charge).then_some(Doubt::NegativeCharge { significance })
}

pub(super) fn pairs_disagree(Solved { system, agreement, .. }: &Solved<'_>) -> Option<Doubt> {
    let agreement = agreement.as_ref()?;
    let Verdict::Disagree { culprit } = agreement.verdict else { return None };
    let amplifier = culprit.map(|channel| system.layout.channels[channel].amplifier);
    Some(Doubt::PairsDisagree {
        chi_square: agreement.chi_square,
        degrees_of_freedom: agreement.freedom,
        stage: amplifier.map(|amplifier| amplifier.stage()),
        image: amplifier.map(|amplifier| amplifier.image()),
    })
}

pub(super) fn smeared(Solved { system, .. }: &Solved<'_>) -> Option<Doubt> {
    // Each line that is removed takes a little of the charge from the lags beside the peak.
    let lines = system.sums.findings.lines.len() as f64;
    let least = LEAST_SMEAR + SMEAR_OF_A_LINE * lines / system.layout.mean_width();
    let beside = smear_beside_peak(&system.shared.scan, least)?;
    Some(Doubt::Smeared { share: beside / (1.0 + beside) })
}

/// The share of the peak that smear puts on each side of it, if that is at `least` so much.
///
/// A reading that holds some of the packet before it shows charge on both sides of the peak, and no
/// farther. Charge that comes late shows on one side only, and shared noise far and wide.
fn smear_beside_peak(scan: &[LagPoint], least: f64) -> Option<f64> {
    let at = |offset| Some(scan.iter().find(|point| point.offset == offset)?.covariance);
    let (peak, early, late) = (at(0)?, at(-1)?, at(1)?);
    // An amplifier that overshoots makes both sides negative.
    let sign = early.value.signum();
    let is_on_both_sides = [early, late].iter().all(|side| SMEAR_SIDE.is_above(side.times(sign)));

    let mut farther = scan.iter().filter(|point| (2..=SMEAR_REACH).contains(&point.offset.abs()));
    let allowed = SMEAR_FARTHER_OUT * early.value.abs();
    let is_narrow = farther.all(|point| MISFIT.is_within(point.covariance, allowed));

    let share = early.value / peak.value;
    let is_plausible = peak.value > 0.0 && (least..MOST_SMEAR).contains(&share.abs());
    (is_on_both_sides && is_narrow && is_plausible).then_some(share)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::merge::Merge;

    fn with_unit_error(value: f64) -> Measurement {
        Measurement { value, standard_error: 1.0 }
    }

    #[test]
    fn a_charge_is_negative_from_four_errors_on() {
        let doubt = |value| negative_charge(with_unit_error(value));
        assert_eq!(doubt(-4.5), Some(Doubt::NegativeCharge { significance: 4.5 }));
        assert_eq!((doubt(-3.9), doubt(4.5)), (None, None));
    }

    #[test]
    fn blocks_must_differ_both_clearly_and_by_much() {
        let differ = |low: f64, high: f64| {
            let mut blocks = WeightedMean::of(with_unit_error(low));
            blocks.merge(&WeightedMean::of(with_unit_error(high)));
            blocks_differ(blocks, (low + high) / 2.0)
        };
        assert!(differ(7.0, 13.0));
        assert!(!differ(1.0, 5.0), "that is 2.8 errors");
        assert!(!differ(90.0, 110.0), "that is a tenth of the charge");
    }

    #[test]
    fn smear_lies_on_both_sides_of_the_peak_and_no_farther() {
        let smear = |values: [f64; 5]| {
            let point = |(offset, value)| LagPoint { offset, covariance: with_unit_error(value) };
            smear_beside_peak(&Vec::from_iter((-2..).zip(values).map(point)), 0.02)
        };
        assert_eq!(smear([0.0, 10.0, 100.0, 10.0, 1.0]), Some(0.1));
        assert_eq!(smear([0.0, -10.0, 100.0, -10.0, 0.0]), Some(-0.1));
        assert_eq!(smear([0.0, 0.0, 100.0, 10.0, 0.0]), None, "late charge");
        assert_eq!(smear([0.0, -10.0, 100.0, 10.0, 0.0]), None, "a slope");
        assert_eq!(smear([9.0, 10.0, 100.0, 10.0, 9.0]), None, "a pedestal");
        assert_eq!(smear([0.0, 10.0, 1000.0, 10.0, 0.0]), None, "too little");
    }
}
