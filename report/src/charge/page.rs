//! The report: one page that needs no other file.

use masccd_cov::Estimate;
use masccd_cov::calibrate::Calibration;
use masccd_cov::covariance::LagScan;
use masccd_cov::estimate::{Diagnostics, Severity};
use masccd_cov::stack::NoiseBudget;

use super::outcome::{Agreement, Detail, Origin, Outcome, Point};
use super::{budget, charts, profile, table};
use crate::CannotDraw;
use crate::html::{FAILURES, HANDLED, Html, LINES, RESULT, WARNINGS};
use crate::map::{Grid, Mark, Tile};
use crate::plot::{self, PER_TRANSFER, lag_scan, pairs};
use crate::{cells, shared_doubts};

/// Pixels on each side of the charge's lag, where the pairs are few enough for that.
const REACH: usize = 20;
/// What the scan of 16 amplifiers holds. With more of them, it is shorter.
const SCAN_COVARIANCES: usize = 120 * REACH;
const LEAST_REACH: usize = 4;

const THEORY: &str = "The theory is the measured charge times each pair's transfers, \
                      so it is the shape of the staircase that is tested.";
const REGISTER: &str = "The register's fit leaves the steps' height and slope free: they are the \
                        stage charge and the transfer loss.";
const PEAK: &str = "Charge makes a peak at τ′ = 0, and a transfer loss a small one at 1; \
                    waves or a pedestal are shared noise.";

/// Under so many errors of charge the loss is a guess, and its powers would flatten the pairs.
const FAINT: f64 = 4.0;

/// Of 32 amplifiers. With more, fewer results are drawn.
const MOST_PAIRS_DRAWN: usize = 12 * 496;

/// Whoever can open a result's first readout again, so that only those that are shown cost the work.
pub trait Readouts {
    /// The noise of its stacked image.
    fn noise(
        &self,
        origin: &Origin,
        calibration: Option<&Calibration>,
    ) -> masccd_cov::Result<NoiseBudget>;

    /// Its lag scan before any cleaning.
    fn lag_scan(
        &self,
        origin: &Origin,
        calibration: Option<&Calibration>,
        reach: usize,
    ) -> masccd_cov::Result<LagScan>;
}

/// Without `readouts` it shows only what the results hold. `made_by` is the call that would make it again.
pub fn page(
    outcome: &Outcome,
    readouts: Option<&dyn Readouts>,
    made_by: &str,
) -> Result<String, CannotDraw> {
    let mut html = Html::new(&match (&outcome.keyword, &outcome.points[..]) {
        (Some(keyword), _) => format!("Spurious charge against {keyword}"),
        (None, [only]) => format!("Spurious charge of {}", only.origin.name),
        (None, points) => format!("Spurious charge of {} readouts", points.len()),
    });
    summary(&mut html, outcome)?;
    maps(&mut html, outcome);
    budget::show(&mut html, readouts, outcome)?;

    let pairs = outcome.details.iter().map(|detail| detail.estimate.pairs.len()).max();
    let most = (MOST_PAIRS_DRAWN / pairs.unwrap_or(1).max(1)).max(1);
    let details = &outcome.details[..most.min(outcome.details.len())];
    if details.len() < outcome.points.len() {
        let (shown, all) = (details.len(), outcome.points.len());
        html.element("p", &format!("{shown} of the {all} results follow in detail."));
    }
    for detail in details {
        html.within("section", |html| section(html, readouts, outcome, detail))?;
    }

    calibrations(&mut html, outcome);
    html.element("h2", "How the files were read");
    let sources = table::first_sources(&outcome.provenance.sources);
    html.list(LINES, sources.iter().flat_map(|sources| sources.lines()));
    html.list("ul", outcome.notes.iter().chain(&outcome.provenance.notes));
    html.list(LINES, [made_by]);
    Ok(html.finish())
}

fn calibrations(html: &mut Html, outcome: &Outcome) {
    let found = Vec::from_iter(
        outcome
            .groups
            .iter()
            .filter_map(|group| Some((&group.setting, group.calibration.as_ref()?))),
    );
    if !found.is_empty() {
        html.element("h2", "The calibration");
    }
    if let [(_, only)] = found[..] {
        return html.list(LINES, only.to_string().lines().filter(|line| !line.is_empty()));
    }
    let sensors =
        found.iter().map(|(setting, own)| (setting.to_string(), vec![cells::geometry(own)]));
    html.list("ul", shared_doubts::told_once(sensors));
}

fn maps(html: &mut Html, outcome: &Outcome) {
    let Some(grid) = Grid::of(outcome.points.iter().map(|point| &point.setting)) else { return };
    let tile = |value: Option<f64>, text: String| Tile { value, text, mark: Mark::Plain };
    let charge = |point: &Point| {
        tile(Some(point.spurious_charge.value), format!("{:.2e}", point.spurious_charge.value))
    };
    let noise = |point: &Point| {
        let noise = point.noise.map(|noise| noise.total);
        tile(noise, cells::optional(noise.map(|noise| format!("{noise:.3}"))))
    };
    html.within("div class=\"maps\"", |html| {
        grid.draw(
            html,
            &format!("spurious charge ({PER_TRANSFER})"),
            outcome.points.iter().map(charge),
        );
        grid.draw(html, "stacked noise (e⁻)", outcome.points.iter().map(noise));
    });
}

