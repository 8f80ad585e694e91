//! `auto` and `decorrelate` on noise of every kind: no bias, honest errors, and little cost.

use masccd_cov::covariance::BLOCK_ROWS;
use masccd_cov::model::PixelModel;
use masccd_cov::precision::Plan;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimator, Measurement};
use ndarray::{Axis, s};

use crate::cases::{BASIC_NOISE, chargeless_kinds, compact, with_noise};
use crate::sampling::{
    Draw, Pulls, assert_honest, assert_mean, assert_within, mean_and_error, over_frames,
};

fn charges(simulation: &Simulation, correction: Correction, frames: u64) -> Vec<Measurement> {
    more_charges(&Pulls::default(), simulation, correction, frames)
}

fn more_charges(
    pulls: &Pulls,
    of: &Simulation,
    correction: Correction,
    frames: u64,
) -> Vec<Measurement> {
    let estimator = Estimator::new(of.sensor()).correction(correction);
    pulls.over_frames(of, frames, |frame| estimator.estimate(frame).unwrap().spurious_charge)
}

#[track_caller]
fn add_auto(pulls: &mut Pulls, what: &str, simulation: &Simulation, frames: u64) {
    let found = more_charges(pulls, simulation, Correction::Auto, frames);
    pulls.add(what, &found, simulation.true_spurious_charge());
}

fn mean_error(found: &[Measurement]) -> f64 {
    mean_and_error(found.iter().map(|found| found.standard_error)).0
}

#[test]
fn is_honest_on_every_kind_of_noise() {
    let mut pulls = Pulls::default();
    let white = compact(6, 60).spurious_charge(1e-3);
    add_auto(&mut pulls, "white", &white, 200);
    for noise in chargeless_kinds() {
        add_auto(&mut pulls, noise.kind(), &white.clone().noise(noise), 125);
    }
    add_auto(&mut pulls, "together", &with_noise(white, BASIC_NOISE), 200);
    pulls.assert_no_common_bias();
}

#[test]
fn is_honest_elsewhere() {
    let mut pulls = Pulls::default();
    for (what, white, frames) in [
        ("2 amplifiers", compact(2, 100).spurious_charge(1e-3), 420),
        ("40 rows", compact(4, 40).spurious_charge(1e-3), 420),
        ("many blocks", compact(3, 1100).spurious_charge(1e-3), 20),
        ("no charge", compact(4, 60), 200),
        ("0.2 e⁻", compact(4, 60).spurious_charge(1e-3).read_noise(0.2), 200),
    ] {
        add_auto(&mut pulls, what, &white, frames);
        add_auto(&mut pulls, &format!("{what}, noisy"), &with_noise(white, BASIC_NOISE), frames);
    }
    pulls.assert_no_common_bias();
}

#[test]
fn costs_little_more_than_the_optimum() {
    let white = Simulation::laboratory().rows(200);
    let model = PixelModel::new(white.sensor(), &[4.0], 1e-4).unwrap();
    let optimum = Plan::new(white.sensor(), &model).precision_of_rows(200, 900).unwrap();
    // The limits are the costs of docs/noise-table.md, with 0.01 for their rounding.
    let slow = "sine delayed drift transient hits";
    for (noise, limit) in [("", 1.03), (slow, 1.05), ("common", 1.13), (BASIC_NOISE, 1.16)] {
        let found = charges(&with_noise(white.clone(), noise), Correction::Auto, 32);
        let (cost, error) = mean_and_error(found.iter().map(|one| one.standard_error / optimum));
        println!("{noise}: {cost:.3} ± {error:.3} times the optimum");
        assert!(cost < limit + 4.0 * error, "{noise}: {cost} ± {error}");
        assert_mean(noise, found.iter().map(|found| found.value), 1e-4);
    }
}

/// The same frames without the noise tell the charge that they really hold, so its shot noise cancels.
#[test]
fn the_response_is_exact_under_lines_and_common_noise() {
    let white = compact(4, 100).spurious_charge(1e-2).read_noise(1.0);
    let held = charges(&white, Correction::None, 200);
    for (correction, noise) in [
        (Correction::Auto, ""),
        (Correction::Auto, "harmonics:count=3 delayed common:rms=1"),
        (Correction::Decorrelate, "coupled:rms=1"),
    ] {
        let found = charges(&with_noise(white.clone(), noise), correction, 200);
        let ratio = mean_and_error(found.iter().zip(&held).map(|(a, b)| a.value / b.value));
        assert!(ratio.1 < 1e-3, "a response 0.5 % off must show: {ratio:?}");
        assert_within(&format!("{correction}, {noise}"), ratio, 1.0);
    }
}

