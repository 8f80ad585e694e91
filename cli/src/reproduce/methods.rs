//! Figure 7: the covariance beside the two histogram fits, on two amplifiers.

use masccd_cov::histogram::{Histogram, Method};
use masccd_cov::ndarray::Array1;
use masccd_cov::simulate::SimulatedFrame;
use masccd_cov::{Error, Measurement, Sensor};
use serde::Serialize;

use super::drawn::Drawn;
use super::study::{Case, Study, estimator};
use crate::failure::Failure;
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, ORANGE, PER_TRANSFER, RED, Series};
use crate::preset::resized;
use crate::spreadsheet;

// The paper states neither its levels nor its bins.
const LEVELS: [f64; 8] = [1e-4, 2e-4, 5e-4, 1e-3, 2e-3, 5e-3, 1e-2, 2e-2];
const BINS: usize = 100;
/// The packets of a row that both stages see in their overscan.
const WIDTH: usize = 50;
const METHODS: [&str; 3] = [Method::ChiSquare.name(), Method::Likelihood.name(), "covariance"];

/// A spurious charge, or why a fit gave none.
type Outcome = Result<Measurement, String>;

#[derive(Serialize)]
struct Row {
    true_spurious_charge: f64,
    method: &'static str,
    frame: usize,
    value: Option<f64>,
    standard_error: Option<f64>,
    failure: Option<String>,
}

/// All but the counts are of the frames that gave a result, and need two of them.
#[derive(Serialize)]
struct Summary {
    true_spurious_charge: f64,
    method: &'static str,
    frames: usize,
    failed: usize,
    mean: Option<f64>,
    error_of_mean: Option<f64>,
    /// The rms distance from the truth, over the truth.
    relative_error: Option<f64>,
    mean_reported_error: Option<f64>,
}

pub fn draw(study: &Study) -> Result<Drawn, Failure> {
    let sensor = resized(&Sensor::paper(), 2).build()?;
    let (frames, columns) = (study.frames(100), sensor.amplifiers()[1].transfers() + WIDTH);
    let (mut table, mut summaries) = (Vec::new(), Vec::new());
    study.expect(frames * LEVELS.len());
    for true_spurious_charge in LEVELS {
        let simulation = study.simulation(&sensor, Case::white(true_spurious_charge))?;
        let results = study.many(&simulation.columns(columns), frames, measure)?;
        for (at, method) in METHODS.into_iter().enumerate() {
            let outcomes: Vec<_> = results.iter().map(|result| &result[at]).collect();
            summaries.push(summarise(true_spurious_charge, method, &outcomes));
            table.extend((1..).zip(outcomes).map(|(frame, outcome)| Row {
                true_spurious_charge,
                method,
                frame,
                value: outcome.as_ref().ok().map(|charge| charge.value),
                standard_error: outcome.as_ref().ok().map(|charge| charge.standard_error),
                failure: outcome.as_ref().err().cloned(),
            }));
        }
    }
    let title = format!(
        "Three methods on two amplifiers: {frames} frames of {} × {WIDTH} pixels at each level",
        study.rows()
    );
    let picture = plot::figure(&title, &charts(&summaries))?;
    Ok(Drawn {
        contents: vec![picture, spreadsheet::csv(table)?, spreadsheet::csv(&summaries)?],
        findings: summaries.chunks(METHODS.len()).map(finding).collect(),
    })
}

/// In the order of [`METHODS`], all from the same packets.
fn measure(frame: &SimulatedFrame) -> masccd_cov::Result<[Outcome; 3]> {
    let estimator = estimator(frame.sensor());
    let histogram = Histogram::measure(&estimator.region(), frame, BINS)?;
    let fit = |method| match histogram.fit(method) {
        Ok(fit) => Ok(Ok(fit.spurious_charge)),
        Err(Error::Numerical { reason: cause, .. }) => Ok(Err(cause)),
        Err(other) => Err(other),
    };
    let covariance = estimator.estimate(frame)?.spurious_charge;
    Ok([fit(Method::ChiSquare)?, fit(Method::Likelihood)?, Ok(covariance)])
}

fn summarise(truth: f64, method: &'static str, outcomes: &[&Outcome]) -> Summary {
    let charges = || outcomes.iter().filter_map(|outcome| outcome.as_ref().ok());
    let values: Array1<_> = charges().map(|charge| charge.value).collect();
    let errors: Array1<_> = charges().map(|charge| charge.standard_error).collect();
    let enough = values.len() >= 2;
    let mean = |values: &Array1<f64>| values.mean().filter(|_| enough);
    Summary {
        true_spurious_charge: truth,
        method,
        frames: outcomes.len(),
        failed: outcomes.len() - values.len(),
        mean: mean(&values),
        error_of_mean: enough.then(|| values.std(1.0) / (values.len() as f64).sqrt()),
        relative_error: mean(&(&values / truth - 1.0).pow2()).map(f64::sqrt),
        mean_reported_error: mean(&errors),
    }
}

fn finding(level: &[Summary]) -> String {
    let method = |Summary { method, failed, frames, relative_error, .. }: &Summary| {
        let error = relative_error.map_or("none".into(), |error| format!("{:.1} %", 100.0 * error));
        format!("{method} {error} ({failed} of {frames} failed)")
    };
    let methods: Vec<_> = level.iter().map(method).collect();
    format!("SC = {:e}: rms error of {}", level[0].true_spurious_charge, methods.join(", "))
}

fn charts(summaries: &[Summary]) -> [Chart; 3] {
    let chart = |title, y, value: fn(&Summary) -> Option<(f64, f64)>| {
        let mut chart = Chart::new(title, Axis::new("true SC", PER_TRANSFER).log(), y);
        let styles = [(Mark::Rings, RED), (Mark::Joined, ORANGE), (Mark::Joined, BLUE)];
        for (method, (mark, colour)) in METHODS.into_iter().zip(styles) {
            let own = summaries.iter().filter(|summary| summary.method == method);
            let points = own.filter_map(|summary| {
                value(summary).map(|(y, error)| (summary.true_spurious_charge, y, error))
            });
            chart = chart.with(Series::new(method, mark, colour).bars(points));
        }
        chart
    };
    let truth =
        Series::new("truth", Mark::Dashes, BLACK).points(LEVELS.map(|level| (level, level)));
    [
        chart(
            "Mean estimate, with its error",
            Axis::new("estimated SC", PER_TRANSFER).log(),
            |s| s.mean.zip(s.error_of_mean),
        )
        .with(truth),
        chart("Error of one frame", Axis::new("rms error over the truth", "%").log(), |s| {
            Some((100.0 * s.relative_error?, 0.0))
        }),
        chart("Frames without a result", Axis::new("failed", "%").limits(-4.0..104.0), |s| {
            Some((100.0 * s.failed as f64 / s.frames as f64, 0.0))
        }),
    ]
}
