//! Figure 5: simple and optimal weights, for equal windows as in the paper.

use masccd_cov::{Sensor, weights::Weights};
use serde::Serialize;

use super::drawn::Drawn;
use super::study::{Case, Study};
use crate::failure::Failure;
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, Series, pairs};
use crate::spreadsheet;

#[derive(Serialize)]
struct Row {
    u: usize,
    i: usize,
    j: usize,
    simple: f64,
    optimal: f64,
}

pub fn draw(_: &Study) -> Result<Drawn, Failure> {
    let sensor = Sensor::paper();
    let distances = sensor.distances();
    let simple = Weights::simple(distances.view())?;
    let (mut charts, mut table, mut findings) = (Vec::new(), Vec::new(), Vec::new());
    for case in [1e-3, 1e-4].map(Case::white) {
        let sigma = case.model(&sensor)?.sigma();
        let optimal = Weights::optimal(sigma.view(), distances.view())?;
        table.extend(sensor.pairs().iter().enumerate().map(|(at, pair)| {
            let (simple, optimal) = (simple.values()[at], optimal.values()[at]);
            (case, Row { u: at + 1, i: pair.i().number(), j: pair.j().number(), simple, optimal })
        }));
        let series = |label, colour, weights: &Weights| {
            let points = (1..).map(f64::from).zip(weights.values().to_vec());
            Series::new(label, Mark::Dots, colour).points(points)
        };
        charts.push(
            Chart::new(case.title(), pairs::index_axis(), Axis::new("weight", "per transfer"))
                .with(series("simple", BLACK, &simple))
                .with(series("optimal", BLUE, &optimal)),
        );
        let ratio = (simple.variance(sigma.view())? / optimal.variance(sigma.view())?).sqrt();
        findings.push(format!("{}: simple weights give {ratio:.3} times the error", case.title()));
    }
    let picture = plot::figure("The weight of each pair (SC in e⁻/pixel/transfer)", &charts)?;
    Ok(Drawn { contents: vec![picture, spreadsheet::csv(table)?], findings })
}
