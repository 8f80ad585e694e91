//! The charge along the overscan, with the columns that were used and those that were cut.

use std::ops::Range;

use masccd_cov::Measurement;
use masccd_cov::estimate::ProfileBin;

use crate::plot::{Axis, BLACK, BLUE, Chart, Mark, RED, Series};

pub const CAPTION: &str = "Spurious charge is the same in every column; a tail or glow is not. \
                           Noisy columns are averaged for the eye. A tinted column that has a \
                           blue dot too was cut from some rows only.";

/// The columns that were used give about so many points.
const POINTS: f64 = 30.0;
/// A point that lies so many errors above their mean needs no more columns.
const CLEAR: f64 = 5.0;
/// The axis grows by at most this many times its span for the columns that were cut.
const HEADROOM: f64 = 1.0;
/// The share of the axis that is left free at each end.
const PADDING: f64 = 0.05;

/// `None` for a result with no profile.
pub fn chart(profile: &[ProfileBin]) -> Option<Chart> {
    let all: Mean = columns(profile, |bin| bin.charge).map(|(_, mean)| mean).reduce(Mean::and)?;
    let (used, cut) =
        (points(profile, |bin| bin.charge, all), points(profile, |bin| bin.cut_charge, all));
    let (first, last) = (edges(profile.first()?).0, edges(profile.last()?).1);

    let Range { start: low, end: high } = scale(&used, &cut);
    let room = PADDING * (high - low);
    let y = Axis::new("charge in a packet", "e⁻").limits(low - room..high + room);
    let mut chart = Chart::new("The overscan's columns", Axis::new("column of stage 1", ""), y);
    if !cut.is_empty() {
        chart = chart.with(Series::new("columns cut", Mark::Bands, RED).spans(cut_spans(profile)));
    }
    let level = [first, last].map(|x| (x, all.charge()));
    chart = chart
        .with(Series::new("mean of those used", Mark::Dashes, BLACK).points(level))
        .with(Series::new("used, ±1 error", Mark::Dots, BLUE).bars(used.iter().map(Mean::bar)));

    let those = |chosen: &dyn Fn(f64) -> bool| {
        Vec::from_iter(cut.iter().map(Mean::bar).filter(|bar| chosen(bar.1)))
    };
    let at = |edge: f64| move |(x, ..): (f64, f64, f64)| (x, edge, 0.0);
    let highest = cut.iter().map(Mean::charge).fold(high, f64::max);
    let above = format!("cut, off scale: to {} e⁻", two_digits(highest));
    for (label, mark, bars) in [
        ("cut, ±1 error", Mark::Rings, those(&|y| (low..=high).contains(&y))),
        (&above, Mark::Arrowheads, those(&|y| y > high).into_iter().map(at(high)).collect()),
        (
            "cut, below the scale",
            Mark::Triangles,
            those(&|y| y < low).into_iter().map(at(low)).collect(),
        ),
    ] {
        if !bars.is_empty() {
            chart = chart.with(Series::new(label, mark, RED).bars(bars));
        }
    }
    Some(chart)
}

/// Some columns, each weighted by the inverse of its variance.
#[derive(Clone, Copy)]
struct Mean {
    weight: f64,
    columns: f64,
    charges: f64,
}

impl Mean {
    fn and(self, other: Self) -> Self {
        Self {
            weight: self.weight + other.weight,
            columns: self.columns + other.columns,
            charges: self.charges + other.charges,
        }
    }

    fn charge(&self) -> f64 {
        self.charges / self.weight
    }

    fn error(&self) -> f64 {
        self.weight.sqrt().recip()
    }

    fn bar(&self) -> (f64, f64, f64) {
        (self.columns / self.weight, self.charge(), self.error())
    }
}

/// Gives a bin's charge in the rows that used it, or in those that cut it.
type Side = fn(&ProfileBin) -> Option<Measurement>;

fn columns(profile: &[ProfileBin], side: Side) -> impl Iterator<Item = (&ProfileBin, Mean)> {
    profile.iter().filter_map(move |bin| {
        let (charge, (from, to)) = (side(bin)?, edges(bin));
        let weight = charge.standard_error.powi(-2);
        let (columns, charges) = (weight * from.midpoint(to), weight * charge.value);
        weight.is_normal().then_some((bin, Mean { weight, columns, charges }))
    })
}

/// Joins neighbours until their errors are alike. Few stages see the last columns, whose own bars
/// would dwarf the rest.
fn points(profile: &[ProfileBin], side: Side, used: Mean) -> Vec<Mean> {
    let enough = used.weight / POINTS;
    let is_full =
        |mean: &Mean| mean.weight >= enough || mean.charge() > used.charge() + CLEAR * mean.error();
    let columns = Vec::from_iter(columns(profile, side));
    let of_run = |run: &[(&ProfileBin, Mean)]| {
        let mut points: Vec<Mean> = Vec::new();
        for &(_, column) in run {
            match points.last_mut() {
                Some(last) if !is_full(last) => *last = last.and(column),
                _ => points.push(column),
            }
        }
        if let [.., before, rest] = &mut points[..]
            && !is_full(rest)
            && rest.weight < before.weight / 2.0
        {
            *before = before.and(*rest);
            points.pop();
        }
        points
    };
    columns.chunk_by(|a, b| touch(a.0, b.0)).flat_map(of_run).collect()
}

/// It holds zero and the bars of the columns that were used, which the others must not flatten.
fn scale(used: &[Mean], cut: &[Mean]) -> Range<f64> {
    let low = used.iter().map(|mean| mean.charge() - mean.error()).fold(0.0, f64::min);
    let top =
        |means: &[Mean]| means.iter().map(|mean| mean.charge() + mean.error()).fold(0.0, f64::max);
    let high = top(used);
    low..top(cut).min(high + HEADROOM * (high - low)).max(high)
}

fn cut_spans(profile: &[ProfileBin]) -> Vec<(f64, f64)> {
    let cut = Vec::from_iter(profile.iter().filter(|bin| bin.cut_charge.is_some()));
    let span = |run: &[&ProfileBin]| (edges(run[0]).0, edges(run[run.len() - 1]).1);
    cut.chunk_by(|a, b| touch(a, b)).map(span).collect()
}

fn touch(left: &ProfileBin, right: &ProfileBin) -> bool {
    left.column + left.width == right.column
}

/// A column is drawn about its number.
fn edges(bin: &ProfileBin) -> (f64, f64) {
    (bin.column as f64 - 0.5, (bin.column + bin.width) as f64 - 0.5)
}

fn two_digits(value: f64) -> String {
    let decimals = (1.0 - value.log10().floor()).clamp(0.0, 9.0) as usize;
    format!("{value:.decimals$}")
}
