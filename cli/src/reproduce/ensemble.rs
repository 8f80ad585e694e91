//! Figure 6: the estimates of 293 frames, under both weights.

use masccd_cov::ndarray::Array1;
use masccd_cov::{Correction, Measurement, Sensor, Weighting, precision::Plan};
use serde::Serialize;

use super::drawn::Drawn;
use super::study::{Case, Study, estimator};
use crate::failure::Failure;
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, ORANGE, PER_TRANSFER, Series};
use crate::spreadsheet;

const CASE: Case = Case::white(1e-4);
const WEIGHTS: [Weighting; 2] = [Weighting::Simple, Weighting::Optimal];

#[derive(Serialize)]
struct Row {
    weights: Weighting,
    frame: usize,
    value: f64,
    standard_error: f64,
}

#[derive(Serialize)]
struct Summary {
    weights: Weighting,
    frames: usize,
    mean: f64,
    error_of_mean: f64,
    scatter: f64,
    /// From Σ at the true noise and charge.
    predicted_error: f64,
    mean_reported_error: f64,
}

pub fn draw(study: &Study) -> Result<Drawn, Failure> {
    let (sensor, frames, truth) = (Sensor::paper(), study.frames(293), CASE.true_spurious_charge);
    study.expect(frames);
    let results = study.many(&study.simulation(&sensor, CASE)?, frames, |frame| {
        let sums = estimator(&sensor).measure(frame)?;
        let [simple, optimal] = WEIGHTS.map(|weights| sums.estimate_with(weights));
        Ok([simple?.spurious_charge, optimal?.spurious_charge])
    })?;

    let plan = Plan::new(&sensor, &CASE.model(&sensor)?).correction(Correction::None);
    let predict =
        |weights| plan.clone().weights(weights).precision_of_rows(study.rows(), Study::COLUMNS);
    let bin_width = predict(Weighting::Optimal)? / 2.0;
    let title = format!("{frames} frames of {} × {} pixels", study.rows(), Study::COLUMNS);
    let mut chart =
        Chart::new(title, Axis::new("estimated SC", PER_TRANSFER), Axis::new("frames per bin", ""));
    let (mut table, mut summaries, mut tallest) = (Vec::new(), Vec::new(), 0.0f64);
    for (at, (weights, colour)) in WEIGHTS.into_iter().zip([BLUE, ORANGE]).enumerate() {
        let charges = || results.iter().map(|result| result[at]);
        table.extend((1..).zip(charges()).map(
            |(frame, Measurement { value, standard_error, .. })| {
                (CASE, Row { weights, frame, value, standard_error })
            },
        ));
        let values: Array1<_> = charges().map(|charge| charge.value).collect();
        let errors: Array1<_> = charges().map(|charge| charge.standard_error).collect();
        let scatter = values.std(1.0);
        summaries.push(Summary {
            weights,
            frames,
            mean: values.mean().unwrap_or_default(),
            error_of_mean: scatter / (frames as f64).sqrt(),
            scatter,
            predicted_error: predict(weights)?,
            mean_reported_error: errors.mean().unwrap_or_default(),
        });
        let bins = bins(&values, truth, bin_width);
        tallest = bins.iter().fold(tallest, |tallest, bin| tallest.max(bin.2));
        let label = format!("{weights} weights: scatter {}", plot::scientific(scatter));
        chart = chart.with(Series::new(label, Mark::Line, colour).steps(bins));
    }
    let line = [(truth, 0.0), (truth, 1.05 * tallest)];
    chart = chart.with(Series::new("truth", Mark::Dashes, BLACK).points(line));

    let findings = summaries.iter().map(|summary| {
        let Summary { weights, mean, error_of_mean, scatter, predicted_error, .. } = summary;
        format!(
            "{weights} weights: mean {mean:.4e} ± {error_of_mean:.1e}, scatter {scatter:.3e}, \
             predicted {predicted_error:.3e}"
        )
    });
    let picture = plot::figure("Both weights centre on the true spurious charge", &[chart])?;
    Ok(Drawn {
        findings: findings.collect(),
        contents: vec![picture, spreadsheet::csv(table)?, spreadsheet::csv(&summaries)?],
    })
}

/// Bins as (from, to, count), of which one is centred on `centre` and the outermost are empty.
fn bins(values: &Array1<f64>, centre: f64, width: f64) -> Vec<(f64, f64, f64)> {
    let places = values.mapv(|value| ((value - centre) / width).round() as i32);
    let reach = places.iter().map(|place| place.abs()).max().unwrap_or_default() + 1;
    let bin = |place: i32| {
        let middle = centre + f64::from(place) * width;
        let count = places.iter().filter(|&&other| other == place).count();
        (middle - width / 2.0, middle + width / 2.0, count as f64)
    };
    (-reach..=reach).map(bin).collect()
}