#[test]
fn single_electrons_are_not_cut() {
    for charge in [1e-6, 1e-5, 1e-3, 1e-2] {
        let simulation = compact(6, 100).read_noise(0.2).spurious_charge(charge);
        let estimator = Estimator::new(simulation.sensor());
        let found = over_frames(&simulation, 40, |frame| estimator.estimate(frame).unwrap());
        let cut = found.iter().flat_map(|found| &found.amplifiers).map(|a| a.outliers);
        assert_eq!(cut.sum::<u64>(), 0, "at {charge}");
        assert_mean("charge", found.iter().map(|found| found.spurious_charge.value), charge);
    }
}

#[test]
fn masked_columns_and_scattered_holes_cost_only_themselves() {
    let simulation =
        with_noise(compact(4, 40).spurious_charge(1e-2), "delayed common drift transient");
    let estimator = Estimator::new(simulation.sensor());
    let first = simulation.sensor().amplifiers()[3].transfers();
    let found = over_frames(&simulation, 1000, |frame| {
        let mut pixels = frame.to_array::<f32>().unwrap();
        let mut overscan = pixels.slice_mut(s![.., .., first..]);
        overscan.iter_mut().step_by(101).for_each(|pixel| *pixel = f32::NAN);
        overscan.slice_mut(s![.., .., 20]).fill(f32::NAN);
        overscan.slice_mut(s![1, .., 50..53]).fill(f32::INFINITY);
        let holes = overscan.iter().filter(|pixel| !pixel.is_finite()).count() as u64;
        let found = estimator.estimate(&pixels).unwrap();
        assert_eq!(found.amplifiers.iter().map(|a| a.invalid).sum::<u64>(), holes);
        (found.spurious_charge, found.rows as f64)
    });
    let (holed, rows): (Vec<_>, Vec<_>) = found.into_iter().unzip();
    assert_honest("holes", &holed, 1e-2);
    assert!(mean_and_error(rows).0 > 39.75);
    assert!(mean_error(&holed) < 1.1 * mean_error(&charges(&simulation, Correction::Auto, 50)));
}

#[test]
fn dark_current_is_honest_among_tracks() {
    let white = compact(4, 50).spurious_charge(1e-3).dark_current(0.5);
    let simulation = with_noise(white, "tracks delayed common drift transient");
    let estimator = Estimator::new(simulation.sensor()).dark_current(true);
    let found = over_frames(&simulation, 1000, |frame| {
        estimator.estimate(frame).unwrap().dark_current.unwrap()
    });
    assert_honest("dark current", &found, 0.5);
}

#[test]
fn decorrelation_alone_removes_common_noise() {
    let white = compact(6, 60).spurious_charge(1e-3);
    let noisy = with_noise(white.clone(), "coupled:rms=12");
    let mut pulls = Pulls::default();
    let found = more_charges(&pulls, &noisy, Correction::Decorrelate, 500);
    pulls.add("coupled", &found, 1e-3);
    // The common noise has nine times the read noise's variance.
    let on_white = more_charges(&pulls, &white, Correction::Decorrelate, 500);
    pulls.add("white", &on_white, 1e-3);
    assert!(mean_error(&found) < 1.7 * mean_error(&on_white));
}

#[test]
fn threads_parts_and_feeds_give_the_same_digits() {
    let white = compact(4, 3 * BLOCK_ROWS + 50).spurious_charge(1e-3).dark_current(0.3);
    let frame = with_noise(white, BASIC_NOISE).draw(0);
    let pixels = frame.to_array::<f32>().unwrap();
    for correction in [Correction::Auto, Correction::Decorrelate] {
        let estimator = Estimator::new(frame.sensor()).correction(correction).dark_current(true);
        let whole = estimator.estimate(&pixels).unwrap();
        for threads in [1, 3, 7] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            assert_eq!(pool.install(|| estimator.estimate(&pixels)).unwrap(), whole);
        }

        let mut feed = estimator.feed(pixels.dim().2).unwrap();
        pixels.axis_chunks_iter(Axis(1), 37).for_each(|rows| feed.push(&rows).unwrap());
        assert_eq!(feed.estimate().unwrap(), whole);

        let (top, bottom) = pixels.view().split_at(Axis(1), 2 * BLOCK_ROWS);
        let bottom = estimator.measure_part(&bottom, 2 * BLOCK_ROWS).unwrap();
        let joined =
            bottom.join(&estimator.measure_part(&top, 0).unwrap()).unwrap().estimate().unwrap();
        let (a, b) = (joined.spurious_charge, whole.spurious_charge);
        assert!(
            a.pull(b.value).abs() < 1e-9
                && (a.standard_error / b.standard_error - 1.0).abs() < 1e-9
        );
        assert_eq!((joined.rows, joined.warnings), (whole.rows, whole.warnings));
    }
}
