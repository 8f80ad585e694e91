//! Active areas that are not even, as no real one is, and saturated ones.

use masccd_cov::estimate::{Doubt, Pool};
use masccd_cov::simulate::{Noise, Simulation};
use masccd_cov::{Correction, Estimate, Estimator, Measurement, Sensor};
use ndarray::{Array3, s};
use rand::{RngExt, SeedableRng};
use rand_distr::{Gamma, Poisson};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use rayon::prelude::*;

use crate::sampling::{Draw, Pulls, assert_within, seed};

const GAIN: f64 = 50.0;
const PRESCAN: usize = 9;
const ACTIVE: usize = 120;
const SPURIOUS: f64 = 2e-4;

fn sensor(gain: f64) -> Sensor {
    Sensor::builder(6)
        .spacing(10)
        .prescan(PRESCAN)
        .active_columns(ACTIVE)
        .gain(gain)
        .build()
        .unwrap()
}

/// Its overscan is too faint to tell the gain.
fn device(rows: usize) -> Simulation {
    Simulation::new(&sensor(GAIN), rows, 260).spurious_charge(SPURIOUS).read_noise(1.5)
}

/// A frame whose active pixels hold these `electrons`, by row and active column.
fn holding(
    simulation: &Simulation,
    number: u64,
    mut electrons: impl FnMut(&mut Rng, usize, usize) -> f64,
) -> Array3<f32> {
    let mut pixels = simulation.draw(number).to_array::<f32>().unwrap();
    let mut rng = Rng::seed_from_u64(!seed(number));
    for row in 0..pixels.dim().1 {
        for column in 0..ACTIVE {
            let adu = (GAIN * electrons(&mut rng, row, column)) as f32;
            for amplifier in simulation.sensor().amplifiers() {
                pixels[[amplifier.image().index(), row, amplifier.active().start + column]] += adu;
            }
        }
    }
    pixels
}

fn poisson(rng: &mut Rng, mean: f64) -> f64 {
    Poisson::new(mean).map_or(0.0, |law| rng.sample(law))
}

/// Pixels whose mean charges have this relative `rms`.
fn patterned(rows: usize, mean: f64, rms: f64) -> Array3<f32> {
    let pattern = Gamma::new(rms.powi(-2), mean * rms * rms).unwrap();
    holding(&device(rows), 0, |rng, _, _| {
        let own = rng.sample(pattern);
        poisson(rng, own)
    })
}

fn estimate(gain: f64, pixels: &Array3<f32>) -> Estimate {
    Estimator::new(&sensor(gain)).dark_current(true).estimate(pixels).unwrap()
}

fn in_active_area(estimate: &Estimate) -> impl Iterator<Item = &Doubt> {
    estimate.diagnostics.doubts.iter().filter_map(|doubt| match doubt {
        Doubt::InActiveArea { doubt, .. } => Some(&**doubt),
        _ => None,
    })
}

/// Those of the doubts about the active area that are at stake here.
fn named(estimate: &Estimate) -> Vec<&str> {
    let at_stake = ["wrong_gain", "uneven_active_area", "saturated_active_area"];
    in_active_area(estimate).map(Doubt::kind).filter(|kind| at_stake.contains(kind)).collect()
}

fn gain_that_fits(estimate: &Estimate) -> Option<Measurement> {
    in_active_area(estimate).find_map(|doubt| match doubt {
        Doubt::WrongGain { found, .. } => Some(*found),
        _ => None,
    })
}

#[test]
fn the_gain_that_fits_is_the_true_one_however_the_level_changes_down_the_rows() {
    const FRAMES: u64 = 250;
    type Level = fn(usize) -> f64;
    let levels: [(&str, &[&str], Level); 4] = [
        ("even", &[], |_| 0.5),
        ("rising", &["common:rms=1"], |row| 0.25 + row as f64 / 50.0),
        ("past the active area", &[], |row| if row < 70 { 2.0 } else { 0.0 }),
        ("alternating", &["drift"], |row| [1.0, 4.0][row % 2]),
    ];
    let mut pulls = Pulls::default();
    for (first, (name, noises, level)) in (0..).step_by(FRAMES as usize).zip(levels) {
        let simulation =
            noises.iter().fold(device(120), |all, one| all.noise(one.parse().unwrap()));
        let found = (first..first + FRAMES).into_par_iter().map(|number| {
            let pixels = holding(&simulation, number, |rng, row, _| poisson(rng, level(row)));
            gain_that_fits(&estimate(2.0 * GAIN, &pixels)).expect("a warning")
        });
        pulls.add(name, &found.collect::<Vec<_>>(), GAIN);
    }
}

#[test]
fn a_pattern_from_pixel_to_pixel_is_named_and_the_gain_is_not() {
    for (mean, rms) in [(1.0, 0.7), (2.0, 1.0), (8.0, 0.2), (8.0, 0.3), (100.0, 0.07), (1e4, 0.01)]
    {
        let found = estimate(GAIN, &patterned(2000, mean, rms));
        assert_eq!(named(&found), ["uneven_active_area"], "{mean} e⁻: {found}");
        assert!(!found.is_sound());
    }
}

