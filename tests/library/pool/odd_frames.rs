//! Frames that do not belong with the rest.

use masccd_cov::estimate::{Doubt, Pool, Sums};
use masccd_cov::ndarray::{Array3, s};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimator};
use rayon::prelude::*;

use super::{CHARGE, pool, sensor, simulation, sums};
use crate::sampling::Draw;

fn raw(simulation: &Simulation, seeds: std::ops::Range<u64>) -> Vec<Sums> {
    seeds.map(|seed| sums(simulation, Correction::Auto, seed)).collect()
}

fn pixels(simulation: &Simulation, seed: u64) -> Array3<f64> {
    simulation.draw(seed).to_array().unwrap()
}

fn measured(pixels: &Array3<f64>) -> Sums {
    Estimator::new(&sensor()).measure(pixels).unwrap()
}

fn master(simulation: &Simulation) -> Sums {
    measured(&((100..104).map(|seed| pixels(simulation, seed)).reduce(|a, b| a + b).unwrap() / 4.0))
}

/// The places of the odd frames, and all warnings. A pool of the rest must have no odd frame.
fn judged(frames: &[Sums]) -> (Vec<usize>, String) {
    let (all, _) = pool(frames);
    let odd = Vec::from_iter(all.odd_frames().iter().map(|odd| odd.place));
    let rest = frames.iter().enumerate().filter(|(place, _)| !odd.contains(place));
    assert_eq!(pool(rest.map(|(_, frame)| frame)).0.odd_frames(), []);
    let estimate = all.estimate().unwrap();
    assert!(odd.is_empty() || !estimate.is_sound());
    (odd, estimate.warnings.join("\n"))
}

#[test]
fn a_frame_of_other_charge_is_named_and_even_groups_are_listed() {
    let simulation = simulation().rows(100);
    let (usual, other) =
        (raw(&simulation, 0..3), raw(&simulation.spurious_charge(4.0 * CHARGE), 3..6));
    let mut named = Pool::new();
    named.add_named(&other[0], "hot.fits", &[]).unwrap();
    named.merge(&pool(&usual).0).unwrap();
    assert!(matches!(&named.odd_frames()[..], [odd] if odd.place == 0
        && matches!(&odd.doubt, Doubt::FrameLeftOut { name, .. } if name == "hot.fits")));

    let (odd, warnings) = judged(&[&usual[..], &other[..1]].concat());
    assert!(odd == [3] && warnings.contains("disagree with frame 4,"), "{warnings}");
    let (odd, warnings) = judged(&[usual, other].concat());
    let groups = "(frame 1, frame 2, frame 3) against (frame 4, frame 5, frame 6)";
    assert!(odd.is_empty() && warnings.contains(groups), "{warnings}");
}

#[test]
fn a_master_is_known_by_its_noise_even_where_the_charge_is_too_faint_to_tell() {
    for charge in [CHARGE, 0.0] {
        let simulation = simulation().rows(100).spurious_charge(charge);
        let frames = [vec![master(&simulation)], raw(&simulation, 0..5)].concat();
        let (odd, warnings) = judged(&frames);
        assert!(odd == [0] && warnings.contains("mean of 4 frames"), "{warnings}");
        for two in [[0, 1], [1, 0]] {
            let (odd, warnings) = judged(&two.map(|at| frames[at].clone()));
            assert!(
                odd.is_empty() && warnings.contains("(frame 1) against (frame 2)"),
                "{warnings}"
            );
        }
    }
}

#[test]
fn frames_that_are_truly_quieter_or_noisier_stay() {
    let simulation = simulation().rows(100);
    for noise in [0.5, 1.4, 2.2, 6.0] {
        let other = raw(&simulation.clone().read_noise(noise), 5..7);
        assert_eq!(judged(&[raw(&simulation, 0..5), other].concat()).0, [0; 0], "{noise}");
    }
}

/// No one frame is far enough from another to be odd by itself.
#[test]
fn frames_of_another_gain_are_odd_together() {
    let simulation = simulation().rows(100);
    let other = (100..120).map(|seed| measured(&(pixels(&simulation, seed) * 1.1)));
    let (odd, warnings) = judged(&[raw(&simulation, 0..60), other.collect()].concat());
    assert!(odd == Vec::from_iter(60..80) && warnings.contains("another gain"), "{warnings}");
}

#[test]
fn a_few_darks_overrule_many_flats_only_if_those_disagree() {
    let darks = raw(&simulation().rows(400), 0..4);
    for (excess, expected) in [(1.0, 0..0), (1.25, 4..34)] {
        let flats = simulation().rows(100).dark_current(3e3).spurious_charge(excess * CHARGE);
        let (odd, warnings) = judged(&[darks.clone(), raw(&flats, 4..34)].concat());
        assert_eq!(odd, Vec::from_iter(expected), "{warnings}");
        assert_eq!(warnings.contains("brighter frames"), excess > 1.0);
    }
}

#[test]
fn one_long_frame_does_not_outweigh_many_short_ones() {
    let long = pixels(&simulation().rows(1000).spurious_charge(0.7 * CHARGE), 99);
    let frames = [raw(&simulation(), 0..40), vec![measured(&long)]].concat();
    assert_eq!(judged(&frames).0, [40]);
    let short = measured(&long.slice(s![.., ..24, ..]).to_owned());
    assert_eq!(judged(&[&frames[..40], &[short]].concat()).0, [0; 0]);
}

/// With a few electrons in each, a frame's error goes with its value.
#[test]
fn sound_frames_are_seldom_left_out() {
    const POOLS: u64 = 150;
    for (frames, simulation) in [
        (6, simulation()),
        (6, simulation().spurious_charge(0.0)),
        (8, simulation().read_noise(0.05).spurious_charge(2e-5)),
    ] {
        let is_split = |&at: &u64| {
            let (odd, warnings) = judged(&raw(&simulation, at * frames..(at + 1) * frames));
            !odd.is_empty() || warnings.contains("groups of frames")
        };
        // Under 0.003 a pool is allowed, at which four or more come once in a thousand.
        let splits = (0..POOLS).into_par_iter().filter(is_split).count();
        assert!(splits < 4, "{splits} of {simulation:?}");
    }
}
