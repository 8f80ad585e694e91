//! Bad shapes and settings get an error, never a panic or a number.

use std::fmt::Debug;
use std::ops::Range;

use masccd_cov::covariance::{Lag, Region};
use masccd_cov::frame::Extent;
use masccd_cov::geometry::{Image, Pair, Stage};
use masccd_cov::model::PixelModel;
use masccd_cov::simulate::Simulation;
use masccd_cov::weights::Weights;
use masccd_cov::{Correction, Error, Estimator, Frame, Result, Sensor, Weighting};
use ndarray::{Array2, Array3, array, s};

/// T = 20, 25, 30.
fn sensor() -> Sensor {
    Sensor::builder(3).spacing(5).active_columns(20).gain(2.0).build().unwrap()
}

fn estimator() -> Estimator {
    Estimator::new(&sensor()).correction(Correction::None)
}

fn pixels(columns: usize) -> Array3<f64> {
    Simulation::new(&sensor(), 30, columns).frame(0).unwrap().to_array().unwrap()
}

#[track_caller]
fn refused<T: Debug>(result: Result<T>) -> Error {
    result.expect_err("it was accepted")
}

macro_rules! assert_refused {
    ($result:expr, $kind:pat) => {
        let error = refused($result);
        assert!(matches!(error, $kind), "{error:?}");
    };
}

#[test]
fn impossible_sensors() {
    let base = || sensor().to_builder();
    let no_gain = Sensor::builder(3).spacing(5).active_columns(20);
    assert_refused!(no_gain.build(), Error::Setting { setting: "gain", .. });
    for gain in [0.0, -1.0, f64::NAN, f64::INFINITY] {
        assert_refused!(base().gain(gain).build(), Error::Setting { setting: "gain", .. });
    }
    assert_refused!(Sensor::builder(1).build(), Error::Setting { setting: "amplifiers", .. });
    assert_refused!(base().spacing(0).build(), Error::Setting { setting: "spacing", .. });
    assert_refused!(base().stages([1, 1, 3]).build(), Error::Setting { setting: "stages", .. });
    assert_refused!(base().saturation(f64::NAN).build(), Error::Setting { .. });
    assert_refused!(base().gains([1.0, 2.0]).build(), Error::Shape { setting: Some("gain"), .. });
    assert_refused!(base().exclude([4]).build(), Error::Shape { setting: Some("exclude"), .. });
    assert_refused!(base().exclude([1, 2]).build(), Error::Shape { setting: Some("exclude"), .. });
}

#[test]
fn frames_of_the_wrong_shape() {
    assert_refused!(estimator().estimate(&pixels(60).slice(s![..2, .., ..])), Error::Shape { .. });
    assert_refused!(estimator().estimate(&Array3::<f32>::ones((4, 30, 60))), Error::Shape { .. });
    assert_refused!(estimator().estimate(&pixels(20)), Error::EmptyWindow { .. });
    assert_refused!(estimator().estimate(&pixels(25)), Error::EmptyWindow { .. });
    refused(estimator().estimate(&pixels(60).slice(s![.., ..0, ..])));
    refused(estimator().estimate(&pixels(60).slice(s![.., .., ..0])));
    refused(estimator().estimate(&pixels(26).slice(s![.., ..1, ..])));
}

#[test]
fn cuts_that_leave_nothing() {
    let adu = pixels(60);
    let backwards = Range { start: 9, end: 3 };
    assert_refused!(
        estimator().rows(backwards).estimate(&adu),
        Error::Setting { setting: "rows", .. }
    );
    assert_refused!(
        estimator().columns(40..40).estimate(&adu),
        Error::Setting { setting: "columns", .. }
    );
    assert_refused!(estimator().rows(30..).estimate(&adu), Error::EmptyWindow { .. });
    assert_refused!(estimator().columns(..22).estimate(&adu), Error::EmptyWindow { .. });
    assert_refused!(estimator().columns(usize::MAX..).estimate(&adu), Error::EmptyWindow { .. });
}

#[test]
fn a_window_too_narrow_for_the_noise_phase() {
    let adu = pixels(29);
    assert!(estimator().estimate(&adu).is_ok());
    assert_refused!(
        estimator().correction(Correction::NoisePhase).estimate(&adu),
        Error::EmptyWindow { .. }
    );
}

#[test]
fn frames_without_measurements() {
    for pixel in [f64::NAN, f64::INFINITY, 0.0, 1234.0] {
        let mut adu = pixels(60);
        adu.slice_mut(s![1.., .., ..]).fill(pixel);
        assert_refused!(estimator().estimate(&adu), Error::TooLittleData { .. });
    }
}

#[test]
fn huge_pixels_never_give_nan() {
    for huge in [1e18, 1e25, 1e200, f64::MAX] {
        let mut adu = pixels(60);
        adu.slice_mut(s![.., 3, 40..50]).fill(huge);
        if let Ok(estimate) = estimator().estimate(&adu) {
            let found = estimate.spurious_charge;
            assert!(found.value.is_finite() && found.standard_error.is_finite(), "{found:?}");
        }
    }
}

