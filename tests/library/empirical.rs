//! Weights and errors from the scatter between rows.

use masccd_cov::estimate::{Doubt, PairReport};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimate, Estimator, Measurement, Weighting};

use crate::cases::{CORRECTIONS, small};
use crate::sampling::{assert_honest, over_frames, pull_width};

const CHARGE: f64 = 2e-3;

/// Six stages make 15 pairs, whose weights take over 4·15 + 20 rows.
const NEEDED: usize = 80;

fn white(rows: usize) -> Simulation {
    small(6, rows, 50).read_noise(2.0).spurious_charge(CHARGE)
}

fn common(rows: usize) -> Simulation {
    white(rows).noise("common:rms=4".parse().unwrap())
}

fn estimates(
    of: &Simulation,
    correction: Correction,
    weights: Weighting,
    frames: u64,
) -> Vec<Estimate> {
    let estimator = Estimator::new(of.sensor()).correction(correction).weights(weights);
    over_frames(of, frames, |frame| estimator.estimate(frame).unwrap())
}

fn charges(estimates: &[Estimate]) -> Vec<Measurement> {
    estimates.iter().map(|estimate| estimate.spurious_charge).collect()
}

#[test]
fn pulls_are_standard_on_white_noise() {
    for correction in CORRECTIONS {
        let found = estimates(&white(300), correction, Weighting::Empirical, 1000);
        assert!(found.iter().all(|found| found.weights == Weighting::Empirical));
        assert_honest(correction.name(), &charges(&found), CHARGE);
    }
}

#[test]
fn pulls_are_standard_on_common_noise_where_the_models_are_not() {
    for correction in CORRECTIONS {
        let found =
            |weights, frames| charges(&estimates(&common(300), correction, weights, frames));
        assert_honest(correction.name(), &found(Weighting::Empirical, 1000), CHARGE);
        let by_model = pull_width(&found(Weighting::Optimal, 600), CHARGE);
        println!("{correction}: the model's pulls have width {by_model:.3}");
        // The corrected estimate loses most of that noise, so its error is too large instead.
        assert!(by_model.ln().abs() > 0.2);
    }
}

/// Without the allowance, the mean squared pull would be 1.5. Weights that are fitted to so few rows
/// also lower the value by 0.02 of its error, which more frames than these would begin to show.
#[test]
fn the_error_allows_for_weights_fitted_to_the_fewest_rows() {
    let found = estimates(&white(NEEDED + 1), Correction::None, Weighting::Empirical, 1000);
    assert!(found.iter().all(|found| found.weights == Weighting::Empirical));
    assert_honest("fewest rows", &charges(&found), CHARGE);
}

/// Two windows that overlap in time hold the same common noise, so their means are correlated, and
/// taking them off takes `16 e⁻²·overlap/n²` off the covariance: 5 % of the charge at 25 rows.
fn bias_of_the_means(estimate: &Estimate) -> f64 {
    let of_pair = |pair: &PairReport| {
        let (count, lag) = (pair.count as f64, 3 * (pair.j.index() - pair.i.index()));
        let overlap = count - lag as f64 * estimate.rows as f64;
        pair.weight * 16.0 * overlap / (count * (count - 1.0))
    };
    estimate.pairs.iter().map(of_pair).sum()
}

#[test]
fn with_fewer_rows_the_weights_fall_back_and_the_error_holds() {
    for rows in [NEEDED, 25] {
        let found = estimates(&common(rows), Correction::None, Weighting::Empirical, 1500);
        assert_honest("fallback", &charges(&found), CHARGE - bias_of_the_means(&found[0]));
        assert_eq!(found[0].weights, Weighting::Optimal);
        let doubts = &found[0].diagnostics.doubts;
        assert!(matches!(doubts[..], [Doubt::NoEmpiricalWeights { needed: 80, .. }]), "{doubts:?}");
        assert!(found[0].warnings[0].contains("fell back to optimal weights"));
    }
    let found = estimates(&white(8), Correction::None, Weighting::Empirical, 1);
    assert!(matches!(found[0].diagnostics.doubts[..], [_, Doubt::FewRows { rows: 8, .. }]));
}
