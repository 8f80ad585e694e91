//! Real Skipper frames. Their amplifiers share electronics but no charge, so the true result is
//! zero, and charge that is added must come back. `--nocapture` shows both tables.

use masccd_cov::calibrate::Calibrator;
use masccd_cov::fits::FitsFrame;
use masccd_cov::geometry::{Image, SensorSettings};
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::Stacker;
use masccd_cov::{Correction, Estimator, Frame, Sensor};
use ndarray::{Array2, Array3, Axis, s};

use crate::fits_support::real_frame;
use crate::sampling::Draw;

struct Real {
    name: String,
    pixels: Array3<f64>,
    sensor: Sensor,
    estimator: Estimator,
    first_row: usize,
    /// A charge that this frame can measure to under 15 %.
    added: f64,
}

fn real_frames() -> Vec<Real> {
    let sensor = |active, gain| Sensor::builder(4).active_columns(active).gain(gain);
    let connie =
        |spacing| ("connie_nsamp1.fz", sensor(352, 20.0).spacing(spacing).exclude([3, 4]), 5, 3e-3);
    let astro = |name, active| (name, sensor(active, 125.0).spacing(15), 1, 2e-4);
    [
        connie(14),
        connie(15),
        connie(16),
        astro("astroskipper_cal_6.fits", 4300),
        astro("astroskipper_lta_4.fits", 4020),
    ]
    .into_iter()
    .map(|(file, sensor, first_row, added)| {
        let sensor = sensor.build().unwrap();
        Real {
            name: format!("`{file}` | {}", sensor.spacing()),
            pixels: pixels(&real_frame(file)),
            estimator: Estimator::new(&sensor).rows(first_row..),
            first_row,
            sensor,
            added,
        }
    })
    .collect()
}

pub fn pixels(frame: &FitsFrame) -> Array3<f64> {
    let extent = frame.extent();
    let mut pixels = Array3::zeros((extent.images, extent.rows, extent.columns));
    for (index, mut image) in pixels.outer_iter_mut().enumerate() {
        let out = image.as_slice_mut().unwrap();
        frame.read(Image::from_index(index), 0..extent.rows, 0..extent.columns, out).unwrap();
    }
    pixels
}

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn no_charge_is_found() {
    for Real { name, pixels, estimator, .. } in real_frames() {
        let [none, noise_phase, auto] =
            [Correction::None, Correction::NoisePhase, Correction::Auto].map(|correction| {
                estimator.clone().correction(correction).estimate(&pixels).unwrap()
            });
        let [a, b, c] = [&none, &noise_phase, &auto].map(|found| found.spurious_charge.pull(0.0));
        println!("| {name} | {a:+.1} | {b:+.1} | {c:+.1} | {} |", auto.spurious_charge);
        assert!(c.abs() < 3.0, "{name}: {auto}");
    }
}

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn added_charge_comes_back() {
    for Real { name, pixels, sensor, estimator, added, .. } in real_frames() {
        let (_, rows, columns) = pixels.dim();
        let charge = Simulation::new(&sensor, rows, columns)
            .spurious_charge(added)
            .read_noise(0.0)
            .offset(0.0);
        let sum = pixels + charge.draw(0).to_array::<f64>().unwrap();
        let found = estimator.estimate(&sum).unwrap().spurious_charge;
        let (pull, share) = (found.pull(added), found.standard_error / added);
        println!("| {name} | {added:e} | {found} | {pull:+.1} | {:.1} % |", 100.0 * share);
        assert!(pull.abs() < 3.0 && share < 0.15, "{name}: {found}");
    }
}

