//! Sample statistics, judged in standard errors.

use masccd_cov::Measurement;
use masccd_cov::simulate::{SimulatedFrame, Simulation};
use rayon::prelude::*;

/// Thousands of comparisons are made; a Gaussian passes 5 standard errors once in 1.7 million.
pub const STANDARD_ERRORS: f64 = 5.0;

/// The mean of independent samples, and its standard error.
pub fn mean_and_error(samples: impl IntoIterator<Item = f64>) -> (f64, f64) {
    let samples: Vec<_> = samples.into_iter().collect();
    let count = samples.len() as f64;
    let mean = samples.iter().sum::<f64>() / count;
    let variance = samples.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, (variance / count).sqrt())
}

#[track_caller]
pub fn assert_within(what: &str, (value, error): (f64, f64), expected: f64) {
    assert!(
        (value - expected).abs() <= STANDARD_ERRORS * error,
        "{what}: {value} ± {error}, but {expected} is expected"
    );
}

#[track_caller]
pub fn assert_mean(what: &str, samples: impl IntoIterator<Item = f64>, expected: f64) {
    assert_within(what, mean_and_error(samples), expected);
}

#[track_caller]
pub fn assert_standard_normal(what: &str, pulls: &[f64]) {
    let count = pulls.len() as f64;
    let moment = |power| pulls.iter().map(|pull| pull.powi(power)).sum::<f64>() / count;
    assert_within(&format!("{what}, mean pull"), (moment(1), count.recip().sqrt()), 0.0);
    assert_within(&format!("{what}, pull²"), (moment(2), (2.0 / count).sqrt()), 1.0);
}

/// What is measured on the frames of the first so many seeds.
pub fn over_frames<T: Send>(
    simulation: &Simulation,
    frames: u64,
    measure: impl Fn(&SimulatedFrame) -> T + Sync,
) -> Vec<T> {
    (0..frames).into_par_iter().map(|seed| measure(&simulation.frame(seed).unwrap())).collect()
}

/// The root mean square of the pulls.
pub fn pull_width(found: &[Measurement], truth: f64) -> f64 {
    mean_and_error(found.iter().map(|found| found.pull(truth).powi(2))).0.sqrt()
}

/// No bias, and pulls of width 1. `--nocapture` shows the figures.
#[track_caller]
pub fn assert_honest(what: &str, found: &[Measurement], truth: f64) {
    let (mean, error) = mean_and_error(found.iter().map(|found| found.value));
    println!("{what}: {mean:.4e} ± {error:.1e}, pulls of width {:.3}", pull_width(found, truth));
    assert_within(what, (mean, error), truth);
    assert_standard_normal(what, &found.iter().map(|found| found.pull(truth)).collect::<Vec<_>>());
}
