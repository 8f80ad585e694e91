//! Random placements of the images. Each is found, or no claim is made of it.
//!
//! `MASCCD_COV_DRAWS` sets the number of draws.

use std::sync::atomic::{AtomicU64, Ordering};

use masccd_cov::calibrate::Calibrator;
use masccd_cov::discover::Finder;
use masccd_cov::estimate::Doubt;
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimator, Sensor};
use ndarray::{Array3, Axis, s};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;

use crate::cases::with_noise;
use crate::sampling::{Draw, seed};

const ROWS: usize = 200;
/// A single pair's peak, in standard errors, from which every placement must be found.
const CLEAR: f64 = 12.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Mirrored,
    Flipped,
    Inverted,
    Late { rows: isize, columns: isize },
}

impl Fault {
    /// The `images` are numbered from 1.
    pub fn apply(self, pixels: &mut Array3<f32>, images: &[usize]) {
        for image in images.iter().map(|number| number - 1) {
            let mut own = pixels.index_axis(Axis(0), image).to_owned();
            match self {
                Self::Mirrored => own.invert_axis(Axis(1)),
                Self::Flipped => own.invert_axis(Axis(0)),
                Self::Inverted => own *= -1.0,
                Self::Late { rows, columns } => {
                    let by = (rows * own.ncols() as isize + columns).rem_euclid(own.len() as isize);
                    own.as_slice_mut().unwrap().rotate_right(by as usize);
                }
            }
            pixels.slice_mut(s![image, .., ..]).assign(&own);
        }
    }
}

#[derive(Debug)]
struct Device {
    sensor: Sensor,
    stages: Vec<usize>,
    simulation: Simulation,
    /// A single pair's peak in whole rows, in standard errors.
    peak: f64,
    is_lit: bool,
}

fn device(rng: &mut Xoshiro256PlusPlus) -> Device {
    let (images, spacing) = (*[5, 6, 8, 8, 12, 16].choose(rng).unwrap(), rng.random_range(7..16));
    let (prescan, active) = (rng.random_range(3..30), rng.random_range(120..250));
    let columns = prescan + active + images * spacing + rng.random_range(100..200);
    let mut stages = Vec::from_iter(1..=images);
    if rng.random_bool(0.7) {
        stages.shuffle(rng);
    }
    let sensor = Sensor::builder(images).spacing(spacing).prescan(prescan).active_columns(active);
    let sensor = sensor.gain(50.0).stages(stages.clone()).build().unwrap();
    let (peak, noise) =
        (rng.random_range(0.5f64.ln()..40f64.ln()).exp(), rng.random_range(1.0..4.0));
    let charge = peak * noise * noise / ((ROWS * (columns - images * spacing / 2)) as f64).sqrt();
    let simulation = Simulation::new(&sensor, ROWS, columns)
        .spurious_charge(charge / (prescan + active) as f64)
        .read_noises((0..images).map(|_| noise * rng.random_range(0.85..1.15)));
    let light = *[0.0, 0.0, 1.0, 30.0].choose(rng).unwrap();
    let simulation = simulation.dark_current(light);
    let simulation =
        with_noise(simulation, ["", "", "common:rms=0.5", "sine"].choose(rng).unwrap());
    Device { sensor, stages, simulation, peak, is_lit: light > 0.0 }
}

/// One or two faults, in under half of the images.
fn faults(rng: &mut Xoshiro256PlusPlus, device: &Device) -> Vec<(Fault, Vec<usize>)> {
    let mut images = Vec::from_iter(1..=device.stages.len());
    match rng.random_bool(0.5) {
        true => images.shuffle(rng),
        false => images.sort_by_key(|&image| usize::MAX - device.stages[image - 1]),
    }
    images.truncate(rng.random_range(1..=(images.len() - 1) / 2));
    // A whole spacing would be another order of the stages.
    let columns = *[-3, -2, -1, 1, 2, 3].choose(rng).unwrap();
    let rows = *[-3, -2, -1, 1, 1, 2, 3].choose(rng).unwrap();
    let late = [(0, columns), (rows, 0), (rows, columns)]
        .map(|(rows, columns)| Fault::Late { rows, columns });
    let mut kinds = [&[Fault::Mirrored, Fault::Flipped, Fault::Inverted][..], &late].concat();
    kinds.shuffle(rng);
    let boards = images.chunks(images.len().div_ceil(rng.random_range(1..=2)));
    let sorted = |board: &[usize]| {
        std::collections::BTreeSet::from_iter(board.iter().copied()).into_iter().collect()
    };
    kinds.into_iter().zip(boards.map(sorted)).collect()
}

