//! A sensor's settings from its frames alone.

mod as_stored;
mod flats;
mod folders;

use std::sync::atomic::{AtomicU64, Ordering};

use masccd_cov::calibrate::{Calibration, Calibrator, Evidence};
use masccd_cov::frame::Arranged;
use masccd_cov::geometry::{GainUnit, Layers, SensorSettings};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Error, Estimator, Measurement, Sensor};
use ndarray::{Array3, s};
use rayon::prelude::*;

use crate::sampling::{Pulls, assert_within, seed};
use crate::scene::{Scene, blind, invert, mirror};

const GAINS: [f64; 6] = [52.0, 44.0, 57.0, 49.0, 47.0, 55.0];
const STAGES: [usize; 6] = [4, 1, 6, 2, 5, 3];
const CHARGE: f64 = 2e-3;

fn sensor() -> Sensor {
    Sensor::builder(6)
        .spacing(8)
        .prescan(5)
        .active_columns(90)
        .gains(GAINS)
        .stages(STAGES)
        .build()
        .unwrap()
}

fn quiet(rows: usize) -> Simulation {
    Simulation::new(&sensor(), rows, 220)
        .spurious_charge(CHARGE)
        .read_noises([1.0, 1.3, 0.9, 1.6, 1.1, 1.2])
}

fn noisy(rows: usize) -> Simulation {
    ["delayed", "common:rms=1", "tracks:rate=0.01"]
        .iter()
        .fold(quiet(rows), |all, noise| all.noise(noise.parse().unwrap()))
}

fn flat(light: f64) -> Scene {
    Scene { response: 0.02, uneven: 0.3, ..Scene::lit(light) }
}

fn dark(rows: usize) -> Array3<f32> {
    Scene::lit(2.0).frame(&quiet(rows), seed(0))
}

fn calibrate(frames: &[Array3<f32>]) -> Calibration {
    Calibrator::new().calibrate(frames).unwrap()
}

fn given(change: impl FnOnce(&mut SensorSettings), frames: &[Array3<f32>]) -> Calibration {
    let mut settings = SensorSettings::default();
    change(&mut settings);
    Calibrator::new().given(&settings).calibrate(frames).unwrap()
}

fn gain(found: &Calibration, image: usize) -> Measurement {
    found.gain.as_ref().unwrap_or_else(|| panic!("{found}"))[image].unwrap()
}

fn open(found: &Calibration) -> Vec<&str> {
    found.open.iter().flat_map(|open| &open.settings).map(String::as_str).collect()
}

#[track_caller]
fn assert_geometry(found: &Calibration) {
    let geometry = (found.spacing, found.stages.as_deref(), found.prescan, found.active_columns);
    assert_eq!(geometry, (Some(8), Some(&STAGES[..]), Some(5), Some(90)), "{found}");
}

/// Each gain is right, and its relative error is at most this `share`.
#[track_caller]
fn assert_gains(found: &Calibration, share: f64) {
    for image in (0..6).filter(|image| !found.exclude.contains(&(image + 1))) {
        let Measurement { value, standard_error, .. } = gain(found, image);
        assert_within(
            &format!("{found}\nimage {}", image + 1),
            (value, standard_error),
            GAINS[image],
        );
        assert!(standard_error < share * value, "{found}");
    }
}

#[test]
fn the_gains_and_the_charge_have_honest_errors() {
    let (mut of_gains, mut of_charge) = (Pulls::default(), Pulls::default());
    let edges_left_open = AtomicU64::new(0);
    for (name, simulation, scenes, runs) in [
        ("a dark", quiet(256), vec![Scene::lit(1.5)], 500),
        ("a noisy dark", noisy(256), vec![Scene::lit(1.5)], 150),
        ("two flats", noisy(64), vec![flat(900.0), flat(950.0)], 350),
    ] {
        let first = 2 * of_gains.next_seed();
        let run = |number: u64| {
            let frames = Vec::from_iter(
                (0..)
                    .zip(&scenes)
                    .map(|(at, scene)| scene.frame(&simulation, seed(2 * number + at))),
            );
            let mut found = calibrate(&frames);
            // Now and then an edge is too faint to be exact. That run counts too, with its edges given.
            if !found.open.is_empty() {
                assert!(open(&found).iter().all(|it| ["prescan", "active_columns"].contains(it)));
                edges_left_open.fetch_add(1, Ordering::Relaxed);
                found = given(|it| (it.prescan, it.active_columns) = (Some(5), Some(90)), &frames);
            }
            assert_geometry(&found);
            let estimate = Estimator::new(&found.sensor().unwrap()).estimate(&frames[0]).unwrap();
            // The gains of one run share their scale, so each run gives one.
            let image = number as usize % 6;
            (
                gain(&found, image).pull(GAINS[image]),
                found.widen(estimate).spurious_charge.pull(CHARGE),
            )
        };
        let (gains, charges): (Vec<_>, Vec<_>) =
            (first..first + runs).into_par_iter().map(run).unzip();
        of_gains.add_pulls(&format!("gains from {name}"), gains);
        of_charge.add_pulls(&format!("charge from {name}"), charges);
    }
    // About one run in the thousand does so.
    assert!(edges_left_open.into_inner() <= 10);
}

