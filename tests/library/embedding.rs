//! What a program that embeds the library needs beside an estimate.

use std::sync::Arc;

use approx::assert_relative_eq;
use masccd_cov::estimate::Doubt;
use masccd_cov::frame::Masked;
use masccd_cov::model::PixelModel;
use masccd_cov::weights::Weights;
use masccd_cov::{Correction, Estimate, Estimator, Frame, Measurement, Weighting};
use ndarray::{Array1, ArrayRef3, s};

use crate::cases::{compact, with_noise};
use crate::sampling::{Draw, assert_within};

#[test]
fn array_references_shared_frames_and_trait_objects_are_frames() {
    fn of_reference(estimator: &Estimator, pixels: &ArrayRef3<f32>) -> Estimate {
        estimator.region().lag_scan(pixels, 1).unwrap();
        estimator.estimate(pixels).unwrap()
    }
    let frame = compact(4, 40).spurious_charge(1e-2).draw(0);
    let (estimator, pixels) = (Estimator::new(frame.sensor()), frame.to_array::<f32>().unwrap());
    let expected = estimator.estimate(&pixels).unwrap();
    assert_eq!(of_reference(&estimator, &pixels), expected);
    let reversed = pixels.slice(s![.., .., ..;-1]).as_standard_layout().into_owned();
    assert_eq!(of_reference(&estimator, &reversed.slice(s![.., .., ..;-1])), expected);

    let shared: Arc<dyn Frame + Send> = Arc::new(pixels);
    assert_eq!(estimator.estimate(&*shared).unwrap(), expected);
    let elsewhere = std::thread::spawn(move || estimator.estimate(&shared).unwrap());
    assert_eq!(elsewhere.join().unwrap(), expected);
}

#[test]
fn the_sigma_of_a_frame_gives_its_weights_and_its_error() {
    let simulation = with_noise(compact(5, 100).spurious_charge(1e-2), "common");
    let sensor = simulation.sensor().to_builder().exclude([2]).build().unwrap();
    let mut pixels = simulation.draw(0).to_array::<f32>().unwrap();
    pixels.slice_mut(s![3, .., ..]).fill(7.0);
    for &correction in Correction::ALL {
        for &weighting in Weighting::ALL {
            let estimator = Estimator::new(&sensor).correction(correction).weights(weighting);
            let sums = estimator.measure(&pixels).unwrap();
            let (sigma, mut estimate) = (sums.sigma().unwrap(), sums.estimate().unwrap());
            let pairs = Vec::from_iter(sigma.pairs.iter().map(ToString::to_string));
            assert_eq!(pairs, ["(1, 3)", "(1, 5)", "(3, 5)"]);
            assert_eq!(sigma.distances.to_vec(), [100.0, 100.0, 130.0]);
            let weights = match weighting {
                Weighting::Simple => Weights::simple(sigma.distances.view()),
                _ => Weights::optimal(sigma.matrix.view(), sigma.distances.view()),
            };
            let weights = weights.unwrap();
            estimate.pairs.retain(|pair| pair.weight != 0.0);
            let used: Array1<_> = estimate.pairs.iter().map(|pair| pair.weight).collect();
            assert!((used - weights.values()).abs().sum() < 1e-9 * weights.values().abs().sum());
            let error = weights.variance(sigma.matrix.view()).unwrap().sqrt();
            assert_relative_eq!(
                error,
                estimate.spurious_charge.standard_error,
                max_relative = 1e-9
            );
        }
    }
}

/// The frame tells each variance to 1 %, and the charge to 2 %.
#[test]
fn the_sigma_of_a_white_frame_is_the_planned_one() {
    let noises = [1.0, 3.0, 2.0, 1.5];
    let frame = compact(4, 400).read_noises(noises).spurious_charge(1e-2).draw(0);
    let estimator = Estimator::new(frame.sensor()).correction(Correction::None);
    let model = PixelModel::new(frame.sensor(), &noises, 1e-2).unwrap();
    let planned = estimator.sigma(&model, 400, frame.extent().columns).unwrap();
    let measured = estimator.measure(&frame).unwrap().sigma().unwrap();
    assert_eq!((&measured.pairs, &measured.distances), (&planned.pairs, &planned.distances));
    for (measured, planned) in measured.matrix.iter().zip(&planned.matrix) {
        assert_relative_eq!(measured, planned, max_relative = 0.15);
    }
}

