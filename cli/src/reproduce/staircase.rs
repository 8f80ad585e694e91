//! Figure 3: each pair's covariance, with the theory.

use masccd_cov::{Sensor, ndarray::Array1};
use serde::Serialize;

use super::drawn::Drawn;
use super::study::{Case, Study, estimator};
use crate::failure::Failure;
use crate::plot::{self, pairs};
use crate::spreadsheet;

#[derive(Serialize)]
struct Row {
    u: usize,
    i: usize,
    j: usize,
    covariance: Option<f64>,
    standard_error: Option<f64>,
    theory: f64,
}

pub fn draw(study: &Study) -> Result<Drawn, Failure> {
    let cases = [1e-2, 1e-3, 1e-4].map(Case::white);
    let sensor = Sensor::paper();
    let (mut charts, mut table, mut findings) = (Vec::new(), Vec::new(), Vec::new());
    study.expect(cases.len());
    for case in cases {
        let estimate = study.one(case, |frame| estimator(&sensor).estimate(frame))?;
        charts.push(pairs::chart(&case.title(), &estimate.pairs, case.true_spurious_charge));
        let theory = case.model(&sensor)?.covariances();
        let rows: Vec<_> = ((1..).zip(&estimate.pairs).zip(theory))
            .map(|((u, pair), theory)| Row {
                u,
                i: pair.i.number(),
                j: pair.j.number(),
                covariance: pair.covariance,
                standard_error: pair.spurious_charge.map(|own| own.standard_error * pair.transfers),
                theory,
            })
            .collect();
        let errors: Array1<_> = rows.iter().filter_map(|row| row.standard_error).collect();
        findings.push(format!(
            "{}: measured {}; a pair's error is {:.4} e⁻² on average",
            case.title(),
            estimate.spurious_charge,
            errors.mean().unwrap_or_default()
        ));
        table.extend(rows.into_iter().map(|row| (case, row)));
    }
    let title = "A pair's covariance is the charge at its first stage (SC in e⁻/pixel/transfer)";
    Ok(Drawn { contents: vec![plot::figure(title, &charts)?, spreadsheet::csv(table)?], findings })
}
