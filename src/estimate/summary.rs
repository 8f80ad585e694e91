//! Solving and checking the regions of a frame, and putting the result together.

use super::checks;
use super::report::{Diagnostics, Doubt, Estimate, MeanCharge, PairReport};
use super::solve::{Quantity, Solved, System};
use crate::covariance::Region;
use crate::error::Result;
use crate::measurement::Measurement;
use crate::options::Weighting;
use crate::settings::Settings;
use crate::sums::{FrameSums, Totals};

/// The standard errors from which there is a peak.
const PEAK: f64 = 4.0;
const NO_PEAK: &str = "no charge peak shows, so nothing confirmed the spacing, the cabling or the direction of the columns: check them once on a frame with more charge";

pub(super) fn estimate(
    settings: &Settings,
    weighting: Weighting,
    frame: &FrameSums<Totals>,
) -> Result<Estimate> {
    let solved = Solved::new(spurious_system(settings, frame)?, weighting)?;
    let spurious_charge = solved.solution.charge;
    let misplaced = checks::cabling::of_pool(settings, frame, &solved.system.layout);
    let is_explained = misplaced.is_some();
    let mut doubts = checks::doubts(&solved, misplaced, frame.columns);
    let is_explained = is_explained
        || doubts
            .iter()
            .any(|doubt| matches!(doubt, Doubt::Inverted { .. } | Doubt::Duplicated { .. }));
    let is_flushed = doubts.iter().any(|doubt| matches!(doubt, Doubt::Flushed { .. }));
    let note = match spurious_charge.pull(0.0) < PEAK {
        true => Some(NO_PEAK.to_owned()),
        false => checks::continuity::unconfirmed(&solved),
    };
    let notes = Vec::from_iter(note.filter(|_| !is_explained && !is_flushed));
    let mut dark_current = None;
    if let Some((sums, region)) = frame.active.as_ref().zip(settings.active()) {
        let quantity = Quantity::Uniform { spurious: spurious_charge.value };
        let system = System::new(settings, sums, region.layout_for(frame.columns)?, quantity)?;
        let dark = Solved::new(system, weighting)?;
        // The two regions share no pixel, so their errors add in quadrature.
        let transfers = dark.solution.weights.values().dot(&dark.system.transfers);
        let Measurement { value, standard_error } = dark.solution.charge;
        let standard_error = standard_error.hypot(transfers * spurious_charge.standard_error);
        dark_current = Some(Measurement { value, standard_error });
        let mut own = checks::doubts(&dark, None, frame.columns);
        let is_symptom =
            |doubt: &Doubt| is_explained && matches!(doubt, Doubt::PairsDisagree { .. });
        own.retain(|doubt| !doubts.contains(doubt) && !is_symptom(doubt));
        doubts.extend(own.into_iter().map(Doubt::in_active_area));
    }
    Estimate {
        spurious_charge,
        gain_error: None,
        dark_current,
        register: solved.register.as_ref().and_then(|fit| fit.report()),
        correction: settings.correction,
        weights: solved.solution.weighting,
        frames: 1,
        rows: frame.overscan.findings.rows,
        pairs: solved.pairs(),
        amplifiers: solved.amplifiers(),
        warnings: doubts.iter().map(Doubt::to_string).collect(),
        notes,
        diagnostics: diagnostics(&solved, doubts),
    }
    .finite()
}

/// The equations for the spurious charge of a frame's overscan.
pub(super) fn spurious_system<'a>(
    settings: &'a Settings,
    frame: &'a FrameSums<Totals>,
) -> Result<System<'a>> {
    let layout = settings.overscan().layout_for(frame.columns)?;
    System::new(settings, &frame.overscan, layout, Quantity::Spurious)
}

/// Measures, solves and checks any region for the charge that all stages see in it.
pub(super) fn mean_charge(
    settings: &Settings,
    region: &Region,
    frame: &dyn crate::Frame,
) -> Result<MeanCharge> {
    let layout = region.layout(frame.extent())?;
    region.chosen_rows(frame.extent().rows)?;
    let sums = crate::sums::measure(settings, region, frame, 0)?;
    let misplaced = checks::cabling::misplaced_peak(settings, &sums, region, frame, 0)?.0;
    let totals = sums.close(&layout);
    let system = System::new(settings, &totals, layout, Quantity::Uniform { spurious: 0.0 })?;
    let solved = Solved::new(system, settings.weights)?;
    let doubts = checks::doubts(&solved, misplaced, frame.extent().columns);
    let without_own_charge = |pair| PairReport { spurious_charge: None, ..pair };
    Ok(MeanCharge {
        mean_charge: solved.solution.charge,
        rows: totals.findings.rows,
        pairs: solved.pairs().into_iter().map(without_own_charge).collect(),
        amplifiers: solved.amplifiers(),
        warnings: doubts.iter().map(Doubt::to_string).collect(),
        doubts,
    })
}

fn diagnostics(solved: &Solved<'_>, doubts: Vec<Doubt>) -> Diagnostics {
    let (findings, agreement) = (&solved.system.sums.findings, solved.agreement);
    let mut lines = findings.lines.clone();
    lines.sort_by(|a, b| a.frequency.total_cmp(&b.frequency));
    let subtracted =
        |(weight, &u): (&f64, &usize)| weight * solved.system.shared.in_pair(solved.system.sums, u);
    Diagnostics {
        significance: solved.solution.charge.pull(0.0),
        chi_square: agreement.map(|agreement| agreement.chi_square),
        degrees_of_freedom: agreement.map_or(0, |agreement| agreement.freedom),
        probability: agreement.map(|agreement| agreement.p_value),
        rows_removed: findings.rows_removed,
        rows_decorrelated: findings.rows_decorrelated,
        rows_filtered: findings.rows_filtered,
        lines,
        shared_noise: solved
            .solution
            .weights
            .values()
            .iter()
            .zip(&solved.system.used)
            .map(subtracted)
            .sum(),
        widening: solved.system.shared.widening,
        edge: solved.edge,
        profile: solved.profile(),
        lag_scan: solved.system.shared.scan.clone(),
        continuity: solved.system.continuity(),
        frame_agreement: None,
        doubts,
    }
}
