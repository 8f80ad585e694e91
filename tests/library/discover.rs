//! Finding the spacing and the cabling, and the warning when the given ones are wrong.

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use masccd_cov::discover::{Discovery, Finder};
use masccd_cov::estimate::Doubt;
use masccd_cov::frame::Extent;
use masccd_cov::geometry::{Image, SensorBuilder};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Error, Estimator, Frame, Result, Sensor};
use ndarray::{Array3, s};

use crate::cases::chargeless_kinds;
use crate::sampling::Draw;

const BOARD: [usize; 16] = [1, 14, 16, 15, 13, 11, 12, 10, 5, 2, 4, 3, 9, 6, 8, 7];
const SIX: [usize; 6] = [3, 6, 1, 4, 2, 5];
const CORRECTIONS: [Correction; 4] =
    [Correction::Auto, Correction::Decorrelate, Correction::None, Correction::NoisePhase];

fn discover(frame: &impl Frame) -> Result<Discovery> {
    Finder::new().discover(frame)
}

fn board() -> SensorBuilder {
    Sensor::laboratory().to_builder().stages(BOARD)
}

fn laboratory(rows: usize) -> Simulation {
    Simulation::new(&board().build().unwrap(), rows, 900).spurious_charge(1e-4)
}

fn small(stages: &[usize], spacing: usize, rows: usize) -> Simulation {
    let sensor = Sensor::builder(stages.len()).spacing(spacing).active_columns(120).gain(50.0);
    let sensor = sensor.stages(stages.iter().copied()).build().unwrap();
    Simulation::new(&sensor, rows, 200 + stages.len() * spacing)
}

fn pixels(simulation: &Simulation, seed: u64) -> Array3<f32> {
    simulation.draw(seed).to_array().unwrap()
}

#[track_caller]
fn assert_finds(found: Result<Discovery>, spacing: usize, stages: &[usize]) -> Discovery {
    let found = found.unwrap();
    assert_eq!((found.spacing, &found.stages[..]), (spacing, stages));
    found
}

#[track_caller]
fn assert_cannot_tell(found: Result<Discovery>, words: &str) {
    assert!(
        matches!(&found, Err(Error::TooLittleData { reason: why, .. }) if why.contains(words)),
        "{found:?}"
    );
}

/// The spacing and the stages that an estimate's warning names.
fn named(estimator: &Estimator, frame: &impl Frame) -> Option<(usize, Vec<usize>)> {
    let doubts = estimator.estimate(frame).unwrap().diagnostics.doubts;
    doubts.into_iter().find_map(|doubt| match doubt {
        Doubt::PeakElsewhere { spacing, stages, .. } => Some((spacing, stages)),
        _ => None,
    })
}

fn told(sensor: SensorBuilder) -> Estimator {
    Estimator::new(&sensor.build().unwrap())
}

#[test]
fn all_pairs_together_find_what_none_shows_alone() {
    let found = assert_finds(discover(&laboratory(500).draw(1)), 15, &BOARD);
    // 120 pairs of about 820 × 500 products, each with 0.06 e⁻² on 16, less 4 % for the filter.
    let expected = 0.96 * 0.0609 / 16.0 * (120.0f64 * 815.0 * 500.0).sqrt();
    assert!((found.significance - expected).abs() < 4.0, "{found:?} against {expected}");
    let noisy = chargeless_kinds().fold(laboratory(1000).spurious_charge(2e-4), Simulation::noise);
    assert_finds(discover(&noisy.draw(2)), 15, &BOARD);
}

#[test]
fn no_kind_of_noise_hides_charge_or_passes_for_it() {
    let strong = ["common:rms=12", "sine:amplitude=0.25", "delayed:amplitude=40,frequency=0.3"];
    for noise in chargeless_kinds().chain(strong.map(|text| text.parse().unwrap())) {
        let simulation = small(&SIX, 11, 600).noise(noise.clone());
        let charged = simulation.clone().dark_current(10.0);
        assert_finds(discover(&charged.draw(3)), 11, &SIX);
        // Tracks are charge.
        if noise.kind() != "hits" {
            assert_cannot_tell(discover(&simulation.draw(3)), "share no charge");
        }
    }
}

