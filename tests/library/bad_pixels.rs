//! Readouts that stop, and noise that is clipped or wraps round.

use masccd_cov::estimate::{Doubt, Pool};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimate, Estimator, Sensor};
use ndarray::{Array3, s};

use crate::cases::{compact, with_noise};
use crate::sampling::{Draw, assert_within};

const CHARGE: f64 = 1e-2;
const NONE: [Vec<usize>; 2] = [Vec::new(), Vec::new()];

/// Four amplifiers of 265 columns, with 200 ADU of noise about 20 000.
fn charged(rows: usize) -> Simulation {
    compact(4, rows).spurious_charge(CHARGE)
}

fn whole_adu(simulation: &Simulation, number: u64) -> Array3<f64> {
    simulation.draw(number).to_array::<f64>().unwrap().round()
}

fn estimate(sensor: &Sensor, correction: Correction, pixels: &Array3<f64>) -> Estimate {
    Estimator::new(sensor).correction(correction).estimate(pixels).unwrap()
}

/// The images that are said to be clipped, and those that are said to have wrapped.
fn at_the_ends(found: &Estimate) -> [Vec<usize>; 2] {
    let mut ends = [Vec::new(), Vec::new()];
    for doubt in &found.diagnostics.doubts {
        match doubt {
            Doubt::Clipped { images, .. } => ends[0].extend(images),
            Doubt::Wrapped { images, .. } => ends[1].extend(images),
            _ => (),
        }
    }
    ends
}

#[test]
fn what_a_stopped_readout_leaves_counts_as_blank() {
    let simulation = charged(600);
    let sound = whole_adu(&simulation, 0);
    // The level, the images, and the row and the column at which it stopped.
    for (level, images, row, column) in [
        (32768.0, 0..4, 100, 0),
        (20_000.0, 0..4, 37, 180),
        (-1.0, 1..3, 300, 150),
        (0.25, 2..3, 256, 40),
        (65535.0, 0..4, 599, 262),
        (0.0, 0..4, 511, 200),
        (32768.0, 0..4, 144, 259),
        (32768.0, 0..4, 150, 264),
    ] {
        let stopped = |level: f64| {
            let mut pixels = sound.clone();
            pixels.slice_mut(s![images.clone(), row, column..]).fill(level);
            pixels.slice_mut(s![images.clone(), row + 1.., ..]).fill(level);
            pixels
        };
        for &correction in Correction::ALL {
            let estimator =
                Estimator::new(simulation.sensor()).correction(correction).dark_current(true);
            let [found, blank] =
                [level, f64::NAN].map(|level| estimator.estimate(&stopped(level)).unwrap());
            assert_eq!(found, blank, "{level} from row {row} under {correction}");
            let charge = found.spurious_charge;
            assert_within("charge", (charge.value, charge.standard_error), CHARGE);
        }
    }
}

#[test]
fn constant_rows_amid_a_frame_and_of_many_levels_are_left_out() {
    let simulation = charged(200);
    let (mut held, mut blank) = (whole_adu(&simulation, 0), whole_adu(&simulation, 0));
    for row in 20..170 {
        held.slice_mut(s![..3, row, ..]).fill(19_900.0 + row as f64);
    }
    blank.slice_mut(s![..3, 20..170, ..]).fill(f64::NAN);
    let [held, blank] =
        [held, blank].map(|pixels| estimate(simulation.sensor(), Correction::Auto, &pixels));
    assert_eq!(held, blank);
}

/// With little noise, or none, equal pixels are the rule and the lowest value is the commonest.
#[test]
fn sound_pixels_are_neither_stopped_nor_clipped_however_coarse() {
    let coarse = [0.0, 0.004, 0.01, 0.02, 0.06, 0.5].map(|noise| (noise, 1e-4));
    for (noise, charge) in
        coarse.into_iter().chain([(0.0, 1e-5), (0.0, 1e-2), (0.2, 1e-2), (4.0, 0.0)])
    {
        let simulation = charged(2000).read_noise(noise).spurious_charge(charge).dark_current(20.0);
        for offset in [20_000.0, 20_000.4] {
            let pixels = whole_adu(&simulation.clone().offset(offset), 0);
            let found = estimate(simulation.sensor(), Correction::None, &pixels);
            let invalid: u64 = found.amplifiers.iter().map(|amplifier| amplifier.invalid).sum();
            assert_eq!((invalid, at_the_ends(&found)), (0, NONE), "{noise} e⁻, {charge}");
        }
    }
}

