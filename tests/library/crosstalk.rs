//! The ghosts that bright pixels leave in the other amplifiers.

use masccd_cov::estimate::Doubt;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimate, Estimator, Sensor};
use ndarray::{Array2, Array3, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sampling::{Draw, assert_standard_normal, mean_and_error, seed};

const ROWS: usize = 256;
const CHARGE: f64 = 1e-4;

fn dark(continuous: bool) -> Simulation {
    let sensor = Sensor::builder(8).spacing(12).prescan(9).active_columns(150).gain(1.0);
    let sensor = sensor.stages([1, 6, 8, 3, 2, 7, 5, 4]).continuous(continuous).build().unwrap();
    Simulation::new(&sensor, ROWS, 300).spurious_charge(CHARGE).read_noise(2.0).offset(0.0)
}

fn with_tracks(dark: Simulation, rng: &mut Xoshiro256PlusPlus) -> Simulation {
    let mut tracks = Array2::zeros((ROWS, 150));
    for _ in 0..150 {
        let (row, column) = (rng.random_range(0..ROWS - 1), rng.random_range(0..140));
        tracks.slice_mut(s![row..row + 2, column..column + 8]).fill(rng.random_range(200..2000));
    }
    dark.counted_charge(tracks)
}

/// Each image gets its own share of each other one, of about 10⁻³.
fn with_ghosts(pixels: &Array3<f64>, rng: &mut Xoshiro256PlusPlus) -> Array3<f64> {
    let mut haunted = pixels.clone();
    for (victim, source) in (0..8).flat_map(|victim| (0..8).map(move |source| (victim, source))) {
        let share = if victim == source { 0.0 } else { rng.random_range(0.0..2e-3) };
        haunted
            .index_axis_mut(Axis(0), victim)
            .scaled_add(share, &pixels.index_axis(Axis(0), source));
    }
    haunted
}

fn is_named(found: &Estimate) -> bool {
    found.diagnostics.doubts.iter().any(|doubt| matches!(doubt, Doubt::CrosstalkRemoved { .. }))
}

#[test]
fn the_ghosts_of_tracks_and_of_a_flat_are_subtracted_at_no_cost() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(1));
    let mut pulls = Vec::new();
    for (continuous, is_flat) in [(false, false), (true, false), (false, true), (true, true)] {
        let (mut values, mut error) = (Vec::new(), 0.0);
        for _ in 0..40 {
            let simulation = if is_flat {
                dark(continuous).dark_current(4e4)
            } else {
                with_tracks(dark(continuous), &mut rng)
            };
            let (pixels, estimator) = (
                simulation.draw(pulls.len() as u64).to_array().unwrap(),
                Estimator::new(simulation.sensor()),
            );
            let found = estimator.estimate(&with_ghosts(&pixels, &mut rng)).unwrap();
            let clean = estimator.estimate(&pixels).unwrap();
            assert!(
                is_named(&found)
                    && found.spurious_charge.standard_error
                        < 1.15 * clean.spurious_charge.standard_error,
                "{found}"
            );
            values.push(found.spurious_charge.value - clean.spurious_charge.value);
            pulls.push(found.spurious_charge.pull(CHARGE));
            error = clean.spurious_charge.standard_error;
        }
        let (bias, chance) = mean_and_error(values.iter().map(|value| value / error));
        println!("stream {continuous}, flat {is_flat}: {bias:.3} ± {chance:.3} standard errors");
        assert!(bias.abs() < 0.1 + 4.0 * chance);
    }
    assert_standard_normal("with ghosts", &pulls);
}

#[test]
fn the_overscan_is_left_alone_without_ghosts_or_without_bright_pixels() {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(2));
    for number in 0..40 {
        // With little read noise the channels share nearly all that they read.
        let plain = dark(number % 2 == 0)
            .read_noise([2.0, 0.1][number as usize / 20])
            .spurious_charge(2e-3);
        let estimator = Estimator::new(plain.sensor());
        let bright = with_tracks(plain.clone(), &mut rng).draw(number);
        let faint =
            with_ghosts(&plain.dark_current(20.0).draw(number).to_array().unwrap(), &mut rng);
        assert!(
            !is_named(&estimator.estimate(&bright).unwrap())
                && !is_named(&estimator.estimate(&faint).unwrap())
        );
    }
}

#[cfg(feature = "serde")]
#[test]
fn sums_from_before_crosstalk_was_subtracted_are_doubted_only_beside_frames_that_have_some() {
    use masccd_cov::estimate::{Pool, Sums};
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(3));
    let flat = dark(false).dark_current(4e4);
    let (estimator, pixels) = (Estimator::new(flat.sensor()), flat.draw(1).to_array().unwrap());
    let old = estimator
        .measure(&flat.draw(0))
        .unwrap()
        .to_json()
        .replace("\"revisions\":[4]", "\"revisions\":[3]");
    for (new, has_ghosts) in [(with_ghosts(&pixels, &mut rng), true), (pixels, false)] {
        let mut pool = Pool::new();
        pool.add(&Sums::from_json(&old).unwrap()).unwrap();
        pool.add(&estimator.measure(&new).unwrap()).unwrap();
        let doubts = pool.estimate().unwrap().diagnostics.doubts;
        assert_eq!(doubts.iter().any(|doubt| doubt.kind() == "cleanings_differ"), has_ghosts);
    }
}
