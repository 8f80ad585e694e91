//! The report: the decision first, then what it rests on. It needs no other file.

use masccd_cov::Measurement;
use masccd_cov::estimate::Severity;

use super::sheet::{Decision, Sheet, open_figures};
use super::{charts, table};
use crate::commands::campaign::Failed;
use crate::failure::Failure;
use crate::plot::{self, PER_TRANSFER};
use crate::report::html::{FAILURES, HANDLED, Html, LINES, RESULT, WARNINGS};
use crate::report::map::{Grid, Mark, Tile};
use crate::report::{cells, shared_doubts};

/// The settings that get pictures of their own, which bounds the page's size. The best is always among them.
const MOST_DRAWN: usize = 100;

const TRADE: &str = "A wider swing holds more charge, and makes more of it. A bar is ±1 standard error. \
                     A setting may also fail on a figure that is not drawn here.";
const OF_SETTING: &str = "Points that lie beyond an axis are drawn at its end.";

pub fn page(decision: &Decision, failures: &[Failed], notes: &[String]) -> Result<String, Failure> {
    let sheets = &decision.sheets;
    let keywords = Vec::from_iter(
        sheets[0].figures.setting.cards().iter().map(|(keyword, _)| keyword.as_str()),
    );
    let mut html = Html::new(&match &sheets[..] {
        [only] => format!("Datasheet of {}", only.title()),
        _ => format!("Datasheets against {}", keywords.join(" and ")),
    });
    summary(&mut html, decision, failures)?;
    if let [only] = &sheets[..] {
        html.element("h2", "What it rests on");
        section(&mut html, only)?;
    } else {
        maps(&mut html, decision);
        html.element("h2", "All settings");
        html.table(&table::of_the_trade(decision));
        html.folded("Gains and dark charge", |html| {
            html.table(&table::of_darks_and_gains(decision))
        });
        html.folded("The loss in each gap", |html| html.table(&table::of_gaps(decision)));
        doubts(&mut html, decision);
        each_setting(&mut html, decision)?;
    }
    record(&mut html, decision, notes);
    Ok(html.finish())
}

fn summary(html: &mut Html, decision: &Decision, failures: &[Failed]) -> Result<(), Failure> {
    decision.headline().iter().for_each(|line| html.element(RESULT, line));
    decision.limits_line().iter().for_each(|line| html.element("p", line));
    html.list(
        FAILURES,
        failures.iter().map(|one| format!("{} failed, and is left out: {}", one.file, one.reason)),
    );
    match &decision.sheets[..] {
        [only] => {
            html.list(FAILURES, &only.figures.reasons);
            html.table(&table::of_one(only));
            doubts(html, decision);
        }
        all => {
            let suspect = all.iter().filter(|sheet| !sheet.verdict.sound).count();
            html.list(
                WARNINGS,
                (suspect > 0)
                    .then(|| format!("{suspect} of the settings have a warning: see below.")),
            );
            if let Some(best) = decision.best() {
                html.table(&table::of_one(best));
                html.list("ul", &best.figures.notes);
            }
        }
    }
    let missing = charts::missing_from_the_trade(decision);
    if missing < decision.sheets.len() {
        let caption = match missing {
            0 => TRADE.to_owned(),
            _ => format!(
                "{TRADE} {missing} of the settings lack one of the two figures, and are not drawn."
            ),
        };
        html.figure(&charts::trade(decision)?, &caption);
    }
    Ok(())
}

fn doubts(html: &mut Html, decision: &Decision) {
    html.list(WARNINGS, shared_doubts::lines(&decision.titled(), Severity::Suspect));
    html.list("ul", decision.told_once(open_figures));
    let handled = shared_doubts::lines(&decision.titled(), Severity::Handled);
    if !handled.is_empty() {
        let summary = format!(
            "Found and dealt with, which leaves the values as they stand ({})",
            handled.len()
        );
        html.folded(&summary, |html| html.list(HANDLED, handled));
    }
}

