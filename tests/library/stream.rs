//! The rows as one stream: no bias from the break, the precision that is planned, and a warning where
//! the register is not continuous.

use std::ops::Range;

use masccd_cov::covariance::BLOCK_ROWS;
use masccd_cov::estimate::{Doubt, Pool};
use masccd_cov::model::PixelModel;
use masccd_cov::precision::Plan;
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::{NoiseBudget, Stacker};
use masccd_cov::{Correction, Estimate, Estimator, Measurement, Sensor};
use ndarray::{Array1, Array3, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_distr::{Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;
use rayon::prelude::*;

use crate::cases::{BASIC_NOISE, chargeless_kinds, with_noise};
use crate::sampling::{Draw, Pulls, assert_mean, assert_within, mean_and_error, over_frames, seed};

const CHARGE: f64 = 3e-3;
const GAIN: f64 = 50.0;
const SPACING: usize = 15;
const ACTIVE: Range<usize> = 27..87;
/// By image.
const STAGES: [usize; 6] = [2, 6, 1, 4, 3, 5];
/// The last stage has an overscan of 60 columns in the first, and two stages have none in the second.
const WIDTHS: [usize; 2] = [222, 140];

fn sensor() -> Sensor {
    let geometry = Sensor::builder(6).spacing(SPACING).prescan(ACTIVE.start);
    geometry
        .active_columns(ACTIVE.len())
        .gain(GAIN)
        .stages(STAGES)
        .continuous(true)
        .build()
        .unwrap()
}

fn simulation(rows: usize, columns: usize) -> Simulation {
    Simulation::new(&sensor(), rows, columns).spurious_charge(CHARGE).read_noise(1.5)
}

/// A readout that does not use the simulator: one line of packets, which is cut into rows at the end.
#[derive(Clone, Copy, Default)]
struct Line {
    rows: usize,
    columns: usize,
    /// The mean e⁻ of an active pixel.
    light: f64,
    /// The chance that an electron is lost while it waits between two stages for the next row.
    flushed: f64,
    /// The mean e⁻ that the parallel shift adds to each packet that waits there.
    made_at_break: f64,
    /// The rms of each amplifier's offset in each row, in e⁻.
    offsets: f64,
    /// The height of a settling curve after the break, and its rms from row to row.
    settling: (f64, f64),
}

impl Line {
    fn new(rows: usize, columns: usize) -> Self {
        Self { rows, columns, ..Self::default() }
    }

    fn frame(&self, number: u64) -> Array3<f64> {
        let (mut rng, width) = (Rng::seed_from_u64(seed(number)), self.columns);
        let electrons =
            |rng: &mut Rng, mean: f64| Poisson::new(mean).map_or(0.0, |p| rng.sample(p));
        // The first row of the line is not kept. It fills the register.
        let mut packets = Array1::from_shape_fn((self.rows + 1) * width, |at| {
            let light = if ACTIVE.contains(&(at % width)) { self.light } else { 0.0 };
            electrons(&mut rng, light + CHARGE * ACTIVE.end as f64)
        });
        let heights = Array1::from_shape_fn(self.rows, |_| rng.sample::<f64, _>(StandardNormal));
        let mut pixels = Array3::zeros((STAGES.len(), self.rows, width));
        for stage in 0..STAGES.len() {
            for (at, packet) in packets.indexed_iter_mut().filter(|_| stage > 0) {
                if (at + stage * SPACING) % width < SPACING {
                    let kept = (0..*packet as u64).filter(|_| !rng.random_bool(self.flushed));
                    *packet = kept.count() as f64 + electrons(&mut rng, self.made_at_break);
                }
                *packet += electrons(&mut rng, CHARGE * SPACING as f64);
            }
            let image = STAGES.iter().position(|&number| number == stage + 1).unwrap();
            for (row, mut out) in pixels.index_axis_mut(Axis(0), image).outer_iter_mut().enumerate()
            {
                let offset = 400.0 + self.offsets * rng.sample::<f64, _>(StandardNormal);
                let height =
                    (self.settling.0 + self.settling.1 * heights[row]) * (1.0 + 0.1 * image as f64);
                for (column, pixel) in out.indexed_iter_mut() {
                    let settling = height * (-(column as f64) / (6.0 + image as f64)).exp();
                    let charge = packets[(row + 1) * width + column - stage * SPACING];
                    let noise = 1.5 * rng.sample::<f64, _>(StandardNormal);
                    *pixel = GAIN * (offset + settling + charge + noise);
                }
            }
        }
        pixels
    }

    fn estimates(&self, estimator: &Estimator, numbers: Range<u64>) -> Vec<Estimate> {
        numbers.into_par_iter().map(|at| estimator.estimate(&self.frame(at)).unwrap()).collect()
    }
}

fn charges(found: &[Estimate]) -> Vec<Measurement> {
    found.iter().map(|one| one.spurious_charge).collect()
}

fn doubts_the_stream(found: &Estimate) -> bool {
    let is_of_stream =
        |doubt| matches!(doubt, &Doubt::Flushed { .. } | &Doubt::RowStartDiffers { .. });
    found.diagnostics.doubts.iter().any(is_of_stream)
}

#[test]
fn the_covariances_are_those_of_a_plain_loop_along_the_stream() {
    for (columns, cut) in [(222, 0..222), (110, 0..110), (222, 4..200)] {
        let (rows, pixels) = (3..40, Line::new(45, columns).frame(0));
        let estimator = Estimator::new(&sensor()).correction(Correction::None);
        let found = estimator.rows(rows.clone()).columns(cut.clone()).estimate(&pixels).unwrap();
        // A stage's readings of one empty packet in each row that has a next one, less their mean.
        let readings = |stage: usize, packet: usize| {
            let image = STAGES.iter().position(|&number| number == stage).unwrap();
            let place = packet + (stage - 1) * SPACING;
            let (ahead, column) = (place / columns, place % columns);
            let own = pixels.slice(s![image, rows.start + ahead..rows.end - 1 + ahead, column]);
            cut.contains(&column).then(|| (&own - own.mean().unwrap()) / GAIN)
        };
        for pair in &found.pairs {
            let both =
                |packet| readings(pair.i.number(), packet).zip(readings(pair.j.number(), packet));
            let packets = Vec::from_iter((ACTIVE.end..columns + ACTIVE.start).filter_map(both));
            let sum: f64 = packets.iter().map(|(x, y)| x.dot(y)).sum();
            let expected = sum / (packets.len() * (rows.len() - 2) - 1) as f64;
            assert!((pair.covariance.unwrap() - expected).abs() < 1e-5, "{pair:?}: {expected}");
        }
    }
}

#[test]
fn every_correction_is_honest_on_a_lit_stream_with_a_settling_curve() {
    let mut pulls = Pulls::default();
    for &correction in Correction::ALL {
        for columns in WIDTHS {
            let line = Line { light: 2000.0, settling: (60.0, 0.0), ..Line::new(50, columns) };
            let first = pulls.next_seed();
            let found = line
                .estimates(&Estimator::new(&sensor()).correction(correction), first..first + 150);
            pulls.add(&format!("{correction}, {columns} columns"), &charges(&found), CHARGE);
            let warned = Vec::from_iter(found.iter().flat_map(|one| &one.warnings));
            assert!(warned.len() <= 3, "{correction}, {columns} columns: {warned:?}");
        }
    }
}

#[test]
fn offsets_and_settling_that_change_at_every_break_do_not_bias_it() {
    let mut pulls = Pulls::default();
    for columns in WIDTHS {
        for height in [2.0, 30.0] {
            let quiet = Line { light: 50.0, offsets: 20.0, ..Line::new(100, columns) };
            let (line, first) = (Line { settling: (60.0, height), ..quiet }, pulls.next_seed());
            let found = line.estimates(&Estimator::new(&sensor()), first..first + 250);
            pulls.add(&format!("{height} e⁻, {columns} columns"), &charges(&found), CHARGE);
            assert!(found.iter().filter(|one| doubts_the_stream(one)).count() <= 2);
        }
    }
}

#[test]
fn it_is_honest_on_every_kind_of_noise() {
    let (estimator, mut pulls) = (Estimator::new(&sensor()), Pulls::default());
    let mut doubted = 0;
    for columns in WIDTHS {
        let lit = simulation(60, columns).dark_current(30.0);
        let alone = chargeless_kinds().map(|noise| (noise.kind(), lit.clone().noise(noise)));
        for (what, noisy) in alone.chain([("together", with_noise(lit.clone(), BASIC_NOISE))]) {
            let found = pulls.over_frames(&noisy, 72, |frame| estimator.estimate(frame).unwrap());
            // Sides of 40 pixels have no room for five lines.
            if (what, columns) == ("harmonics", WIDTHS[1]) {
                let is_crowded = |doubt: &Doubt| matches!(doubt, Doubt::TooManyLines { .. });
                assert!(found.iter().all(|one| one.diagnostics.doubts.iter().any(is_crowded)));
                continue;
            }
            pulls.add(&format!("{what}, {columns} columns"), &charges(&found), CHARGE);
            doubted += found.iter().filter(|one| doubts_the_stream(one)).count();
        }
    }
    assert!(doubted <= 5, "{doubted}");
    pulls.assert_no_common_bias();
}

/// The same frames without the noise tell the charge that they really hold, so its shot noise cancels.
#[test]
fn the_response_is_exact_on_both_sides_of_the_break() {
    for columns in WIDTHS {
        let white = simulation(100, columns).spurious_charge(2e-2).read_noise(1.0);
        let values = |noise: &str, correction| {
            let estimator = Estimator::new(&sensor()).correction(correction);
            let value = |frame: &_| estimator.estimate(frame).unwrap().spurious_charge.value;
            over_frames(&with_noise(white.clone(), noise), 60, value)
        };
        let held = values("", Correction::None);
        for (correction, noise) in [
            (Correction::Auto, ""),
            (Correction::Auto, "delayed"),
            (Correction::Auto, "delayed common:rms=1 settling:length=8"),
            (Correction::Decorrelate, "coupled:rms=1"),
        ] {
            let found = values(noise, correction);
            let ratio = mean_and_error(found.iter().zip(&held).map(|(a, b)| a / b));
            println!("{correction}, {columns} columns, {noise}: {ratio:.4?}");
            assert!(ratio.1 < 3e-3, "a response 1.5 % off must show: {ratio:?}");
            assert_within(&format!("{correction}, {noise}"), ratio, 1.0);
        }
    }
}

#[test]
fn the_laboratory_gains_what_is_planned() {
    let (laboratory, rows) = (Simulation::laboratory().rows(BLOCK_ROWS), BLOCK_ROWS);
    let model = PixelModel::new(laboratory.sensor(), &[4.0], 1e-4).unwrap();
    let optimum = Plan::new(laboratory.sensor(), &model).precision_of_rows(rows, 900).unwrap();
    for (columns, limit) in [(900, 0.82), (600, 1.9)] {
        let stream = laboratory.clone().columns(columns).continuous(true);
        for &correction in Correction::ALL {
            let estimator = Estimator::new(stream.sensor()).correction(correction);
            let error =
                |frame: &_| estimator.estimate(frame).unwrap().spurious_charge.standard_error;
            let (found, scatter) = mean_and_error(over_frames(&stream, 8, error));
            let plan = Plan::new(stream.sensor(), &model).correction(correction);
            let planned = plan.precision_of_rows(rows, columns).unwrap();
            println!(
                "{correction}, {columns}: {:.3} of the optimum, {:.3} planned",
                found / optimum,
                planned / optimum
            );
            assert_within("planned", (found, scatter.hypot(0.004 * planned)), planned);
            assert!(correction != Correction::Auto || found < limit * optimum);
        }
    }
}

#[test]
fn a_flushed_register_is_named_under_every_correction() {
    for columns in WIDTHS {
        let emptied = Line { flushed: 1.0, ..Line::new(800, columns) }.frame(0);
        let refilled = simulation(800, columns).continuous(false).draw(0).to_array().unwrap();
        for (pixels, &correction) in [&emptied, &refilled]
            .into_iter()
            .flat_map(|pixels| Correction::ALL.iter().map(move |one| (pixels, one)))
        {
            let found = Estimator::new(&sensor()).correction(correction).estimate(pixels).unwrap();
            let [Doubt::Flushed { found: parts, .. }] = found.diagnostics.doubts[..] else {
                panic!("{correction}, {columns} columns: {found}")
            };
            assert!(found.warnings[0].contains("flushed between rows"));
            let (across, overscan) = (parts.across.unwrap(), parts.overscan.unwrap());
            assert_within("across", (across.value, across.standard_error), 0.0);
            assert_within("overscan", (overscan.value, overscan.standard_error), CHARGE);
        }
    }
}

#[test]
fn a_break_that_makes_or_loses_some_charge_is_not_called_a_flush() {
    let sound = Line::new(1500, WIDTHS[0]);
    for line in [Line { made_at_break: 0.2, ..sound }, Line { flushed: 0.4, ..sound }] {
        let found = Estimator::new(&sensor()).estimate(&line.frame(0)).unwrap();
        assert!(matches!(found.diagnostics.doubts[..], [Doubt::RowStartDiffers { .. }]), "{found}");
    }
}

#[test]
fn faint_frames_say_that_they_confirm_nothing_and_their_pool_finds_the_flush() {
    let (faint, mut pool) = (simulation(40, 1200).spurious_charge(3.5e-4), Pool::new());
    let estimator = Estimator::new(&sensor());
    let alone = estimator.estimate(&faint.draw(0)).unwrap();
    assert!(alone.notes.iter().any(|note| note.contains("too faint")), "{alone}");
    for number in 0..30 {
        pool.add(&estimator.measure(&faint.clone().continuous(false).draw(number)).unwrap())
            .unwrap();
    }
    let pooled = pool.estimate().unwrap();
    assert!(matches!(pooled.diagnostics.doubts[0], Doubt::Flushed { .. }), "{pooled}");

    let within_rows = estimator.continuous(false).measure(&faint.draw(0)).unwrap();
    assert!(pool.add(&within_rows).unwrap_err().to_string().contains("continuous"));
}

#[test]
fn faults_of_the_register_and_of_the_edges_keep_their_own_names() {
    let long = || simulation(1500, WIDTHS[0]);
    let doubts = |simulation: Simulation, sensor: Sensor| {
        let found = Estimator::new(&sensor).estimate(&simulation.draw(0)).unwrap();
        (found.diagnostics.doubts.clone(), found)
    };
    let (lossy, found) = doubts(long().transfer_loss(0.05), sensor());
    assert!(
        matches!(lossy[0], Doubt::TransferLoss { .. }) && !doubts_the_stream(&found),
        "{found}"
    );

    // The edge after the active area is right, so only the row's start takes in active pixels.
    let late = sensor().to_builder().prescan(ACTIVE.start + 4).active_columns(ACTIVE.len() - 4);
    let (cut, found) = doubts(long().dark_current(40.0), late.build().unwrap());
    assert!(matches!(cut[..], [Doubt::ColumnsCut { before_next_row: true, .. }]), "{found}");
    let charge = found.spurious_charge;
    assert_within("after the cut", (charge.value, charge.standard_error), CHARGE);
}

#[test]
fn rows_that_are_cut_have_no_part_in_it() {
    let (rows, mut pixels) = (7..BLOCK_ROWS + 60, Line::new(BLOCK_ROWS + 70, WIDTHS[0]).frame(0));
    let alone = pixels.slice(s![.., rows.clone(), ..]).to_owned();
    for outside in [0..rows.start, rows.end..BLOCK_ROWS + 70] {
        pixels.slice_mut(s![.., outside, ..]).mapv_inplace(|pixel| pixel * 30.0);
    }
    for &correction in Correction::ALL {
        let estimator = Estimator::new(&sensor()).correction(correction);
        assert_eq!(
            estimator.estimate(&alone).unwrap(),
            estimator.rows(rows.clone()).estimate(&pixels).unwrap()
        );
    }
}

#[test]
fn threads_parts_and_feeds_change_nothing() {
    let noisy = with_noise(simulation(2 * BLOCK_ROWS + 50, WIDTHS[0]), BASIC_NOISE);
    let pixels = noisy.dark_current(2.0).draw(0).to_array::<f32>().unwrap();
    for &correction in Correction::ALL {
        let estimator =
            Estimator::new(&sensor()).correction(correction).rows(3..).dark_current(true);
        let whole = estimator.estimate(&pixels).unwrap();
        for threads in [1, 3] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            assert_eq!(pool.install(|| estimator.estimate(&pixels)).unwrap(), whole);
        }
        let mut feed = estimator.feed(WIDTHS[0]).unwrap();
        pixels.axis_chunks_iter(Axis(1), 37).for_each(|rows| feed.push(&rows).unwrap());
        assert_eq!(feed.estimate().unwrap().spurious_charge, whole.spurious_charge);

        let (top, bottom) = pixels.view().split_at(Axis(1), BLOCK_ROWS + 3);
        let bottom = estimator.measure_part(&bottom, BLOCK_ROWS + 3).unwrap();
        let joined = bottom.join(&estimator.measure_part(&top, 0).unwrap()).unwrap();
        assert!(
            joined.estimate().unwrap().spurious_charge.pull(whole.spurious_charge.value).abs()
                < 1e-9
        );
        #[cfg(feature = "serde")]
        assert_eq!(masccd_cov::estimate::Sums::from_json(&joined.to_json()).unwrap(), joined);
    }
}

#[test]
fn a_stack_takes_every_stage_for_every_packet() {
    let model = PixelModel::new(&sensor(), &[1.5], CHARGE).unwrap();
    for columns in WIDTHS {
        let quiet = Line { offsets: 200.0, ..Line::new(2 * BLOCK_ROWS + 20, columns) };
        let dark = Stacker::new(&sensor()).stack(&quiet.frame(0)).unwrap();
        // The last row has no next one to finish it.
        let image = dark.image.slice(s![..-1, ..]).mapv(f64::from);
        let planned = NoiseBudget::planned(&sensor(), &model, columns).unwrap();
        let rms = image.slice(s![.., ACTIVE]).pow2().mean().unwrap().sqrt();
        for stated in [planned, dark.report.noise] {
            assert!((rms / stated.total - 1.0).abs() < 0.025, "{rms}: {stated}");
            assert!((stated.independent * 6f64.sqrt() / 1.5 - 1.0).abs() < 0.02, "{stated}");
        }
        let errors = dark.uncertainty.slice(s![..-1, ..]).mean_axis(Axis(0)).unwrap();
        assert!(
            errors.iter().all(|error| (error / errors[ACTIVE.start] - 1.0).abs() < 0.03),
            "{errors}"
        );

        let lit = Stacker::new(&sensor()).stack(&Line { light: 900.0, ..quiet }.frame(1)).unwrap();
        let means = |columns: Range<usize>| {
            lit.image.slice(s![.., columns]).mapv(f64::from).mean_axis(Axis(1)).unwrap()
        };
        assert_mean("light", means(ACTIVE), 900.0);
        assert_mean("overscan", means(ACTIVE.end..columns), 0.0);
        assert_eq!(lit.report.warnings, [""; 0]);
    }
}