#[test]
fn long_darks_show_no_bias() {
    let frames = |scene: Scene, simulation: Simulation| {
        Vec::from_iter((0..4).map(|number| scene.frame(&simulation, seed(number))))
    };
    let hump = quiet(2000).noise("hump".parse().unwrap()).noise("transient".parse().unwrap());
    for (scene, simulation, share) in [
        (Scene::lit(1.0), noisy(4000), 0.006),
        (Scene::lit(1.0), hump, 0.008),
        (Scene { hot: (1e-3, 30.0), edges: 3000.0, ..Scene::lit(1.0) }, quiet(2000), 0.012),
        (Scene::lit(2.0), quiet(2000).transfer_loss(0.01), 0.006),
        (Scene::lit(0.1), quiet(500).read_noise(0.15).spurious_charge(1e-4), 0.008),
    ] {
        let found = calibrate(&frames(scene, simulation));
        assert_geometry(&found);
        assert_gains(&found, share);
        assert_eq!(found.warnings, Vec::<String>::new());
    }
}

#[test]
fn flats_pair_by_their_level_and_need_no_even_light() {
    let simulation = noisy(1500).noise("transient".parse().unwrap()).active_rows(1300);
    let frames = [3000.0, 0.0, 500.0, 3300.0]
        .into_iter()
        .zip(0..)
        .map(|(light, number)| flat(light).frame(&simulation, seed(number)));
    let found = calibrate(&Vec::from_iter(frames));
    assert_geometry(&found);
    // Chance gives 0.45 %, and flats of one level leave as much to brighter-fatter.
    assert_gains(&found, 0.008);
    assert_eq!((found.pairs_of_flats, found.frames, found.rows), (1, 4, 6000));
    assert!(
        found.photon_transfer.is_some()
            && found.third_cumulant.is_some()
            && found.warnings.is_empty(),
        "{found}"
    );
}

#[test]
fn two_amplifiers_need_flats() {
    let two = Sensor::builder(2)
        .spacing(8)
        .active_columns(90)
        .gains([40.0, 60.0])
        .stages([2, 1])
        .build()
        .unwrap();
    let frames = |light: f64| {
        [0, 1].map(|number| {
            Scene::lit(light).frame(&Simulation::new(&two, 400, 160).read_noise(1.0), seed(number))
        })
    };
    let found = calibrate(&frames(500.0));
    assert_eq!(
        (found.prescan, found.active_columns, &found.stages),
        (Some(0), Some(90), &Some(vec![2, 1]))
    );
    for (image, truth) in [40.0, 60.0].into_iter().enumerate() {
        assert_within(
            "gain",
            (gain(&found, image).value, gain(&found, image).standard_error),
            truth,
        );
    }
    assert!(calibrate(&frames(2.0)).open[0].reason.contains("two flats"));
}

#[test]
fn the_two_scales_disagree_where_charge_comes_in_clusters() {
    let simulation = quiet(600).spurious_charge(0.0);
    let frames = [0.0, 800.0, 800.0].into_iter().zip(0..).map(|(light, number)| {
        Scene { pairs: 0.2, ..flat(light) }.frame(&simulation, seed(number))
    });
    let found = calibrate(&Vec::from_iter(frames));
    assert_gains(&found, 0.01);
    let third = found.third_cumulant.unwrap();
    assert_within(
        "pairs",
        (third.value, third.standard_error),
        2.0 * GAINS.iter().sum::<f64>() / 6.0,
    );
    assert!(
        found
            .warnings
            .iter()
            .any(|warning| warning.contains("from the flats") && warning.contains("clusters")),
        "{found}"
    );
}