fn summary(html: &mut Html, outcome: &Outcome) -> Result<(), CannotDraw> {
    let is_scan = outcome.keyword.is_some() || outcome.points.len() > 1;
    match &outcome.points[..] {
        [only] if !is_scan => {
            html.element(RESULT, &format!("{} {PER_TRANSFER}", only.spurious_charge));
            if let Some(error) = only.gain_error {
                html.element(
                    "p",
                    &format!("That error includes the gains', which is {error:.1e}."),
                );
            }
            if let Some(dark_current) = only.dark_current {
                html.element("p", &format!("Dark current: {dark_current} e⁻/pixel."));
            }
            if !matches!(only.agreement, Agreement::Untested) {
                html.element("p", &format!("The {} frames {}.", only.frames, only.agreement));
            }
        }
        _ => {
            html.numbers(&table::of_points(outcome));
            if outcome.has_gain_error() {
                html.element("p", table::COMMON_ERROR);
            }
        }
    }
    if let Some(registers) = table::of_registers(outcome) {
        html.table(&registers);
    }
    let suspect = outcome.doubts(Severity::Suspect);
    let handled = outcome.doubts(Severity::Handled);
    if suspect.is_empty() && outcome.failures.is_empty() {
        html.element("p", if handled.is_empty() { "No warnings." } else { "Nothing is suspect." });
    }
    html.list(WARNINGS, suspect);
    let failures = outcome.failures.iter();
    html.list(
        FAILURES,
        failures
            .map(|failed| format!("{} failed, and is left out: {}", failed.file, failed.reason)),
    );
    if !handled.is_empty() {
        html.element("p", "Found and dealt with, which leaves the values as they stand:");
        html.list(HANDLED, handled);
    }
    html.list("ul", outcome.result_notes());
    if is_scan || outcome.is_combined {
        html.figure(&charts::curve(outcome)?, &charts::caption(outcome));
    }
    Ok(())
}

fn section(
    html: &mut Html,
    readouts: Option<&dyn Readouts>,
    outcome: &Outcome,
    detail: &Detail,
) -> Result<(), CannotDraw> {
    let Detail { point, estimate, members, .. } = detail;
    if outcome.points.len() > 1 {
        html.element("h2", &outcome.title(&outcome.points[*point]));
        html.element(RESULT, &format!("{} {PER_TRANSFER}", estimate.spurious_charge));
        html.list(WARNINGS, outcome.own_doubts(&outcome.points[*point], Severity::Suspect));
        html.list(HANDLED, outcome.own_doubts(&outcome.points[*point], Severity::Handled));
    } else {
        html.element("h2", "What it rests on");
    }
    if !members.is_empty() {
        html.table(&table::of_members(members));
    }

    let charge = estimate.spurious_charge.value;
    let mut staircase = pairs::chart("The pairs against the theory", &estimate.pairs, charge);
    let mut caption = THEORY.to_owned();
    if let Some(register) = estimate.register.filter(|fit| fit.first_stage_charge.pull(0.0) > FAINT)
    {
        staircase = staircase.with(pairs::fit(&estimate.pairs, &register));
        caption = format!("{THEORY} {REGISTER}");
    }
    let charts = [staircase, charts::noise(estimate)];
    html.figure(&plot::figure("Pairs and amplifiers", &charts)?, &caption);
    after_cleaning(html, &estimate.diagnostics)?;
    if let Some(readouts) = readouts.filter(|_| estimate.diagnostics.lag_scan.is_empty()) {
        before_cleaning(html, readouts, outcome, detail)?;
    }
    html.within("details", |html| {
        html.element("summary", "The checks, and each amplifier's numbers");
        html.list(LINES, without_notes(estimate).lines().filter(|line| !line.is_empty()));
    });
    Ok(())
}

/// Only the correction `auto` leaves anything to draw.
fn after_cleaning(html: &mut Html, checks: &Diagnostics) -> Result<(), CannotDraw> {
    let (mut charts, mut captions) = (Vec::new(), Vec::new());
    if let Some(chart) = profile::chart(&checks.profile) {
        charts.push(chart);
        captions.push(profile::CAPTION);
    }
    if !checks.lag_scan.is_empty() {
        charts.push(lag_scan::cleaned(&checks.lag_scan));
        captions.extend(["The lag scan is of all rows in the result, after cleaning.", PEAK]);
    }
    if !charts.is_empty() {
        html.figure(&plot::figure("Columns and lags", &charts)?, &captions.join(" "));
    }
    Ok(())
}

fn before_cleaning(
    html: &mut Html,
    readouts: &dyn Readouts,
    outcome: &Outcome,
    detail: &Detail,
) -> Result<(), CannotDraw> {
    let point = &outcome.points[detail.point];
    let reach = (SCAN_COVARIANCES / detail.estimate.pairs.len().max(1)).clamp(LEAST_REACH, REACH);
    match readouts.lag_scan(&point.origin, outcome.calibration(point), reach) {
        Ok(scan) => {
            let whose = if detail.members.len() > 1 { "the first frame's" } else { "the" };
            let caption = format!(
                "The lag scan is of {whose} pixels as they are, before any cleaning. {PEAK}"
            );
            html.figure(&lag_scan::figure(&point.origin.first[0], &scan)?, &caption);
        }
        Err(error) => html.list(WARNINGS, [format!("There is no lag scan: {error}")]),
    }
    Ok(())
}

/// The estimate's report, for where its notes stand elsewhere.
pub fn without_notes(estimate: &Estimate) -> String {
    let mut bare = estimate.clone();
    bare.notes.clear();
    bare.to_string()
}
