//! `plan`: the frame that a precision needs, or the precision that a frame gives.

use std::fmt;

use clap::{ArgAction, ArgGroup, Args};
use masccd_cov::precision::Plan;
use masccd_cov::stack::NoiseBudget;
use masccd_cov::{Correction, Sensor, Weighting, model::PixelModel};
use serde::Serialize;

use crate::arguments::{Stream, values};
use crate::console::Console;
use crate::failure::Failure;

#[derive(Args)]
#[command(group(ArgGroup::new("given").required(true).args(["precision", "rows", "pixels"])))]
pub struct Arguments {
    /// Number of amplifiers
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    amplifiers: usize,

    /// Pixels between two stages
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    spacing: usize,

    /// Columns that stage 1 records before the active area
    #[arg(long, value_name = "N", default_value_t = 0, value_parser = values::whole::<usize>)]
    prescan: usize,

    /// Columns of the active area
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    active_columns: usize,

    #[command(flatten)]
    stream: Stream,

    /// Read noise in e⁻ rms: one for all, or one for each stage
    #[arg(long, visible_alias = "read-noise", value_name = "E[,E...]", value_parser = values::number)]
    #[arg(required = true, value_delimiter = ',', action = ArgAction::Set)]
    noise: Vec<f64>,

    /// The charge that you expect, in e⁻/pixel/transfer
    #[arg(long, value_name = "SC", default_value_t = 0.0, value_parser = values::number)]
    spurious_charge: f64,

    /// The standard error wanted, in e⁻/pixel/transfer: gives the pixels, and with --columns the rows
    #[arg(long, value_name = "P", value_parser = values::number)]
    precision: Option<f64>,

    /// Columns of each image, prescan and overscan included: also gives the stacked image's noise
    #[arg(long, value_name = "N", value_parser = values::whole::<usize>)]
    columns: Option<usize>,

    /// Rows of the frame: gives the precision that they reach
    #[arg(long, value_name = "N", requires = "columns", value_parser = values::whole::<usize>)]
    rows: Option<usize>,

    /// Overscan pixels of each pair: gives the precision that they reach
    #[arg(long, value_name = "N", conflicts_with = "columns", value_parser = values::whole::<u64>)]
    pixels: Option<u64>,

    /// The correction whose cost to allow for; auto, the default of estimate, needs a few per cent more rows
    #[arg(long, value_name = "KIND", default_value_t = Correction::None)]
    #[arg(value_parser = values::one_of::<Correction>(Correction::ALL.iter().map(|c| c.name())))]
    correction: Correction,

    /// The weights whose cost to allow for
    #[arg(long, value_name = "KIND", default_value_t = Weighting::Optimal)]
    #[arg(value_parser = values::one_of::<Weighting>(WEIGHTS.map(Weighting::name)))]
    weights: Weighting,
}

/// Those whose cost is known before there is a frame.
const WEIGHTS: [Weighting; 2] = [Weighting::Optimal, Weighting::Simple];

/// Each field is what was given, what follows from it, or `None`.
#[derive(Serialize)]
struct Report {
    paper_pixels: Option<u64>,
    pixels: Option<u64>,
    rows: Option<usize>,
    columns: Option<usize>,
    paper_precision: Option<f64>,
    precision: Option<f64>,
    correction: Correction,
    weights: Weighting,
    continuous: bool,
    /// Of the stacked image, which takes the columns.
    noise: Option<NoiseBudget>,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let by_paper = |value: Option<String>| {
            value.map(|value| format!(" (the paper's formula gives {value})")).unwrap_or_default()
        };
        if let Some(precision) = self.precision {
            let paper = by_paper(self.paper_precision.map(|paper| format!("{paper:.3e}")));
            writeln!(f, "precision  {precision:.3e} e⁻/pixel/transfer{paper}")?;
        }
        if let Some(pixels) = self.pixels {
            let paper = by_paper(self.paper_pixels.map(|paper| paper.to_string()));
            writeln!(f, "pixels     {pixels} of overscan for each pair{paper}")?;
        }
        if let Some((rows, columns)) = self.rows.zip(self.columns) {
            let stream = if self.continuous { ", as one stream" } else { "" };
            writeln!(f, "rows       {rows} of {columns} columns{stream}")?;
        }
        write!(f, "estimator  correction {}, {} weights", self.correction, self.weights)?;
        self.noise.iter().try_for_each(|noise| write!(f, "\n\n{noise}"))
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    console.report(&plan(arguments).map_err(Failure::WrongCall)?)
}

fn plan(arguments: &Arguments) -> masccd_cov::Result<Report> {
    let Arguments {
        amplifiers,
        active_columns,
        precision,
        columns,
        rows,
        pixels,
        correction,
        weights,
        ..
    } = *arguments;
    let sensor = Sensor::builder(amplifiers)
        .spacing(arguments.spacing)
        .prescan(arguments.prescan)
        .active_columns(active_columns)
        .continuous(arguments.stream.is_continuous())
        .gain(1.0) // The noise is in electrons already.
        .build()?;
    let model = PixelModel::new(&sensor, &arguments.noise, arguments.spurious_charge)?;
    let plan = Plan::new(&sensor, &model).correction(correction).weights(weights);

    let mut report = Report {
        paper_pixels: None,
        pixels,
        rows,
        columns,
        paper_precision: None,
        precision,
        correction,
        weights,
        continuous: sensor.is_continuous(),
        noise: None,
    };
    if let Some(precision) = precision {
        report.paper_pixels = plan.paper_pixels(precision)?;
        report.pixels = Some(plan.pixels_for(precision)?);
        report.rows = columns.map(|columns| plan.rows_for(precision, columns)).transpose()?;
    } else if let Some(pixels) = pixels {
        report.paper_precision = plan.paper_precision(pixels)?;
        report.precision = Some(plan.precision_of_pixels(pixels)?);
    } else if let Some((rows, columns)) = rows.zip(columns) {
        report.precision = Some(plan.precision_of_rows(rows, columns)?);
    }
    report.noise = NoiseBudget::planned(&sensor, &model, columns).ok();
    Ok(report)
}
