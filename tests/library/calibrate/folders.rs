//! Folders whose frames do not all belong together.

use masccd_cov::calibrate::{Calibration, Calibrator, Evidence, Passes};
use masccd_cov::estimate::Doubt;
use ndarray::{Array3, s};

use super::flats::flats;
use super::{GAINS, assert_gains, assert_geometry, calibrate, gain, open, quiet};
use crate::sampling::{assert_within, seed};
use crate::scene::Scene;

const ROWS: usize = 400;

fn pair(level: f64, first: u64) -> Vec<Array3<f32>> {
    flats(&quiet(ROWS), ROWS, &[level; 2], first)
}

fn darks(count: u64, first: u64) -> Vec<Array3<f32>> {
    (first..first + count).map(|number| Scene::lit(1.0).frame(&quiet(ROWS), seed(number))).collect()
}

fn times(frames: Vec<Array3<f32>>, factor: f32) -> Vec<Array3<f32>> {
    frames.into_iter().map(|frame| frame * factor).collect()
}

fn master(frames: Vec<Array3<f32>>) -> Vec<Array3<f32>> {
    let count = frames.len() as f32;
    Vec::from_iter(frames.into_iter().reduce(|a, b| a + b).map(|sum| sum / count))
}

fn with_other_gains(found: &Calibration) -> Vec<usize> {
    (0..found.files.len()).filter(|&frame| found.why_not_for(frame).is_some()).collect()
}

fn groups(found: &Calibration) -> Vec<Vec<String>> {
    let groups = found.doubts.iter().find_map(|doubt| match doubt {
        Doubt::FramesInGroups { groups, .. } => Some(groups.clone()),
        _ => None,
    });
    groups.unwrap_or_else(|| panic!("{found}"))
}

#[test]
fn a_second_readout_mode_is_outvoted_with_its_darks() {
    let other = times([pair(900.0, 10), darks(1, 12)].concat(), 1.15);
    let found = calibrate(&[other, pair(900.0, 0), darks(5, 2)].concat());
    assert_gains(&found, 0.01);
    assert_eq!((with_other_gains(&found), found.frames), (vec![0, 1, 2], 7));
    assert!(
        found.is_sound() && found.warnings[0].contains("frame 1 is left out: its gains differ"),
        "{found}"
    );
}

#[test]
fn no_slope_of_the_curve_bridges_the_step_to_another_mode() {
    for first in (0..160).step_by(20) {
        let of_levels = |levels: &[f64], first: u64| {
            let numbers = (first..).step_by(2);
            Vec::from_iter(levels.iter().zip(numbers).flat_map(|(&level, at)| pair(level, at)))
        };
        let other = times(of_levels(&[900.0, 15e3], first), 1.1);
        let found = calibrate(&[other, of_levels(&[900.0, 15e3, 27e3, 4e4], first + 4)].concat());
        assert_eq!(with_other_gains(&found), [0, 1, 2, 3], "{found}");
        assert_gains(&found, 0.01);
    }
}

#[test]
fn with_no_majority_the_gain_stays_open_and_the_groups_are_named() {
    let frames = [pair(900.0, 0), times(pair(900.0, 2), 1.15)].concat();
    let found = Calibrator::new().names(["a", "b", "c", "d"]).calibrate(&frames).unwrap();
    assert_geometry(&found);
    assert_eq!((open(&found), found.is_sound()), (vec!["gain"], false));
    assert_eq!(groups(&found), [["a", "b"], ["c", "d"]]);
}

#[test]
fn one_amplifier_whose_gain_jumps_is_noticed() {
    let mut odd = pair(3000.0, 4);
    odd.iter_mut()
        .for_each(|frame| frame.slice_mut(s![2, .., ..]).mapv_inplace(|pixel| 1.06 * pixel));
    let found = calibrate(&[pair(900.0, 0), odd, pair(9000.0, 2)].concat());
    assert_gains(&found, 0.01);
    assert_eq!(with_other_gains(&found), [2, 3]);
}

#[test]
fn gains_that_drift_widen_the_error() {
    let drifted = |at: u16| {
        times(
            flats(&quiet(2000), 2000, &[900.0; 2], 2 * u64::from(at)),
            0.988 + 0.006 * f32::from(at),
        )
    };
    let found = calibrate(&Vec::from_iter((0..5).flat_map(drifted)));
    // The five factors have an rms of 0.85 %, and chance alone would give 0.25 %.
    assert_gains(&found, 0.014);
    assert!(
        gain(&found, 0).standard_error > 0.005 * GAINS[0] && found.notes[0].contains("rms"),
        "{found}"
    );
}

