//! What the simulator adds of a real device, against closed forms.

use std::f64::consts::TAU;

use masccd_cov::simulate::Simulation;
use ndarray::{Array3, ArrayView2, Axis, s};

use crate::cases::with_noise;
use crate::sampling::{assert_mean, assert_within};
use crate::simulate::{assert_poisson, pixels, silent, small};

const SPACING: usize = 3;
/// Stage 1's first overscan column.
const EDGE: usize = 25;
const COLUMNS: usize = 60;

fn readout(rows: usize) -> Simulation {
    silent(&small(), rows, COLUMNS)
}

/// Compares each of a stage's packets, by stage 1's column, with a Poisson count of this mean.
#[track_caller]
pub fn assert_profile(frame: &Array3<f64>, stage: usize, mean: impl Fn(usize) -> f64) {
    let (ahead, packets) = frame.index_axis(Axis(0), stage).split_at(Axis(1), stage * SPACING);
    assert_eq!(ahead.sum(), 0.0);
    for (packet, counts) in packets.columns().into_iter().enumerate() {
        let (expected, rows) = (mean(packet), counts.len() as f64);
        // A sum of few electrons is not Gaussian: 4 more in the variance cover its longer tail.
        let variance = expected * rows + 4.0 * f64::from(expected > 0.0);
        let what = format!("stage {stage}, packet {packet}");
        assert_within(&what, (counts.sum(), variance.sqrt()), expected * rows);
        if expected > 1.0 {
            assert_mean(&what, counts.iter().map(|count| (count - expected).powi(2)), expected);
        }
    }
}

/// The mean of `a[n]·b[n + lag]` in each row. Rows are independent, and their pixels are not.
pub fn products(a: ArrayView2<f64>, b: ArrayView2<f64>, lag: usize) -> Vec<f64> {
    let products = &a.slice(s![.., ..a.ncols() - lag]) * &b.slice(s![.., lag..]);
    products.mean_axis(Axis(1)).unwrap().to_vec()
}

/// The chance that an electron is so many packets late after so many steps.
pub fn binomial(steps: usize, late: usize, loss: f64) -> f64 {
    let ways: f64 = (0..late).map(|k| (steps - k) as f64 / (k + 1) as f64).product();
    ways * loss.powi(late as i32) * (1.0 - loss).powi((steps - late) as i32)
}

#[test]
fn stage_charge_replaces_only_what_is_gained_between_stages() {
    let usual = readout(1000).spurious_charge(0.125);
    assert_eq!(pixels(&usual.clone().stage_charge(0.375)), pixels(&usual));
    let frame = pixels(&usual.clone().stage_charge(1.5));
    assert_eq!(frame.index_axis(Axis(0), 0), pixels(&usual).index_axis(Axis(0), 0));
    for stage in 0..3 {
        let gained = &frame.slice(s![stage + 1, .., 3..]) - &frame.slice(s![stage, .., ..57]);
        assert_poisson(gained.view(), 1.5);
    }
}

#[test]
fn transfer_loss_spreads_the_covariance_over_the_packets_behind() {
    // From rare electrons, through packets that are drawn in either way, to more than a loop counts.
    for (first, gained, loss) in
        [(0.2, 0.1, 0.2), (3.0, 0.0, 0.05), (60.0, 5.0, 0.3), (1e9, 1e8, 0.6), (2.0, 1.0, 1.0)]
    {
        let simulation = readout(2000).spurious_charge(first / EDGE as f64);
        let frame = pixels(&simulation.stage_charge(gained).transfer_loss(loss));
        let mean = |stage: usize| first + stage as f64 * gained;
        let excess = |stage| &frame.index_axis(Axis(0), stage) - mean(stage);
        for j in 0..4 {
            assert_poisson(frame.index_axis(Axis(0), j), mean(j));
            for edge in [0, COLUMNS - 1] {
                assert_mean("edge", excess(j).column(edge).to_vec(), 0.0);
            }
            for (i, lag) in (0..=j).flat_map(|i| (0..15).map(move |lag: usize| (i, lag))) {
                let late = lag.checked_sub((j - i) * SPACING).filter(|&late| late <= j - i);
                let expected = late.map_or(0.0, |late| mean(i) * binomial(j - i, late, loss));
                let found = products(excess(i).view(), excess(j).view(), lag);
                assert_mean(&format!("loss {loss}, stages {i}, {j}, lag {lag}"), found, expected);
            }
        }
    }
}

#[test]
fn a_lit_area_trails_into_the_overscan_and_keeps_its_electrons() {
    for loss in [0.003, 0.1] {
        let frame = pixels(&readout(2000).dark_current(1000.0).transfer_loss(loss));
        let totals = frame.sum_axis(Axis(2));
        for stage in 0..4 {
            assert_eq!(totals.row(stage), totals.row(0));
            assert_profile(&frame, stage, |packet| {
                let lit = (0..=stage).filter(|late| (5 + late..EDGE + late).contains(&packet));
                lit.map(|late| 1000.0 * binomial(stage, late, loss)).sum()
            });
        }
    }
}

