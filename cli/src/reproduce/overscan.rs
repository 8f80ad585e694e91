//! Figure 1: a part of the first amplifier's overscan, without and with the sinusoid.

use masccd_cov::ndarray::Array2;
use masccd_cov::{Frame, Sensor, geometry::Image};
use serde::Serialize;

use super::drawn::Drawn;
use super::study::{Case, READ_NOISE, Study};
use crate::failure::Failure;
use crate::plot::{self, Axis, Chart, Palette, Raster};
use crate::spreadsheet;

const SIDE: usize = 120;

#[derive(Serialize)]
struct Row {
    row: usize,
    column: usize,
    electrons: f64,
}

pub fn draw(study: &Study) -> Result<Drawn, Failure> {
    let cases = [Case::white(1e-4), Case::WITH_SINUSOID];
    let sensor = Sensor::paper();
    let (first, gain) = (sensor.amplifiers()[0].transfers(), sensor.amplifiers()[0].gain());
    let (mut charts, mut table) = (Vec::new(), Vec::new());
    study.expect(cases.len());
    for case in cases {
        let mut values = study.one(case, |frame| {
            let mut adu = vec![0.0; SIDE * SIDE];
            frame.read(Image::from_index(0), 0..SIDE, first..first + SIDE, &mut adu)?;
            Ok(Array2::from_shape_fn((SIDE, SIDE), |(row, column)| adu[row * SIDE + column] / gain))
        })?;
        values -= values.mean().unwrap_or_default();
        table.extend(values.indexed_iter().map(|((row, column), &electrons)| {
            (case, Row { row, column: first + column, electrons })
        }));
        let edges = |first: usize| first as f64 - 0.5..(first + SIDE) as f64 - 0.5;
        let x = Axis::new("column", "pixels").limits(edges(first));
        let y = Axis::new("row", "pixels").limits(edges(0));
        let axis =
            Axis::new("pixel less the mean", "e⁻").limits(-2.5 * READ_NOISE..2.5 * READ_NOISE);
        let raster = Raster { values, axis, palette: Palette::Grey };
        charts.push(Chart::new(case.title(), x, y).raster(raster));
    }
    let picture = plot::figure("The overscan of stage 1, with 4 e⁻ of read noise", &charts)?;
    Ok(Drawn { contents: vec![picture, spreadsheet::csv(table)?], findings: Vec::new() })
}
