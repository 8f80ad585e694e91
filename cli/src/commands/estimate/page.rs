//! The report: one page that needs no other file.

use std::path::PathBuf;

use masccd_cov::covariance::LagScan;

use super::html::Html;
use super::outcome::{Agreement, Detail, Outcome};
use super::{charts, table};
use crate::failure::Failure;
use crate::plot::{self, PER_TRANSFER, lag_scan, pairs};

const WARNINGS: &str = "ul class=\"warnings\"";
const RESULT: &str = "p class=\"result\"";
const LINES: &str = "ul class=\"lines\"";

/// Of 32 amplifiers. With more, fewer results are drawn.
const MOST_PAIRS_DRAWN: usize = 12 * 496;

/// Gives the lag scan of the readout in these files.
pub type Scanner<'a> = &'a dyn Fn(&[PathBuf]) -> masccd_cov::Result<LagScan>;

pub fn page(outcome: &Outcome, scan: Scanner<'_>) -> Result<String, Failure> {
    let mut html = Html::new(&match (&outcome.keyword, &outcome.points[..]) {
        (Some(keyword), _) => format!("Spurious charge against {keyword}"),
        (None, [only]) => format!("Spurious charge of {}", only.name),
        (None, points) => format!("Spurious charge of {} readouts", points.len()),
    });
    summary(&mut html, outcome)?;

    let pairs = outcome.details.iter().map(|detail| detail.estimate.pairs.len()).max();
    let most = (MOST_PAIRS_DRAWN / pairs.unwrap_or(1).max(1)).max(1);
    let details = &outcome.details[..most.min(outcome.details.len())];
    if details.len() < outcome.points.len() {
        let (shown, all) = (details.len(), outcome.points.len());
        html.element("p", &format!("{shown} of the {all} results follow in detail."));
    }
    for detail in details {
        html.within("section", |html| section(html, scan, outcome, detail))?;
    }

    html.element("h2", "How the files were read");
    let sources = table::first_sources(&outcome.provenance.sources);
    html.list(LINES, sources.iter().flat_map(|sources| sources.lines()));
    html.list("ul", outcome.notes.iter().chain(&outcome.provenance.notes));
    let version = env!("CARGO_PKG_VERSION");
    html.element("footer", &format!("masccd-cov {version}, by the method of arXiv:2604.13220."));
    Ok(html.finish())
}

fn summary(html: &mut Html, outcome: &Outcome) -> Result<(), Failure> {
    let is_scan = outcome.keyword.is_some() || outcome.points.len() > 1;
    match &outcome.points[..] {
        [only] if !is_scan => {
            html.element(RESULT, &format!("{} {PER_TRANSFER}", only.spurious_charge));
            if let Some(dark_current) = only.dark_current {
                html.element("p", &format!("Dark current: {dark_current} e⁻/pixel."));
            }
            if !matches!(only.agreement, Agreement::Untested) {
                html.element("p", &format!("The {} frames {}.", only.frames, only.agreement));
            }
        }
        _ => html.table(&table::of_points(outcome)),
    }
    if outcome.warnings().next().is_none() && outcome.failures.is_empty() {
        html.element("p", "No warnings.");
    }
    html.list(WARNINGS, outcome.warnings());
    let failures = outcome.failures.iter();
    html.list(
        "ul class=\"failures\"",
        failures
            .map(|failed| format!("{} failed, and is left out: {}", failed.file, failed.reason)),
    );
    if is_scan || outcome.is_combined {
        html.figure(&charts::curve(outcome)?, &charts::caption(outcome));
    }
    Ok(())
}

fn section(
    html: &mut Html,
    scan: Scanner<'_>,
    outcome: &Outcome,
    detail: &Detail,
) -> Result<(), Failure> {
    let Detail { point, estimate, first, members } = detail;
    if outcome.points.len() > 1 {
        html.element("h2", &outcome.title(&outcome.points[*point]));
        html.element(RESULT, &format!("{} {PER_TRANSFER}", estimate.spurious_charge));
        html.list(WARNINGS, &estimate.warnings);
    } else {
        html.element("h2", "What it rests on");
    }
    if !members.is_empty() {
        html.table(&table::of_members(members));
    }

    let charge = estimate.spurious_charge.value;
    let charts = [
        pairs::chart("The pairs against the theory", &estimate.pairs, charge),
        charts::noise(estimate),
    ];
    html.figure(
        &plot::figure("Pairs and amplifiers", &charts)?,
        "The theory is the measured charge times each pair's transfers, \
         so it is the shape of the staircase that is tested.",
    );
    match scan(first) {
        Ok(scan) => {
            let whose = if members.len() > 1 { "the first frame's" } else { "the" };
            let caption = format!(
                "The lag scan is of {whose} pixels as they are, before any cleaning. \
                 Charge makes a peak at τ′ = 0 alone; waves or a pedestal are shared noise."
            );
            html.figure(&lag_scan::figure(&first[0], &scan)?, &caption);
        }
        Err(error) => html.list(WARNINGS, [format!("There is no lag scan: {error}")]),
    }
    html.within("details", |html| {
        html.element("summary", "The checks, and each amplifier's numbers");
        html.list(LINES, estimate.to_string().lines().filter(|line| !line.is_empty()));
    });
    Ok(())
}
