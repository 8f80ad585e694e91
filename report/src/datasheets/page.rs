//! The report: the decision first, then what it rests on. It needs no other file.

use masccd_cov::characterize::Figure;
use masccd_cov::estimate::Severity;

use super::sheet::{Decision, Sheet, open_figures};
use super::{charts, table};
use crate::CannotDraw;
use crate::Failed;
use crate::html::{FAILURES, HANDLED, Html, LINES, RESULT, WARNINGS};
use crate::map::{Grid, Mark, Tile};
use crate::plot::{self, PER_TRANSFER};
use crate::{cells, shared_doubts};

/// The settings that get pictures of their own, which bounds the page's size. The best is always among them.
const MOST_DRAWN: usize = 100;
/// The settings whose table stands open.
const MOST_UNFOLDED: usize = 12;

const TRADE: &str = "A wider swing holds more charge, and makes more of it. A bar is ±1 standard error. \
                     A setting may also fail on a figure that is not drawn here.";
const MAPS: &str = "The best setting is framed. Those that pass are bold, and those that fail are in italics. \
                    Darker is larger, and a suspect figure has a question mark.";
const OF_SETTING: &str = "Points that lie beyond an axis are drawn at its end.";

/// `made_by` is the call that would make it again.
pub fn page(
    decision: &Decision,
    failures: &[Failed],
    notes: &[String],
    made_by: &str,
) -> Result<String, CannotDraw> {
    let sheets = &decision.sheets;
    let keywords = Vec::from_iter(
        sheets[0].figures.setting.cards().iter().map(|(keyword, _)| keyword.as_str()),
    );
    let mut html = Html::new(&match &sheets[..] {
        [only] if only.figures.setting.is_empty() => "Datasheet".to_owned(),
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
        doubts(&mut html, decision);
        html.within(
            if sheets.len() <= MOST_UNFOLDED { "details open" } else { "details" },
            |html| {
                html.element("summary", "The decision, and the figures of the trade");
                html.numbers(&table::of_the_trade(decision));
            },
        );
        html.folded("Gains and dark charge", |html| {
            html.numbers(&table::of_darks_and_gains(decision))
        });
        html.folded("The loss in each gap", |html| html.numbers(&table::of_gaps(decision)));
        each_setting(&mut html, decision)?;
    }
    record(&mut html, decision, notes);
    html.list(LINES, [made_by]);
    Ok(html.finish())
}

fn summary(html: &mut Html, decision: &Decision, failures: &[Failed]) -> Result<(), CannotDraw> {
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
            if let Some(best) = decision.best() {
                html.table(&table::of_one(best));
                html.list(WARNINGS, best.verdict.of_severity(Severity::Suspect));
                html.list("ul", &best.figures.notes);
            }
            let suspect =
                all.iter().filter(|sheet| !sheet.verdict.sound && !sheet.figures.best).count();
            html.list(
                WARNINGS,
                (suspect > 0).then(|| {
                    format!("Other settings with a warning: {suspect}. See “All settings”.")
                }),
            );
        }
    }
    let missing = charts::missing_from_the_trade(decision);
    if missing < decision.sheets.len() {
        let caption = match missing {
            0 => TRADE.to_owned(),
            _ => format!(
                "{TRADE} Settings that lack one of the two figures, and are not drawn: {missing}."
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
    html.element("p", MAPS);
    html.within("div class=\"maps\"", |html| {
        for (figure, title) in [
            (Figure::Noise, "noise (e⁻)"),
            (Figure::FullWell, "full well (e⁻)"),
            (Figure::SpuriousCharge, &format!("spurious charge ({PER_TRANSFER})")),
            (Figure::SerialCti, "serial CTI"),
            (Figure::StageLoss, "worst loss in a gap"),
            (Figure::DarkRate, "dark rate (e⁻/pixel/day)"),
        ] {
            grid.draw(html, title, sheets.iter().map(|sheet| tile(sheet, figure, decision)));
        }
    });
}

fn tile(sheet: &Sheet, figure: Figure, decision: &Decision) -> Tile {
    let value = sheet.measurement(figure).map(|found| found.value);
    let text = match (figure, value) {
        (Figure::FullWell, None) => table::full_well(sheet),
        (_, None) => String::new(),
        (Figure::FullWell, Some(well)) => format!("{well:.0}"),
        (Figure::Noise, Some(noise)) => format!("{noise:.3}"),
        (_, Some(value)) if (1.0..1e4).contains(&value) => format!("{value:.1}"),
        (_, Some(value)) => format!("{value:.2e}"),
    };
    let mark = match (sheet.figures.best, sheet.figures.passes) {
        (true, _) => Mark::Best,
        _ if decision.limits.is_empty() => Mark::Plain,
        (false, true) => Mark::Passes,
        (false, false) => Mark::Fails,
    };
    match sheet.figures.is_sound_in(figure) || text.is_empty() {
        true => Tile { value, text, mark },
        false => Tile { value: None, text: text + " ?", mark },
    }
}

fn each_setting(html: &mut Html, decision: &Decision) -> Result<(), CannotDraw> {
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

fn section(html: &mut Html, sheet: &Sheet) -> Result<(), CannotDraw> {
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
}