#[test]
fn a_loss_that_never_happens_changes_no_pixel() {
    let all = with_noise(readout(20).spurious_charge(0.1).dark_current(50.0), "tail glow:packet=9");
    assert_eq!(pixels(&all.clone().transfer_loss(1e-300)), pixels(&all));
}

#[test]
fn tails_and_glows_are_poisson_charge_that_passes_from_stage_to_stage() {
    type Mean = fn(f64) -> f64;
    let kinds: [(&str, Mean); 4] = [
        ("tail", |n| if n < 0.0 { 0.0 } else { (-n / 8.0).exp() }),
        ("tail:charge=20,length=7,shape=flat", |n| 20.0 * f64::from((0.0..7.0).contains(&n))),
        ("glow:charge=4,packet=12.5,width=3", |n| 4.0 * (-(n - 12.5).powi(2) / 18.0).exp()),
        ("glow:charge=9,packet=-22", |n| 9.0 * (-(n + 22.0).powi(2) / 50.0).exp()),
    ];
    for (kind, mean) in kinds {
        let mean = |packet: usize| mean(packet as f64 - EDGE as f64);
        // They are in the rows past the active ones too.
        let simulation = with_noise(readout(2000).active_rows(0), kind);
        let frame = pixels(&simulation);
        assert_profile(&frame, 0, mean);
        assert_eq!(frame.slice(s![3, .., 9..]), frame.slice(s![0, .., ..51]));
        assert_profile(&pixels(&simulation.transfer_loss(0.3)), 3, |packet| {
            (0..=packet.min(3)).map(|late| mean(packet - late) * binomial(3, late, 0.3)).sum()
        });
    }
}

/// Compares the covariance of every two stages with a function of their distance and the lag.
#[track_caller]
fn assert_covariance(noise: &str, spread: f64, expected: impl Fn(f64, f64) -> f64) {
    let frame = pixels(&with_noise(readout(2000), noise));
    let stage = |index| frame.index_axis(Axis(0), index);
    let strength = |index: usize| 1.0 + spread * (2.4 * index as f64).cos();
    for (i, j) in [(0, 0), (0, 1), (3, 1)] {
        for lag in (0..9).chain([15, COLUMNS - 1]) {
            let expected = strength(i) * strength(j) * expected(j as f64 - i as f64, lag as f64);
            let what = format!("{noise}, stages {i} and {j}, lag {lag}");
            assert_mean(&what, products(stage(i), stage(j), lag), expected);
        }
    }
    for edge in [0, COLUMNS - 1] {
        let variance = strength(0).powi(2) * expected(0.0, 0.0);
        assert_mean("edge", stage(0).column(edge).powi(2), variance);
    }
    let (even, odd) = (frame.slice(s![0, ..;2, ..]), frame.slice(s![0, 1..;2, ..]));
    assert_mean("two rows", products(even, odd, 0), 0.0);
}

#[test]
fn a_hump_has_a_damped_cosine_as_its_covariance() {
    assert_covariance("hump", 0.0, |_, lag| (-lag / 12.0).exp() * (TAU * lag * 2.0 / 15.0).cos());
    assert_covariance(
        "hump:rms=2,frequency=0.4,length=5,delay=0.7,spread=0.5",
        0.5,
        |apart, lag| 4.0 * (-lag / 5.0).exp() * (TAU * 0.4 * lag + 0.7 * apart).cos(),
    );
}

#[test]
fn an_echo_has_covariance_at_one_lag() {
    for (noise, spread, variance, share, at) in [
        ("echo", 0.0, 1.0, 0.5, SPACING as f64),
        ("echo:rms=2,share=-0.8,lag=7,spread=0.5", 0.5, 4.0, -0.8, 7.0),
    ] {
        assert_covariance(noise, spread, |_, lag| {
            variance
                * ((1.0 + share * share) * f64::from(lag == 0.0) + share * f64::from(lag == at))
        });
    }
}

#[test]
fn boards_are_groups_of_images_in_file_order() {
    let cabled = small().to_builder().stages([3, 1, 4, 2]).build().unwrap();
    for (kind, boards) in ["hump", "echo"].into_iter().flat_map(|k| [(k, 1), (k, 2), (k, 4)]) {
        let noise = format!("{kind}:boards={boards}");
        let frame = pixels(&with_noise(silent(&cabled, 500, COLUMNS), &noise));
        for (i, j) in (0..4).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let (a, b) = (frame.index_axis(Axis(0), i), frame.index_axis(Axis(0), j));
            if i / (4 / boards) == j / (4 / boards) {
                assert_eq!(a, b, "{noise}");
            } else {
                assert_mean(&noise, products(a, b, 0), 0.0);
            }
        }
    }
}
