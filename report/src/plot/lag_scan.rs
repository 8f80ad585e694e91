//! Covariance against the lag, as a chart and as a table.

use std::path::Path;

use masccd_cov::covariance::{Curves, LagScan};
use masccd_cov::estimate::LagPoint;
use serde::Serialize;

use super::axis::Axis;
use super::chart::{Chart, Mark, Series};
use super::draw;
use super::style::{BLACK, BLUE, GREY, RED};
use crate::CannotDraw;
use crate::text;

/// The scan of a file, with every pair and with the means alone.
pub fn figure(file: &Path, scan: &LagScan) -> Result<String, CannotDraw> {
    let charts = [chart("Every pair", scan, true), chart("The means alone", scan, false)];
    draw::figure(&format!("Lag scan of {}", text::file_name(file)), &charts)
}

/// The three means, over a cloud of the pairs in charge phase if that is wanted.
pub fn chart(title: &str, scan: &LagScan, with_pairs: bool) -> Chart {
    let mut chart = empty(title);
    if with_pairs {
        let pairs = scan.charge_phase.pairs.iter().flat_map(|pair| along(scan, pair));
        chart = chart.with(Series::new("charge phase, each pair", Mark::Cloud, GREY).points(pairs));
    }
    let mean = |label, mark, colour, curves: &Curves| {
        Series::new(label, mark, colour).measurements(along(scan, &curves.mean))
    };
    chart
        .with(mean("charge phase, mean", Mark::Joined, BLACK, &scan.charge_phase))
        .with(mean("noise phase, mean", Mark::Rings, RED, &scan.noise_phase))
        .with(mean("corrected, mean", Mark::Dots, BLUE, &scan.corrected))
}

/// The scan that an estimate carries.
pub fn cleaned(scan: &[LagPoint]) -> Chart {
    let points = || scan.iter().map(|point| (point.offset as f64, point.covariance));
    empty("The lag scan after cleaning")
        .with(Series::new("", Mark::Line, GREY).points(points().map(|(offset, _)| (offset, 0.0))))
        .with(Series::new("the pairs' mean, ±1 error", Mark::Dots, BLUE).measurements(points()))
}

fn empty(title: &str) -> Chart {
    let x = Axis::new("τ′, the lag less the charge's", "pixels");
    Chart::new(title, x, Axis::new("covariance", "e⁻²"))
}

/// The values that there are, each with its τ′.
pub fn along<T: Copy>(scan: &LagScan, values: &[Option<T>]) -> impl Iterator<Item = (f64, T)> {
    scan.offsets.iter().zip(values).filter_map(|(&offset, &value)| Some((offset as f64, value?)))
}

/// One pair at one τ′, or the mean of the pairs, which has no stages but has errors.
#[derive(Serialize)]
pub struct Row {
    offset: isize,
    i: Option<usize>,
    j: Option<usize>,
    charge_phase: Option<f64>,
    noise_phase: Option<f64>,
    corrected: Option<f64>,
    charge_phase_error: Option<f64>,
    noise_phase_error: Option<f64>,
    corrected_error: Option<f64>,
}

/// The means, then each pair.
pub fn rows(scan: &LagScan) -> impl Iterator<Item = Row> {
    let curves = [&scan.charge_phase, &scan.noise_phase, &scan.corrected];
    let row = move |pair: Option<usize>, at: usize| {
        let mean = |curves: &Curves| curves.mean[at].filter(|_| pair.is_none());
        let [charge_phase, noise_phase, corrected] = curves.map(|curves| match pair {
            Some(u) => curves.pairs[u][at],
            None => mean(curves).map(|mean| mean.value),
        });
        let [charge_phase_error, noise_phase_error, corrected_error] =
            curves.map(|curves| mean(curves).map(|mean| mean.standard_error));
        Row {
            offset: scan.offsets[at],
            i: pair.map(|u| scan.pairs[u].i().number()),
            j: pair.map(|u| scan.pairs[u].j().number()),
            charge_phase,
            noise_phase,
            corrected,
            charge_phase_error,
            noise_phase_error,
            corrected_error,
        }
    };
    let pairs = std::iter::once(None).chain((0..scan.pairs.len()).map(Some));
    pairs.flat_map(move |pair| (0..scan.offsets.len()).map(move |at| row(pair, at)))
}
