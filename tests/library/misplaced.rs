//! Images that are not as the settings say. The warning must name the true cause, and no other.

use masccd_cov::estimate::{Doubt, Pool};
use masccd_cov::simulate::Simulation;
use masccd_cov::{Estimate, Estimator, Sensor};
use ndarray::{Array3, s};

use crate::cases::with_noise;
use crate::sampling::Draw;

const STAGES: [usize; 8] = [1, 6, 8, 3, 2, 7, 5, 4];
const ALL: [usize; 8] = [1, 2, 3, 4, 5, 6, 7, 8];

fn sensor(stages: [usize; 8]) -> Sensor {
    let geometry = Sensor::builder(8).spacing(10).prescan(9).active_columns(150);
    geometry.gain(50.0).stages(stages).build().unwrap()
}

fn reversed() -> [usize; 8] {
    STAGES.map(|stage| 9 - stage)
}

fn device(rows: usize) -> Simulation {
    Simulation::new(&sensor(STAGES), rows, 400).spurious_charge(3e-3).read_noise(2.0)
}

#[derive(Clone, Copy)]
enum Slip {
    Mirror,
    Align,
    Invert,
}

fn pixels(simulation: &Simulation, seed: u64, slip: Slip, images: &[usize]) -> Array3<f32> {
    let mut pixels = simulation.draw(seed).to_array::<f32>().unwrap();
    for &image in images {
        for mut row in pixels.slice_mut(s![image - 1, .., ..]).rows_mut() {
            let row = row.as_slice_mut().unwrap();
            match slip {
                Slip::Mirror => row.reverse(),
                Slip::Align => row.rotate_left(10 * (STAGES[image - 1] - 1)),
                Slip::Invert => row.iter_mut().for_each(|pixel| *pixel = -*pixel),
            }
        }
    }
    pixels
}

/// The doubts, but for the pixels that a misplaced lit area costs.
fn doubts(found: Estimate) -> Vec<Doubt> {
    let mut doubts = found.diagnostics.doubts;
    doubts.retain(|doubt| !matches!(doubt, Doubt::OutliersRemoved { .. }));
    doubts
}

fn of_frame(
    simulation: &Simulation,
    stages: [usize; 8],
    slip: Slip,
    images: &[usize],
) -> Vec<Doubt> {
    doubts(Estimator::new(&sensor(stages)).estimate(&pixels(simulation, 0, slip, images)).unwrap())
}

#[test]
fn mirrored_aligned_and_inverted_images_are_named() {
    let simulations = [
        device(600),
        device(300).dark_current(1.0),
        with_noise(device(300).dark_current(100.0), "common sine"),
    ];
    for (case, simulation) in simulations.iter().enumerate() {
        for slipped in [&[3][..], &[2, 5, 6], &[2, 3, 4, 6, 7, 8], &ALL] {
            let found = of_frame(simulation, STAGES, Slip::Mirror, slipped);
            let is_named = matches!(&found[..], [Doubt::Mirrored { images, stages: None, .. }] if images == slipped);
            assert!(is_named, "case {case}, mirrored {slipped:?}: {found:?}");
        }
        for slipped in [&[3][..], &[2, 5, 6], &ALL] {
            let found = of_frame(simulation, STAGES, Slip::Align, slipped);
            let is_named =
                matches!(&found[..], [Doubt::Aligned { images, .. }] if images == slipped);
            assert!(is_named, "case {case}, aligned {slipped:?}: {found:?}");
        }
        for slipped in [&[3][..], &[2, 5, 6], &[5, 6, 7, 8]] {
            let found = of_frame(simulation, STAGES, Slip::Invert, slipped);
            let is_named =
                matches!(&found[..], [Doubt::Inverted { images, .. }] if images == slipped);
            assert!(is_named, "case {case}, inverted {slipped:?}: {found:?}");
        }
        assert_eq!(of_frame(simulation, STAGES, Slip::Invert, &ALL), []);
    }
}

#[test]
fn a_reversed_order_is_not_taken_for_mirrored_images() {
    // Stages 2 and 3 are swapped in the last.
    for given in [reversed(), [1, 6, 8, 2, 3, 7, 5, 4]] {
        for simulation in [device(600), device(300).dark_current(1.0)] {
            let found = of_frame(&simulation, given, Slip::Mirror, &[]);
            let is_named = matches!(&found[..], [Doubt::PeakElsewhere { stages, may_be_mirrored: false, .. }] if *stages == STAGES);
            assert!(is_named, "{given:?}: {found:?}");
        }
    }
}