#[test]
fn a_stop_shows_without_read_noise_too_if_its_level_is_another() {
    let simulation = charged(200).read_noise(0.0).spurious_charge(1e-4);
    let [stopped, blank] = [32768.0, f64::NAN].map(|level| {
        let mut pixels = whole_adu(&simulation, 0);
        pixels.slice_mut(s![.., 70.., ..]).fill(level);
        estimate(simulation.sensor(), Correction::None, &pixels)
    });
    assert_eq!(stopped, blank);
}

#[test]
fn noise_that_is_clipped_at_either_end_is_named() {
    let simulation = charged(300);
    // At 1.3 and 2.1 standard deviations, and with most pixels beyond the end.
    for (low, high) in [(19_800.0, 1e9), (-1e9, 20_500.0), (20_200.0, 1e9), (20_500.0, 1e9)] {
        let mut pixels = whole_adu(&simulation, 0);
        pixels.slice_mut(s![1..;2, .., ..]).mapv_inplace(|pixel| pixel.clamp(low, high));
        for &correction in Correction::ALL {
            let found = estimate(simulation.sensor(), correction, &pixels);
            assert_eq!(at_the_ends(&found), [vec![2, 4], vec![]], "{low} {high} {correction}");
        }
    }
}

#[test]
fn noise_of_a_few_adu_that_is_clipped_is_named_too() {
    // The gain, the noise in e⁻, and the range in ADU about the offset.
    for (gain, noise, low, high) in [
        (0.3, 4.0, -1.0, 1e9),
        (0.5, 4.0, -1e9, 2.0),
        (2.0, 1.0, -1e9, 2.0),
        (1.0, 3.0, -3.0, 1e9),
        (1.0, 4.0, 0.0, 1e9),
        (2.0, 4.0, 8.0, 1e9),
    ] {
        let sensor = charged(1).sensor().to_builder().gain(gain).build().unwrap();
        let simulation = charged(300).with_sensor(&sensor).read_noise(noise).spurious_charge(1e-3);
        let sound = whole_adu(&simulation, 0);
        let clipped = sound.mapv(|pixel| pixel.clamp(20_000.0 + low, 20_000.0 + high));
        let [sound, clipped] = [sound, clipped]
            .map(|pixels| at_the_ends(&estimate(&sensor, Correction::None, &pixels)));
        assert_eq!(
            (sound, clipped),
            (NONE, [vec![1, 2, 3, 4], vec![]]),
            "{gain} ADU/e⁻, {noise} e⁻"
        );
    }
}

#[test]
fn a_pool_remembers_the_one_frame_that_was_clipped() {
    // Here the noise is 3 ADU.
    let (simulation, mut pool) = (charged(100).spurious_charge(0.0).read_noise(0.06), Pool::new());
    for number in 0..5 {
        let floor = if number == 2 { 19_996.0 } else { 0.0 };
        let pixels = whole_adu(&simulation, number).mapv(|pixel| pixel.max(floor));
        pool.add(&Estimator::new(simulation.sensor()).measure(&pixels).unwrap()).unwrap();
    }
    assert_eq!(at_the_ends(&pool.estimate().unwrap()), [vec![1, 2, 3, 4], vec![]]);
}

