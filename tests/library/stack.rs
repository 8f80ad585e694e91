//! One image from all amplifiers.

use masccd_cov::model::PixelModel;
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::{NoiseBudget, Stacked, Stacker};
use masccd_cov::{Error, Sensor};
use nalgebra::{DMatrix, DVector};
use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sampling::{Draw, assert_mean, assert_within, seed};

pub const WIDTH: usize = 420;
pub const SPACING: usize = 7;
pub const ACTIVE: std::ops::Range<usize> = 6..126;
/// By image.
pub const STAGES: [usize; 8] = [3, 8, 1, 6, 2, 7, 5, 4];
const GAINS: [f64; 8] = [52.0, 44.0, 57.0, 49.0, 47.0, 55.0, 50.0, 53.0];
const NOISES: [f64; 8] = [3.2, 4.0, 6.5, 3.6, 4.4, 5.0, 3.9, 4.6];
const SOURCES: [[f64; 8]; 2] =
    [[2.5, 2.2, 2.8, 2.4, 2.0, 2.6, 2.5, 2.3], [2.0, 2.2, 1.8, 2.1, -1.0, -1.5, -1.2, -0.8]];

pub fn sensor() -> Sensor {
    Sensor::builder(8)
        .spacing(SPACING)
        .prescan(6)
        .active_columns(120)
        .gains(GAINS)
        .stages(STAGES)
        .build()
        .unwrap()
}

/// A readout of these electrons, with unequal noise, drift and two common sources.
pub fn readout(electrons: &Array2<f64>) -> Array3<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(0));
    let mut pixels = Array3::zeros((8, electrons.nrows(), WIDTH));
    for row in 0..electrons.nrows() {
        let drifts = [(); 8].map(|()| 400.0 + 5.0 * rng.sample::<f64, _>(StandardNormal));
        for column in 0..WIDTH {
            let [a, b] = [(); 2].map(|()| rng.sample::<f64, _>(StandardNormal));
            for image in 0..8 {
                let charge = column
                    .checked_sub((STAGES[image] - 1) * SPACING)
                    .map_or(0.0, |packet| electrons[[row, packet]]);
                let noise = NOISES[image] * rng.sample::<f64, _>(StandardNormal)
                    + a * SOURCES[0][image]
                    + b * SOURCES[1][image];
                pixels[[image, row, column]] = GAINS[image] * (drifts[image] + charge + noise);
            }
        }
    }
    pixels
}

/// The least rms of an active pixel from these images, by a dense solution.
fn bound(images: &[usize]) -> f64 {
    let covariance = DMatrix::from_fn(images.len(), images.len(), |a, b| {
        let (a, b) = (images[a], images[b]);
        SOURCES.iter().map(|source| source[a] * source[b]).sum::<f64>()
            + f64::from(a == b) * NOISES[a].powi(2)
    });
    let (inverse, lead) = (covariance.try_inverse().unwrap(), 7 * SPACING);
    let mut normal = DMatrix::from_diagonal(&DVector::repeat(WIDTH + lead, 1e-12));
    for column in 0..WIDTH {
        let packet = |at: usize| lead + column - (STAGES[images[at]] - 1) * SPACING;
        for (a, b) in (0..images.len()).flat_map(|a| (0..images.len()).map(move |b| (a, b))) {
            normal[(packet(a), packet(b))] += inverse[(a, b)];
        }
    }
    normal
        .cholesky()
        .unwrap()
        .inverse()
        .diagonal()
        .rows(lead + ACTIVE.start, ACTIVE.len())
        .mean()
        .sqrt()
}

fn stack(pixels: &Array3<f64>) -> Stacked {
    Stacker::new(&sensor()).stack(pixels).unwrap()
}

fn rms(pixels: ArrayView2<'_, f32>) -> f64 {
    pixels.mapv(|pixel| f64::from(pixel).powi(2)).mean().unwrap().sqrt()
}

#[track_caller]
pub fn assert_near(what: &str, found: f64, expected: f64, share: f64) {
    assert!((found / expected - 1.0).abs() < share, "{what}: {found}, but {expected} is expected");
}

#[test]
fn the_noise_is_the_least_there_can_be_and_is_as_stated() {
    let Stacked { image, uncertainty, report, .. } = stack(&readout(&Array2::zeros((1100, WIDTH))));
    let (seen, noise) = (rms(image.slice(s![.., ACTIVE])), report.noise);
    assert_near("against the bound", seen, bound(&[0, 1, 2, 3, 4, 5, 6, 7]), 0.03);
    assert_near("against the budget", seen, noise.read, 0.012);
    assert_near(
        "own noise",
        noise.independent,
        NOISES.iter().map(|noise| noise.powi(-2)).sum::<f64>().sqrt().recip(),
        0.015,
    );
    assert_near("the parts", noise.independent.hypot(noise.shared), noise.read, 1e-9);
    let pulls = &image / &uncertainty;
    assert_near("pulls", rms(pulls.slice(s![.., ACTIVE])), 1.0, 0.012);
    assert_near(
        "pulls where one stage reads",
        rms(pulls.slice(s![.., WIDTH - SPACING..])),
        1.0,
        0.045,
    );
    assert_eq!((report.blank, image.dim()), (0, (1100, WIDTH)));
}