/// The faults that some doubts claim, and whether they also claim anything else of the placement.
fn claims(doubts: &[Doubt]) -> (Vec<(Fault, Vec<usize>)>, bool) {
    let (mut faults, mut has_others) = (Vec::new(), false);
    for doubt in doubts.iter().cloned() {
        match doubt {
            Doubt::Mirrored { images, .. } => faults.push((Fault::Mirrored, images)),
            Doubt::Flipped { images, .. } => faults.push((Fault::Flipped, images)),
            Doubt::Inverted { images, .. } => faults.push((Fault::Inverted, images)),
            Doubt::OffTheGrid { images, rows, columns, .. } => {
                faults.push((Fault::Late { rows, columns }, images))
            }
            Doubt::PeakElsewhere { ambiguous, .. } => has_others |= !ambiguous,
            Doubt::SeveralRegisters { .. } | Doubt::Aligned { .. } | Doubt::Slip { .. } => {
                has_others = true
            }
            _ => {}
        }
    }
    (faults, has_others)
}

fn draw_count(quick: u64) -> u64 {
    std::env::var("MASCCD_COV_DRAWS").map_or(quick, |text| text.parse().unwrap())
}

/// Runs a case for each seed, and lists those that give a complaint.
fn draws(
    quick: u64,
    case: impl Fn(u64, &mut Xoshiro256PlusPlus) -> Option<String> + Sync,
) -> Vec<String> {
    let run = |number| {
        Some(format!(
            "draw {number}: {}",
            case(number, &mut Xoshiro256PlusPlus::seed_from_u64(seed(number)))?
        ))
    };
    (0..draw_count(quick)).into_par_iter().filter_map(run).collect()
}

#[test]
fn an_estimate_names_each_fault_or_claims_nothing_false() {
    let silent = AtomicU64::new(0);
    let complaints = draws(120, |number, rng| {
        let device = device(rng);
        let (faults, mut pixels) =
            (faults(rng, &device), device.simulation.draw(number).to_array().unwrap());
        faults.iter().for_each(|(fault, images)| fault.apply(&mut pixels, images));
        let found = Estimator::new(&device.sensor).estimate(&pixels).unwrap();
        let (claimed, has_others) = claims(&found.diagnostics.doubts);
        let is_true = |(fault, images): &(Fault, Vec<usize>)| {
            faults
                .iter()
                .any(|(real, all)| real == fault && images.iter().all(|image| all.contains(image)))
        };
        let is_whole = faults.iter().all(|fault| claimed.contains(fault));
        let is_silently_wrong = found.is_sound()
            && found.notes.is_empty()
            && found.spurious_charge.pull(device.simulation.true_spurious_charge()).abs() > 6.0;
        silent.fetch_add(is_silently_wrong.into(), Ordering::Relaxed);
        (has_others || !claimed.iter().all(is_true) || device.peak > CLEAR && !is_whole).then(
            || {
                format!(
                    "{faults:?} of {:?} at {:.1} gave {:?}",
                    device.stages, device.peak, found.diagnostics.doubts
                )
            },
        )
    });
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
    // All pairs together can have a clear peak while a few amplifiers' lack of it is still within chance.
    let silent = silent.into_inner();
    println!("{silent} faint frames are wrong in silence");
    assert!(100 * silent <= draw_count(120));
}

