//! Figure 4: Σ for one packet, in closed form.

use masccd_cov::Sensor;
use serde::Serialize;

use super::drawn::Drawn;
use super::study::{AMPLITUDE, Case, FREQUENCY, Study};
use crate::failure::Failure;
use crate::plot::{self, Axis, Chart, Palette, Raster, pairs};
use crate::spreadsheet;

#[derive(Serialize)]
struct Row {
    u: usize,
    v: usize,
    sigma: f64,
}

pub fn draw(_: &Study) -> Result<Drawn, Failure> {
    let sensor = Sensor::paper();
    let (mut charts, mut table, mut findings) = (Vec::new(), Vec::new(), Vec::new());
    for case in Case::THREE {
        let amplitude = if case.sinusoid { AMPLITUDE } else { 0.0 };
        let values = case.model(&sensor)?.sigma_with_sinusoid(&sensor, amplitude, FREQUENCY)?;
        let cells = values.indexed_iter();
        table.extend(cells.map(|((u, v), &sigma)| (case, Row { u: u + 1, v: v + 1, sigma })));
        let span = |diagonal: bool| {
            let cells = values.indexed_iter().filter(|((u, v), _)| (u == v) == diagonal);
            let (low, high) = cells.fold((f64::MAX, f64::MIN), |(low, high), (_, &sigma)| {
                (low.min(sigma), high.max(sigma))
            });
            format!("{low:.2} to {high:.2} e⁻⁴")
        };
        findings.push(format!("{}: diagonal {}, off it {}", case.title(), span(true), span(false)));

        let edges = 0.5..values.nrows() as f64 + 0.5;
        let x = pairs::index_axis().limits(edges.clone());
        let y = Axis::new("pair index v", "").limits(edges);
        let axis = Axis::new("Σ", "e⁻⁴").signed_log().limits(-10.0..300.0);
        let raster = Raster { values, axis, palette: Palette::Viridis };
        charts.push(Chart::new(case.title(), x, y).raster(raster));
    }
    let title = "Σ, the covariance of one packet's products (colours are logarithmic beyond ±1)";
    Ok(Drawn { contents: vec![plot::figure(title, &charts)?, spreadsheet::csv(table)?], findings })
}