#[test]
fn sums_that_do_not_belong_together() {
    let adu = pixels(60);
    let other_gain = sensor().to_builder().gain(3.0).build().unwrap();
    for other in [
        Estimator::new(&other_gain).correction(Correction::None).measure_part(&adu, 30),
        estimator().correction(Correction::NoisePhase).measure_part(&adu, 30),
        estimator().columns(..50).measure_part(&adu, 30),
        estimator().measure_part(&pixels(70), 30),
    ] {
        let sums = estimator().measure(&adu).unwrap();
        assert_refused!(sums.join(&other.unwrap()), Error::Incompatible { .. });
    }
    refused(estimator().measure_part(&adu, usize::MAX));
}

#[test]
fn a_feed_keeps_its_shape_and_survives_a_refusal() {
    let mut feed = estimator().feed(60).unwrap();
    assert_refused!(feed.push(&pixels(61)), Error::Shape { .. });
    assert_refused!(feed.push(&pixels(60).slice(s![..2, .., ..])), Error::Shape { .. });
    feed.push(&pixels(60)).unwrap();
    let expected = estimator().estimate(&pixels(60)).unwrap().spurious_charge;
    assert_eq!(feed.sums().unwrap().estimate().unwrap().spurious_charge, expected);
    refused(estimator().feed(60).unwrap().sums().and_then(|sums| sums.estimate()));
    assert!(estimator().feed(usize::MAX).is_err());
}

#[test]
fn lags_beyond_the_frame_or_the_sensor() {
    let pair = |j| Pair::new(Stage::from_index(0), Stage::from_index(j)).unwrap();
    let covariances = |lags: &[Lag]| Region::overscan(&sensor()).covariances(&pixels(60), lags);
    refused(covariances(&[Lag::new(pair(3), 5)]));
    for far in [40, -35, isize::MAX, isize::MIN] {
        let lags = [Lag::new(pair(1), 5), Lag::new(pair(1), far).shifted(far.signum())];
        let found = covariances(&lags).unwrap();
        assert_eq!((found[0].count, found[1].count, found[1].value), (30 * 35, 0, None));
    }
}

#[test]
fn impossible_models() {
    for bad in [-1.0, f64::NAN, f64::INFINITY] {
        assert_refused!(PixelModel::new(&sensor(), &[bad], 1e-4), Error::Setting { .. });
        assert_refused!(PixelModel::new(&sensor(), &[4.0], bad), Error::Setting { .. });
        assert_refused!(PixelModel::from_moments(&[1.0, 1.0], &[bad, 1.0]), Error::Setting { .. });
    }
    assert_refused!(PixelModel::new(&sensor(), &[4.0, 4.0], 1e-4), Error::Shape { .. });
    assert_refused!(PixelModel::from_moments(&[1.0, 1.0], &[0.1, 0.2, 0.3]), Error::Shape { .. });
    // Charge cannot be lost on the way.
    assert_refused!(PixelModel::from_moments(&[1.0, 1.0], &[0.2, 0.1]), Error::Setting { .. });
    let of_two = PixelModel::from_moments(&[1.0, 1.0], &[0.1, 0.2]).unwrap();
    assert_refused!(estimator().sigma(&of_two, 30, 60), Error::Shape { .. });
}

#[test]
fn impossible_weights() {
    let (distances, identity) = (array![10.0, 20.0], Array2::eye(2));
    for bad in [array![], array![0.0, 1.0], array![f64::NAN, 1.0]] {
        refused(Weights::simple(bad.view()));
    }
    assert_refused!(Weights::optimal(Array2::eye(3).view(), distances.view()), Error::Shape { .. });
    let indefinite = array![[1.0, 2.0], [2.0, 1.0]];
    assert_refused!(Weights::optimal(indefinite.view(), distances.view()), Error::Numerical { .. });
    refused(Weights::optimal((&identity * f64::NAN).view(), distances.view()));
    let weights = Weights::optimal(identity.view(), distances.view()).unwrap();
    assert_refused!(weights.variance(Array2::eye(3).view()), Error::Shape { .. });
    assert_refused!(weights.combine(array![1.0].view()), Error::Shape { .. });
}

#[test]
fn unknown_names_are_told_the_known_ones() {
    assert!(refused("phase".parse::<Correction>()).to_string().contains("noise-phase"));
    assert!(refused("best".parse::<Weighting>()).to_string().contains("optimal"));
    for correction in Correction::ALL {
        assert_eq!(correction.to_string().parse::<Correction>().unwrap().name(), correction.name());
    }
}

#[test]
fn the_failure_of_a_frame_of_ones_own_comes_back_whole() {
    struct Unplugged;
    impl Frame for Unplugged {
        fn extent(&self) -> Extent {
            Extent { images: 3, rows: 30, columns: 60 }
        }

        fn read(&self, _: Image, _: Range<usize>, _: Range<usize>, _: &mut [f64]) -> Result<()> {
            Err(Error::from_source(std::io::Error::other("the cable is out")))
        }
    }
    let error = refused(estimator().estimate(&Unplugged));
    assert_eq!(error.to_string(), "the cable is out");
    assert!(matches!(error, Error::Source { cause, .. } if cause.is::<std::io::Error>()));
}
