//! Theory against simulated frames.

use std::cell::RefCell;

use masccd_cov::covariance::BLOCK_ROWS;
use masccd_cov::weights::Weights;
use masccd_cov::{Correction, Estimate, Sensor};
use ndarray::{Array1, Array2, Array3, Axis, s};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use rayon::prelude::*;

use crate::cases::{CORRECTIONS, Case, WEIGHTINGS, cases, cases_with, seeded};
use crate::oracle::Oracle;
use crate::sampling::{
    Pulls, STANDARD_ERRORS, assert_mean, assert_within, mean_and_error, over_frames,
};
use crate::theory::printed_sigma;

/// For each pair, the products of its centred pixels, on the packets that all stages see.
fn products(case: &Case) -> Vec<Array2<f64>> {
    let adu = case.simulation().offset(0.0).frame(case.seed).unwrap().to_array::<f64>().unwrap();
    let amplifiers = case.sensor.amplifiers();
    let width = case.columns - amplifiers[amplifiers.len() - 1].transfers();
    let centred = |stage: usize| {
        let (amplifier, start) = (amplifiers[stage], amplifiers[stage].transfers());
        &adu.slice(s![amplifier.image().index(), .., start..start + width]) / amplifier.gain()
            - case.charge * start as f64
    };
    case.sensor.pairs().iter().map(|p| centred(p.i().index()) * centred(p.j().index())).collect()
}

fn estimates(case: &Case, correction: Correction, frames: u64) -> Vec<Estimate> {
    let estimator = case.estimator(correction);
    (0..frames).into_par_iter().map(|n| estimator.estimate(&case.frame(n)).unwrap()).collect()
}

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn sigma_matches_sampled_products_and_the_printed_one_does_not(case in cases(2..6, 2000..2001)) {
        let (model, products) = (case.model(), products(&case));
        let (means, sigma, printed) = (model.covariances(), model.sigma(), printed_sigma(&model));
        for (u, first) in products.iter().enumerate() {
            assert_mean("E[C]", first.iter().copied(), means[u]);
            for (v, second) in products.iter().enumerate().skip(u) {
                let (sampled, error) = mean_and_error((first - means[u]) * (second - means[v]));
                assert_within("s_uv", (sampled, error), sigma[[u, v]]);
                if u == v {
                    assert!((sampled - printed[[u, v]]).abs() > STANDARD_ERRORS * error);
                }
            }
        }
    }

    #[test]
    fn covariances_have_the_predicted_mean_and_covariance(case in cases(2..6, 4..8)) {
        let case = case.widened();
        for correction in CORRECTIONS {
            let sigma = case.estimator(correction).sigma(&case.model(), case.rows, case.columns).unwrap().matrix;
            let estimates = estimates(&case, correction, 1500);
            let residuals = |u: usize| -> Array1<f64> {
                let pairs = estimates.iter().map(|estimate| &estimate.pairs[u]);
                pairs.map(|p| (p.spurious_charge.unwrap().value - case.charge) * p.transfers).collect()
            };
            for u in 0..sigma.nrows() {
                assert_mean("ĉ − λ", residuals(u), 0.0);
                for v in u..sigma.nrows() {
                    assert_mean("Cov(ĉ_u, ĉ_v)", residuals(u) * residuals(v), sigma[[u, v]]);
                }
            }
        }
    }
}