#[test]
fn with_nothing_given_each_fault_is_named_or_the_cabling_stays_open() {
    let complaints = draws(60, |number, rng| {
        let device = device(rng);
        let (faults, mut pixels) =
            (faults(rng, &device), device.simulation.draw(number).to_array().unwrap());
        faults.iter().for_each(|(fault, images)| fault.apply(&mut pixels, images));
        let discovered = Finder::new().discover(&pixels);
        let found = Calibrator::new().calibrate(&[pixels]).unwrap();
        let (mut claimed, has_others) = claims(&found.doubts);
        claimed.extend([
            (Fault::Mirrored, found.mirror.clone()),
            (Fault::Inverted, found.invert.clone()),
        ]);
        let is_whole = faults.iter().all(|fault| claimed.contains(fault));
        let used =
            || (0..device.stages.len()).filter(|image| !found.exclude.contains(&(image + 1)));
        let has_its_lags = found.stages.as_ref().is_none_or(|stages| {
            used().all(|a| {
                used().all(|b| {
                    stages[a].abs_diff(stages[b]) == device.stages[a].abs_diff(device.stages[b])
                })
            })
        });
        let is_right =
            has_its_lags && found.spacing.is_none_or(|spacing| spacing == device.sensor.spacing());
        let is_misled = discovered
            .as_ref()
            .is_ok_and(|one| one.stages != device.stages || one.spacing != device.sensor.spacing());
        (has_others || !is_right || is_misled || device.peak > CLEAR && !is_whole).then(|| {
            format!(
                "{faults:?} of {:?} at {:.1} gave {discovered:?} and {found}",
                device.stages, device.peak
            )
        })
    });
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

#[test]
fn several_registers_are_named_and_never_chained() {
    let complaints = draws(40, |number, rng| {
        let (one, count) = (device(rng), rng.random_range(2..=3));
        let mut parts = Vec::from_iter(
            (0..count)
                .map(|part| one.simulation.draw(3 * number + part).to_array::<f32>().unwrap()),
        );
        if rng.random_bool(0.3) {
            parts[1].invert_axis(Axis(2));
        }
        let pixels =
            ndarray::concatenate(Axis(0), &Vec::from_iter(parts.iter().map(|part| part.view())))
                .unwrap();
        let own = one.stages.len();
        let registers = Vec::from_iter(
            (0..parts.len()).map(|part| Vec::from_iter(part * own + 1..=(part + 1) * own)),
        );
        let chained = registers
            .iter()
            .flat_map(|images| one.stages.iter().map(move |stage| stage + images[0] - 1));
        let sensor = Sensor::builder(pixels.dim().0)
            .spacing(one.sensor.spacing())
            .prescan(one.sensor.prescan());
        let sensor = sensor
            .active_columns(one.sensor.active_columns())
            .gain(50.0)
            .stages(chained)
            .build()
            .unwrap();
        let doubts = Estimator::new(&sensor).estimate(&pixels).unwrap().diagnostics.doubts;
        let discovered = Finder::new().discover(&pixels).map_err(|error| error.to_string());

        let is_named = doubts.iter().any(
            |doubt| matches!(doubt, Doubt::SeveralRegisters { images, .. } if *images == registers),
        ) && discovered
            .as_ref()
            .is_err_and(|words| words.contains(&format!("{count} registers")));
        let is_chained = discovered.is_ok()
            || doubts
                .iter()
                .any(|doubt| matches!(doubt, Doubt::PeakElsewhere { ambiguous: false, .. }));
        (is_chained || one.peak > CLEAR && !is_named).then(|| {
            format!(
                "{count} of {:?} at {:.1} gave {doubts:?} and {discovered:?}",
                one.stages, one.peak
            )
        })
    });
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
}

/// Loses so many of the interleaved samples in a row, as a controller would.
fn lose_samples(pixels: &Array3<f32>, row: usize, column: usize, samples: usize) -> Array3<f32> {
    let (images, rows, columns) = pixels.dim();
    let mut stream = Vec::from_iter(pixels.view().permuted_axes([1, 2, 0]).iter().copied());
    let first = (row * columns + column) * images;
    stream.drain(first..first + samples);
    stream.resize(pixels.len(), 0.0);
    Array3::from_shape_vec((rows, columns, images), stream).unwrap().permuted_axes([2, 0, 1])
}

#[test]
fn a_slip_is_named_with_its_row_and_the_rows_that_can_be_used() {
    let cautious = AtomicU64::new(0);
    let complaints = draws(90, |number, rng| {
        let device = device(rng);
        let (images, row) = (device.stages.len(), rng.random_range(150..450));
        let (has_offsets, is_of_a_board) = (number % 3 == 0, number % 3 == 2);
        let offsets =
            (0..images).map(|_| 2e4 + if has_offsets { rng.random_range(-2e4..2e4) } else { 0.0 });
        let sound =
            device.simulation.clone().rows(600).offsets(offsets).draw(number).to_array().unwrap();
        let mut pixels = lose_samples(
            &sound,
            row,
            rng.random_range(0..200),
            images * rng.random_range(0..20) + rng.random_range(1..images),
        );
        if is_of_a_board {
            let mut late = sound.clone();
            Fault::Late { rows: 0, columns: -1 }.apply(&mut late, &[1, 2]);
            pixels = sound;
            pixels.slice_mut(s![.., row.., ..]).assign(&late.slice(s![.., row.., ..]));
        }
        let found = Estimator::new(&device.sensor).estimate(&pixels).unwrap();
        let doubts = &found.diagnostics.doubts;
        let slip = doubts.iter().find_map(|doubt| match doubt {
            Doubt::Slip { row, usable, .. } => Some((*row, usable.within(600))),
            _ => None,
        });
        let is_right = match slip {
            Some((found, _)) if has_offsets && found.abs_diff(row) > 1 => false,
            Some((_, usable)) => {
                let is_cautious = device.peak > CLEAR && usable.end + 40 <= row;
                cautious.fetch_add(is_cautious.into(), Ordering::Relaxed);
                usable.start == 0
                    && usable.end <= row
                    && (!is_cautious || usable.end + 40 > row / 256 * 256)
            }
            // The cleaning may have removed the spoilt rows as outliers.
            None if device.is_lit && device.peak >= CLEAR => {
                !has_offsets
                    && found.spurious_charge.pull(device.simulation.true_spurious_charge()).abs()
                        < 4.0
            }
            None => !has_offsets && device.peak < CLEAR,
        };
        (!is_right).then(|| {
            format!("row {row} of {:?} at {:.1} gave {doubts:?}", device.stages, device.peak)
        })
    });
    assert!(complaints.is_empty(), "{}", complaints.join("\n"));
    // The spoilt rows can upset the cleaning of their whole block, which is then given up.
    assert!(20 * cautious.into_inner() <= draw_count(90));
}

#[test]
fn sound_frames_are_seldom_suspect_even_if_their_charge_changes_down_the_rows() {
    let suspect = draws(300, |number, rng| {
        let device = device(rng);
        let simulation = device.simulation.clone().rows(600);
        let mut pixels = simulation.draw(2 * number).to_array::<f32>().unwrap();
        if number % 2 == 1 {
            // A second frame's electrons are added to a growing, or shrinking, share of the packets.
            let more =
                Simulation::new(&device.sensor, 600, pixels.dim().2).read_noise(0.0).offset(0.0);
            let more = more
                .spurious_charge(2.0 * simulation.true_spurious_charge())
                .draw(2 * number + 1)
                .to_array::<f32>()
                .unwrap();
            for row in 0..600 {
                let share = if number % 4 == 1 { row } else { 600 - row } as f64 / 600.0;
                if rng.random_bool(share) {
                    pixels.slice_mut(s![.., row, ..]).scaled_add(1.0, &more.slice(s![.., row, ..]));
                }
            }
        }
        let found = Estimator::new(&device.sensor).estimate(&pixels).unwrap();
        (!found.is_sound()).then(|| {
            format!("{:?} at {:.1} gave {:?}", device.stages, device.peak, found.diagnostics.doubts)
        })
    });
    println!("{}", suspect.join("\n"));
    let count = draw_count(300) as usize;
    assert!(100 * suspect.len() <= count, "{} of {count}", suspect.len());
}

fn four_stages() -> Simulation {
    let sensor =
        Sensor::builder(4).spacing(9).prescan(5).active_columns(150).gain(50.0).build().unwrap();
    Simulation::new(&sensor, 600, 330)
        .spurious_charge(1e-2)
        .read_noise(2.0)
        .offsets([1e4, 3e4, 2e4, 5e4])
}

#[cfg(feature = "fits")]
#[test]
fn each_register_is_named_by_the_hdus_of_its_file_whatever_their_order() {
    use masccd_cov::fits::{FitsOptions, FitsWriter};
    use masccd_cov::geometry::Arrangement;
    let parts = [0, 1]
        .map(|number| four_stages().dark_current(3.0).draw(number).to_array::<f32>().unwrap());
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("both.fits");
    FitsWriter::new().write(&path, &ndarray::concatenate![Axis(0), parts[0], parts[1]]).unwrap();
    let open = |hdus: &[usize]| {
        FitsOptions::new()
            .arrangement(Arrangement::new().hdus(hdus.iter().copied()))
            .open(&path)
            .unwrap()
    };

    let shuffled = open(&[5, 1, 6, 2, 7, 3, 8, 4]);
    let sensor =
        Sensor::builder(8).spacing(9).prescan(5).active_columns(150).gain(50.0).build().unwrap();
    let estimated = Estimator::new(&sensor).estimate(&shuffled).unwrap().diagnostics.doubts;
    let calibration = Calibrator::new().calibrate(&[shuffled]).unwrap();
    assert_eq!(calibration.stages, None);
    for doubts in [estimated, calibration.doubts] {
        let is_named = matches!(&doubts[0], Doubt::SeveralRegisters { images, hdus: Some(hdus), .. }
            if *images == [[1, 3, 5, 7], [2, 4, 6, 8]] && *hdus == ["5,6,7,8", "1,2,3,4"]);
        assert!(is_named, "{doubts:?}");
    }
    assert!(
        Estimator::new(four_stages().sensor()).estimate(&open(&[5, 6, 7, 8])).unwrap().is_sound()
    );
}

#[test]
fn a_calibration_leaves_a_late_first_stage_out_and_still_counts_it() {
    let simulation = four_stages().dark_current(30.0);
    let mut pixels = simulation.draw(0).to_array().unwrap();
    Fault::Late { rows: 1, columns: 0 }.apply(&mut pixels, &[1]);
    let found = Calibrator::new().calibrate(&[pixels]).unwrap();
    assert_eq!(
        (found.stages, found.prescan, found.exclude),
        (Some(vec![1, 2, 3, 4]), Some(5), vec![1])
    );
    assert_eq!(Vec::from_iter(found.doubts.iter().map(Doubt::kind)), ["off_the_grid"]);
}

#[test]
fn a_slip_shows_in_any_part_of_a_feed_and_stays_with_its_frame_in_a_pool() {
    let simulation = four_stages();
    let estimator = Estimator::new(simulation.sensor()).rows(3..);
    let slipped = lose_samples(&simulation.draw(0).to_array().unwrap(), 400, 100, 41);
    let mut feed = estimator.feed(330).unwrap();
    feed.push(&slipped).unwrap();
    let doubts = feed.estimate().unwrap().diagnostics.doubts;
    let Doubt::Slip { row: 400, usable, .. } = doubts[0] else { panic!("{doubts:?}") };
    assert!([3..399, 3..400].contains(&usable.within(600)));
    assert!(estimator.clone().rows(usable).estimate(&slipped).unwrap().is_sound());

    let mut pool = masccd_cov::estimate::Pool::new();
    pool.add(&estimator.measure(&simulation.draw(1)).unwrap()).unwrap();
    pool.add(&feed.sums().unwrap()).unwrap();
    let pooled = pool.estimate().unwrap().diagnostics.doubts;
    assert!(pooled.iter().any(
        |one| matches!(one, Doubt::InSomeFrames { frames: 1, doubt, .. } if **doubt == doubts[0])
    ));
}