#[test]
fn a_wrong_gain_is_named_from_the_active_area_alone() {
    let even = holding(&device(2000), 0, |rng, _, _| poisson(rng, 4.0));
    assert_eq!(named(&estimate(GAIN, &even)), [""; 0]);
    for gain in [0.02, 35.0, 70.0] {
        assert_eq!(named(&estimate(gain, &even)), ["wrong_gain"], "{gain}");
    }
    assert_eq!(named(&estimate(35.0, &-even)), ["wrong_gain"]);
}

#[test]
fn hot_columns_hot_pixels_and_smooth_patterns_are_named() {
    let with = |mean: fn(&mut Rng, usize, usize) -> f64| {
        let pixels = holding(&device(1000), 0, |rng, row, column| {
            let mean = mean(rng, row, column);
            poisson(rng, mean)
        });
        let found = estimate(GAIN, &pixels);
        assert_eq!(named(&found), ["uneven_active_area"], "{found}");
        found.warnings.join(" ")
    };
    let hot_column = with(|_, _, column| if column == 40 { 2.0 } else { 0.08 });
    assert!(hot_column.contains("columns 49:50"), "{hot_column}");
    with(|rng, _, _| if rng.random_bool(0.02) { 4.0 } else { 0.5 });
    with(|_, _, column| 1.0 + column as f64 / 40.0);
    with(|_, row, column| 4.0 + 3.0 * (row as f64 / 20.0 + column as f64 / 8.0).sin());
}

#[test]
fn sound_darks_are_not_called_uneven_under_any_noise() {
    const FRAMES: usize = 600;
    let noises = Vec::from_iter(Noise::kinds());
    let alarms = (0..FRAMES).into_par_iter().filter_map(|at| {
        let mut rng = Rng::seed_from_u64(seed(at as u64));
        let mut log_uniform = |low: f64, high: f64| low * (high / low).powf(rng.random());
        let simulation = device(log_uniform(8.0, 400.0) as usize)
            .read_noise(log_uniform(0.15, 6.0))
            .spurious_charge(log_uniform(1e-5, 3e-3))
            .dark_current(log_uniform(1e-3, 1e3));
        let noise = noises.get(at % (noises.len() + 3)).cloned();
        let simulation = noise.into_iter().fold(simulation, Simulation::noise);
        let found = estimate(GAIN, &simulation.draw(at as u64).to_array().unwrap());
        let is_alarm = named(&found).iter().any(|kind| kind.ends_with("active_area"));
        is_alarm.then(|| format!("frame {at}: {found}"))
    });
    // At a rate of 0.2 %, more come once in 700 runs of this test.
    let alarms: Vec<_> = alarms.collect();
    println!("{} of {FRAMES}: {alarms:#?}", alarms.len());
    assert!(alarms.len() <= 5);
}

#[test]
fn a_saturated_active_area_costs_only_the_dark_current() {
    let simulation = device(200).spurious_charge(5e-3);
    let at_the_top =
        holding(&simulation, 0, |_, _, _| 2000.0).mapv(|adu| adu.round().min(65_535.0));
    let full_wells = holding(&simulation, 0, |_, _, _| 5e4);
    let mut blank = full_wells.clone();
    for amplifier in simulation.sensor().amplifiers() {
        blank.slice_mut(s![amplifier.image().index(), .., amplifier.active()]).fill(f32::NAN);
    }
    let (auto, none) = (Correction::Auto, Correction::None);
    for (pixels, correction) in
        [(&at_the_top, auto), (&at_the_top, none), (&full_wells, auto), (&blank, auto)]
    {
        let estimator = Estimator::new(simulation.sensor()).correction(correction);
        let found = estimator.clone().dark_current(true).estimate(pixels).unwrap();
        assert_eq!((named(&found), found.dark_current), (vec!["saturated_active_area"], None));
        assert_eq!(found.spurious_charge, estimator.estimate(pixels).unwrap().spurious_charge);
        let Measurement { value, standard_error, .. } = found.spurious_charge;
        assert_within("the spurious charge", (value, standard_error), 5e-3);
    }

    let (estimator, mut pool) =
        (Estimator::new(simulation.sensor()).dark_current(true), Pool::new());
    for pixels in [at_the_top, holding(&simulation, 1, |rng, _, _| poisson(rng, 2.0))] {
        pool.add(&estimator.measure(&pixels).unwrap()).unwrap();
    }
    let pooled = pool.estimate().unwrap();
    assert!(pooled.warnings.iter().any(|words| words.contains("saturated or blank")), "{pooled}");
    let dark = pooled.dark_current.unwrap();
    assert_within("the other frame's dark current", (dark.value, dark.standard_error), 2.0);
}
