//! Photon transfer on flats that are not even, not linear or not alike.

use masccd_cov::calibrate::FrameKind;
use masccd_cov::simulate::Simulation;
use ndarray::{Array2, Array3, s};
use rayon::prelude::*;

use super::{GAINS, assert_gains, assert_geometry, calibrate, gain, noisy, open, quiet};
use crate::sampling::{Draw, Pulls, assert_within};

/// Light with a fixed response of 2 % rms, which falls by a fifth to the sides.
fn lamp(rows: usize, level: f64) -> Array2<f64> {
    Array2::from_shape_fn((rows, 90), |(row, column)| {
        let response = 0.07 * (((row * 90 + column).pow(2) % 1009) as f64 / 1009.0 - 0.5);
        level * (1.0 + response) * (1.0 - 0.2 * (column as f64 / 45.0 - 1.0).powi(2))
    })
}

/// A frame for each of the `lights`, from the seed `first` on.
fn frames(device: &Simulation, lights: &[Array2<f64>], first: u64) -> Vec<Array3<f32>> {
    let frame = |(number, light): (u64, &Array2<f64>)| {
        device.clone().light(light.clone()).draw(number).to_array().unwrap()
    };
    (first..).zip(lights).map(frame).collect()
}

pub fn flats(device: &Simulation, rows: usize, levels: &[f64], first: u64) -> Vec<Array3<f32>> {
    frames(device, &Vec::from_iter(levels.iter().map(|&level| lamp(rows, level))), first)
}

#[test]
fn the_gains_have_honest_errors_whatever_the_scene() {
    const ROWS: usize = 64;
    let levels = |levels: &[f64]| Vec::from_iter(levels.iter().map(|&level| lamp(ROWS, level)));
    let shaped = |shape: &dyn Fn(usize, usize) -> f64| {
        lamp(ROWS, 1500.0) * Array2::from_shape_fn((ROWS, 90), |(row, column)| shape(row, column))
    };
    let stripes = shaped(&|_, column| if column % 10 < 5 { 1.0 } else { 0.6 });
    let column = shaped(&|_, column| if column == 40 { 100.0 } else { 1.0 });
    let moved = shaped(&|row, column| 1.3 + 0.1 * (row as f64).sin() + 2e-4 * column as f64);
    let device = quiet(ROWS);
    let mut pulls = Pulls::default();
    for (name, device, lights) in [
        ("stripes", device.clone(), vec![stripes; 2]),
        ("a lamp that flickers and moves", device.clone(), vec![lamp(ROWS, 1500.0), moved]),
        ("a saturated column", device.clone().full_well(3e4), vec![column; 2]),
        (
            "poor transfer",
            device.clone().serial_cti(3e-4).transfer_loss(0.01),
            levels(&[1500.0; 2]),
        ),
        ("brighter-fatter", device.clone().brighter_fatter(2e-6), levels(&[1e3, 1e3, 3e4, 3e4])),
        ("the full well", device.clone().full_well(5e3), levels(&[2e3, 2e3, 5.5e3, 5.7e3])),
        ("the converter's top", device.clone().converter_top(3e5), levels(&[2e3, 2e3, 6e3, 6e3])),
    ] {
        let run = |number: u64| {
            let found = calibrate(&frames(&device, &lights, 4 * number));
            assert_geometry(&found);
            gain(&found, number as usize % 6).pull(GAINS[number as usize % 6])
        };
        let numbers = pulls.next_seed()..pulls.next_seed() + 150;
        pulls.add_pulls(name, numbers.into_par_iter().map(run).collect::<Vec<_>>());
    }
}

#[test]
fn brighter_fatter_does_not_bias_flats_of_one_level() {
    // The variance is 6 % short.
    let found = calibrate(&flats(&quiet(4000).brighter_fatter(3e-6), 4000, &[2e4; 2], 0));
    assert_gains(&found, 0.017);
    let mean = found.photon_transfer.unwrap().value / (GAINS.iter().sum::<f64>() / 6.0);
    assert!((mean - 1.0).abs() < 0.03, "{found}");
}

#[test]
fn the_curve_is_kept_and_leaves_its_line_at_the_full_well() {
    let device = noisy(400).full_well(2e4).serial_cti(1e-4);
    let found = calibrate(&flats(&device, 400, &[1e3, 1e3, 1e4, 1e4, 2.1e4, 2.1e4, 4e4, 4e4], 0));
    assert_gains(&found, 0.01);
    assert!(found.is_sound() && found.curve.len() > 15, "{found}");
    for point in &found.curve {
        let variance =
            (point.variance.value, point.variance.standard_error.hypot(0.01 * point.level));
        match point.is_used {
            true => assert_within("variance", variance, point.level),
            false => assert!(point.level > 1.5e4, "{point:?}"),
        }
    }
    let full = found.curve.iter().filter(|point| point.frames == [6, 7]);
    assert!(
        full.clone().count() > 0
            && full.clone().all(|point| point.variance.value < 0.1 * point.level)
    );
    assert!(found.files[7].remark.as_ref().unwrap().contains("full well"));
}

#[test]
fn flats_that_are_all_saturated_give_no_gain_and_say_why() {
    let device = quiet(200).spurious_charge(0.0);
    for (device, cause) in [
        (device.clone().full_well(2e4).serial_cti(1e-4), "full well"),
        (device.converter_top(4e5), "converter's top"),
    ] {
        let found = calibrate(
            &[flats(&device, 200, &[4e4; 2], 0), flats(&device, 200, &[3e3], 2)].concat(),
        );
        assert_geometry(&found);
        assert_eq!(open(&found), ["gain"]);
        assert!(found.open[0].reason.contains(cause), "{found}");
    }
}

#[test]
fn stars_that_have_moved_are_no_dark_and_no_flat() {
    let sky = |shift: usize| {
        Array2::from_shape_fn((300, 90), |(row, column)| {
            let apart = |at: usize| (at % 30) as f64 - 15.0;
            100.0 + 3e4 * (-(apart(row + shift).powi(2) + apart(column).powi(2)) / 6.0).exp()
        })
    };
    let found =
        calibrate(&frames(&noisy(300), &[sky(0), sky(2), lamp(300, 900.0), lamp(300, 900.0)], 0));
    assert_geometry(&found);
    assert_gains(&found, 0.012);
    let kinds = Vec::from_iter(found.files.iter().map(|one| one.kind));
    assert_eq!(kinds, [FrameKind::Scene, FrameKind::Scene, FrameKind::Flat, FrameKind::Flat]);
}

#[test]
fn a_flat_that_lights_a_part_leaves_the_edges_to_the_darks() {
    let mut part = lamp(600, 900.0);
    part.slice_mut(s![.., 60..]).fill(0.0);
    let dark = Array2::from_elem((1, 90), 2.0);
    let found = calibrate(&frames(&quiet(600), &[part.clone(), part, dark], 0));
    assert_geometry(&found);
    assert_gains(&found, 0.01);
}

#[test]
fn bright_flats_on_many_stages_lose_none_of_them() {
    let sensor =
        masccd_cov::Sensor::builder(12).spacing(15).prescan(27).active_columns(512).gain(5.0);
    let device =
        Simulation::new(&sensor.build().unwrap(), 100, 880).read_noise(3.0).dark_current(1e4);
    let found = masccd_cov::calibrate::Calibrator::new()
        .calibrate(&[device.draw(0), device.draw(1)])
        .unwrap();
    assert!(found.exclude.is_empty() && found.open.is_empty(), "{found}");
    assert_within("gain", (gain(&found, 11).value, gain(&found, 11).standard_error), 5.0);
}