#[test]
fn the_amplifiers_in_use_are_those_of_the_model() {
    let cabled = compact(4, 1).sensor().to_builder().stages([3, 1, 4, 2]).exclude([4]);
    let sensor = cabled.build().unwrap();
    let images = Vec::from_iter(sensor.amplifiers_in_use().iter().map(|one| one.image().number()));
    assert_eq!(images, [2, 1, 3]);
    let model = PixelModel::new(&sensor, &[1.0, 2.0, 3.0, 4.0], 0.0).unwrap();
    assert_eq!(model.read_noise(), [2.0, 1.0, 3.0]);
}

#[test]
fn a_measurement_is_checked_when_it_is_made() {
    assert_eq!(Measurement::new(-3.0, 0.5).unwrap().pull(-4.0), 2.0);
    let refused = |value, error| Measurement::new(value, error).unwrap_err().setting_name();
    for value in [f64::NAN, f64::INFINITY] {
        assert_eq!(refused(value, 1.0), Some("value"));
    }
    for error in [0.0, -1.0, f64::NAN, f64::INFINITY, 5e-324] {
        assert_eq!(refused(1.0, error), Some("standard_error"));
    }
}

#[test]
fn a_mean_charge_has_its_doubts_by_kind() {
    let frame = compact(4, 40).dark_current(3.0).draw(0);
    let mut pixels = frame.to_array::<f32>().unwrap();
    pixels.slice_mut(s![2, .., ..]).fill(7.0);
    let found = Estimator::new(frame.sensor()).columns(10..90).mean_charge(&pixels).unwrap();
    assert!(matches!(found.doubts[0], Doubt::DeadAmplifier { image, .. } if image.number() == 3));
    assert_eq!(Vec::from_iter(found.doubts.iter().map(Doubt::to_string)), found.warnings);

    #[cfg(feature = "serde")]
    {
        let mut older = serde_json::to_value(&found).unwrap();
        older.as_object_mut().unwrap().remove("doubts").unwrap();
        let read: masccd_cov::estimate::MeanCharge = serde_json::from_value(older).unwrap();
        assert_eq!((read.mean_charge, read.warnings), (found.mean_charge, found.warnings));
    }
}

#[test]
fn a_feed_takes_lost_samples_as_nan_or_under_a_mask() {
    let frame = compact(4, 600).spurious_charge(1e-2).draw(0);
    let (estimator, mut words) = (Estimator::new(frame.sensor()), frame.to_array::<i32>().unwrap());
    // Runs of the interleaved samples, which begin and end within a column. The second holds whole rows.
    let (images, _, columns) = words.dim();
    let is_lost = ndarray::Array3::from_shape_fn(words.dim(), |(image, row, column)| {
        let sample = (row * columns + column) * images + image;
        sample % 50_021 < 333 || (100_001..106_002).contains(&sample)
    });
    words.zip_mut_with(&is_lost, |word, &is_lost| *word *= i32::from(!is_lost));
    let mut floats = words.mapv(f64::from);
    floats.zip_mut_with(&is_lost, |sample, &is_lost| {
        *sample = if is_lost { f64::NAN } else { *sample }
    });

    let [mut of_floats, mut of_words] = [(); 2].map(|()| estimator.feed(columns).unwrap());
    for row in 0..600 {
        let one = s![.., row..=row, ..];
        of_floats.push(&floats.slice(one)).unwrap();
        of_words.push(&Masked::new(words.slice(one), is_lost.slice(one)).unwrap()).unwrap();
    }
    let estimate = of_floats.estimate().unwrap();
    assert_eq!(estimate, of_words.estimate().unwrap());
    let Measurement { value, standard_error, .. } = estimate.spurious_charge;
    assert_within("the charge", (value, standard_error), 1e-2);
    let whole = estimator.estimate(&frame).unwrap().spurious_charge;
    assert!(standard_error < 1.1 * whole.standard_error);
}
