//! The simulator against closed-form moments.

use std::f64::consts::PI;

use approx::assert_abs_diff_eq;
use masccd_cov::geometry::Image;
use masccd_cov::simulate::{Noise, Simulation};
use masccd_cov::{Error, Frame, Sensor};
use ndarray::{Array3, ArrayView2, Axis, s};

use crate::sampling::{Draw, assert_mean, assert_within, mean_and_error};

/// T = 25, 28, 31, 34.
pub fn small() -> Sensor {
    Sensor::builder(4).spacing(3).prescan(5).active_columns(20).gain(1.0).build().unwrap()
}

pub fn silent(sensor: &Sensor, rows: usize, columns: usize) -> Simulation {
    Simulation::new(sensor, rows, columns).read_noise(0.0).offset(0.0)
}

pub fn pixels(simulation: &Simulation) -> Array3<f64> {
    simulation.draw(1).to_array().unwrap()
}

/// A noise alone, in electrons, on 7 stages with T = 25, 28, …
fn noise_alone(noise: &str, rows: usize, columns: usize) -> Array3<f64> {
    let sensor = Sensor::builder(7).spacing(3).active_columns(25).gain(2.0).build().unwrap();
    pixels(&silent(&sensor, rows, columns).noise(noise.parse().unwrap())) / 2.0
}

/// The mean and the second and third central moments of a Poisson count are all λ.
#[track_caller]
pub fn assert_poisson(counts: ArrayView2<f64>, mean: f64) {
    assert!(counts.iter().all(|&count| count >= 0.0 && count.fract() == 0.0));
    assert_mean("mean", counts.iter().copied(), mean);
    for power in [2, 3] {
        assert_mean("central moment", counts.iter().map(|x| (x - mean).powi(power)), mean);
    }
}

#[test]
fn serial_charge_is_poisson_and_grows_by_independent_increments() {
    // From rare electrons, through the table, to more than any loop could count.
    for charge in [1e-3, 0.015, 0.05, 0.3, 5.0, 1e9] {
        let frame = pixels(&silent(&small(), 1000, 60).spurious_charge(charge));
        for stage in 0..4 {
            let mean = charge * (25 + 3 * stage) as f64;
            assert_poisson(frame.index_axis(Axis(0), stage), mean);
            // The first packets were in the register when the row began.
            for edge in [0, 59] {
                let (found, _) = mean_and_error(frame.slice(s![stage, .., edge]).to_owned());
                assert_within("edge", (found, (mean / 1000.0).sqrt()), mean);
            }
        }
        for stage in 0..3 {
            let before = frame.slice(s![stage, .., ..57]);
            let gained = &frame.slice(s![stage + 1, .., 3..]) - &before;
            assert_poisson(gained.view(), 3.0 * charge);
            let held = &before - charge * (25 + 3 * stage) as f64;
            assert_mean("increment × charge", (gained - 3.0 * charge) * held, 0.0);
        }
    }
}

#[test]
fn packets_rows_and_seeds_are_independent() {
    for charge in [0.01, 0.1] {
        let simulation = silent(&small(), 1000, 60).read_noise(0.5).spurious_charge(charge);
        let image = |seed| {
            let frame = simulation.draw(seed).to_array::<f64>().unwrap();
            &frame.index_axis(Axis(0), 3) - 34.0 * charge
        };
        let (a, b) = (image(0), image(1));
        for lag in [1, 3] {
            assert_mean("columns", &a.slice(s![.., lag..]) * &a.slice(s![.., ..60 - lag]), 0.0);
        }
        assert_mean("rows", &a.slice(s![1.., ..]) * &a.slice(s![..999, ..]), 0.0);
        assert_mean("seeds", &a * &b, 0.0);
        assert_mean("seeds and rows", &a.slice(s![1.., ..]) * &b.slice(s![..999, ..]), 0.0);
    }
}

#[test]
fn dark_charge_lies_on_the_active_area_and_reaches_every_stage() {
    let frame = pixels(&silent(&small(), 1200, 40).dark_current(0.2).active_rows(1000));
    let first = frame.slice(s![0, ..1000, 5..25]);
    assert_poisson(first, 0.2);
    assert!(first.sum_axis(Axis(0)).iter().all(|&column| column > 0.0));
    for stage in 0..4 {
        assert_eq!(frame.slice(s![stage, ..1000, 5 + 3 * stage..25 + 3 * stage]), first);
        assert_eq!(frame.index_axis(Axis(0), stage).sum(), first.sum());
    }
}

