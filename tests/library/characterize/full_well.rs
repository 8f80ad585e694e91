//! What ends the photon transfer curve.

use ndarray::{Array3, Axis};

use super::*;

#[test]
fn flats_below_the_well_give_only_a_lower_bound() {
    let sheet = characterize(Bench::new(1).flats(&[0.03, 0.6]));
    assert!(sheet.full_well.is_none() && reason(&sheet, "full_well").contains("brighter"));
    assert!((0.55..0.63).contains(&(sheet.full_well_at_least.unwrap() / WELL)), "{sheet}");
}

/// Each row's own offset is taken off, so that the top is no longer one number.
fn subtract_offsets(pixels: &mut Array3<f64>) {
    for mut row in pixels.lanes_mut(Axis(2)) {
        let offset = row.iter().rev().take(40).sum::<f64>() / 40.0;
        row -= offset;
    }
}

#[test]
fn the_converters_top_is_never_the_well() {
    // With equal gains, all amplifiers reach the top at one charge, as they would a well.
    let equal = sensor(1.0).to_builder().gain(50.0).build().unwrap();
    for change in [|_: &mut _| {}, subtract_offsets] {
        let bench =
            Bench::new(1).with(|all| all.with_sensor(&equal).converter_top(0.7 * WELL * 50.0));
        let sheet = characterize(Bench { change, ..bench }.flats(&[0.03, 0.4, 1.3]));
        assert!(
            sheet.full_well.is_none() && reason(&sheet, "full_well").contains("converter"),
            "{sheet}"
        );
        assert_measures(sheet.serial_cti, CTI, 0.1);
    }
}

#[test]
fn amplifiers_that_saturate_are_not_the_well() {
    let clip_before_the_noise = |pixels: &mut Array3<f64>| {
        let empty: Array3<f64> = Bench::new(pixels[[0, 0, 0]].to_bits() % 1000).pixels(even(0.0));
        pixels.zip_mut_with(&empty, |pixel, empty| {
            *pixel = if *pixel > 1e6 { 1e6 + empty - 1e4 } else { *pixel }
        });
    };
    let sheet = characterize(
        Bench { change: clip_before_the_noise, ..Bench::new(1) }.flats(&[0.03, 0.4, 0.95]),
    );
    assert!(
        sheet.full_well.is_none() && reason(&sheet, "full_well").contains("amplifiers"),
        "{sheet}"
    );
}

#[test]
fn two_masters_lack_shot_noise_and_are_not_the_well() {
    let bench = Bench::new(1);
    let master = |name| {
        let sum = (1..9)
            .fold(bench.pixels(even(0.6 * WELL)), |sum, _| sum + bench.pixels(even(0.6 * WELL)));
        Readout::of_frame(name, sum / 9.0)
    };
    let sheet = characterize(
        bench.darks().into_iter().chain(bench.flats(&[0.03, 0.3])).chain(["a", "b"].map(master)),
    );
    assert!(sheet.full_well.is_none(), "{sheet}");
    assert!(sheet.full_well_at_least.unwrap() < 0.35 * WELL);
}

#[test]
fn the_well_stands_under_brighter_fatter_and_poor_transfer() {
    let bench = Bench::new(1).with(|all| all.brighter_fatter(2e-6).serial_cti(4e-4));
    let sheet = characterize(bench.flats(&[0.03, 0.3, 0.6, 1.02, 1.4]));
    assert_measures(sheet.full_well, WELL, 0.03);
    assert_measures(sheet.serial_cti, 4e-4, 0.02);
    assert!(
        sheet.calibration.curve.iter().any(|point| !point.is_used && point.level > 0.95 * WELL)
    );
}