#[test]
fn saturated_flats_are_left_out() {
    let clipped = |light: f64, number| {
        flat(light).frame(&quiet(300), seed(number)).mapv(|pixel| pixel.min(250_000.0))
    };
    let found =
        calibrate(&[clipped(800.0, 0), clipped(800.0, 1), clipped(4800.0, 2), clipped(4800.0, 3)]);
    assert_gains(&found, 0.012);
}

#[test]
fn faint_frames_tell_together_what_none_does_alone() {
    let simulation = quiet(30).read_noise(3.0).spurious_charge(1e-3);
    let frames =
        Vec::from_iter((0..200).map(|number| Scene::lit(0.0).frame(&simulation, seed(number))));
    assert_eq!(
        open(&calibrate(&frames[..1])),
        ["spacing", "stages", "prescan", "active_columns", "gain"]
    );
    let found = calibrate(&frames);
    assert_eq!((found.spacing, found.stages.as_deref()), (Some(8), Some(&STAGES[..])));
    assert!(open(&found).starts_with(&["prescan", "active_columns"]), "{found}");

    // Nor do frames with no charge drown one that has some.
    let mut frames =
        Vec::from_iter((0..40).map(|number| {
            Scene::lit(0.0).frame(&quiet(100).spurious_charge(0.0), seed(number + 1))
        }));
    frames.push(dark(300));
    assert_geometry(&calibrate(&frames));
}

#[test]
fn mirrored_inverted_and_dead_images_are_found() {
    let all = [1, 2, 3, 4, 5, 6];
    for (mirrored, inverted, dead) in [
        (&[2, 5][..], &[3][..], &[][..]),
        (&all, &[], &[]),
        (&[1, 2, 3], &all, &[]),
        (&[], &[1, 2, 4], &[]),
        (&[3], &[], &[(1, 60.0)]),
        (&[], &[], &[(6, 0.0)]),
    ] {
        for light in [&[2.0][..], &[700.0, 700.0]] {
            let simulation = quiet(400).columns(260);
            let mut frames = Vec::from_iter(
                (0..)
                    .zip(light)
                    .map(|(number, &light)| Scene::lit(light).frame(&simulation, seed(number))),
            );
            for frame in &mut frames {
                mirrored.iter().for_each(|&image| mirror(frame, image));
                inverted.iter().for_each(|&image| invert(frame, image));
                dead.iter().for_each(|&(image, noise)| blind(frame, image, noise));
            }
            let found = calibrate(&frames);
            assert_geometry(&found);
            let dead = Vec::from_iter(dead.iter().map(|dead| dead.0));
            assert_eq!(
                (&found.mirror[..], &found.invert[..], &found.exclude),
                (mirrored, inverted, &dead),
                "{found}"
            );
            assert_gains(&found, 0.04);

            let frame =
                Arranged::new(&frames[0], &Layers::new(found.settings()).arrangement()).unwrap();
            let charge = found
                .widen(Estimator::new(&found.sensor().unwrap()).estimate(&frame).unwrap())
                .spurious_charge;
            assert_within("charge", (charge.value, charge.standard_error), CHARGE);
        }
    }
}

#[test]
fn a_dead_image_at_an_end_is_placed_only_by_the_prescan() {
    let mut frames = [dark(300)];
    blind(&mut frames[0], 2, 0.0);
    assert_eq!(open(&calibrate(&frames)), ["stages", "prescan"]);
    assert_geometry(&given(|settings| settings.prescan = Some(5), &frames));
    // As the first stage, it would need a prescan of −3.
    let mut frames = [dark(300)];
    blind(&mut frames[0], 3, 0.0);
    assert_geometry(&calibrate(&frames));
}

