//! The paper's estimators where single electrons are resolved.

use masccd_cov::{Correction, Estimator, Measurement, Weighting};

use crate::cases::{CORRECTIONS, WEIGHTINGS, small};
use crate::sampling::{Pulls, assert_mean, pull_width};

fn found(
    pulls: &Pulls,
    charge: f64,
    rows: usize,
    correction: Correction,
    weights: Weighting,
) -> Vec<Measurement> {
    let simulation = small(8, rows, 100).read_noise(0.2).spurious_charge(charge);
    let estimator = Estimator::new(simulation.sensor()).correction(correction).weights(weights);
    pulls.over_frames(&simulation, 600, |frame| estimator.estimate(frame).unwrap().spurious_charge)
}

#[test]
fn pulls_are_standard_at_a_fifth_of_an_electron() {
    for correction in CORRECTIONS {
        for weights in WEIGHTINGS {
            let mut pulls = Pulls::default();
            for charge in [3e-4, 1e-2] {
                let what = format!("{correction}, {weights}, {charge}");
                pulls.add(&what, &found(&pulls, charge, 80, correction, weights), charge);
            }
        }
    }
}

/// An upward fluctuation counts as charge in Σ, and brings its shot noise along.
#[test]
fn with_no_electrons_the_error_is_too_large_and_never_too_small() {
    for correction in CORRECTIONS {
        let found = found(&Pulls::default(), 0.0, 10, correction, Weighting::Optimal);
        assert_mean("no charge", found.iter().map(|found| found.value), 0.0);
        let width = pull_width(&found, 0.0);
        println!("{correction}: pulls of width {width:.3}");
        assert!((0.65..0.95).contains(&width), "{width}");
    }
}
