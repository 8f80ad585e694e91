//! The page's noise budget: what a setting costs in the stacked image.

use masccd_cov::stack::NoiseBudget;

use super::charts;
use super::outcome::{Outcome, Point};
use super::page::Readouts;
use crate::CannotDraw;
use crate::html::{Html, LINES, WARNINGS};
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, ORANGE, RED, Series};

const TITLE: &str = "Noise of the stacked image";
const CAPTION: &str = "The noise of a faint active pixel once the amplifiers are stacked. The parts \
                       add in quadrature. The read noise, own and shared, is the mean of three readouts \
                       that stand for each setting; the spurious charge is that of all its readouts.";

/// A chart for a scan, and lines for a lone result. A list of files gets none, since each would be
/// read again.
pub fn show(
    html: &mut Html,
    readouts: Option<&dyn Readouts>,
    outcome: &Outcome,
) -> Result<(), CannotDraw> {
    if outcome.keyword.is_none() && outcome.points.len() > 1 {
        return Ok(());
    }
    let (x, places) = charts::abscissa(outcome);
    let (mut budgets, mut faults) = (Vec::new(), Vec::new());
    for (place, point) in places.into_iter().zip(&outcome.points) {
        match budget(readouts, outcome, point) {
            None => (),
            Some(Ok(budget)) => budgets.push((place, budget)),
            Some(Err(error)) => {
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
    readouts: Option<&dyn Readouts>,
    outcome: &Outcome,
    point: &Point,
) -> Option<masccd_cov::Result<NoiseBudget>> {
    if let Some(noise) = point.noise {
        return Some(Ok(noise));
    }
    let of_first = readouts?.noise(&point.origin, outcome.calibration(point));
    Some(of_first.map(|noise| noise.with_spurious_charge(point.spurious_charge.value)))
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