#[test]
fn any_charge_gain_and_read_noise_will_do() {
    let plain = small(&SIX, 11, 300);
    let tracks = "hits:rate=0.5".parse().unwrap();
    for simulation in [
        plain.clone().dark_current(3e4),
        plain.clone().dark_current(500.0).active_rows(100).noise(tracks),
        plain.clone().spurious_charge(1e-4).read_noise(0.1),
        plain.clone().spurious_charge(1e-4).read_noise(0.0),
    ] {
        assert_finds(discover(&simulation.draw(4)), 11, &SIX);
    }
    let mut frame = pixels(&plain.dark_current(2.0), 4);
    for (mut image, gain) in frame.outer_iter_mut().zip([1e-4, 1.0, 30.0, 0.2, 1e3, 5.0]) {
        image *= gain;
    }
    frame.slice_mut(s![2, .., 40]).fill(f32::NAN);
    assert_finds(discover(&frame), 11, &SIX);
}

#[test]
fn from_2_to_64_images() {
    for (images, spacing) in [(2, 40), (3, 3), (64, 4)] {
        let stages: Vec<_> = (0..images).map(|image| (image * 37 + 1) % images + 1).collect();
        let frame = small(&stages, spacing, 60).dark_current(6.0).draw(5);
        assert_finds(discover(&frame), spacing, &stages);
    }
}

#[test]
fn a_missing_stage_is_placed_only_where_one_place_is_left() {
    let charged = small(&SIX, 11, 200).dark_current(3.0);
    let without = |images: &[usize]| {
        let mut frame = pixels(&charged, 6);
        images.iter().for_each(|&image| frame.slice_mut(s![image - 1, .., ..]).fill(7.0));
        discover(&frame)
    };
    assert_eq!(assert_finds(without(&[4]), 11, &SIX).by_elimination, Image::new(4).ok());
    assert_cannot_tell(without(&[2]), "the spacing is 11, but the order is ambiguous");
    assert_cannot_tell(without(&[1, 4]), "image 1,4");
    assert_cannot_tell(without(&[1, 2, 3, 4, 5]), "fewer than two");
    assert_finds(Finder::new().exclude([1]).discover(&pixels(&charged, 6)), 11, &SIX);

    let wild = |noises: [f64; 6]| discover(&pixels(&charged.clone().read_noises(noises), 6));
    assert_finds(wild([4e3, 4.0, 4.0, 4.0, 4.0, 4.0]), 11, &SIX);
    assert_cannot_tell(wild([4.0, 4e3, 4.0, 4.0, 4.0, 4.0]), "ambiguous");
}

/// The frame holds equal charge at two spacings. Its dead last stage leaves the order open too.
#[test]
fn an_open_spacing_is_shown_by_a_rival_of_another_spacing() {
    let at =
        |spacing| pixels(&small(&SIX, spacing, 100).columns(280).dark_current(2.0), spacing as u64);
    let mut frame = at(11) + at(13);
    frame.slice_mut(s![1, .., ..]).fill(7.0);
    let text = discover(&frame).unwrap_err().to_string();
    let rivals = text.split_once("the spacing is ambiguous: ").expect(&text).1;
    let spacing = |name: &str| name.split(' ').nth(1).unwrap().parse::<usize>().unwrap();
    let (best, rival) = rivals.split_once(" leads ").unwrap();
    assert_eq!((spacing(best) + spacing(rival), spacing(best).abs_diff(12)), (24, 1), "{text}");
}

#[test]
fn more_rows_are_read_until_they_decide_and_on_any_threads_alike() {
    let frame = pixels(&small(&SIX, 11, 4200).spurious_charge(5e-4), 7);
    let on = |threads| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        assert_finds(pool.install(|| discover(&frame)), 11, &SIX)
    };
    let found = on(1);
    assert!(found.rows > 1024);
    assert_eq!(found, on(3));
}

#[test]
fn bad_cuts_and_tiny_frames_are_errors() {
    let frame = pixels(&small(&SIX, 11, 20), 8);
    assert!(matches!(Finder::new().rows(20..).discover(&frame), Err(Error::EmptyWindow { .. })));
    assert!(matches!(
        Finder::new().columns(900..).discover(&frame),
        Err(Error::EmptyWindow { .. })
    ));
    assert!(matches!(Finder::new().exclude([7]).discover(&frame), Err(Error::Shape { .. })));
    assert!(discover(&frame.slice(s![..1, .., ..])).is_err());
    for (rows, columns) in [1, 3, 20].into_iter().flat_map(|rows| (1..20).map(move |n| (rows, n))) {
        assert_cannot_tell(discover(&frame.slice(s![.., ..rows, ..columns])), "");
    }
}

#[cfg(feature = "fits")]
#[test]
#[ignore = "needs the real frames in MASCCD_COV_FRAMES"]
fn the_amplifiers_of_real_skippers_share_no_charge() {
    for name in
        ["connie_nsamp1.fz", "astroskipper_cal_6.fits", "astroskipper_lta_4.fits", "damicm_avg.fz"]
    {
        assert_cannot_tell(discover(&crate::fits_support::real_frame(name)), "");
    }
}

