//! The page's noise budget: what a setting costs in the stacked image.

use masccd_cov::stack::{NoiseBudget, Stacker};

use super::arguments::Arguments;
use super::charts;
use super::outcome::{Outcome, Point};
use crate::failure::Failure;
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, ORANGE, RED, Series};
use crate::report::html::{Html, LINES, WARNINGS};

const TITLE: &str = "Noise of the stacked image";
const CAPTION: &str = "The noise of a faint active pixel once the amplifiers are stacked. The parts \
                       add in quadrature. The read noise, own and shared, is the mean of three readouts \
                       that stand for each setting; the spurious charge is that of all its readouts.";

/// A chart for a scan, and lines for a lone result. A list of files gets none, since each would be
/// read again.
pub fn show(html: &mut Html, arguments: &Arguments, outcome: &Outcome) -> Result<(), Failure> {
    if outcome.keyword.is_none() && outcome.points.len() > 1 {
        return Ok(());
    }
    let (x, places) = charts::abscissa(outcome);
    let (mut budgets, mut faults) = (Vec::new(), Vec::new());
    for (place, point) in places.into_iter().zip(&outcome.points) {
        match budget(arguments, outcome, point) {
            Ok(budget) => budgets.push((place, budget)),
            Err(error) => {
                faults.push(format!("{} has no noise budget: {error}", outcome.title(point)))
            }
        }
    }
    match &budgets[..] {
        [] => {}
        [(_, only)] if outcome.keyword.is_none() => {
            html.element("h2", TITLE);
            html.list(LINES, only.to_string().lines());
        }
        _ => html.figure(&plot::figure(TITLE, &[chart(x, &budgets)])?, CAPTION),
    }
    html.list(WARNINGS, faults);
    Ok(())
}

/// A group has its own. Otherwise the first readout is stacked, which gives a budget or the reason that there is none.
fn budget(
    arguments: &Arguments,
    outcome: &Outcome,
    point: &Point,
) -> masccd_cov::Result<NoiseBudget> {
    if let Some(noise) = point.noise {
        return Ok(noise);
    }
    let opened = arguments.readout.open_with(&point.origin.first, outcome.calibration(point))?;
    let stacker = Stacker::new(&opened.sensor).overscan_columns(arguments.overscan_columns());
    let report = stacker.stack_rows(&opened.frame, |_| Ok(()))?;
    Ok(report.noise.with_spurious_charge(point.spurious_charge.value))
}

fn chart(x: Axis, budgets: &[(f64, NoiseBudget)]) -> Chart {
    let highest = budgets.iter().map(|(_, budget)| budget.total).fold(0.0, f64::max);
    let series = |label, colour, part: fn(&NoiseBudget) -> f64| {
        let points = budgets.iter().map(|(x, budget)| (*x, part(budget)));
        Series::new(label, Mark::Joined, colour).points(points)
    };
    Chart::new("", x, Axis::new("noise", "e⁻ rms").limits(0.0..1.15 * highest))
        .with(series("total", BLACK, |budget| budget.total))
        .with(series("amplifiers' own", BLUE, |budget| budget.independent))
        .with(series("shared, left", ORANGE, |budget| budget.shared))
        .with(series("spurious charge", RED, |budget| budget.spurious_charge))
}