#[test]
fn read_noise_offset_and_gain_belong_to_the_image() {
    let (gains, noises, offsets) =
        ([2.0, 3.0, 5.0, 7.0], [1.0, 4.0, 0.2, 2.5], [1e6, -3e4, 0.0, 9.0]);
    let sensor = small().to_builder().gains(gains).stages([3, 1, 4, 2]).build().unwrap();
    let frame = pixels(&Simulation::new(&sensor, 1000, 60).read_noises(noises).offsets(offsets));
    let unit = |k: usize| (&frame.index_axis(Axis(0), k) - offsets[k]) / (gains[k] * noises[k]);
    for image in 0..4 {
        for (power, moment) in [(1, 0.0), (2, 1.0), (4, 3.0)] {
            assert_mean("Gaussian moment", unit(image).powi(power), moment);
        }
        assert_mean("two amplifiers", unit(image) * unit((image + 1) % 4), 0.0);
    }
}

fn busy(sensor: &Sensor, charge: f64) -> Simulation {
    let simulation =
        Simulation::new(sensor, 9, 50).spurious_charge(charge).dark_current(30.0 * charge);
    let rare = ["hits:", "bursts:length=9,", "glitches:stage=0,", "tracks:"];
    let often = rare.iter().map(|kind| format!("{kind}rate=1").parse().unwrap());
    let near = "glow:packet=5".parse();
    Noise::kinds().chain(often).chain(near).fold(simulation, Simulation::noise)
}

#[test]
fn cabling_orders_the_images_and_excluded_ones_are_there() {
    let cabled = small().to_builder().stages([3, 1, 4, 2]).exclude([2]).build().unwrap();
    let in_order = pixels(&busy(&small(), 0.01));
    assert_eq!(pixels(&busy(&cabled, 0.01)), in_order.select(Axis(0), &[2, 0, 3, 1]));
}

#[test]
fn any_rectangle_holds_the_pixels_of_the_whole() {
    let without_loss = [0.0, 0.01, 0.2, 10.0].map(|charge| (charge, 0.0));
    for (charge, loss) in without_loss.into_iter().chain([(0.01, 0.3), (2.0, 0.3), (0.2, 1.0)]) {
        let simulation = busy(&small(), charge).transfer_loss(loss);
        let whole = pixels(&simulation);
        let longer = simulation.rows(usize::MAX).draw(1);
        for (image, start) in (0..4).flat_map(|image| (0..=50).map(move |start| (image, start))) {
            for end in start..=50 {
                let mut out = vec![f64::NAN; 2 * (end - start)];
                longer.read(Image::from_index(image), 6..8, start..end, &mut out).unwrap();
                assert!(whole.slice(s![image, 6..8, start..end]).iter().eq(&out));
            }
        }
    }
}

#[test]
fn sinusoids_have_the_papers_frequency_and_a_uniform_phase() {
    let step = 3.0 / (2.0 * PI);
    for (noise, amplitude, delay) in [("sine", 1.0, 0.0), ("delayed", 2.0, 0.5)] {
        let frame = noise_alone(noise, 500, 40);
        let phase_of = |row: usize| {
            let (sin, next) = (frame[[0, row, 0]], frame[[0, row, 1]]);
            sin.atan2((next - sin * step.cos()) / step.sin())
        };
        for ((stage, row, n), &pixel) in frame.indexed_iter() {
            let angle = step * n as f64 + phase_of(row) + delay * stage as f64;
            assert_abs_diff_eq!(pixel, amplitude * angle.sin(), epsilon = 1e-12);
        }
        assert_mean("sin B", (0..500).map(|row| phase_of(row).sin()), 0.0);
        assert_mean("cos B", (0..500).map(|row| phase_of(row).cos()), 0.0);
    }
    let lines = noise_alone("sine:phase=frame,amplitude=3,frequency=0.25", 5, 40);
    assert!(lines.rows().into_iter().all(|row| row == lines.slice(s![0, 0, ..])));
    assert_abs_diff_eq!(lines[[0, 0, 7]].hypot(lines[[0, 0, 8]]), 3.0, epsilon = 1e-12);
}

#[test]
fn common_noise_is_white_and_drift_is_flat() {
    let (common, drift) = (noise_alone("common", 500, 40), noise_alone("drift", 4000, 3));
    for frame in [&common, &drift] {
        assert!(frame.outer_iter().all(|image| image == frame.index_axis(Axis(0), 0)));
    }
    assert_mean("variance", common.index_axis(Axis(0), 0).powi(2), 4.0);
    assert_mean("columns", &common.slice(s![0, .., 1..]) * &common.slice(s![0, .., ..39]), 0.0);
    assert_mean("rows", &common.slice(s![0, 1.., ..]) * &common.slice(s![0, ..499, ..]), 0.0);
    assert_eq!(drift.slice(s![0, .., 0]), drift.slice(s![0, .., 2]));
    assert_mean("drift", drift.slice(s![0, .., 0]).to_owned(), 0.0);
    assert_mean("drift squared", drift.slice(s![0, .., 0]).powi(2), 1.0);
}

