//! `histogram`: the two Poisson–Gaussian fits, as a cross-check.

use std::fmt;
use std::path::PathBuf;

use clap::Args;
use masccd_cov::histogram::{Fit, Histogram, Method};
use serde::Serialize;

use super::files::{self, OfFile};
use crate::arguments::{OverscanCuts, values};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::{self, Opened, Readout};
use crate::judged::Verdict;
use crate::output::Outputs;
use crate::plot::{self, Axis, BLACK, BLUE, Chart, Mark, ORANGE, Series};
use crate::text;

#[derive(Args)]
pub struct Arguments {
    /// The FITS file or files of one readout, with one image for each amplifier
    #[arg(value_name = "FILE", required = true)]
    files: Vec<PathBuf>,

    /// Bins of the χ² fit; the likelihood fit takes ten times as many
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = values::whole::<usize>)]
    bins: usize,

    /// Draw the histogram and the fits in this file, even if they fail
    #[arg(long, value_name = "PLOT.svg", value_parser = values::path_ending("svg"))]
    out: Option<PathBuf>,

    /// Replace that file if it exists
    #[arg(long)]
    force: bool,

    #[command(flatten)]
    readout: Readout,

    #[command(flatten)]
    cuts: OverscanCuts,
}

#[derive(Serialize)]
#[serde(untagged)]
enum Outcome {
    Fitted(Fit),
    Failed { method: Method, error: String },
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fitted(fit) => fit.fmt(f),
            Self::Failed { error, .. } => error.fmt(f),
        }
    }
}

#[derive(Serialize)]
struct Report {
    packets: u64,
    invalid: u64,
    outliers: u64,
    edges: Vec<f64>,
    counts: Vec<u64>,
    fits: Vec<Outcome>,
    #[serde(flatten)]
    verdict: Verdict,
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { packets, invalid, outliers, .. } = self;
        write!(
            f,
            "packets          {packets}; left out {invalid} invalid, {outliers} beyond the bins"
        )?;
        self.fits.iter().try_for_each(|outcome| write!(f, "\n\n{outcome}"))?;
        self.verdict.fmt(f)
    }
}

pub fn run(arguments: &Arguments, console: &mut Console) -> Result<(), Failure> {
    let Arguments { files, bins, out, force, readout, cuts } = arguments;
    let file = &input::only(&readout.readouts(files)?, "histogram")?;
    let outputs = Outputs { inputs: &readout.inputs(files), force: *force };
    outputs.check(out.as_slice())?;

    let measured = files::measure(files, readout, |Opened { frame, sensor, doubts, .. }| {
        let histogram = Histogram::measure(&cuts.overscan(sensor), frame, *bins)?;
        Ok(fit(&histogram, Verdict::of(doubts)))
    });
    let report = match measured {
        Ok(report) => report,
        Err(error) if error.setting_name() == Some("bins") => {
            return Err(Failure::WrongCall(error));
        }
        Err(error) => return console.file_failed(file, &error),
    };
    if let Some(path) = out {
        let title = format!("Histogram of {}", text::file_name(file));
        outputs.write(&[(path, plot::figure(&title, &[chart(&report.result)])?)])?;
    }
    if report.result.fits.iter().all(|outcome| matches!(outcome, Outcome::Failed { .. })) {
        let causes: Vec<_> = report.result.fits.iter().map(Outcome::to_string).collect();
        return console.file_refused(file, &causes.join("; "));
    }
    console.report(&OfFile::new(file, report))
}

fn fit(histogram: &Histogram, verdict: Verdict) -> Report {
    let outcome = |&method: &Method| match histogram.fit(method) {
        Ok(fit) => Outcome::Fitted(fit),
        Err(error) => Outcome::Failed { method, error: error.to_string() },
    };
    Report {
        packets: histogram.packets(),
        invalid: histogram.invalid(),
        outliers: histogram.outliers(),
        edges: histogram.edges(Method::ChiSquare),
        counts: histogram.counts(Method::ChiSquare),
        fits: Method::ALL.iter().map(outcome).collect(),
        verdict,
    }
}

fn chart(Report { edges, counts, fits, .. }: &Report) -> Chart {
    let centres = || edges.windows(2).map(|edges| edges[0].midpoint(edges[1]));
    let tallest = counts.iter().max().map_or(1.0, |&count| count as f64);
    let counted = centres().zip(counts.iter().map(|&count| count as f64));
    let mut chart = Chart::new(
        "The overscan, averaged over the stages",
        Axis::new("charge less the mean", "e⁻"),
        Axis::new("packets per bin", "").log().limits(0.5..2.0 * tallest),
    );
    for (outcome, (mark, colour)) in fits.iter().zip([(Mark::Line, ORANGE), (Mark::Dashes, BLUE)]) {
        chart = chart.with(match outcome {
            Outcome::Fitted(Fit { method, spurious_charge, curve, .. }) => {
                let heights =
                    curve.chunks(curve.len() / counts.len()).map(|fine| fine.iter().sum());
                Series::new(format!("{method} fit: SC = {spurious_charge}"), mark, colour)
                    .points(centres().zip(heights))
            }
            Outcome::Failed { method, .. } => {
                Series::new(format!("{method} fit: failed"), mark, colour)
            }
        });
    }
    chart.with(Series::new("counted", Mark::Dots, BLACK).points(counted))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// No frame makes just one fit fail for sure, so `tests/promises/output.txt` lacks these names.
    #[test]
    fn a_failed_fit_keeps_its_json_names() {
        let failed = Outcome::Failed { method: Method::Likelihood, error: "why".into() };
        let json = serde_json::to_string(&failed).unwrap();
        assert_eq!(json, r#"{"method":"likelihood","error":"why"}"#);
    }
}