#[test]
fn mirrored_images_in_another_order_get_both_corrections() {
    let lit = device(300).dark_current(3.0);
    let found = of_frame(&lit, ALL, Slip::Mirror, &ALL);
    assert!(
        matches!(&found[..], [Doubt::Mirrored { .. }, Doubt::PeakElsewhere { stages, .. }] if *stages == STAGES),
        "{found:?}"
    );
    // The two slips together put the peak where it is expected.
    let found = of_frame(&lit, reversed(), Slip::Mirror, &ALL);
    assert!(
        matches!(&found[..], [Doubt::Mirrored { stages: Some(stages), .. }] if *stages == STAGES),
        "{found:?}"
    );
}

/// Each frame has a peak of about three standard errors.
fn pooled(sensor: &Sensor, noise: &str, slip: Slip, images: &[usize]) -> Estimate {
    let (simulation, mut pool) =
        (with_noise(device(24), noise).spurious_charge(2.5e-4), Pool::new());
    for seed in 0..80 {
        let sums =
            Estimator::new(sensor).measure(&pixels(&simulation, seed, slip, images)).unwrap();
        pool.add(&sums).unwrap();
    }
    #[cfg(feature = "serde")]
    assert_eq!(Pool::from_json(&pool.to_json()).unwrap(), pool);
    pool.estimate().unwrap()
}

#[test]
fn a_pool_of_faint_frames_warns_as_a_long_frame_would() {
    let true_sensor = sensor(STAGES);
    for wrong in [sensor(ALL), true_sensor.to_builder().spacing(12).build().unwrap()] {
        let found = doubts(pooled(&wrong, "", Slip::Mirror, &[]));
        let is_named = matches!(&found[..], [Doubt::PeakElsewhere { spacing: 10, stages, .. }] if *stages == STAGES);
        assert!(is_named, "{found:?}");
    }
    let mirrored = pooled(&true_sensor, "", Slip::Mirror, &ALL);
    assert!(mirrored.warnings[0].contains("all mirrored"), "{mirrored}");
    let found = doubts(pooled(&true_sensor, "", Slip::Align, &ALL));
    assert!(matches!(found[..], [Doubt::Aligned { .. }]), "{found:?}");
    let found = doubts(pooled(&true_sensor, "", Slip::Invert, &[1, 2]));
    assert!(matches!(found[..], [Doubt::Inverted { .. }]), "{found:?}");
    let sound = pooled(&true_sensor, "common:rms=0.2", Slip::Mirror, &[]);
    assert!(sound.warnings.is_empty() && sound.notes.is_empty(), "{sound}");
}

#[test]
fn a_result_with_no_peak_says_that_it_confirms_nothing() {
    // A common mode shows at lag 0 as aligned charge does, but it is not skewed.
    for noise in ["", "common:rms=0.3", "common"] {
        let frame = with_noise(device(600), noise).spurious_charge(0.0).draw(0);
        let found = Estimator::new(&sensor(STAGES)).estimate(&frame).unwrap();
        assert!(found.warnings.is_empty(), "{found}");
        assert!(
            found.notes[0].contains("nothing confirmed")
                && found.to_string().contains("note: no charge peak")
        );
    }
}

#[test]
fn copies_and_amplifiers_that_have_not_settled_are_named() {
    let (sound, estimator) =
        (pixels(&device(600), 0, Slip::Mirror, &[]), Estimator::new(&sensor(STAGES)));
    let mut twice = sound.clone();
    twice.slice_mut(s![6, .., ..]).assign(&sound.slice(s![1, .., ..]));
    let found = doubts(estimator.estimate(&twice).unwrap());
    assert!(
        matches!(&found[..], [Doubt::Duplicated { images, .. }] if *images == [2, 7]),
        "{found:?}"
    );
    for spilt in [0.1, -0.08] {
        let mut slow = &sound * (1.0 - spilt);
        slow.slice_mut(s![.., .., 1..]).scaled_add(spilt, &sound.slice(s![.., .., ..-1]));
        let found = doubts(estimator.estimate(&slow).unwrap());
        let is_named = matches!(found[..], [Doubt::Smeared { share, .. }] if (share - f64::from(spilt)).abs() < 0.04);
        assert!(is_named, "{spilt}: {found:?}");
    }
}

#[test]
fn images_that_lag_by_a_column_are_named_and_get_no_other_cabling() {
    let (sound, estimator) =
        (pixels(&device(600), 0, Slip::Mirror, &[]), Estimator::new(&sensor(STAGES)));
    let mut late = sound.clone();
    for image in [1, 2, 5] {
        late.slice_mut(s![image, .., 1..]).assign(&sound.slice(s![image, .., ..-1]));
    }
    let found = doubts(estimator.estimate(&late).unwrap());
    assert!(
        matches!(&found[..], [Doubt::OffTheGrid { images, rows: 0, columns: 1, .. }] if *images == [2, 3, 6]),
        "{found:?}"
    );
}
