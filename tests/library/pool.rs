//! Many frames in one result.

mod dark_pairs;
mod odd_frames;
mod repeated;

use approx::assert_relative_eq;
use masccd_cov::estimate::{Doubt, Pool, Sums};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Error, Estimate, Estimator, Sensor};
use rayon::prelude::*;

use crate::sampling::{Draw, Pulls, assert_mean, mean_and_error};

const CHARGE: f64 = 5e-3;

fn sensor() -> Sensor {
    Sensor::builder(4).spacing(15).active_columns(100).gain(50.0).build().unwrap()
}

fn simulation() -> Simulation {
    Simulation::new(&sensor(), 24, 220).spurious_charge(CHARGE).read_noise(2.0)
}

fn sums(simulation: &Simulation, correction: Correction, seed: u64) -> Sums {
    let estimator = Estimator::new(simulation.sensor()).correction(correction);
    estimator.measure(&simulation.draw(seed)).unwrap()
}

fn pool<'a>(frames: impl IntoIterator<Item = &'a Sums>) -> (Pool, Vec<Estimate>) {
    let mut pool = Pool::new();
    let alone = frames.into_iter().map(|frame| pool.add(frame).unwrap()).collect();
    (pool, alone)
}

#[test]
fn unlike_frames_give_honest_pulls_and_nearly_the_best_error() {
    let frames = [
        simulation(),
        simulation().offset(1e6).rows(60),
        simulation().offset(-5e4).read_noise(5.0),
        simulation().read_noise(3.0).columns(215),
    ];
    for &correction in Correction::ALL {
        let campaign = |seed: u64| {
            let sums: Vec<_> = (4 * seed..)
                .zip(&frames)
                .map(|(seed, frame)| sums(frame, correction, seed))
                .collect();
            let (pool, alone) = pool(&sums);
            let best = alone
                .iter()
                .map(|one| one.spurious_charge.standard_error.powi(-2))
                .sum::<f64>()
                .powf(-0.5);
            (pool.estimate().unwrap(), best)
        };
        let campaigns: Vec<_> = (0..1000).into_par_iter().map(campaign).collect();
        let is_named = |doubt: &Doubt| matches!(doubt.kind(), "odd_frames" | "frames_in_groups");
        let named = campaigns.iter().filter(|(all, _)| all.diagnostics.doubts.iter().any(is_named));
        // The test of the read noise's kinds allows 2.7 in 1000.
        assert!(named.count() <= 11, "{correction}");
        let pulls = campaigns.iter().map(|(all, _)| all.spurious_charge.pull(CHARGE));
        Pulls::default().add_pulls(correction.name(), pulls);
        assert_mean(
            "χ²",
            campaigns.iter().map(|(all, _)| all.diagnostics.frame_agreement.unwrap().chi_square),
            3.0,
        );
        let cost = mean_and_error(
            campaigns.iter().map(|(all, best)| all.spurious_charge.standard_error / best),
        )
        .0;
        assert!(cost < 1.05, "{correction}: {cost}");
    }
}

#[test]
fn one_frame_gives_its_own_result_and_the_order_is_no_matter() {
    let frames: Vec<_> = (0..5)
        .map(|seed| sums(&simulation().read_noise(1.0 + seed as f64), Correction::Auto, seed))
        .collect();
    let same = |a: &Estimate, b: &Estimate| {
        assert_relative_eq!(a.spurious_charge.value, b.spurious_charge.value, max_relative = 1e-9);
        assert_relative_eq!(
            a.spurious_charge.standard_error,
            b.spurious_charge.standard_error,
            max_relative = 1e-9
        );
        assert_eq!((a.frames, a.rows), (b.frames, b.rows));
    };
    same(&pool(&frames[..1]).0.estimate().unwrap(), &frames[0].estimate().unwrap());
    let mut halves = pool(frames[2..].iter().rev()).0;
    halves.merge(&pool(&frames[..2]).0).unwrap();
    halves.merge(&Pool::new()).unwrap();
    same(&halves.estimate().unwrap(), &pool(&frames).0.estimate().unwrap());
}

#[test]
fn frames_that_disagree_and_an_amplifier_that_died_are_named() {
    let mut pixels = simulation().draw(2).to_array::<f32>().unwrap();
    pixels.slice_mut(masccd_cov::ndarray::s![2, .., ..]).fill(7.0);
    let frames = [
        sums(&simulation(), Correction::Auto, 0),
        sums(&simulation().spurious_charge(4.0 * CHARGE), Correction::Auto, 1),
        Estimator::new(&sensor()).measure(&pixels).unwrap(),
    ];
    let all = pool(&frames).0.estimate().unwrap();
    assert!(
        all.diagnostics.doubts.iter().any(|doubt| matches!(doubt, Doubt::FramesDisagree { .. }))
    );
    assert!(
        all.warnings
            .iter()
            .any(|warning| warning.starts_with("in 1 of the frames, image 3 (stage 3) is dead"))
    );
}

#[test]
fn another_sensor_or_setting_is_refused_and_adds_nothing() {
    let (mut pool, _) = pool(&[sums(&simulation(), Correction::Auto, 0)]);
    let before = pool.clone();
    let of = |sensor: Result<Sensor, Error>| {
        sums(&Simulation::new(&sensor.unwrap(), 24, 220), Correction::Auto, 1)
    };
    let other_gain = of(sensor().to_builder().gain(51.0).build());
    for other in [
        &sums(&simulation(), Correction::None, 1),
        &of(sensor().to_builder().spacing(14).build()),
        &other_gain,
    ] {
        assert!(matches!(pool.add(other), Err(Error::Incompatible { .. })));
        assert_eq!(pool, before);
    }
    let refusal =
        pool.add(&of(sensor().to_builder().spacing(14).exclude([2]).build())).unwrap_err();
    assert!(
        ["(spacing): ", " and 14", "none and 2"]
            .iter()
            .all(|words| refusal.to_string().contains(words))
    );
    assert!(pool.gains_may_differ(true).add(&other_gain).is_ok());
    assert!(matches!(Pool::new().estimate(), Err(Error::TooLittleData { .. })));
}
