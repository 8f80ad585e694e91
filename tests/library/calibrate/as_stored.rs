//! Measuring frames with a calibration, as they are stored.

use masccd_cov::calibrate::{Calibration, Calibrator};
use masccd_cov::frame::Arranged;
use masccd_cov::geometry::{Arrangement, Selection, SensorSettings, Split};
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::Stacker;
use masccd_cov::{Estimator, Sensor};
use ndarray::{Array3, Axis, concatenate, s};

use crate::sampling::{Draw, assert_within};

const CHARGE: f64 = 2e-3;

fn in_readout_order(seed: u64) -> Array3<f32> {
    let sensor = Sensor::builder(6).spacing(9).prescan(7).active_columns(200).gain(50.0);
    let darks = Simulation::new(&sensor.build().unwrap(), 500, 400).read_noise(1.0);
    darks.dark_current(2.0).spurious_charge(CHARGE).draw(seed).to_array().unwrap()
}

/// Images 2 and 5 are mirrored, and 3 is inverted.
fn stored(seed: u64) -> Array3<f32> {
    let mut pixels = in_readout_order(seed);
    pixels.slice_mut(s![1, .., ..]).assign(&in_readout_order(seed).slice(s![1, .., ..;-1]));
    pixels.slice_mut(s![4, .., ..]).assign(&in_readout_order(seed).slice(s![4, .., ..;-1]));
    pixels.slice_mut(s![2, .., ..]).mapv_inplace(|pixel| -pixel);
    pixels
}

fn assert_measures(calibration: &Calibration, frame: &dyn masccd_cov::Frame) {
    let (sensor, plain) = (calibration.sensor().unwrap(), in_readout_order(2));
    let expected = calibration.widen(Estimator::new(&sensor).estimate(&plain).unwrap());
    let found = calibration.estimate(frame).unwrap();
    let charge = found.spurious_charge;
    assert_within("the charge", (charge.value, charge.standard_error), CHARGE);
    assert!(charge.pull(expected.spurious_charge.value).abs() < 1e-3 && found.is_sound());
    assert!(found.gain_error.unwrap() > 0.0);

    let stacked = calibration.stack(frame).unwrap();
    let apart = &stacked.image - &Stacker::new(&sensor).stack(&plain).unwrap().image;
    assert!(apart.iter().all(|pixel| pixel.abs() < 1e-3));
    let error = stacked.report.spurious_charge.standard_error;
    assert!((error / charge.standard_error - 1.0).abs() < 0.1, "{error} against {charge}");
}

#[test]
fn what_was_found_is_applied_once_whatever_has_been_arranged_already() {
    let calibration = Calibrator::new().calibrate(&[stored(0), stored(1)]).unwrap();
    assert_eq!((&calibration.mirror[..], &calibration.invert[..]), (&[2, 5][..], &[3][..]));
    let frame = stored(2);
    assert_measures(&calibration, &frame);
    for done in [Arrangement::new().mirror([2, 5]).invert([3]), Arrangement::new().mirror([1, 2])] {
        assert_measures(&calibration, &Arranged::new(&frame, &done).unwrap());
    }

    #[cfg(feature = "fits")]
    {
        use masccd_cov::fits::{FitsOptions, FitsWriter};

        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("dark.fits");
        FitsWriter::new().write(&path, &frame).unwrap();
        for done in [Arrangement::new(), Arrangement::new().mirror([5]).invert([3])] {
            let file = FitsOptions::new().arrangement(done).open(&path).unwrap();
            assert_measures(&calibration, &file);
        }
    }

    let error = calibration.estimate(&frame.slice(s![..5, .., ..])).unwrap_err().to_string();
    assert!(error.contains("of 6 amplifiers") && error.contains("has 5 images"), "{error}");
}

#[test]
fn what_was_given_is_applied_too() {
    // Two amplifiers lie side by side in each image.
    let side_by_side = |seed| {
        let pixels = stored(seed);
        let halves = [pixels.slice(s![..;2, .., ..]), pixels.slice(s![1..;2, .., ..])];
        concatenate(Axis(2), &halves).unwrap()
    };
    let mut given = SensorSettings::default();
    (given.split, given.mirror) = (Split::new(2, 1).ok(), Some(Selection::from([2, 5])));
    let told = Arrangement::new().split(given.split.unwrap()).mirror([2, 5]);
    let frames = [0, 1, 2].map(|seed| Arranged::new(side_by_side(seed), &told).unwrap());
    let calibration = Calibrator::new().given(&given).calibrate(&frames[..2]).unwrap();

    assert_measures(&calibration, &side_by_side(2));
    assert_measures(&calibration, &frames[2]);
    let too_early = Arranged::new(side_by_side(2), &Arrangement::new().mirror([1])).unwrap();
    assert_eq!(calibration.estimate(&too_early).unwrap_err().setting_name(), Some("split"));
}