#[test]
fn masters_give_no_gain_and_are_named_as_such() {
    let masters =
        [0, 4].map(|first| master(flats(&quiet(ROWS), ROWS, &[5000.0; 4], 20 + first))).concat();
    let found = calibrate(&[masters.clone(), pair(20_000.0, 0), darks(3, 2)].concat());
    assert_gains(&found, 0.02);
    assert!(found.why_not_for(0).unwrap().ends_with("the mean of 4 frames"), "{found}");
    // As the only flats they cannot be outvoted, but the darks contradict them.
    assert!(!calibrate(&[masters, darks(3, 2)].concat()).is_sound());

    let found = calibrate(&[darks(5, 0), master(darks(4, 10))].concat());
    assert_gains(&found, 0.03);
    assert_eq!(with_other_gains(&found), [5]);
}

#[test]
fn darks_of_two_modes_are_not_averaged() {
    let found = calibrate(&[darks(3, 0), times(darks(3, 3), 1.5)].concat());
    assert_eq!((open(&found), groups(&found).len()), (vec!["gain"], 2));
}

#[test]
fn flats_of_another_mode_than_all_darks_are_doubted_unless_the_darks_confirm_them() {
    let found = calibrate(&[times(pair(900.0, 0), 0.5), darks(3, 2)].concat());
    assert!(found.doubts.iter().any(|doubt| doubt.kind() == "gain_scales_differ"), "{found}");
    // More samples of each pixel lower the noise, and leave the gain.
    let found = calibrate(
        &[flats(&quiet(ROWS).read_noise(2.5), ROWS, &[900.0; 2], 0), darks(3, 2)].concat(),
    );
    assert_gains(&found, 0.01);
    assert!(found.is_sound(), "{found}");
}

#[test]
fn flats_of_another_prescan_are_outvoted_on_the_edges() {
    let shifted = |first| {
        let frames = flats(&quiet(ROWS).columns(223), ROWS, &[900.0; 2], first);
        Vec::from_iter(frames.iter().map(|frame| frame.slice(s![.., .., 3..]).to_owned()))
    };
    let found = calibrate(&[pair(800.0, 0), shifted(2)].concat());
    assert_eq!((open(&found), groups(&found).len()), (vec!["prescan", "active_columns"], 2));
    let found = calibrate(
        &[pair(800.0, 0), pair(700.0, 4)[..1].to_vec(), shifted(2)[..1].to_vec()].concat(),
    );
    assert_geometry(&found);
    assert!(found.files[3].remark.as_ref().unwrap().contains("columns 2:92"), "{found}");
}

/// Runs the next pass, leaves out the frames that fail, and gives their errors.
fn run_pass(passes: &mut Passes, frames: &[Array3<f32>]) -> Vec<(usize, String)> {
    let (mut evidence, mut errors) = (Evidence::new(), Vec::new());
    for task in passes.tasks() {
        let own = Vec::from_iter(task.frames().iter().map(|&at| &frames[at]));
        match task.measure(&own) {
            Ok(found) => evidence.merge(&found).unwrap(),
            Err(error) => errors.push((task.frames()[task.at_fault(&own)], error.to_string())),
        }
    }
    errors.iter().for_each(|(frame, _)| passes.leave_out(*frame));
    passes.learn(&evidence).unwrap();
    errors
}

#[test]
fn a_frame_that_changes_between_two_reads_gets_an_error_and_leaves_no_trace() {
    let mut frames = [pair(900.0, 0), pair(3000.0, 2)].concat();
    let mut passes = Calibrator::new().start(4).unwrap();
    while passes.purpose() != "photon transfer" {
        assert_eq!(run_pass(&mut passes, &frames), []);
    }
    frames[3] = pair(3000.0, 4).remove(0);
    let errors = run_pass(&mut passes, &frames);
    assert!(matches!(&errors[..], [(3, words)] if words.contains("has changed")), "{errors:?}");
    while !passes.tasks().is_empty() {
        assert_eq!(run_pass(&mut passes, &frames), []);
    }
    assert_eq!(passes.calibration().unwrap(), calibrate(&frames[..3]));
}

#[test]
fn more_darks_cost_one_look_each() {
    let reads = |darks: Vec<Array3<f32>>| {
        let frames = [pair(900.0, 0), darks].concat();
        let (mut passes, mut reads) = (Calibrator::new().start(frames.len()).unwrap(), 0);
        while !passes.tasks().is_empty() {
            reads += passes.tasks().len();
            run_pass(&mut passes, &frames);
        }
        let found = passes.calibration().unwrap();
        assert_within("gain", (gain(&found, 0).value, gain(&found, 0).standard_error), GAINS[0]);
        reads
    };
    assert_eq!(reads(darks(9, 2)), reads(darks(3, 2)) + 6);
}
