//! Sample statistics, judged in standard errors.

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