/// The spacing and the order are arbitrary, so every choice of them is another null test.
#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn pulls_are_standard_over_all_spacings() {
    let (mut pulls, mut warned) = (Vec::new(), Vec::new());
    for Real { name, pixels, sensor, first_row, .. } in
        real_frames().into_iter().filter(|real| real.sensor.spacing() == 15)
    {
        let used = sensor.amplifiers_in_use().len();
        let reversed = (1..=used).rev().chain(used + 1..=4);
        for (spacing, builder) in (4..=55).flat_map(|spacing| {
            [sensor.to_builder(), sensor.to_builder().stages(reversed.clone())]
                .map(|builder| (spacing, builder))
        }) {
            let estimator =
                Estimator::new(&builder.spacing(spacing).build().unwrap()).rows(first_row..);
            // The widest spacings leave the narrowest frame no window.
            let Ok(found) = estimator.estimate(&pixels) else { continue };
            warned.extend(
                found.warnings.first().map(|warning| format!("{name}, {spacing}: {warning}")),
            );
            pulls.push(found.spurious_charge.pull(0.0));
        }
    }
    let rms = (pulls.iter().map(|pull| pull * pull).sum::<f64>() / pulls.len() as f64).sqrt();
    let largest = pulls.iter().fold(0.0, |largest: f64, pull| largest.max(pull.abs()));
    println!("{} pulls of rms {rms:.2}, the largest {largest:.1}", pulls.len());
    assert_eq!(pulls.len(), 286, "docs/noise.md has this count of the spacings that fit");
    assert!(100 * warned.len() <= pulls.len(), "{warned:?}");
    assert!((0.85..1.15).contains(&rms) && largest < 4.0);
}

#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn amplifiers_that_share_no_charge_give_no_gain() {
    for real in real_frames() {
        let mut given = SensorSettings::default();
        given.exclude = real
            .sensor
            .amplifiers()
            .iter()
            .filter(|one| one.is_excluded())
            .map(|one| Some(one.image().number()))
            .collect();
        let alone = Calibrator::new().given(&given).calibrate(&[&real.pixels]).unwrap();
        assert_eq!(
            (alone.spacing, alone.prescan, &alone.gain),
            (None, None, &None),
            "{}: {alone}",
            real.name
        );

        (given.spacing, given.stages) = (Some(real.sensor.spacing()), Some(vec![1, 2, 3, 4]));
        let told = Calibrator::new().given(&given).calibrate(&[&real.pixels]).unwrap();
        assert_eq!((told.prescan, &told.gain), (None, &None), "{}: {told}", real.name);
    }
}

/// Each amplifier's active area holds real charge of its own, so the noise is judged by its median deviation.
#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn the_stack_is_quieter_than_a_weighted_mean() {
    for Real { name, pixels, sensor, first_row, .. } in real_frames() {
        let pixels = pixels.slice(s![.., first_row.., ..]);
        let (_, rows, columns) = pixels.dim();
        let charge = Simulation::new(&sensor, rows, columns)
            .dark_current(5.0)
            .read_noise(0.0)
            .offset(0.0)
            .draw(0)
            .to_array::<f64>()
            .unwrap();
        let (sum, first) = (&pixels + &charge, sensor.amplifiers()[0]);
        let truth = &charge.slice(s![0, .., first.active()]) / first.gain();

        let (mut mean, mut weights) = (Array2::zeros(truth.dim()), 0.0);
        for amplifier in sensor.amplifiers_in_use() {
            let image = &sum.index_axis(Axis(0), amplifier.image().index()) / amplifier.gain();
            let offsets =
                image.slice(s![.., amplifier.overscan(columns)]).mean_axis(Axis(1)).unwrap();
            let image = image - offsets.insert_axis(Axis(1));
            let weight =
                noise(image.slice(s![.., amplifier.overscan(columns)]).to_owned()).powi(-2);
            mean.scaled_add(weight, &image.slice(s![.., amplifier.active()]));
            weights += weight;
        }
        let stacked = Stacker::new(&sensor).stack(&sum).unwrap();
        let [ours, plain] =
            [stacked.image.slice(s![.., first.active()]).mapv(f64::from), mean / weights]
                .map(|image| noise(image - &truth));
        println!("| {name} | {plain:.3} | {ours:.3} | {:.3} |", stacked.report.noise.read);
        // One frame has a line whose period is 15 pixels. At that spacing no sum can tell it from charge.
        let is_in_step = name.contains("connie") && sensor.spacing() == 15;
        assert!(ours < plain * if is_in_step { 1.005 } else { 1.0 }, "{name}: {ours} and {plain}");
    }
}

/// From the median deviation of the steps between rows, so that no fixed pattern is in it.
fn noise(image: Array2<f64>) -> f64 {
    let mut steps =
        Vec::from_iter((&image.slice(s![1.., ..]) - &image.slice(s![..-1, ..])).mapv(f64::abs));
    steps.sort_by(f64::total_cmp);
    steps[steps.len() / 2] * 1.4826 / 2f64.sqrt()
}