#[test]
fn what_the_frames_cannot_tell_is_left_open() {
    let biases = calibrate(&[Scene::default().frame(&quiet(2000).spurious_charge(5e-3), seed(0))]);
    assert_eq!(open(&biases), ["prescan", "active_columns"]);
    assert_gains(&biases, 0.03);
    assert!(
        matches!(biases.sensor(), Err(error @ Error::TooLittleData { .. }) if error.to_string().contains("dark exposure"))
    );

    let one_flat = calibrate(&[flat(3000.0).frame(&quiet(300).spurious_charge(0.0), seed(0))]);
    assert_eq!(open(&one_flat), ["gain"]);

    // Tracks and hot pixels are shared too, but are no electrons.
    let hits = quiet(2000)
        .spurious_charge(0.0)
        .read_noise(4.0)
        .noise("hits:rate=0.3,packets=1,from=10,to=40".parse().unwrap());
    let hot = Scene { hot: (3e-3, 50.0), ..Scene::default() };
    for frame in [
        Scene::default().frame(&hits, seed(0)),
        hot.frame(&quiet(2000).spurious_charge(0.0).read_noise(4.0), seed(0)),
    ] {
        let found = calibrate(&[frame]);
        assert!(found.spacing.is_some() && found.gain.is_none(), "{found}");
    }

    let whole = dark(300);
    let aligned = Array3::from_shape_fn((6, 300, 170), |(image, row, column)| {
        whole[[image, row, column + 8 * (STAGES[image] - 1)]]
    });
    assert!(calibrate(&[aligned]).open[0].reason.contains("aligned already"));
    assert_eq!(
        open(&calibrate(&[whole.slice(s![.., .., 20..]).to_owned()]))[..2],
        ["prescan", "active_columns"]
    );
}

#[test]
fn given_settings_are_kept_and_checked() {
    let frames = [dark(600)];
    let right = given(
        |settings| {
            (settings.spacing, settings.stages, settings.prescan) =
                (Some(8), Some(STAGES.to_vec()), Some(5));
            (settings.gain, settings.gain_unit) =
                (Some(GAINS.map(f64::recip).to_vec()), Some(GainUnit::ElectronsPerAdu));
        },
        &frames,
    );
    assert_geometry(&right);
    assert!(right.warnings.is_empty() && right.gain_covariance.is_empty(), "{right}");
    assert!((right.sensor().unwrap().amplifiers()[0].gain() - 44.0).abs() < 1e-9);

    type Change = fn(&mut SensorSettings);
    let wrong: [(Change, &str); 6] = [
        (
            |settings| settings.spacing = Some(9),
            "spacing is given as 9 and is kept, but the pixels show 8",
        ),
        (
            |settings| settings.prescan = Some(6),
            "prescan is given as 6 and is kept, but the pixels show 5",
        ),
        (|settings| settings.active_columns = Some(89), "the pixels show 90"),
        (|settings| settings.stages = Some(vec![1, 2, 3, 4, 5, 6]), "the pixels show 4,1,6,2,5,3"),
        (|settings| settings.gain = Some(vec![50.0]), "for image 2"),
        (|settings| settings.gain = Some(vec![0.02]), "`gain_unit`"),
    ];
    for (change, words) in wrong {
        let found = given(change, &frames);
        let mut kept = found.settings();
        change(&mut kept);
        assert_eq!(kept, found.settings());
        assert!(found.warnings.join(" ").contains(words), "{found}");
        assert!(
            found.doubts.iter().any(|doubt| doubt.kind().ends_with("_contradicted"))
                && !found.is_sound()
        );
    }
}

#[test]
fn the_error_of_the_gains_is_added_once() {
    let (frames, simulation) = ([dark(300)], quiet(300));
    let found = calibrate(&frames);
    let alone = Estimator::new(&found.sensor().unwrap())
        .estimate(&Scene::default().frame(&simulation, seed(1)))
        .unwrap();
    let widened = found.widen(alone.clone());
    let (charge, common) = (widened.spurious_charge, widened.gain_error.unwrap());
    assert_eq!(charge.standard_error, alone.spurious_charge.standard_error.hypot(common));
    // The charge goes with the inverse square of the gains.
    let mean = found.third_cumulant.unwrap();
    assert!((common / charge.value / (2.0 * mean.standard_error / mean.value) - 1.0).abs() < 0.1);
    assert_eq!(found.widen(widened.clone()), widened);
}

#[test]
fn copies_and_narrow_frames_change_nothing() {
    let (alone, stray) = (
        calibrate(&[dark(300)]),
        Scene::default().frame(&quiet(200), seed(1)).slice(s![.., .., ..5]).to_owned(),
    );
    let twice = calibrate(&[dark(300), dark(300)]);
    assert_eq!((&twice.gain, twice.frames), (&alone.gain, 1));
    assert!(twice.warnings[0].contains("repeat"));
    assert!(twice.doubts[0].kind() == "repeated_frames" && twice.is_sound());
    let beside = calibrate(&[dark(300), stray]);
    assert_geometry(&beside);
    assert_gains(&beside, 0.04);
}