#[test]
fn a_bright_source_keeps_its_flux_and_leaves_no_ghost() {
    let (dark, column) = (Array2::zeros((600, WIDTH)), 60);
    let empty = stack(&readout(&dark)).image;
    let off = GAINS
        .iter()
        .zip([1.01, 0.99, 0.99, 1.01, 1.01, 0.99, 1.01, 0.99])
        .map(|(gain, error)| gain * error);
    let off = Stacker::new(&sensor().to_builder().gains(off).build().unwrap());
    let empty_off = off.stack(&readout(&dark)).unwrap().image;
    for charge in [30.0, 200.0, 500.0, 20_000.0] {
        let mut electrons = dark.clone();
        electrons.column_mut(column).fill(charge);
        let pixels = readout(&electrons);
        // The noise is the same as in the empty frame, so nearly all of it drops out.
        let added = (stack(&pixels).image - &empty).mapv(f64::from);
        assert!((added.column(column).mean().unwrap() - charge).abs() < 0.15, "{charge}");
        let mut ghosts =
            (off.stack(&pixels).unwrap().image - &empty_off).mean_axis(Axis(0)).unwrap();
        ghosts[column] = 0.0;
        assert!(ghosts.iter().all(|ghost| ghost.abs() < 0.2), "{charge}: {ghosts}");
    }
}

#[test]
fn missing_readings_cost_only_their_own_share() {
    let whole = readout(&Array2::zeros((1000, WIDTH)));
    let without = bound(&[1, 2, 3, 4, 5, 6, 7]);
    let (mut dead, mut masked, mut saturated) = (whole.clone(), whole.clone(), whole.clone());
    dead.index_axis_mut(Axis(0), 0).fill(7.0);
    masked.slice_mut(s![0, .., ..140]).fill(f64::NAN);
    saturated.slice_mut(s![0, .., ..140]).fill(1e6);
    let [excluding, saturating] =
        [sensor().to_builder().exclude([1]), sensor().to_builder().saturation(1e6)]
            .map(|sensor| Stacker::new(&sensor.build().unwrap()));
    for (name, stacked) in [
        ("dead", stack(&dead)),
        ("masked", stack(&masked)),
        ("excluded", excluding.stack(&whole).unwrap()),
        ("saturated", saturating.stack(&saturated).unwrap()),
    ] {
        assert_near(name, rms(stacked.image.slice(s![.., ACTIVE])), without, 0.03);
        assert_near(
            name,
            rms((&stacked.image / &stacked.uncertainty).slice(s![.., ACTIVE])),
            1.0,
            0.03,
        );
    }

    let mut blank = whole;
    STAGES
        .iter()
        .enumerate()
        .for_each(|(image, stage)| blank[[image, 5, 50 + (stage - 1) * SPACING]] = f64::NAN);
    blank.slice_mut(s![.., 300, ..]).fill(f64::NAN);
    let Stacked { image, uncertainty, report, .. } = stack(&blank);
    assert!(
        image[[5, 50]].is_nan()
            && uncertainty[[5, 50]].is_nan()
            && image.row(300).iter().all(|pixel| pixel.is_nan())
    );
    assert_eq!(report.blank, 1 + WIDTH as u64);
}

#[test]
fn other_charge_in_the_overscan_moves_no_offset_and_stays_in_the_image() {
    let mut electrons = Array2::zeros((512, WIDTH));
    electrons.slice_mut(s![..;16, 200..205]).fill(800.0);
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(1));
    electrons
        .slice_mut(s![.., 126..132])
        .mapv_inplace(|_| rng.sample(rand_distr::Poisson::new(20.0).unwrap()));
    let image = stack(&readout(&electrons)).image.mapv(f64::from);
    let means = |pixels: ArrayView2<'_, f64>| pixels.mean_axis(Axis(1)).unwrap();
    assert_mean("all rows", means(image.slice(s![.., ACTIVE])), 0.0);
    assert_mean("rows with a track", means(image.slice(s![..;16, ACTIVE])), 0.0);
    assert_mean("the tracks", means(image.slice(s![..;16, 200..205])), 800.0);
}

