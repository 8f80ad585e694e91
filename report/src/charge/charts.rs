//! The pictures that only a campaign has.

use std::path::Path;

use masccd_cov::{Estimate, Measurement};

use super::decades::{self, Shown};
use super::outcome::{Member, Outcome, Point};
use super::profile;
use crate::CannotDraw;
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, PER_TRANSFER, RED, Series};

/// More values than these are drawn without bars, in a size that does not grow with them.
const MOST_BARS: usize = 500;

/// A value at its place.
#[derive(Clone, Copy)]
struct Marked {
    x: f64,
    y: Measurement,
    is_sound: bool,
}

/// Gives one of a point's measurements. A picture compares points, so the gains' error is not in it.
type Quantity = fn(&Point) -> Option<Measurement>;
const CHARGE: Quantity = |point| Some(point.independent.spurious_charge);
const DARK_CURRENT: Quantity = |point| point.independent.dark_current;

/// The results against their setting or their file. A lone combined result shows its frames.
pub fn curve(outcome: &Outcome) -> Result<String, CannotDraw> {
    curve_beside(outcome, None)
}

/// The [`curve`] for a file of its own, where a lone result has room for its profile.
pub fn plot(outcome: &Outcome) -> Result<String, CannotDraw> {
    match (&outcome.keyword, &outcome.details[..]) {
        (None, [only]) => curve_beside(outcome, profile::chart(&only.estimate.diagnostics.profile)),
        _ => curve(outcome),
    }
}

fn curve_beside(outcome: &Outcome, other: Option<Chart>) -> Result<String, CannotDraw> {
    let (title, mut charts) = match (&outcome.keyword, &outcome.details[..]) {
        (Some(keyword), _) => (format!("Scan of {keyword}"), of_points(outcome)),
        (None, [all]) if outcome.is_combined => {
            ("Combined frames".into(), vec![of_members(&all.members, &outcome.points[all.point])])
        }
        (None, _) => ("Each file".into(), of_points(outcome)),
    };
    charts.truncate(1 + usize::from(outcome.has_dark_current()));
    charts.extend(other);
    let title =
        if outcome.has_gain_error() { title + ", bars without the gains' error" } else { title };
    match outcome.failures.len() {
        0 => plot::figure(&title, &charts),
        failed => plot::figure(&format!("{title} ({failed} failed, and left out)"), &charts),
    }
}

/// How to read the [`curve`].
pub fn caption(outcome: &Outcome) -> String {
    let bars = match outcome.has_gain_error() {
        true => {
            "A bar is ±1 standard error without the gains' common part, and may be within its dot."
        }
        false => "A bar is ±1 standard error, and may be within its dot.",
    };
    let has_limits = |quantity| {
        let mut values = outcome.points.iter().filter_map(quantity);
        is_logarithmic(outcome, quantity) && values.any(|one| Shown::of(one) != Shown::Value)
    };
    if has_limits(CHARGE) || has_limits(DARK_CURRENT) {
        format!("{bars} {}", decades::CAPTION)
    } else {
        bars.into()
    }
}

fn is_logarithmic(outcome: &Outcome, quantity: Quantity) -> bool {
    outcome.keyword.is_some() && decades::are_spanned(outcome.points.iter().filter_map(quantity))
}

/// The axis of the settings or the files, and each point's place on it.
pub fn abscissa(outcome: &Outcome) -> (Axis, Vec<f64>) {
    let points = &outcome.points;
    let numbers: Option<Vec<f64>> = points.iter().map(|point| point.origin.name.number()).collect();
    let name = |point: &Point| match outcome.keyword {
        Some(_) => point.origin.name.to_string(),
        None => stem(&point.origin.name.to_string()),
    };
    let axis = Axis::new(outcome.heading(), "");
    match numbers {
        Some(numbers) => (axis, numbers),
        None => (axis.named(points.iter().map(name)), places().take(points.len()).collect()),
    }
}

/// Spurious charge, then dark current.
fn of_points(outcome: &Outcome) -> Vec<Chart> {
    let (points, (x, places)) = (&outcome.points, abscissa(outcome));
    let chart = |y: Axis, quantity: Quantity| {
        let marked: Vec<_> = (places.iter().zip(points))
            .filter_map(|(&x, point)| {
                Some(Marked { x, y: quantity(point)?, is_sound: point.verdict.sound })
            })
            .collect();
        if is_logarithmic(outcome, quantity) {
            logarithmic(x.clone(), y, &marked)
        } else {
            with_marked(Chart::new("", x.clone(), y), &marked)
        }
    };
    vec![chart(charge_axis(), CHARGE), chart(Axis::new("dark current", "e⁻/pixel"), DARK_CURRENT)]
}