#[test]
fn evidence_merges_in_any_order_and_only_with_its_own_pass() {
    let frames = Vec::from_iter(
        (0..)
            .zip([1.0, 900.0, 2.0, 910.0])
            .map(|(number, light)| flat(light).frame(&quiet(150), seed(number))),
    );
    let (mut passes, mut earlier) = (Calibrator::new().start(4).unwrap(), None);
    assert!(passes.calibration().is_err() && passes.learn(&Evidence::new()).is_err());
    while !passes.tasks().is_empty() {
        let mut evidence = Evidence::new();
        for task in passes.tasks().iter().rev() {
            let own =
                task.measure(&Vec::from_iter(task.frames().iter().map(|&at| &frames[at]))).unwrap();
            #[cfg(feature = "serde")]
            {
                assert_eq!(Evidence::from_text(&own.to_text()).unwrap(), own);
                assert!(
                    Evidence::from_text(&own.to_text().replacen("\"images\":6", "\"images\":5", 1))
                        .is_err()
                );
            }
            evidence.merge(&own).unwrap();
            assert!(task.measure(&frames).is_err());
        }
        assert!(evidence.clone().merge(&evidence).is_err());
        if let Some(earlier) = earlier.replace(evidence.clone()) {
            assert!(evidence.clone().merge(&earlier).is_err() && passes.learn(&earlier).is_err());
        }
        passes.learn(&evidence).unwrap();
    }
    let (backwards, forwards) = (passes.calibration().unwrap(), calibrate(&frames));
    assert!((gain(&backwards, 0).value / gain(&forwards, 0).value - 1.0).abs() < 1e-6);
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    assert_eq!(one_thread.install(|| calibrate(&frames)), forwards);
}

#[test]
fn frames_with_nothing_in_them_give_an_error_or_leave_all_open() {
    for shape in [
        (0, 0, 0),
        (1, 20, 50),
        (3, 0, 50),
        (3, 20, 0),
        (3, 1, 1),
        (3, 2, 50),
        (2, 20, 3),
        (4, 40, 90),
        (65, 4, 4),
    ] {
        for fill in [
            |_| 0.0,
            |_| f32::NAN,
            |at: usize| (at * at % 7919) as f32 * 1e30,
            |at: usize| (at % 90 / 45) as f32 * 1e4 + (at * at % 101) as f32,
        ] {
            let frame =
                Array3::from_shape_vec(shape, (0..shape.0 * shape.1 * shape.2).map(fill).collect())
                    .unwrap();
            for spacing in [None, Some(1), Some(1000)] {
                let mut settings = SensorSettings::default();
                (settings.spacing, settings.stages) =
                    (spacing, spacing.map(|_| (1..=shape.0).collect()));
                let found = Calibrator::new().given(&settings).calibrate(&[&frame]);
                assert!(
                    found
                        .iter()
                        .all(|found| found.sensor().is_err() && !found.to_string().contains("NaN"))
                );
            }
        }
    }
    assert!(Calibrator::new().calibrate(&[] as &[Array3<f32>]).is_err());
    assert!(Calibrator::new().calibrate(&[dark(20), Array3::zeros((5, 20, 220))]).is_err());
}

#[test]
fn a_dark_with_a_very_wide_overscan_gives_the_true_settings() {
    let sensor = Sensor::builder(4).spacing(9).prescan(7).active_columns(200).gain(50.0);
    let sensor = sensor.stages([2, 4, 1, 3]).build().unwrap();
    let darks = Simulation::new(&sensor, 700, 3000).read_noise(2.0).dark_current(2.0);
    let found = Calibrator::new()
        .calibrate(&[darks.spurious_charge(2e-3).frame(crate::sampling::seed(0)).unwrap()])
        .unwrap();
    assert_eq!((found.prescan, found.active_columns), (Some(7), Some(200)));
    assert!(found.stages == Some(vec![2, 4, 1, 3]) && found.is_sound(), "{found}");
    let gain = found.mean_gain().unwrap();
    crate::sampling::assert_within("the gain", (gain.value, gain.standard_error), 50.0);
}