#[test]
fn the_transient_repeats_in_every_row() {
    for ((stage, _, n), &pixel) in noise_alone("transient", 3, 300).indexed_iter() {
        let expected = (40.0 + 10.0 * (stage % 5) as f64) * (-(n as f64) / 250.0).exp();
        assert_abs_diff_eq!(pixel, expected, epsilon = 1e-12);
    }
}

#[test]
fn hits_are_packets_of_the_overscan() {
    let frame = noise_alone("hits", 10_000, 60);
    let first = frame.index_axis(Axis(0), 0);
    let lengths = first.map_axis(Axis(1), |row| row.iter().filter(|&&q| q != 0.0).count());
    assert!(lengths.iter().all(|length| [0, 20].contains(length)));
    assert_mean("rate", lengths.mapv(|length| length as f64 / 20.0), 0.01);
    let charges = first.iter().copied().filter(|&q| q != 0.0);
    assert!(charges.clone().all(|q| (30.0..=300.0).contains(&q)));
    assert_mean("charge", charges, 165.0);
    assert_eq!(first.slice(s![.., ..25]).sum(), 0.0);
    assert_eq!(frame.slice(s![6, .., 18..]), first.slice(s![.., ..42]));
    assert_eq!(noise_alone("hits:rate=1", 5, 20).sum(), 0.0, "there is no overscan");
}

#[test]
fn harmonics_and_wandering_lines_have_their_frequencies() {
    let square = noise_alone("harmonics:frequency=0.125,count=3", 3, 40);
    for row in square.rows() {
        for k in 1..=3 {
            let angle = |n: usize| PI * (k * n) as f64 / 4.0;
            let part =
                |f: fn(f64) -> f64| (0..40).map(|n| row[n] * f(angle(n))).sum::<f64>() / 20.0;
            assert_abs_diff_eq!(
                part(f64::sin).hypot(part(f64::cos)),
                2.0 / k as f64,
                epsilon = 1e-9
            );
        }
    }
    // A sinusoid obeys x[n − 1] + x[n + 1] = 2·cos(ω)·x[n].
    let frame = noise_alone("wander:frequency=0.2,spread=0.01", 1000, 60);
    let shifts = frame.index_axis(Axis(0), 0).map_axis(Axis(1), |row| {
        let (middle, sides) = (row.slice(s![1..59]), &row.slice(s![..58]) + &row.slice(s![2..]));
        let factor = middle.dot(&sides) / middle.dot(&middle);
        assert!((sides - factor * &middle).iter().all(|left| left.abs() < 1e-9));
        (factor / 2.0).acos() / (2.0 * PI) - 0.2
    });
    assert_mean("spread", shifts.powi(2), 1e-4);
}

#[test]
fn coloured_coupled_and_fixed_noise_have_their_covariances() {
    for (source, shared) in [("common", 4.0), ("private", 0.0)] {
        let frame = noise_alone(&format!("coloured:source={source}"), 3000, 40);
        let at = |stage: usize, column: usize| frame.slice(s![stage, .., column]);
        assert_mean("last column", at(0, 39).powi(2), 4.0);
        assert_mean("ten columns apart", &at(0, 5) * &at(0, 15), 4.0 / 1f64.exp());
        assert_mean("two amplifiers", &at(0, 5) * &at(1, 5), shared);

        let fixed = noise_alone(&format!("pattern:source={source}"), 2, 2000);
        assert_eq!(fixed.slice(s![.., 0, ..]), fixed.slice(s![.., 1, ..]));
        assert_mean("pattern", &fixed.slice(s![0, 0, ..]) * &fixed.slice(s![1, 0, ..]), shared);
    }
    let coupled = noise_alone("coupled:spread=2", 100, 40);
    let product = &coupled.index_axis(Axis(0), 0) * &coupled.index_axis(Axis(0), 1);
    assert_mean("coupling", product, 4.0 * 3.0 * (1.0 + 2.0 * 2.4f64.cos()));
    let settling = noise_alone("settling:length=2", 3000, 3);
    assert_mean("height", settling.slice(s![1, .., 2]).powi(2), 400.0 / 2f64.exp());
}

#[test]
fn rare_noise_has_its_rate_and_size() {
    let counts = |frame: &Array3<f64>, stage: usize| {
        let count =
            |row: ndarray::ArrayView1<f64>| row.iter().filter(|&&q| q != 0.0).count() as f64;
        frame.index_axis(Axis(0), stage).map_axis(Axis(1), count)
    };
    let glitches = noise_alone("glitches:stage=2", 2000, 40);
    assert_mean("glitches", counts(&glitches, 1), 0.2);
    assert_eq!(glitches.abs().sum(), 200.0 * counts(&glitches, 1).sum());
    assert_mean("bursts", counts(&noise_alone("bursts:length=9", 2000, 40), 3), 0.05 * 9.0);

    let tracks = noise_alone("tracks:rate=1,rows=2,packets=1,tail=0.5,length=1", 200, 2000);
    let charges = tracks.slice(s![0, 1.., ..]).sum_axis(Axis(1));
    assert_mean("track and tail", charges, 2.0 * 500.0 * (1.0 + 0.5 / (1.0 - (-1f64).exp())));
    assert_eq!(tracks.slice(s![6, .., 18..]), tracks.slice(s![0, .., ..1982]));
}