fn maps(html: &mut Html, decision: &Decision) {
    let sheets = &decision.sheets;
    let Some(grid) = Grid::of(sheets.iter().map(|sheet| &sheet.figures.setting)) else { return };
    html.element("h2", "Maps");
    html.element(
        "p",
        "The best setting is framed, and those that fail are struck through. Darker is larger.",
    );
    let tile = |sheet: &Sheet, value: Option<f64>, text: String| Tile {
        value,
        text,
        mark: match (sheet.figures.best, sheet.figures.passes) {
            (true, _) => Mark::Best,
            (false, true) => Mark::Plain,
            (false, false) => Mark::Fails,
        },
    };
    html.within("div class=\"maps\"", |html| {
        let well = |sheet: &Sheet| {
            let Some(well) = sheet.figures.full_well else {
                return tile(sheet, sheet.figures.full_well_at_least, table::full_well(sheet));
            };
            tile(sheet, Some(well.value), format!("{:.0}", well.value))
        };
        let noise = |sheet: &Sheet| {
            let noise = sheet.noise().map(|noise| noise.value);
            tile(sheet, noise, cells::optional(noise.map(|noise| format!("{noise:.3}"))))
        };
        grid.draw(html, "noise (e⁻)", sheets.iter().map(noise));
        grid.draw(html, "full well (e⁻)", sheets.iter().map(well));
        let mut draw = |title: &str, figure: fn(&Sheet) -> Option<Measurement>| {
            let of = |sheet: &Sheet| {
                let value = figure(sheet).map(|figure| figure.value);
                tile(sheet, value, cells::optional(value.map(|value| format!("{value:.2e}"))))
            };
            grid.draw(html, title, sheets.iter().map(of));
        };
        draw(&format!("spurious charge ({PER_TRANSFER})"), |sheet| sheet.figures.spurious_charge);
        draw("serial CTI", |sheet| sheet.figures.serial_cti);
        draw("worst loss in a gap", |sheet| sheet.worst_gap().map(|(_, loss)| loss));
        draw("dark rate (e⁻/pixel/day)", |sheet| sheet.figures.dark_rate);
    });
}

fn each_setting(html: &mut Html, decision: &Decision) -> Result<(), Failure> {
    html.element("h2", "Each setting");
    let others = decision.sheets.iter().filter(|sheet| !sheet.figures.best);
    for sheet in decision.best().into_iter().chain(others).take(MOST_DRAWN) {
        let words =
            [sheet.title(), table::outcome(sheet, decision), cells::verdict(&sheet.verdict)];
        let summary = Vec::from_iter(words.into_iter().filter(|word| !word.is_empty())).join(" · ");
        html.within(if sheet.figures.best { "details open" } else { "details" }, |html| {
            html.element("summary", &summary);
            html.list(FAILURES, &sheet.figures.reasons);
            html.list(WARNINGS, sheet.verdict.of_severity(Severity::Suspect));
            html.list(HANDLED, sheet.verdict.of_severity(Severity::Handled));
            section(html, sheet)
        })?;
    }
    if decision.sheets.len() > MOST_DRAWN {
        html.element(
            "p",
            &format!("… and {} more, which --json gives.", decision.sheets.len() - MOST_DRAWN),
        );
    }
    Ok(())
}

fn section(html: &mut Html, sheet: &Sheet) -> Result<(), Failure> {
    let charts = charts::of_setting(&sheet.figures);
    if !charts.is_empty() {
        html.figure(&plot::figure(&sheet.title(), &charts)?, OF_SETTING);
    }
    html.list("ul", &sheet.figures.notes);
    html.folded("Each stage", |html| html.table(&table::of_stages(sheet)));
    let dates =
        sheet.figures.dates.as_ref().map(|[first, last]| format!(", from {first} to {last}"));
    let files =
        format!("Its {} files{}", sheet.figures.calibration.files.len(), dates.unwrap_or_default());
    html.folded(&files, |html| html.table(&table::of_files(sheet)));
    Ok(())
}

/// What it takes to make the page again.
fn record(html: &mut Html, decision: &Decision, notes: &[String]) {
    html.element("h2", "Record");
    let dates =
        || decision.sheets.iter().filter_map(|sheet| sheet.figures.dates.as_ref()).flatten();
    let files: usize = decision.sheets.iter().map(|sheet| sheet.figures.files.len()).sum();
    html.element(
        "p",
        &match dates().min().zip(dates().max()) {
            Some((first, last)) => format!("{files} readouts, dated from {first} to {last}."),
            None => format!("{files} readouts, whose headers give no date."),
        },
    );
    html.list(
        "ul",
        decision
            .told_once(|figures| vec![cells::geometry(&figures.calibration)])
            .iter()
            .chain(notes),
    );
    html.list(LINES, [crate::text::command_line()]);
}
