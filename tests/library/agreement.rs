//! The fast path against the oracle.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use masccd_cov::covariance::{Lag, Region};
use masccd_cov::frame::Masked;
use masccd_cov::{Correction, Error, Frame, Weighting};
use ndarray::{Array3, s};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::cases::{CORRECTIONS, Case, WEIGHTINGS, cases, seeded};
use crate::oracle::{Oracle, Stages, Window};

/// The kernel multiplies in f32: this is its share of the pixel variance.
const ROUNDING: f64 = 1e-6;
/// What that rounding may do to a result, as a share of its standard error.
const TIGHT: f64 = 1e-4;

#[track_caller]
fn assert_covariance(oracle: &Oracle, (i, j): Stages, found: Option<f64>, window: &Window) {
    assert_eq!(found.is_some(), window.covariance.is_some(), "stages {i} and {j}, from 0");
    if let (Some(found), Some(expected)) = (found, window.covariance) {
        let scale = (oracle.variance(i) * oracle.variance(j)).sqrt();
        assert_abs_diff_eq!(found, expected, epsilon = ROUNDING * scale);
    }
}

fn assert_lags_agree(case: &Case, frame: &impl Frame, oracle: &Oracle, lag: isize) {
    let (mut lags, mut expected) = (Vec::new(), Vec::new());
    for (pair, &stages) in case.sensor.pairs().into_iter().zip(&oracle.pairs) {
        let distance = ((stages.1 - stages.0) * case.sensor.spacing()) as isize;
        for (lag, pixels) in [
            (Lag::charge_phase(&case.sensor, pair), distance),
            (Lag::noise_phase(&case.sensor, pair), -distance),
            (Lag::charge_phase(&case.sensor, pair).shifted(-1), distance - 1),
            (Lag::new(pair, lag), lag),
        ] {
            lags.push(lag);
            expected.push((stages, oracle.window(stages, pixels)));
        }
    }
    let region =
        Region::overscan(&case.sensor).rows(case.row_cut.clone()).columns(case.column_cut.clone());
    let found = region.covariances(frame, &lags).unwrap();
    assert_eq!(found.iter().map(|found| found.lag).collect::<Vec<_>>(), lags);
    for (found, (stages, window)) in found.iter().zip(&expected) {
        assert_eq!(found.count, window.packets.len() as u64, "{:?}", found.lag);
        assert_covariance(oracle, *stages, found.value, window);
    }
}

/// `slack` is the tolerance, in standard errors, of what depends on Σ.
fn assert_estimates_agree(case: &Case, frame: &impl Frame, oracle: &Oracle, slack: f64) {
    for (correction, weighting) in CORRECTIONS.into_iter().flat_map(|c| WEIGHTINGS.map(|w| (c, w)))
    {
        let estimate = case.estimator(correction).weights(weighting).estimate(frame).unwrap();
        let expected = oracle.solve(correction, weighting);
        assert_eq!((estimate.correction, estimate.weights), (correction, weighting));
        assert_eq!(estimate.pairs.len(), oracle.pairs.len());

        let tolerance = if weighting == Weighting::Simple { TIGHT } else { slack };
        let found = estimate.spurious_charge;
        // A change of Σ moves the weights, and so the value, several times as far as the error.
        let shift = if tolerance == TIGHT { TIGHT } else { 4.0 * tolerance };
        assert_abs_diff_eq!(found.value, expected.value, epsilon = shift * expected.error);
        assert_relative_eq!(found.standard_error, expected.error, max_relative = slack);
        let all_positive = estimate.pairs.iter().all(|pair| pair.weight >= 0.0);
        assert!(found.standard_error > expected.error * (1.0 - TIGHT) || !all_positive);

        let response: f64 = estimate.pairs.iter().map(|pair| pair.weight * pair.transfers).sum();
        assert_relative_eq!(response, 1.0, epsilon = 1e-12);
        let largest = expected.weights.iter().fold(0.0, |a: f64, b| a.max(b.abs()));
        for ((pair, &stages), &weight) in
            estimate.pairs.iter().zip(&oracle.pairs).zip(&expected.weights)
        {
            let window = oracle.charge_phase(stages);
            assert_eq!((pair.i.index(), pair.j.index()), stages);
            assert_eq!(pair.count, window.packets.len() as u64);
            assert_eq!(pair.transfers, oracle.transfers[stages.0] as f64);
            assert_covariance(oracle, stages, pair.covariance, &window);
            if correction == Correction::NoisePhase {
                assert_covariance(oracle, stages, pair.noise_phase, &oracle.noise_phase(stages));
            }
            // Near the optimum, weights move far for a small change of Σ and of the error.
            if tolerance == TIGHT {
                assert_abs_diff_eq!(pair.weight, weight, epsilon = TIGHT * largest);
            }
            let alone = oracle.corrected(stages, correction);
            assert_eq!(pair.spurious_charge.is_some(), alone.is_some());
            if let (Some(found), Some(alone)) = (pair.spurious_charge, alone) {
                let epsilon = TIGHT * found.standard_error;
                assert_abs_diff_eq!(found.value, alone / pair.transfers, epsilon = epsilon);
            }
        }

        for report in &estimate.amplifiers {
            let stage = report.stage.index();
            if !case.sensor.amplifiers()[stage].is_excluded() {
                let valid = oracle.window((stage, stage), 0).packets.len();
                let width =
                    case.column_cut.end - case.column_cut.start.max(oracle.transfers[stage]);
                assert_eq!(report.pixels, valid as u64);
                assert_eq!(report.invalid, (case.row_cut.len() * width - valid) as u64);
            }
        }
    }
}

