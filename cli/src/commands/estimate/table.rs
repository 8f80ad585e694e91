//! Results as tables: for a terminal or the page, and for a spreadsheet.

use std::fmt;

use masccd_cov::estimate::{Register, Severity};
use serde::Serialize;

use super::outcome::{Member, Outcome, Point};
use super::setting::Setting;
use super::shared_doubts;
use crate::failure::Failure;
use crate::input::Sources;
use crate::judged::{LABELS, Verdict};
use crate::plot::PER_TRANSFER;
use crate::{output, text};

/// A longer cell juts out, rather than widen every row.
const WIDEST_COLUMN: usize = 60;
const MOST_SOURCES: usize = 3;

/// How to read the two parts of the error.
pub const COMMON_ERROR: &str = "The common error is the gains', and moves all results by one factor: \
                                compare them with each other by their own errors.";

/// The headings, then the rows. Any cell may be a user's text.
pub type Cells = Vec<Vec<String>>;

pub fn of_points(outcome: &Outcome) -> Cells {
    let (combined, dark) = (outcome.is_combined, outcome.has_dark_current());
    let gains = outcome.has_gain_error();
    let shown = [true, combined, true, gains, gains, dark, combined, true];
    let keep = |cells: [String; 8]| {
        cells.into_iter().zip(shown).filter_map(|(cell, shown)| shown.then_some(cell)).collect()
    };
    let row = |point: &Point| {
        [
            point.name.to_string(),
            point.frames.to_string(),
            point.spurious_charge.to_string(),
            format!("{:.1e}", point.independent.spurious_charge.standard_error),
            point.gain_error.map(|error| format!("{error:.1e}")).unwrap_or_default(),
            dark_cell(point),
            point.agreement.to_string(),
            verdict_cell(&point.verdict),
        ]
    };
    let (name, charge) = (outcome.heading(), charge_heading());
    let headings = [
        name,
        "frames",
        &charge,
        "own error",
        "common error",
        "dark current (e⁻/pixel)",
        "agreement",
        "verdict",
    ];
    let rows = outcome.points.iter().map(row);
    std::iter::once(headings.map(String::from)).chain(rows).map(keep).collect()
}

/// `None` if no result has a register.
pub fn of_registers(outcome: &Outcome) -> Option<Cells> {
    let row = |point: &Point| {
        let Register { first_stage_charge, stage_charge, transfer_loss, .. } = point.register?;
        let figures = [first_stage_charge, stage_charge, transfer_loss].map(|one| one.to_string());
        Some(std::iter::once(point.name.to_string()).chain(figures).collect())
    };
    let headings = [outcome.heading(), "first stage (e⁻)", "stage charge (e⁻)", "transfer loss"];
    let mut cells = vec![headings.map(String::from).to_vec()];
    cells.extend(outcome.points.iter().filter_map(row));
    (cells.len() > 1).then_some(cells)
}

pub fn of_members(members: &[Member]) -> Cells {
    let row = |Member { file, spurious_charge, verdict, .. }: &Member| {
        vec![file.clone(), spurious_charge.to_string(), verdict_cell(verdict)]
    };
    let headings = vec!["file".into(), charge_heading(), "verdict".into()];
    std::iter::once(headings).chain(members.iter().map(row)).collect()
}

fn dark_cell(point: &Point) -> String {
    match (point.dark_current, point.dark_pairs) {
        (None, _) => String::new(),
        (Some(dark), 0) => dark.to_string(),
        (Some(dark), _) => format!("{dark}, from pairs"),
    }
}

fn verdict_cell(verdict: &Verdict) -> String {
    match (verdict.count(Severity::Suspect), verdict.count(Severity::Handled)) {
        (0, 0) => "sound".into(),
        (0, handled) => format!("sound, {handled} handled"),
        _ => "SUSPECT".into(),
    }
}

fn charge_heading() -> String {
    format!("spurious charge ({PER_TRANSFER})")
}

pub fn aligned(cells: &Cells) -> String {
    let width = |column: usize| {
        let widths = cells.iter().map(|row| text::one_line(&row[column]).chars().count());
        widths.max().unwrap_or(0).min(WIDEST_COLUMN)
    };
    let widths: Vec<_> = (0..cells[0].len()).map(width).collect();
    let line = |row: &Vec<String>| {
        let cell = |(cell, &width): (&String, &usize)| format!("{:width$}  ", text::one_line(cell));
        row.iter().zip(&widths).map(cell).collect::<String>().trim_end().to_owned()
    };
    cells.iter().map(line).collect::<Vec<_>>().join("\n")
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
            for line in shared_doubts::lines(outcome, severity) {
                write!(f, "\n{label}: {}", text::one_line(&line))?;
            }
        }
        let notes = [outcome.provenance.notes.clone(), outcome.result_notes()].concat();
        provenance(f, &outcome.provenance.sources, &notes)
    }
}

#[derive(Serialize)]
struct Row {
    #[serde(skip_serializing_if = "Option::is_none")]
    file: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    keyword: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<Setting>,
    frames: u64,
    spurious_charge: f64,
    spurious_charge_error: f64,
    dark_current: Option<f64>,
    dark_current_error: Option<f64>,
    agreement_probability: Option<f64>,
    warnings: String,
    first_stage_charge: Option<f64>,
    first_stage_charge_error: Option<f64>,
    stage_charge: Option<f64>,
    stage_charge_error: Option<f64>,
    transfer_loss: Option<f64>,
    transfer_loss_error: Option<f64>,
    gain_error: Option<f64>,
    sound: bool,
    dark_pairs: u64,
}

pub fn csv(outcome: &Outcome) -> Result<String, Failure> {
    output::csv(outcome.points.iter().map(|point| Row {
        file: (!outcome.is_combined).then(|| text::cell(&point.name.to_string())),
        keyword: outcome.keyword.as_deref().map(text::cell),
        value: outcome.keyword.as_ref().map(|_| match &point.name {
            Setting::Text(value) => Setting::Text(text::cell(value)),
            number => number.clone(),
        }),
        frames: point.frames,
        spurious_charge: point.spurious_charge.value,
        spurious_charge_error: point.spurious_charge.standard_error,
        dark_current: point.dark_current.map(|dark| dark.value),
        dark_current_error: point.dark_current.map(|dark| dark.standard_error),
        agreement_probability: point.agreement.probability(),
        warnings: text::cell(&point.verdict.warnings.join(" | ")),
        first_stage_charge: point.register.map(|fit| fit.first_stage_charge.value),
        first_stage_charge_error: point.register.map(|fit| fit.first_stage_charge.standard_error),
        stage_charge: point.register.map(|fit| fit.stage_charge.value),
        stage_charge_error: point.register.map(|fit| fit.stage_charge.standard_error),
        transfer_loss: point.register.map(|fit| fit.transfer_loss.value),
        transfer_loss_error: point.register.map(|fit| fit.transfer_loss.standard_error),
        gain_error: point.gain_error,
        sound: point.verdict.sound,
        dark_pairs: point.dark_pairs,
    }))
}