/// Each of 24 sensors is judged alone, and then all together, which resolves 5 % of the width.
fn assert_pulls_are_standard(
    correction: Correction,
    cases: impl Strategy<Value = Case>,
    frames: u64,
) {
    let pooled = RefCell::new(<[Pulls; 3]>::default());
    let property = |case: Case| {
        let pulls: Vec<_> = (0..frames)
            .into_par_iter()
            .map(|number| {
                let sums = case.estimator(correction).measure(&case.frame(number)).unwrap();
                let [simple, optimal] = WEIGHTINGS.map(|w| sums.estimate_with(w).unwrap());
                let one_pair = optimal.pairs.iter().find_map(|pair| pair.spurious_charge).unwrap();
                [simple.spurious_charge, optimal.spurious_charge, one_pair]
                    .map(|found| found.pull(case.charge))
            })
            .collect();
        for (kind, pooled) in pooled.borrow_mut().iter_mut().enumerate() {
            let what = ["simple", "optimal", "one pair"][kind];
            pooled.add_pulls(what, pulls.iter().map(|pulls| pulls[kind]));
        }
        Ok(())
    };
    TestRunner::new(seeded(24)).run(&cases, property).unwrap();
}

#[test]
fn pulls_are_standard_without_correction() {
    assert_pulls_are_standard(Correction::None, cases(2..9, 100..160), 600);
}

#[test]
fn pulls_are_standard_with_the_noise_phase_correction() {
    assert_pulls_are_standard(Correction::NoisePhase, cases(2..9, 100..160), 600);
}

/// There are no lines here: in windows this small they are too faint to be found, and stay.
#[test]
fn pulls_are_standard_under_auto() {
    let noises = &["", "coupled drift transient", "common glitches hits:rate=0.03"];
    assert_pulls_are_standard(Correction::Auto, cases_with(noises, 2..9, 60..120), 200);
}

/// Estimate/truth on 200 rows of the laboratory's sensor. The reference weighs the pairs by the Σ of
/// the true charge and read noise; a Σ fitted to a false signal moves that signal by some per cent.
fn ratio(noise: &'static str, correction: Correction, frames: u64) -> (f64, f64) {
    let case = Case {
        sensor: Sensor::laboratory(),
        read_noise: vec![4.0],
        charge: 1e-4,
        rows: 200,
        columns: 900,
        row_cut: 0..200,
        column_cut: 0..900,
        noise,
        seed: 0,
    };
    let oracle = Oracle::of(&case, &Array3::ones((16, 1, 900)));
    let (used, pairs): (Vec<_>, Vec<_>) = (oracle.pairs.iter().copied().enumerate())
        .filter(|&(_, pair)| oracle.corrected(pair, correction).is_some())
        .unzip();
    let lambda: Vec<_> = oracle.transfers.iter().map(|&t| case.charge * t as f64).collect();
    let sigma = oracle.sigma(&pairs, correction, &[16.0; 16], &lambda);
    let distances = case.sensor.distances().select(Axis(0), &used);
    let weights = Weights::optimal(sigma.view(), distances.view()).unwrap();

    mean_and_error(over_frames(&case.simulation(), frames, |frame| {
        // A later part of a frame is spared the search for a wrong cabling, which this noise sets off.
        let sums = case.estimator(correction).rows(..).measure_part(frame, BLOCK_ROWS).unwrap();
        let estimate = sums.estimate().unwrap();
        let charges = used.iter().map(|&u| estimate.pairs[u].spurious_charge.unwrap().value);
        weights.values().dot(&(charges.collect::<Array1<_>>() * &distances)) / case.charge
    }))
}

#[test]
fn the_papers_estimators_meet_each_noise_as_the_reference_says() {
    const FRAMES: u64 = 20;
    for (noise, reference) in [
        ("sine", [0.49, 0.96]),
        ("delayed", [-1.35, -8.1]),
        ("common", [1.02, 1.01]),
        ("drift", [17.2, 1.05]),
        // It is the same in every row, so these follow from its formula, summed over each window.
        ("transient", [11.47, 6.26]),
        ("hits", [324.0, 322.0]),
    ] {
        for (correction, reference) in CORRECTIONS.into_iter().zip(reference) {
            let (ratio, error) = ratio(noise, correction, FRAMES);
            // The other references are means of 60 frames of a NumPy implementation.
            let error = error * (1.0 + FRAMES as f64 / 60.0).sqrt();
            assert_within(noise, (ratio, error), reference);
        }
    }
}