/// Scattered pixels that are no measurements, a readout cut short, and a mask with a whole column.
fn spoil(case: &mut Case) -> (Array3<f64>, Array3<bool>) {
    const SATURATION: f64 = 1e5;
    case.sensor = case.sensor.to_builder().saturation(SATURATION).build().unwrap();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(case.seed);
    let faults = [f64::NAN, f64::INFINITY, f64::NEG_INFINITY, SATURATION, -SATURATION, 1e300];
    let mut adu = case.pixels();
    adu.mapv_inplace(|pixel| faults.get(rng.random_range(0..600)).copied().unwrap_or(pixel));
    let end = case.row_cut.end;
    adu.slice_mut(s![.., end - 3.., ..]).fill(0.0);
    let mut mask = adu.map(|_| rng.random_bool(0.01));
    mask.slice_mut(s![.., end - 3.., ..]).fill(false);
    mask.slice_mut(s![0, .., case.column_cut.end - 5]).fill(true);
    mask.slice_mut(s![1, case.row_cut.start, ..]).fill(true);
    (adu, mask)
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn on_clean_frames(case in cases(2..7, 8..90), lag in -130..130isize) {
        let oracle = Oracle::of(&case, &case.pixels());
        assert_lags_agree(&case, &case.frame(0), &oracle, lag);
        assert_estimates_agree(&case, &case.frame(0), &oracle, TIGHT);
    }

    #[test]
    fn on_spoilt_frames(mut case in cases(2..7, 20..90), lag in -130..130isize) {
        let (adu, mask) = spoil(&mut case);
        let mut hidden = adu.clone();
        hidden.zip_mut_with(&mask, |pixel, &masked| if masked && *pixel != 0.0 { *pixel = f64::NAN });
        let (frame, oracle) = (Masked::new(&adu, mask.view()).unwrap(), Oracle::of(&case, &hidden));
        assert_lags_agree(&case, &frame, &oracle, lag);
        // The oracle counts the valid packets that two pairs share. The library takes their holes
        // to coincide, which here, with 2 % of them, may cost as much in the error.
        assert_estimates_agree(&case, &frame, &oracle, 0.02);
    }

    #[test]
    fn on_sigma_for_a_frame_size(case in cases(2..8, 2..12)) {
        let oracle = Oracle::of(&case, &case.pixels());
        let lambda: Vec<_> = oracle.transfers.iter().map(|&t| case.charge * t as f64).collect();
        let by_stage = case.sensor.amplifiers().iter().map(|a| case.read_noise[a.image().index()]);
        let read_variance: Vec<_> = by_stage.map(|noise| noise * noise).collect();
        for correction in CORRECTIONS {
            let found = case.estimator(correction).sigma(&case.model(), case.rows, case.columns);
            let mut pairs = oracle.pairs.clone();
            pairs.retain(|&pair| correction == Correction::None || !oracle.noise_phase(pair).packets.is_empty());
            if pairs.is_empty() {
                assert!(matches!(found, Err(Error::EmptyWindow { .. })));
                continue;
            }
            let found = found.unwrap().matrix;
            let expected = oracle.sigma(&pairs, correction, &read_variance, &lambda);
            assert_eq!(found.dim(), expected.dim());
            for (found, expected) in found.iter().zip(&expected) {
                assert_relative_eq!(found, expected, max_relative = 1e-12);
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(2))]

    #[test]
    fn on_many_amplifiers(case in cases(16..19, 3..6), lag in -130..130isize) {
        let oracle = Oracle::of(&case, &case.pixels());
        assert_lags_agree(&case, &case.frame(0), &oracle, lag);
        assert_estimates_agree(&case, &case.frame(0), &oracle, TIGHT);
    }

    #[test]
    fn on_many_blocks_of_rows(case in cases(3..4, 1100..1200), lag in -30..30isize) {
        let oracle = Oracle::of(&case, &case.pixels());
        assert_lags_agree(&case, &case.frame(0), &oracle, lag);
        assert_estimates_agree(&case, &case.frame(0), &oracle, TIGHT);
    }
}