#[test]
fn every_correction_warns_of_a_wrong_spacing() {
    let frame = pixels(&laboratory(200).spurious_charge(1.5e-4), 9);
    for (correction, spacing) in CORRECTIONS.into_iter().zip([14, 16, 10, 17]) {
        let estimator = told(board().spacing(spacing)).correction(correction);
        assert_eq!(named(&estimator, &frame), Some((15, BOARD.to_vec())), "{correction:?}");
    }
    let warnings = told(board().spacing(14)).estimate(&frame).unwrap().warnings;
    assert!(warnings[0].contains("spacing 15 with stages 1,14,16,15,"), "{warnings:?}");
}

#[test]
fn feeds_parts_and_the_mean_charge_warn_of_a_wrong_spacing() {
    let frame = pixels(&laboratory(300).spurious_charge(1e-3), 9);
    for spacing in [14, 15] {
        let estimator = told(board().spacing(spacing)).rows(5..);
        let mut feed = estimator.feed(frame.dim().2).unwrap();
        feed.push(&frame).unwrap();
        let part = estimator.measure_part(&frame.slice(ndarray::s![.., 3..200, ..]), 3).unwrap();
        for warnings in [
            feed.estimate().unwrap().warnings,
            part.estimate().unwrap().warnings,
            estimator.columns(27..400).mean_charge(&frame).unwrap().warnings,
        ] {
            let named = warnings.first().is_some_and(|first| first.contains("spacing 15 with"));
            assert_eq!(named, spacing != 15, "{spacing}: {warnings:?}");
        }
    }
}

#[test]
fn every_correction_warns_of_a_wrong_cabling() {
    let mut swapped = BOARD;
    swapped.swap(9, 11);
    let (faint, dark) = (laboratory(1000), laboratory(64).spurious_charge(1e-3).dark_current(50.0));
    for (simulation, corrections) in [(faint, &CORRECTIONS[..1]), (dark, &CORRECTIONS[..])] {
        let frame = pixels(&simulation, 10);
        for &correction in corrections {
            for sensor in [board().stages(1..=16), board().stages(swapped)] {
                let found = named(&told(sensor.clone()).correction(correction), &frame);
                assert_eq!(found, Some((15, BOARD.to_vec())), "{correction:?}, {sensor:?}");
            }
        }
    }
}

#[test]
fn joined_sums_keep_the_warning() {
    let simulation = small(&SIX, 11, 100).spurious_charge(2e-2);
    let (estimator, frame) =
        (told(simulation.sensor().to_builder().spacing(9)), pixels(&simulation, 11));
    let (first, more) = (estimator.measure(&frame), estimator.measure_part(&frame, 100));
    let estimate = more.unwrap().join(&first.unwrap()).unwrap().estimate().unwrap();
    assert!(matches!(estimate.diagnostics.doubts[0], Doubt::PeakElsewhere { spacing: 11, .. }));
}

#[test]
fn the_right_geometry_gets_no_such_warning() {
    let noises: Vec<_> = chargeless_kinds().collect();
    for seed in 0..400 {
        let stages = [&SIX[..], &[2, 1], &[1, 3, 2]][seed % 3];
        let mut simulation = small(stages, 7, 40).spurious_charge([0.0, 2e-3][seed % 2]);
        if let Some(noise) = noises.get(seed / 6 % (2 * noises.len())) {
            simulation = simulation.noise(noise.clone());
        }
        let frame = simulation.draw(seed as u64);
        assert_eq!(named(&Estimator::new(frame.sensor()), &frame), None, "seed {seed}");
    }
}

#[test]
fn a_frame_with_a_clear_peak_is_read_once() {
    struct Counted(Array3<f32>, AtomicUsize);
    impl Frame for Counted {
        fn extent(&self) -> Extent {
            self.0.extent()
        }
        fn read(
            &self,
            image: Image,
            rows: Range<usize>,
            columns: Range<usize>,
            out: &mut [f64],
        ) -> Result<()> {
            self.1.fetch_add(out.len(), Ordering::Relaxed);
            self.0.read(image, rows, columns, out)
        }
    }
    let (estimator, frame) = (told(board()), Counted(pixels(&laboratory(300), 12), 0.into()));
    estimator.measure_part(&frame, 0).unwrap();
    let once = frame.1.swap(0, Ordering::Relaxed);
    estimator.measure(&frame).unwrap();
    assert_eq!(frame.1.into_inner(), once);
}
