//! The warning that the pixels contradict the gain.

use masccd_cov::estimate::{Doubt, Pool};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimate, Estimator, Frame, Measurement, Sensor};
use ndarray::Array3;

use crate::sampling::{Draw, Pulls, assert_within, seed};
use crate::scene::Scene;

fn sensor(amplifiers: usize, gain: f64) -> Sensor {
    Sensor::builder(amplifiers)
        .spacing(10)
        .prescan(9)
        .active_columns(60)
        .gain(gain)
        .build()
        .unwrap()
}

fn device(amplifiers: usize, rows: usize) -> Simulation {
    Simulation::new(&sensor(amplifiers, 50.0), rows, 260).spurious_charge(8e-3).read_noise(1.0)
}

fn with_gain(gain: f64, frame: &impl Frame) -> Estimate {
    Estimator::new(&sensor(frame.extent().images, gain)).estimate(frame).unwrap()
}

/// The gain that fits, and whether the inverse does.
fn fitting(doubts: &[Doubt]) -> Option<(Measurement, bool)> {
    doubts.iter().find_map(|doubt| match doubt {
        Doubt::WrongGain { found, inverse_fits, .. } => Some((*found, *inverse_fits)),
        _ => None,
    })
}

#[test]
fn the_gain_that_fits_is_the_true_one_under_any_noise() {
    let mut pulls = Pulls::default();
    for (amplifiers, noises) in
        [(3, &[][..]), (8, &["common:rms=1", "delayed"]), (5, &["coloured", "drift", "hits"])]
    {
        let simulation = noises
            .iter()
            .fold(device(amplifiers, 200), |all, noise| all.noise(noise.parse().unwrap()));
        let found = pulls.over_frames(&simulation, 350, |frame| {
            fitting(&with_gain(90.0, frame).diagnostics.doubts).expect("a warning").0
        });
        pulls.add(&format!("{amplifiers} amplifiers, {noises:?}"), &found, 50.0);
    }
}

#[test]
fn only_an_inverse_gain_names_the_unit() {
    let frame = device(8, 400).draw(0);
    assert_eq!(with_gain(50.0, &frame).warnings, Vec::<String>::new());
    for (gain, is_inverse) in [(40.0, false), (62.0, false), (1.0, false), (0.02, true)] {
        let estimate = with_gain(gain, &frame);
        let (found, inverse_fits) = fitting(&estimate.diagnostics.doubts).expect("a warning");
        assert_within("the gain that fits", (found.value, found.standard_error), 50.0);
        let text = estimate.warnings.join(" ");
        assert!(text.contains(&found.to_string()) && text.contains("clusters"), "{text}");
        assert_eq!(
            (inverse_fits, text.contains("the inverse fits")),
            (is_inverse, is_inverse),
            "{gain}"
        );
    }
}

#[test]
fn clusters_and_frames_that_are_not_raw_change_the_size_of_an_electron() {
    let size = |frame: &Array3<f32>| {
        let found = fitting(&with_gain(50.0, frame).diagnostics.doubts).expect("a warning").0;
        (found.value / 50.0, found.standard_error / 50.0)
    };
    // Clusters of m give ⟨m³⟩/⟨m²⟩.
    let in_pairs = Scene { pairs: 0.2, ..Scene::default() };
    assert_within(
        "pairs",
        size(&in_pairs.frame(&device(8, 600).spurious_charge(0.0), seed(0))),
        2.0,
    );
    let [a, b] = [1, 2].map(|number| Scene::default().frame(&device(8, 600), seed(number)));
    assert_within("a mean of two", size(&((&a + &b) / 2.0)), 0.5);
    assert_within("a difference", size(&(&a - &b)), 0.0);
    assert_eq!(with_gain(50.0, &-a).warnings, Vec::<String>::new());
}

#[test]
fn a_pool_shows_what_its_frames_are_too_faint_for() {
    let (simulation, mut pool) = (device(8, 60).spurious_charge(3e-3).read_noise(2.0), Pool::new());
    let estimator = Estimator::new(&sensor(8, 43.0));
    let alone = (0..150)
        .map(|number| pool.add(&estimator.measure(&simulation.draw(number)).unwrap()).unwrap());
    assert!(alone.filter(|estimate| fitting(&estimate.diagnostics.doubts).is_some()).count() < 5);
    let found = fitting(&pool.estimate().unwrap().diagnostics.doubts).expect("a warning").0;
    assert_within("pooled", (found.value, found.standard_error), 50.0);
}

#[test]
fn hot_pixels_do_not_pass_for_a_wrong_gain() {
    let scene = Scene { hot: (3e-3, 20.0), ..Scene::lit(1.0) };
    let frame = scene.frame(&device(8, 3000).spurious_charge(0.0), seed(0));
    let in_active_area = |gain: f64| {
        let estimate =
            Estimator::new(&sensor(8, gain)).dark_current(true).estimate(&frame).unwrap();
        let own = estimate.diagnostics.doubts.into_iter().filter_map(|doubt| match doubt {
            Doubt::InActiveArea { doubt, .. } => Some(*doubt),
            _ => None,
        });
        fitting(&Vec::from_iter(own))
    };
    assert_eq!(in_active_area(50.0), None);
    let found = in_active_area(42.0).expect("a warning").0;
    assert_within("the gain that fits", (found.value, found.standard_error), 50.0);
}