#[test]
fn a_repeated_noise_is_drawn_anew() {
    let common: Noise = "common".parse().unwrap();
    let frame = pixels(&silent(&small(), 500, 40).noise(common.clone()).noise(common));
    assert_mean("variance", frame.index_axis(Axis(0), 0).powi(2), 8.0);
}

#[test]
fn noise_parses_back_from_its_text() {
    let kinds: Vec<_> = Noise::kinds().map(|noise| noise.to_string()).collect();
    assert_eq!(kinds[..6], ["sine", "delayed", "common", "drift", "transient", "hits"]);
    for noise in Noise::kinds() {
        let settings: Vec<_> = noise.settings().iter().map(ToString::to_string).collect();
        assert_eq!(format!("{noise}:{}", settings.join(",")).parse::<Noise>().unwrap(), noise);
    }
    for text in ["delayed:frequency=0.1,phase=frame,delay=-0.25", "hits:rate=0.5,packets=3"] {
        assert_eq!(text.parse::<Noise>().unwrap().to_string(), text);
    }
}

#[test]
fn wrong_noise_is_told_what_there_is() {
    for (text, expected) in [
        ("hum", "sine, delayed, common, drift, transient, hits"),
        ("", "the kinds are"),
        ("sine:size=2", "amplitude, frequency, phase"),
        ("sine:2", "key=value"),
        ("sine:phase=column", "row or frame"),
        ("sine:amplitude=NaN", "amplitude must be a number"),
        ("drift:rms=-1", "rms must be a number from 0"),
        ("drift:rms=1,rms=2", "twice"),
        ("transient:length=0", "length must be"),
        ("hits:rate=2", "to 1.0"),
        ("hits:packets=2.5", "whole number"),
        ("hump:boards=0", "boards must be a whole number from 1"),
        ("echo:share=2", "from -1.0 to 1.0"),
        ("tail:shape=round", "exponential or flat"),
        ("glow:width=0", "width must be"),
    ] {
        let message = text.parse::<Noise>().unwrap_err().to_string();
        assert!(message.contains(expected), "{text}: {message}");
    }
}

#[test]
fn wrong_settings_are_named() {
    let base = || Simulation::new(&small(), 4, 40);
    let long = small().to_builder().active_columns(60_000).build().unwrap();
    for (simulation, expected) in [
        (base().rows(0), "rows"),
        (base().columns(0), "columns"),
        (base().columns(usize::MAX), "columns"),
        (base().spurious_charge(-1e-4), "spurious_charge"),
        (Simulation::new(&long, 4, 40).spurious_charge(1e15), "spurious_charge"),
        (base().stage_charge(-0.1), "stage_charge"),
        (base().transfer_loss(1.5), "transfer_loss"),
        (base().transfer_loss(f64::NAN), "transfer_loss"),
        (base().noise("echo:boards=3".parse().unwrap()), "noise"),
        (base().dark_current(f64::INFINITY), "dark_current"),
        (base().read_noise(f64::NAN), "read_noise"),
        (base().offset(f64::NAN), "offset"),
        (base().noise("glitches:stage=64".parse().unwrap()), "noise"),
    ] {
        let error = simulation.frame(0).unwrap_err();
        assert!(matches!(error, Error::Setting { setting, .. } if setting == expected), "{error}");
    }
    for simulation in [base().read_noises([1.0, 2.0]), base().offsets([])] {
        assert!(matches!(simulation.frame(0), Err(Error::Shape { .. })));
    }
    let frame = base().draw(0);
    let past_the_end = frame.read(Image::from_index(0), 4..5, 0..1, &mut [0.0]);
    assert!(matches!(past_the_end, Err(Error::Shape { .. })));
    let endless = base().rows(usize::MAX / 200).draw(0);
    assert!(matches!(endless.to_array::<f64>(), Err(Error::Shape { .. })));
}

#[test]
fn integers_are_rounded_and_must_fit() {
    let frame = Simulation::new(&small(), 4, 40).offset(0.0).draw(3);
    let exact = frame.to_array::<f64>().unwrap();
    assert_eq!(frame.to_array::<i16>().unwrap(), exact.mapv(|x| x.round() as i16));
    assert_eq!(frame.to_array::<f32>().unwrap(), exact.mapv(|x| x as f32));
    assert!(frame.to_array::<u16>().unwrap_err().to_string().contains("does not fit u16"));
}
