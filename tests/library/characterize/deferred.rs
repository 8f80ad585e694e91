//! The serial CTI and the loss in each gap, beside what imitates them.

use ndarray::{Array3, Axis, s};

use super::*;

fn assert_transfer(sheet: &Datasheet) {
    assert_measures(sheet.serial_cti, CTI, 0.1);
    for (found, truth) in sheet.stage_loss.iter().zip(LOSSES) {
        assert_measures(*found, truth, 0.5);
    }
}

#[test]
fn crosstalk_from_a_saturated_column_is_no_loss() {
    let crosstalk = |pixels: &mut Array3<f64>| {
        let others = &pixels.sum_axis(Axis(0)) - &*pixels;
        pixels.scaled_add(5e-4, &others);
    };
    let bench = Bench { change: crosstalk, ..Bench::new(1) };
    let flat = |share: f64| {
        let mut light = even(share * WELL);
        // Stage 3 reads it just as stage 2 reads its first packet of overscan.
        light.column_mut(ACTIVE - 9).fill(5.0 * WELL);
        bench.readout(light)
    };
    assert_transfer(&characterize([0.03, 0.03, 0.4, 0.4].map(flat)));
}

#[test]
fn a_fixed_pattern_in_the_baseline_is_taken_from_the_darks() {
    let pattern = |pixels: &mut Array3<f64>| {
        for ((image, _, column), pixel) in pixels.indexed_iter_mut() {
            *pixel += 150.0 * (0.9 * column as f64 + image as f64).sin();
        }
    };
    assert_transfer(&characterize(Bench { change: pattern, ..Bench::new(1) }.night()));
}

/// Each reading gets this share of the one so many columns before it, in some images.
fn echo(pixels: &mut Array3<f64>, images: std::ops::Range<usize>, delay: usize, share: f64) {
    let signal = &pixels.slice(s![images.clone(), .., ..COLUMNS - delay]) - 1e4;
    pixels.slice_mut(s![images.clone(), .., ..COLUMNS - delay]).scaled_add(-share, &signal);
    pixels.slice_mut(s![images, .., delay..]).scaled_add(share, &signal);
}

#[test]
fn the_tail_of_traps_counts_to_the_cti() {
    // Of the last six packets, a thousandth comes out behind the active area.
    let traps = |pixels: &mut Array3<f64>| echo(pixels, 0..4, 6, 1e-3);
    let sheet = characterize(Bench { change: traps, ..Bench::new(1) }.flats(&[0.03, 0.4]));
    let (found, truth) = (sheet.serial_cti.unwrap(), CTI + 6e-3 / 127.0);
    // The light falls a little over those packets.
    assert!(
        (found.value - truth).abs() < STANDARD_ERRORS * found.standard_error + 0.01 * truth,
        "{sheet}"
    );
    assert!(sheet.notes.iter().any(|note| note.contains("tail")));
}

#[test]
fn an_amplifier_that_has_not_settled_spoils_these_figures_alone() {
    let slow = |pixels: &mut Array3<f64>| echo(pixels, 3..4, 1, 2e-3);
    let sheet = characterize(Bench { change: slow, ..Bench::new(1) }.night());
    assert!(
        !sheet.is_sound() && sheet.warnings.iter().any(|words| words.contains("stage 4 finds")),
        "{sheet}"
    );
    use masccd_cov::characterize::Figure;
    assert!(!sheet.is_sound_in(Figure::StageLoss) && sheet.is_sound_in(Figure::FullWell));
}

#[test]
fn the_gaps_beside_a_dead_stage_are_open() {
    // Image 4 is stage 3.
    let dead = |pixels: &mut Array3<f64>| pixels.index_axis_mut(Axis(0), 3).fill(7.0);
    let sheet = characterize(Bench { change: dead, ..Bench::new(1) }.night());
    assert_measures(sheet.stage_loss[0], LOSSES[0], 0.5);
    assert!(
        sheet.stage_loss[1..] == [None; 2] && reason(&sheet, "stage_loss").contains("left out")
    );
    assert_measures(sheet.full_well, WELL, 0.03);
}

#[test]
fn a_lone_flat_at_the_converters_top_is_left_out() {
    let bench = Bench::new(1).with(|all| all.converter_top(0.72 * WELL * 50.0));
    let mut light = even(0.6 * WELL);
    light.slice_mut(s![.., ACTIVE - 5..]).fill(0.9 * WELL);
    let sheet = characterize(bench.flats(&[0.03, 0.25]).into_iter().chain([bench.readout(light)]));
    assert!(sheet.flats[0].remark.as_ref().unwrap().contains("converter"), "{:?}", sheet.flats);
    assert_measures(sheet.serial_cti, CTI, 0.1);
}