/// The points that such an axis cannot hold are drawn at their upper limits.
fn logarithmic(x: Axis, y: Axis, points: &[Marked]) -> Chart {
    let those = |shown| points.iter().copied().filter(move |point| Shown::of(point.y) == shown);
    let values: Vec<_> = those(Shown::Value).collect();
    let key = if values.len() < points.len() { decades::KEY } else { "" };
    let mut chart = with_marked(Chart::new(key, x, y.log()), &values);
    for (shown, is_sound, label, mark, colour) in [
        (Shown::Limit, true, "upper limit", Mark::Triangles, BLUE),
        (Shown::Limit, false, "upper limit, suspect", Mark::Triangles, RED),
        (Shown::Negative, true, "limit, far below 0", Mark::Crosses, BLUE),
        (Shown::Negative, false, "limit, far below 0, suspect", Mark::Crosses, RED),
    ] {
        let chosen = those(shown).filter(|point| point.is_sound == is_sound);
        let limits: Vec<_> = chosen.map(|point| (point.x, decades::upper_limit(point.y))).collect();
        if !limits.is_empty() {
            chart = chart.with(Series::new(label, mark, colour).points(limits));
        }
    }
    chart
}

/// Each frame's own value about the combined one.
fn of_members(members: &[Member], all: &Point) -> Chart {
    let x = Axis::new("file", "").named(members.iter().map(|member| stem(&member.file)));
    let Measurement { value, standard_error, .. } = all.independent.spurious_charge;
    let level = |y: f64| [(0.5, y), (members.len() as f64 + 0.5, y)];
    let (label, colour) =
        if all.verdict.sound { ("combined", BLACK) } else { ("combined, suspect", RED) };
    let chart = Chart::new(format!("{} {PER_TRANSFER}", all.spurious_charge), x, charge_axis())
        .with(Series::new(label, Mark::Line, colour).points(level(value)))
        .with(Series::new("its error", Mark::Dashes, colour).points(level(value - standard_error)))
        .with(Series::new("", Mark::Dashes, colour).points(level(value + standard_error)));
    let marked = (places().zip(members)).map(|(x, member)| Marked {
        x,
        y: member.spurious_charge,
        is_sound: member.verdict.sound,
    });
    with_marked(chart, &marked.collect::<Vec<_>>())
}

fn with_marked(mut chart: Chart, points: &[Marked]) -> Chart {
    let kinds = [(true, "measured", Mark::Dots, BLUE), (false, "suspect", Mark::Rings, RED)];
    for (is_sound, label, mark, colour) in kinds {
        let chosen = || {
            points.iter().filter(|point| point.is_sound == is_sound).map(|point| (point.x, point.y))
        };
        if chosen().next().is_none() {
            continue;
        }
        chart = chart.with(if points.len() > MOST_BARS {
            Series::new(label, Mark::Cloud, colour).points(chosen().map(|(x, y)| (x, y.value)))
        } else {
            Series::new(format!("{label}, ±1 error"), mark, colour).measurements(chosen())
        });
    }
    chart
}

/// The read noise of each amplifier that has one.
pub fn noise(estimate: &Estimate) -> Chart {
    let amplifiers = &estimate.amplifiers;
    let noises = || places().zip(amplifiers).filter_map(|(x, one)| Some((x, one.read_noise?)));
    let highest = noises().map(|(_, noise)| noise).fold(0.0, f64::max);
    let x = Axis::new("stage", "").named(amplifiers.iter().map(|one| one.stage.to_string()));
    let y = Axis::new("read noise", "e⁻").limits(0.0..1.15 * highest);
    Chart::new("Each amplifier's noise", x, y)
        .with(Series::new("", Mark::Dots, BLUE).points(noises()))
}

fn places() -> impl Iterator<Item = f64> {
    (1..).map(f64::from)
}

fn charge_axis() -> Axis {
    Axis::new("spurious charge", PER_TRANSFER)
}

fn stem(file: &str) -> String {
    Path::new(file).file_stem().unwrap_or_default().to_string_lossy().into_owned()
}