#[test]
fn the_budget_holds_for_spurious_charge_and_coloured_noise() {
    let simulation =
        Simulation::new(&sensor(), 1500, WIDTH).read_noises(NOISES).spurious_charge(0.02);
    let of = |simulation: &Simulation| {
        let stacked = Stacker::new(&sensor()).stack(&simulation.draw(0)).unwrap();
        assert_near(
            "total",
            rms(stacked.image.slice(s![.., ACTIVE])),
            stacked.report.noise.total,
            0.025,
        );
        stacked.report.noise
    };
    let (found, model) = (of(&simulation), PixelModel::new(&sensor(), &NOISES, 0.02).unwrap());
    let planned = NoiseBudget::planned(&sensor(), &model, WIDTH).unwrap();
    assert_near("read", found.read, planned.read, 0.015);
    assert_near("spurious", found.spurious_charge, planned.spurious_charge, 0.02);
    assert_near(
        "twice the charge",
        planned.with_spurious_charge(0.04).spurious_charge,
        planned.spurious_charge * 2f64.sqrt(),
        1e-9,
    );
    for noise in ["hump:rms=3", "delayed", "echo:rms=3"] {
        of(&simulation.clone().noise(noise.parse().unwrap()));
    }
    let resolved =
        Simulation::new(&sensor(), 1500, WIDTH).read_noise(0.3).spurious_charge(1e-3).offset(0.0);
    let noise = of(&resolved);
    assert_within("resolved", (noise.read, 0.002), 0.3 / 8f64.sqrt());
}

#[test]
fn threads_change_no_digit_and_rows_come_in_order() {
    let pixels = readout(&Array2::zeros((770, WIDTH)));
    let on = |threads| {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .build()
            .unwrap()
            .install(|| stack(&pixels))
    };
    assert_eq!(on(1), on(3));
    let mut firsts = Vec::new();
    let stopped = Stacker::new(&sensor()).stack_rows(&pixels, |rows| {
        firsts.push(rows.first_row);
        if rows.image.nrows() == 2 { Err(Error::shape("full")) } else { Ok(()) }
    });
    assert!(stopped.is_err() && firsts == [0, 256, 512, 768]);
}

#[test]
fn small_frames_give_an_image_and_those_with_nothing_to_stack_an_error() {
    let whole = readout(&Array2::zeros((40, WIDTH)));
    let stack = |rows: usize, columns: usize, scale: f64| {
        Stacker::new(&sensor()).stack(&(&whole.slice(s![.., ..rows, ..columns]) * scale))
    };
    for (rows, columns) in [(3, WIDTH), (40, 142), (5, 160), (40, 176)] {
        let Stacked { image, uncertainty, report, .. } = stack(rows, columns, 1.0).unwrap();
        assert!(report.noise.total.is_normal() && image.dim() == (rows, columns));
        assert!(image.iter().all(|pixel| pixel.is_finite()), "{report}");
        assert!(uncertainty.iter().all(|error| error.is_normal()), "{report}");
        for scale in [0.0, 1e25, f64::NAN] {
            assert!(matches!(stack(rows, columns, scale), Err(Error::TooLittleData { .. })));
        }
    }
    for (rows, columns) in [(0, WIDTH), (2, WIDTH), (40, 100), (40, 134)] {
        let error = stack(rows, columns, 1.0).unwrap_err();
        assert!(
            matches!(error, Error::EmptyWindow { .. } | Error::TooLittleData { .. }),
            "{error}"
        );
    }
}

#[test]
fn very_wide_rows_are_stacked_in_shorter_blocks_with_the_noise_that_is_stated() {
    let sensor = Sensor::builder(8).spacing(5).active_columns(16_000).gain(50.0).build().unwrap();
    let frame = Simulation::new(&sensor, 150, 16_500).spurious_charge(0.0).draw(0);
    let (mut heights, mut squares) = (Vec::new(), Vec::new());
    let report = Stacker::new(&sensor).stack_rows(&frame, |rows| {
        heights.push(rows.image.nrows());
        let pulls = (&rows.image / &rows.uncertainty).slice_move(s![.., ..16_000]);
        squares.extend(pulls.outer_iter().map(|row| f64::from(row.pow2().mean().unwrap())));
        Ok(())
    });
    assert_eq!(heights, [64, 64, 22]);
    // Each block's variance comes from 64 rows of 8 × 470 pixels, so it has an error of 0.3 %.
    let (mean, error) = crate::sampling::mean_and_error(squares);
    crate::sampling::assert_within("the pulls' variance", (mean, error.hypot(0.002)), 1.0);
    assert!((report.unwrap().noise.read / 2f64.sqrt() - 1.0).abs() < 0.02);
}
