//! The checks that decide which doubts a result carries.

use super::agreement::Agreement;
use super::solution::Solution;
use super::system::System;
use crate::estimate::measure::LaneTotals;
use crate::estimate::report::Doubt;

pub(super) fn doubts(
    system: &System<'_>,
    solution: &Solution,
    agreement: Option<Agreement>,
) -> Vec<Doubt> {
    let System { settings, totals, layout, .. } = system;
    let (mut doubts, mut invalid, mut outliers) = (Vec::new(), 0u64, 0u64);
    for (lane, totals) in layout.lanes.iter().zip(&totals.lanes) {
        let (stage, image) = (lane.amplifier.stage(), lane.amplifier.image());
        if totals.findings.wild_rows > 0 {
            doubts.push(Doubt::WildAmplifier { stage, image, rows: totals.findings.wild_rows });
        } else if settings.too_narrow(lane) {
            doubts.push(Doubt::NoWindow { stage, image });
        } else if totals.working_variance == 0.0 {
            doubts.push(Doubt::DeadAmplifier { stage, image });
        } else {
            invalid = invalid.saturating_add(totals.invalid);
            outliers = outliers.saturating_add(totals.findings.outliers);
        }
    }
    let (findings, significance) = (&totals.findings, solution.charge.pull(0.0));
    let level = solution.charge.value * system.distances.mean().unwrap_or(1.0);
    let kept = totals.lanes.iter().filter(|lane| lane.working_variance > 0.0).count();
    let is_wild = |lane: &&LaneTotals| lane.working_variance == 0.0 && lane.findings.wild_rows > 0;
    let wild = totals.lanes.iter().filter(is_wild).count();
    let found = [
        (wild >= kept, Doubt::HalfAreWild { amplifiers: wild as u64 }),
        (invalid > 0, Doubt::InvalidPixels { pixels: invalid }),
        (outliers > 0, Doubt::OutliersRemoved { pixels: outliers, rows: findings.rows_removed }),
        (totals.lanes.iter().any(|lane| lane.has_outliers), Doubt::OutliersKept),
        (totals.unremoved.beside_peak, Doubt::CorrelatedNoise),
        (totals.unremoved.same_instant && solution.from_model, Doubt::CommonNoise),
        (findings.rows_crowded > 0, Doubt::TooManyLines { rows: findings.rows_crowded }),
        (totals.trend.varies(level), Doubt::ChangesWithRow),
        (significance < -4.0, Doubt::NegativeCharge { significance: -significance }),
    ];
    doubts.extend(found.into_iter().filter_map(|(holds, doubt)| holds.then_some(doubt)));
    if let Some(agreement) = agreement.filter(|agreement| agreement.fails) {
        let amplifier = agreement.culprit.map(|lane| layout.lanes[lane].amplifier);
        doubts.push(Doubt::PairsDisagree {
            chi_square: agreement.chi_square,
            degrees_of_freedom: agreement.freedom,
            stage: amplifier.map(|amplifier| amplifier.stage()),
            image: amplifier.map(|amplifier| amplifier.image()),
        });
    }
    doubts.extend(solution.doubts.iter().cloned());
    doubts
}