#[test]
fn integers_that_have_wrapped_are_named() {
    let signed_16: fn(f64) -> f64 = |adu| f64::from(adu as i64 as i16);
    // The last offset puts about one pixel in 300 past the end.
    for (offset, store) in [
        (32_700.0, signed_16),
        (150.0, |adu| f64::from(adu as i64 as u16)),
        (2f64.powi(31) - 300.0, |adu| f64::from(adu as i64 as i32)),
        (32_140.0, signed_16),
    ] {
        let simulation = charged(300).offset(offset);
        let mut pixels = whole_adu(&simulation, 0);
        pixels.slice_mut(s![..3, .., ..]).mapv_inplace(store);
        for correction in [Correction::Auto, Correction::None] {
            match Estimator::new(simulation.sensor()).correction(correction).estimate(&pixels) {
                Ok(found) => assert_eq!(at_the_ends(&found), [vec![], vec![1, 2, 3]], "{offset}"),
                Err(error) => assert!(error.to_string().contains("wrapped"), "{error}"),
            }
        }
    }
}

/// They reach the top of 16 bits while the noise lies near the bottom.
#[test]
fn saturated_tracks_over_a_low_offset_are_neither_clipped_noise_nor_a_wrap() {
    let simulation = with_noise(charged(600).offset(1500.0), "hits");
    let mut pixels = whole_adu(&simulation, 0);
    pixels.slice_mut(s![.., 3..;64, 170..220]).fill(65535.0);
    let found = estimate(simulation.sensor(), Correction::Auto, &pixels);
    assert_eq!(at_the_ends(&found), NONE);
}

/// Each run of rows has a track that ends just below a power of two, with fainter pixels on the way there.
#[test]
fn tracks_that_end_near_the_top_of_a_range_are_no_wrap() {
    let simulation = charged(300).offset(700.0);
    let mut pixels = whole_adu(&simulation, 0).mapv(f64::abs);
    for (column, adu) in [(200, 9000.0), (201, 41_000.0), (202, 65_500.0), (203, 52_000.0)] {
        pixels.slice_mut(s![.., 3..;16, column]).fill(adu);
    }
    assert_eq!(at_the_ends(&estimate(simulation.sensor(), Correction::Auto, &pixels)), NONE);
}

#[test]
fn one_saturated_pixel_or_a_stuck_column_is_no_fault_of_the_converter() {
    let simulation = charged(300).offset(900.0);
    let mut pixels = whole_adu(&simulation, 0).mapv(f64::abs);
    pixels.slice_mut(s![0, ..;16, 200]).fill(65535.0);
    pixels.slice_mut(s![1, .., 200]).fill(2200.0);
    assert_eq!(at_the_ends(&estimate(simulation.sensor(), Correction::Auto, &pixels)), NONE);
}

#[cfg(feature = "fits")]
#[test]
fn raw_samples_that_stop_are_clipped_or_wrap_are_seen_through_their_means() {
    use masccd_cov::fits::{FitsOptions, FitsWriter};

    use crate::fits_support::{open_with, written};

    let simulation = charged(100).offset(32_500.0);
    let samples = [0, 1, 2].map(|number| whole_adu(&simulation, number));
    let sound = Array3::from_shape_fn((4, 100, 795), |(image, row, at)| {
        samples[at % 3][[image, row, at / 3]]
    });
    let read = |raw: &Array3<f64>| {
        open_with(&FitsOptions::new().samples(3), &written(&FitsWriter::new(), raw).unwrap())
            .unwrap()
    };
    assert!(read(&sound).warnings().is_empty());
    let clipped = read(&sound.mapv(|sample| sample.min(32_767.0)));
    assert!(matches!(clipped.warnings(), [only] if only.contains("1,2,3,4 are clipped")));
    let wrapped = read(&sound.mapv(|sample| f64::from(sample as i64 as i16)));
    assert!(matches!(wrapped.warnings(), [only] if only.contains("wrapped")));

    let [stopped, blank] = [100.0, f64::NAN].map(|level| {
        let mut raw = sound.clone();
        raw.as_slice_mut()
            .unwrap()
            .chunks_mut(100 * 795)
            .for_each(|image| image[50 * 795 + 601..].fill(level));
        Estimator::new(simulation.sensor())
            .correction(Correction::None)
            .estimate(&read(&raw))
            .unwrap()
    });
    assert_eq!(stopped, blank);
}
