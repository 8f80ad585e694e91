//! One line of the table.

use std::fmt;

use indicatif::ProgressBar;
use masccd_cov::simulate::SimulatedFrame;
use masccd_cov::{Correction, Estimator, Frame, Measurement, Result};
use rayon::prelude::*;
use serde::Serialize;

use super::cases::Case;
use super::overscan::KeptOverscan;

/// Fewer frames say too little about their own scatter.
const FRAMES_FOR_SCATTER: usize = 20;

#[derive(Serialize)]
pub struct Score {
    case: String,
    noise: Vec<&'static str>,
    correction: Correction,
    frames: usize,
    truth: f64,
    mean: f64,
    /// In standard errors of the mean.
    bias: f64,
    pull_width: Option<f64>,
    error_over_optimum: Option<f64>,
    share_warned: f64,
}

/// A frame's result, and whether it came with a warning.
type Outcome = (Measurement, bool);

impl Score {
    pub const HEADING: &str = "\
        | Case | Correction | Frames | Estimate/truth | Bias | Pull width | Error/optimum | Warned |\n\
        | --- | --- | ---: | ---: | ---: | ---: | ---: | ---: |";

    /// One for each of the case's corrections, all from the same frames.
    pub fn of(
        case: &Case,
        frames: usize,
        first_seed: u64,
        progress: &ProgressBar,
    ) -> Result<Vec<Self>> {
        let (simulation, optimum) = (case.simulation()?, case.optimum()?);
        let measure = |frame| {
            let frame = simulation.frame(first_seed + frame as u64)?;
            outcomes(case, &frame).inspect(|_| progress.inc(case.rows as u64))
        };
        let by_frame = (0..frames).into_par_iter().map(measure).collect::<Result<Vec<_>>>()?;
        let score = |(at, &correction)| {
            let outcomes: Vec<_> = by_frame.iter().map(|outcomes| outcomes[at]).collect();
            Self::new(case, correction, &outcomes, optimum)
        };
        Ok((0usize..).zip(case.corrections).map(score).collect())
    }

    fn new(
        case: &Case,
        correction: Correction,
        outcomes: &[Outcome],
        optimum: Option<f64>,
    ) -> Self {
        let (frames, truth) = (outcomes.len(), case.truth());
        let count = frames as f64;
        let mean_of = |of: &dyn Fn(&Outcome) -> f64| outcomes.iter().map(of).sum::<f64>() / count;
        let scatter_of = |of: &dyn Fn(&Outcome) -> f64| {
            let mean = mean_of(of);
            let variance = mean_of(&|outcome| (of(outcome) - mean).powi(2)) * count / (count - 1.0);
            (frames >= FRAMES_FOR_SCATTER).then(|| variance.sqrt())
        };
        let (mean, error) = (mean_of(&|o| o.0.value), mean_of(&|o| o.0.standard_error));
        Self {
            case: case.name.clone(),
            noise: case.noise.clone(),
            correction,
            frames,
            truth,
            mean,
            bias: (mean - truth) * count.sqrt() / scatter_of(&|o| o.0.value).unwrap_or(error),
            pull_width: scatter_of(&|o| o.0.pull(truth)),
            error_over_optimum: optimum.map(|optimum| error / optimum),
            share_warned: mean_of(&|o| f64::from(o.1)),
        }
    }
}

fn outcomes(case: &Case, frame: &SimulatedFrame) -> Result<Vec<Outcome>> {
    fn under_each(case: &Case, estimator: &Estimator, frame: &impl Frame) -> Result<Vec<Outcome>> {
        let outcome = |&correction| {
            let estimate = estimator.clone().correction(correction).estimate(frame)?;
            let found = estimate.dark_current.unwrap_or(estimate.spurious_charge);
            Ok((found, !estimate.warnings.is_empty()))
        };
        case.corrections.iter().map(outcome).collect()
    }
    let estimator = Estimator::new(frame.sensor()).dark_current(case.dark_current.is_some());
    match case.corrections {
        [_] => under_each(case, &estimator, frame),
        _ if case.continuous => under_each(case, &estimator, &frame.to_array::<f64>()?),
        _ => under_each(case, &estimator, &KeptOverscan::new(frame)?),
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cell = |value: Option<f64>, decimals: usize| {
            value.map_or("–".to_owned(), |value| format!("{value:.decimals$}"))
        };
        write!(
            f,
            "| {} | {} | {} | {} | {:+.1} | {} | {} | {:.1} % |",
            self.case,
            self.correction,
            self.frames,
            cell((self.truth > 0.0).then(|| self.mean / self.truth), 3),
            self.bias,
            cell(self.pull_width, 2),
            cell(self.error_over_optimum, 2),
            100.0 * self.share_warned
        )
    }
}
