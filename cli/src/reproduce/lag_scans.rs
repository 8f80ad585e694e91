//! Figure 2: covariance against the lag.

use masccd_cov::{Sensor, covariance::Region};

use super::drawn::Drawn;
use super::study::{Case, Study};
use crate::failure::Failure;
use crate::plot::{self, Mark, ORANGE, Series, lag_scan};
use crate::spreadsheet;

const REACH: usize = 14;

pub fn draw(study: &Study) -> Result<Drawn, Failure> {
    let sensor = Sensor::paper();
    let (mut charts, mut table, mut findings) = (Vec::new(), Vec::new(), Vec::new());
    study.expect(Case::THREE.len());
    for case in Case::THREE {
        let scan = study.one(case, |frame| Region::overscan(&sensor).lag_scan(frame, REACH))?;
        let mut chart = lag_scan::chart(&case.title(), &scan, true);
        if case.sinusoid {
            // The paper prints the lag −τ + τ′, which is our noise phase at −τ′.
            let printed = lag_scan::along(&scan, &scan.noise_phase.mean);
            let series = Series::new("noise phase, as printed", Mark::Line, ORANGE);
            chart = chart.with(series.points(printed.map(|(offset, mean)| (-offset, mean.value))));
        }
        charts.push(chart);
        table.extend(lag_scan::rows(&scan).map(|row| (case, row)));

        let theory = case.model(&sensor)?.covariances().mean().unwrap_or_default();
        if let Some((plain, corrected)) =
            scan.charge_phase.mean[REACH].zip(scan.corrected.mean[REACH])
        {
            findings.push(format!(
                "{}: peak {plain} e⁻², corrected {corrected}, theory {theory:.4}",
                case.title()
            ));
        }
    }
    let title =
        "Charge makes a peak at one lag alone (SC in e⁻/pixel/transfer, 4 e⁻ of read noise)";
    Ok(Drawn { contents: vec![plot::figure(title, &charts)?, spreadsheet::csv(table)?], findings })
}
