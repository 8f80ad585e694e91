//! The lag scan, against the oracle and the covariance of a sinusoid.

use std::f64::consts::TAU;

use masccd_cov::covariance::Region;
use masccd_cov::{Correction, Measurement};
use proptest::prelude::*;

use crate::cases::{cases, seeded, small};
use crate::oracle::Oracle;
use crate::sampling::{assert_honest, assert_mean, over_frames};

proptest! {
    #![proptest_config(seeded(12))]

    #[test]
    fn every_point_is_the_oracles(case in cases(2..6, 5..20), reach in 0..7usize) {
        let adu = case.pixels();
        let oracle = Oracle::of(&case, &adu);
        let scan = case.estimator(Correction::None).region().lag_scan(&adu, reach).unwrap();
        assert_eq!(scan.offsets, (-(reach as isize)..=reach as isize).collect::<Vec<_>>());
        assert_eq!(scan.pairs, case.sensor.pairs());
        let agree = |found: Option<f64>, expected: Option<f64>| {
            assert_eq!(found.is_some(), expected.is_some());
            assert!(found.zip(expected).is_none_or(|(a, b)| (a - b).abs() < 1e-4));
        };
        for (at, offset) in scan.offsets.iter().enumerate() {
            let phases = |&(i, j): &(usize, usize)| {
                let lag = ((j - i) * case.sensor.spacing()) as isize + offset;
                let [charge, noise] = [lag, -lag].map(|lag| oracle.window((i, j), lag).covariance);
                [charge, noise, charge.zip(noise).map(|(charge, noise)| charge - noise)]
            };
            let expected: Vec<_> = oracle.pairs.iter().map(phases).collect();
            for (phase, curves) in [&scan.charge_phase, &scan.noise_phase, &scan.corrected].into_iter().enumerate() {
                curves.pairs.iter().zip(&expected).for_each(|(pair, expected)| agree(pair[at], expected[phase]));
                let values: Vec<_> = expected.iter().filter_map(|pair| pair[phase]).collect();
                let mean = (!values.is_empty()).then(|| values.iter().sum::<f64>() / values.len() as f64);
                agree(curves.mean[at].map(|mean| mean.value), mean);
            }
        }
    }
}

/// A·sin(ωn + B + δa) gives `A²/2·cos(ωτ + δ(j − i))`, which is even in τ only if δ = 0.
#[test]
fn a_sinusoid_gives_its_cosine_and_cancels_only_in_phase() {
    for (noise, power, delay) in [("sine", 0.5, 0.0), ("delayed", 2.0, 0.5)] {
        let simulation = small(3, 100, 80).read_noise(1.0).spurious_charge(2e-3);
        let simulation = simulation.noise(noise.parse().unwrap());
        let region = Region::overscan(simulation.sensor());
        let scans = over_frames(&simulation, 60, |frame| region.lag_scan(frame, 7).unwrap());
        for (u, (apart, transfers)) in
            [(1.0, 107.0), (2.0, 107.0), (1.0, 110.0)].into_iter().enumerate()
        {
            let wave = |lag: f64| power * (3.0 / TAU * lag + delay * apart).cos();
            // The mirrored scan meets the charge too, once τ′ has gone back by 2τ.
            let at_lag = |lag| wave(lag) + if lag == 3.0 * apart { 2e-3 * transfers } else { 0.0 };
            for (at, offset) in (-7..=7).enumerate() {
                let lag = 3.0 * apart + f64::from(offset);
                let (charge, noise) = (at_lag(lag), at_lag(-lag));
                assert_mean(
                    "τ",
                    scans.iter().map(|s| s.charge_phase.pairs[u][at].unwrap()),
                    charge,
                );
                assert_mean("−τ", scans.iter().map(|s| s.noise_phase.pairs[u][at].unwrap()), noise);
                let corrected = scans.iter().map(|s| s.corrected.pairs[u][at].unwrap());
                assert_mean("corrected", corrected, charge - noise);
            }
        }
    }
}

#[test]
fn the_mean_curve_has_honest_errors_on_white_noise() {
    let simulation = small(4, 40, 50).read_noises([2.0, 3.0, 4.0, 5.0]);
    let region = Region::overscan(simulation.sensor());
    let scans = over_frames(&simulation, 500, |frame| region.lag_scan(frame, 2).unwrap());
    let points: Vec<Measurement> = scans
        .iter()
        .flat_map(|scan| scan.corrected.mean.iter().map(|mean| mean.unwrap()))
        .collect();
    assert_honest("corrected", &points, 0.0);
}
