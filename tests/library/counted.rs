//! Real charge in a simulated register.
//!
//! A Skipper CCD's darks are quiet enough for their electrons to be counted. Those rise down the rows and
//! lie among real tracks, as no simulated charge does. The register and its noise are still the model's.

use std::f64::consts::TAU;

use masccd_cov::Sensor;
use masccd_cov::calibrate::Calibrator;
use masccd_cov::simulate::Simulation;
use ndarray::{Array2, ArrayView1, ArrayView2, Axis, concatenate, s};
use rustfft::num_complex::Complex64;

use crate::fits_support::real_frame;
use crate::real_noise::pixels;
use crate::sampling::Draw;

/// The real frame's gain in ADU per electron, to within a tenth.
const ROUGH_GAIN: f64 = 1.22;
/// The share by which the third cumulant of its electrons exceeds Poisson's. A gain takes that on.
const EXCESS: f64 = 0.05;

/// The value that a twentieth of them lie below. That many pixels are empty, even in the last rows.
fn lowest_twentieth(values: ArrayView2<f64>) -> f64 {
    let mut values = Vec::from_iter(values.iter().copied());
    let place = values.len() / 20;
    *values.select_nth_unstable_by(place, f64::total_cmp).1
}

/// The electrons in each pixel. The gain is the period of the values' comb, and each row's zero its phase.
fn counted(image: ArrayView2<f64>) -> Array2<u32> {
    let below = lowest_twentieth(image) + 4.5 * ROUGH_GAIN;
    let comb = |row: ArrayView1<f64>, gain: f64| -> Complex64 {
        row.iter().filter(|&&adu| adu < below).map(|adu| Complex64::cis(TAU * adu / gain)).sum()
    };
    let combs = |gain: f64| image.map_axis(Axis(1), |row| comb(row, gain));
    let gains = (-40..=40).map(|step| ROUGH_GAIN * (1.0 + f64::from(step) / 400.0));
    let strengths = gains.map(|gain| (gain, combs(gain).mapv(Complex64::norm).sum()));
    let (gain, _) = strengths.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();

    let combs = combs(gain);
    let all = combs.sum();
    let zeros = combs.mapv(|own| (all.arg() + (own / all).arg()) / TAU).insert_axis(Axis(1));
    let electrons = (&image / gain - zeros).round();
    let empty = lowest_twentieth(electrons.view());
    electrons.mapv(|count| (count - empty).max(0.0) as u32)
}

/// The four images one after the other, without their first rows and columns.
fn real_electrons(columns: usize) -> Array2<u32> {
    let images = pixels(&real_frame("damicm_avg.fz"));
    let maps = Vec::from_iter(images.outer_iter().map(counted));
    let parts = Vec::from_iter(maps.iter().map(|map| map.slice(s![4.., 2..2 + columns])));
    concatenate(Axis(0), &parts).unwrap()
}

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn real_darks_give_the_geometry_and_the_gains() {
    let stages = Vec::from_iter((0..16).map(|image| 1 + (5 * image + 3) % 16));
    let gains = Vec::from_iter((0..16).map(|image| 46.0 + 0.5 * f64::from(image)));
    let sensor = Sensor::laboratory().to_builder().stages(stages.clone()).gains(gains.clone());
    let electrons = real_electrons(512);
    // The counts of the same recipe in NumPy, so that the test cannot pass on a map that was counted wrongly.
    let pixels_with = |count| electrons.iter().filter(|&&own| own == count).count() as f64;
    for (count, expected) in [(0, 274_026.0), (1, 200_533.0), (4, 11_683.0)] {
        approx::assert_relative_eq!(pixels_with(count), expected, max_relative = 1e-3);
    }

    let readout = Simulation::new(&sensor.build().unwrap(), electrons.nrows(), 900);
    let frame = readout.spurious_charge(1e-4).counted_charge(electrons).draw(0);
    let found = Calibrator::new().calibrate(&[frame.to_array::<i32>().unwrap()]).unwrap();
    println!("{found}");
    let geometry = (found.spacing, found.stages.clone(), found.prescan, found.active_columns);
    assert_eq!(geometry, (Some(15), Some(stages), Some(27), Some(512)));
    assert!(found.exclude.is_empty() && found.invert.is_empty() && found.mirror.is_empty());
    for (gain, truth) in found.gain.unwrap().into_iter().map(Option::unwrap).zip(gains) {
        // The excess can only raise a gain.
        let (off, chance) = (gain.value - truth, 4.0 * gain.standard_error);
        assert!((-chance..chance + EXCESS * truth).contains(&off), "{gain} for {truth}");
        assert!(gain.standard_error < EXCESS * truth, "{gain}");
    }
}
