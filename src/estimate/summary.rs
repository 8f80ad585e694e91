//! Solving and checking the regions of a frame, and putting the result together.

use super::checks::{self, ActiveFigures, Context, Diagnosis};
use super::readout;
use super::report::{Diagnostics, Estimate, MeanCharge, PairReport};
use super::solve::{Quantity, Solved, System};
use crate::block::Layout;
use crate::covariance::Region;
use crate::doubt::{Doubt, in_words};
use crate::error::Result;
use crate::measurement::Measurement;
use crate::options::Weighting;
use crate::settings::Settings;
use crate::sorting::Order;
use crate::sums::{FrameSums, RegionSums, Totals};

pub(super) fn estimate(
    settings: &Settings,
    weighting: Weighting,
    frame: &FrameSums<Totals>,
) -> Result<Estimate> {
    let solved = Solved::new(spurious_system(settings, frame)?, weighting)?;
    let spurious_charge = solved.solution.charge;
    let misplaced = readout::misplaced(settings, frame, &solved.system.layout);
    let along_rows = frame.readout.along_rows.as_ref();
    let context = Context { misplaced: misplaced.as_ref(), along_rows, earlier: None };
    let diagnosis = checks::diagnose(&solved, context);
    let notes = Vec::from_iter(checks::note(&solved, &diagnosis));
    let active = match frame.active.as_ref().zip(settings.active()) {
        Some((sums, region)) => {
            Some(ActiveArea::solve(sums, &region, frame.columns, &solved, &diagnosis)?)
        }
        None => None,
    };
    let dark_current = active.as_ref().and_then(|active| active.dark_current);
    let mut doubts = diagnosis.doubts;
    doubts.extend(active.into_iter().flat_map(|active| active.doubts));
    Estimate {
        spurious_charge,
        gain_error: None,
        dark_current,
        dark_pairs: 0,
        register: solved.register.as_ref().and_then(|fit| fit.report()),
        correction: settings.correction,
        weights: solved.solution.weighting,
        frames: 1,
        rows: frame.overscan.findings.rows,
        pairs: solved.pairs(),
        amplifiers: solved.amplifiers(),
        warnings: in_words(&doubts),
        notes,
        diagnostics: diagnostics(&solved, doubts),
    }
    .finite()
}

struct ActiveArea {
    /// `None` if the area is saturated.
    dark_current: Option<Measurement>,
    /// Those that the overscan does not have too.
    doubts: Vec<Doubt>,
}

impl ActiveArea {
    /// The frame has so many `columns`, and its `overscan` has had this `diagnosis`.
    fn solve(
        sums: &RegionSums<Totals>,
        region: &Region,
        columns: usize,
        overscan: &Solved<'_>,
        diagnosis: &Diagnosis,
    ) -> Result<Self> {
        let spurious = overscan.solution.charge;
        let quantity = Quantity::Uniform { spurious: spurious.value };
        let (settings, layout) = (overscan.system.settings, region.layout_for(columns)?);
        if has_no_readings(settings, sums, &layout) {
            return Ok(Self::saturated());
        }
        let system = System::new(settings, sums, layout, quantity)?;
        let dark = Solved::new(system, overscan.wanted)?;
        // The two regions share no pixel, so their errors add in quadrature.
        let transfers = dark.solution.weights.values().dot(&dark.system.transfers);
        let Measurement { value, standard_error } = dark.solution.charge;
        let standard_error = standard_error.hypot(transfers * spurious.standard_error);
        let dark_current = Measurement { value, standard_error };

        let figures = ActiveFigures::of(&dark, overscan, dark_current);
        if figures.is_past_full_well() {
            return Ok(Self::saturated());
        }
        let context = Context { misplaced: None, along_rows: None, earlier: Some(diagnosis) };
        let own = checks::diagnose_active(&dark, context, &figures).doubts.into_iter();
        let new = own.filter(|doubt| !diagnosis.doubts.contains(doubt));
        Ok(Self { dark_current: Some(dark_current), doubts: new.map(in_active_area).collect() })
    }

    fn saturated() -> Self {
        Self { dark_current: None, doubts: vec![in_active_area(Doubt::SaturatedActiveArea)] }
    }
}

fn in_active_area(doubt: Doubt) -> Doubt {
    Doubt::InActiveArea { doubt: Box::new(doubt) }
}

/// Whether rows and columns enough were read, and yet under two amplifiers have pixels that are valid and not constant.
fn has_no_readings(settings: &Settings, sums: &RegionSums<Totals>, layout: &Layout) -> bool {
    let found = &sums.findings;
    let was_read = found.rows > 0
        || found.rows_removed > 0
        || found.channels.iter().any(|one| one.invalid > 0);
    let wide = layout.channels.iter().filter(|channel| !settings.too_narrow(channel)).count();
    let alive = sums.covariances.channels.iter().filter(|channel| channel.is_alive()).count();
    was_read && wide >= 2 && alive < 2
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
    let found = readout::of_part(settings, &sums, region, frame, 0)?;
    let totals = sums.close(&layout);
    let system = System::new(settings, &totals, layout, Quantity::Uniform { spurious: 0.0 })?;
    let solved = Solved::new(system, settings.weights)?;
    let context = Context {
        misplaced: found.misplaced.as_ref(),
        along_rows: found.along_rows.as_ref(),
        earlier: None,
    };
    let doubts = checks::diagnose(&solved, context).doubts;
    let without_own_charge = |pair| PairReport { spurious_charge: None, ..pair };
    Ok(MeanCharge {
        mean_charge: solved.solution.charge,
        rows: totals.findings.rows,
        pairs: solved.pairs().into_iter().map(without_own_charge).collect(),
        amplifiers: solved.amplifiers(),
        warnings: in_words(&doubts),
        doubts,
    })
}

fn diagnostics(solved: &Solved<'_>, doubts: Vec<Doubt>) -> Diagnostics {
    let (findings, agreement) = (&solved.system.sums.findings, solved.agreement);
    let mut lines = findings.lines.clone();
    lines.order_by(|a, b| a.frequency.total_cmp(&b.frequency));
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
