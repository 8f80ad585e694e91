//! Results as tables: for a terminal or the page.

use std::fmt;

use masccd_cov::Measurement;
use masccd_cov::estimate::Register;
use masccd_cov::geometry::Sources;

use super::outcome::{Member, Outcome, Point};
use crate::cells::{self, Cells, Column, aligned, optional};
use crate::judged::LABELS;
use crate::plot::PER_TRANSFER;
use crate::text;

const MOST_SOURCES: usize = 3;

/// How to read the two parts of the error.
pub const COMMON_ERROR: &str = "The common error is the gains', and moves all results that share \
                                those by one factor: compare them with each other by their own errors.";

/// The columns that say which result a row is.
fn names(outcome: &Outcome) -> Vec<Column> {
    match outcome.keyword {
        Some(_) => Column::of_settings(&outcome.points, |point| &point.setting),
        None => vec![Column::new(outcome.heading(), &outcome.points, |point| {
            point.origin.name.to_string()
        })],
    }
}

pub fn of_points(outcome: &Outcome) -> Cells {
    let points = &outcome.points;
    let shown_if = |is_shown: bool, heading: &str, cell: &dyn Fn(&Point) -> String| {
        Column::new(heading, points, |point| if is_shown { cell(point) } else { String::new() })
    };
    let (combined, gains) = (outcome.is_combined, outcome.has_gain_error());
    let noise = |point: &Point| Measurement::new(point.noise?.total, point.noise_error?).ok();
    let gain = |point: &Point| {
        optional(outcome.calibration(point).map(|found| cells::gain(found, point.gain_error)))
    };
    let columns = [
        shown_if(combined, "frames", &|point| point.frames.to_string()),
        Column::new(&charge_heading(), points, |point| point.spurious_charge.to_string()),
        shown_if(gains, "own error", &|point| {
            format!("{:.1e}", point.independent.spurious_charge.standard_error)
        }),
        shown_if(gains, "common error", &|point| {
            optional(point.gain_error.map(|error| format!("{error:.1e}")))
        }),
        Column::new("dark current (e⁻/pixel)", points, dark_cell),
        Column::new("stacked noise (e⁻)", points, |point| optional(noise(point))),
        shown_if(outcome.groups.len() > 1, "mean gain (ADU/e⁻)", &gain),
        shown_if(combined, "agreement", &|point| point.agreement.to_string()),
        Column::new("verdict", points, |point| cells::verdict(&point.verdict)),
    ];
    cells::table(names(outcome).into_iter().chain(columns))
}

/// `None` if no result has a register.
pub fn of_registers(outcome: &Outcome) -> Option<Cells> {
    outcome.points.iter().find(|point| point.register.is_some())?;
    let column = |heading, figure: fn(Register) -> Measurement| {
        Column::new(heading, &outcome.points, |point| optional(point.register.map(figure)))
    };
    let columns = [
        column("first stage (e⁻)", |fit| fit.first_stage_charge),
        column("stage charge (e⁻)", |fit| fit.stage_charge),
        column("transfer loss", |fit| fit.transfer_loss),
    ];
    Some(cells::table(names(outcome).into_iter().chain(columns)))
}

pub fn of_members(members: &[Member]) -> Cells {
    cells::table([
        Column::new("file", members, |member| member.file.clone()),
        Column::new(&charge_heading(), members, |member| member.spurious_charge.to_string()),
        Column::new("verdict", members, |member| cells::verdict(&member.verdict)),
    ])
}

fn dark_cell(point: &Point) -> String {
    match (point.dark_current, point.dark_pairs) {
        (None, _) => String::new(),
        (Some(dark), 0) => dark.to_string(),
        (Some(dark), _) => format!("{dark}, from pairs"),
    }
}

fn charge_heading() -> String {
    format!("spurious charge ({PER_TRANSFER})")
}

/// Gains from headers differ in every frame, so only the first few ways are spelt out.
pub fn first_sources(sources: &[Sources]) -> Option<String> {
    let mut lines: Vec<_> = sources.iter().take(MOST_SOURCES).map(Sources::to_string).collect();
    if sources.len() > MOST_SOURCES {
        let more = sources.len() - MOST_SOURCES;
        lines.push(format!("… and {more} other sets of settings, which --json gives"));
    }
    (!lines.is_empty()).then(|| lines.join("\n"))
}

/// The lines that follow a result: how its files were read.
pub fn provenance(f: &mut fmt::Formatter, sources: &[Sources], notes: &[String]) -> fmt::Result {
    if let Some(sources) = first_sources(sources) {
        write!(f, "\n{sources}")?;
    }
    notes.iter().try_for_each(|note| write!(f, "\nnote: {}", text::one_line(note)))
}

/// The groups, for a terminal.
pub struct Scan<'a>(pub &'a Outcome);

impl fmt::Display for Scan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self(outcome) = self;
        writeln!(f, "{}", aligned(&of_points(outcome)))?;
        if outcome.has_gain_error() {
            writeln!(f, "\n{COMMON_ERROR}")?;
        }
        if let Some(registers) = of_registers(outcome) {
            writeln!(f, "\n{}", aligned(&registers))?;
        }
        for (severity, label) in LABELS {
            for line in outcome.doubts(severity) {
                write!(f, "\n{label}: {}", text::one_line(&line))?;
            }
        }
        let notes = [outcome.provenance.notes.clone(), outcome.result_notes()].concat();
        provenance(f, &outcome.provenance.sources, &notes)
    }
}
