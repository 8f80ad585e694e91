//! The dark rate and the parallel charge.

use ndarray::s;

use super::*;

fn assert_dark_figures(sheet: &Datasheet) {
    assert_measures(sheet.dark_rate, 24.0 * PER_HOUR, 0.05);
    assert_measures(sheet.parallel_charge, PARALLEL, 0.15);
}

fn with_flats(bench: &Bench, darks: impl IntoIterator<Item = Readout<'static>>) -> Datasheet {
    characterize(darks.into_iter().chain(bench.flats(&[0.03])))
}

#[test]
fn a_pattern_hot_pixels_and_a_settling_baseline_are_not_in_them() {
    let bench =
        Bench::new(1).with(|all| all.noise("transient:amplitude=10,length=40".parse().unwrap()));
    let dark = |hours: f64| {
        let rate = |(row, column): (usize, usize)| match (row * ACTIVE + column) % 997 {
            0 => 300.0,
            at => [0.6, 1.4][at % 2],
        };
        let mut light = PARALLEL + PER_HOUR * hours * Array2::from_shape_fn((ROWS, ACTIVE), rate);
        light.column_mut(40).fill(20.0);
        bench.readout(light).card("EXPOSURE", 3600.0 * hours)
    };
    assert_dark_figures(&with_flats(&bench, [0.0, 0.0, 0.5, 0.5, 2.0, 2.0].map(dark)));
}

#[test]
fn rows_past_the_active_area_do_not_dilute_them_with_or_without_flats() {
    let bench = Bench::new(1).with(|all| all.active_rows(70).read_noise(1.0));
    for sheet in [
        with_flats(&bench, bench.darks()),
        characterize(bench.darks().into_iter().chain(bench.darks())),
    ] {
        assert_measures(sheet.dark_rate, 24.0 * PER_HOUR, 0.05);
        assert!(sheet.notes.iter().any(|note| note.contains("outside the active area")), "{sheet}");
    }
}

#[test]
fn rows_that_a_flat_only_shades_are_kept() {
    let bench = Bench::new(1);
    let mut light = even(1000.0);
    light.slice_mut(s![60.., ..]).fill(0.0);
    let sheet = characterize(
        bench.darks().into_iter().chain([light.clone(), light].map(|light| bench.readout(light))),
    );
    assert!(!sheet.notes.iter().any(|note| note.contains("outside the active area")), "{sheet}");
}

#[test]
fn frames_that_have_seen_light_are_named_and_left_out() {
    let bench = Bench::new(1);
    let lit = [(15.0, 300.0), (15.0, 300.0), (8.0, 3600.0)]
        .map(|(light, seconds)| bench.readout(even(light)).card("EXPTIME", seconds));
    let names = Vec::from_iter(lit.iter().map(|readout| readout.name().to_owned()));
    let sheet = with_flats(&bench, bench.darks().into_iter().chain(lit));
    assert_dark_figures(&sheet);
    assert!(
        names.iter().all(|name| sheet.warnings.iter().any(|words| words.starts_with(name))),
        "{sheet}"
    );
    assert!(sheet.is_sound() && sheet.darks.iter().filter(|dark| !dark.is_used).count() >= 3);
}

#[test]
fn darks_that_fit_no_line_are_suspect() {
    let bench = Bench::new(1);
    let warmer = [(); 2].map(|()| bench.readout(even(12.0)).card("EXPTIME", 3600.0));
    let sheet = with_flats(
        &bench,
        [0.0, 0.0, 0.25, 0.25].map(|hours| bench.dark(hours)).into_iter().chain(warmer),
    );
    assert!(kinds(&sheet).contains(&"doubtful_figures"), "{sheet}");
}

#[test]
fn a_baseline_that_moves_with_the_exposure_leaves_the_rate_to_the_shot_noise() {
    let bench = Bench::new(1);
    let dark = |hours: f64| {
        let mut pixels = bench.pixels(even(PARALLEL + PER_HOUR * hours));
        for ((.., column), pixel) in pixels.indexed_iter_mut() {
            *pixel += 200.0 * hours * (1.0 - column as f64 / COLUMNS as f64);
        }
        Readout::of_frame("dark", pixels).card("EXPTIME", 3600.0 * hours)
    };
    let sheet = with_flats(&bench, [0.0, 0.0, 0.5, 0.5, 1.0, 1.0].map(dark));
    assert_measures(sheet.dark_rate, 24.0 * PER_HOUR, 0.06);
    assert!(sheet.warnings.iter().any(|words| words.contains("shot noise is used")), "{sheet}");
}

#[test]
fn what_the_darks_cannot_tell_is_open_with_the_frames_that_would() {
    let bench = Bench::new(1);
    let biases = with_flats(&bench, [0.0; 4].map(|hours| bench.dark(hours)));
    assert!(reason(&biases, "dark_rate").contains("two exposures"));
    assert_measures(biases.parallel_charge, PARALLEL, 0.15);

    let singles = with_flats(&bench, [0.0, 0.5, 1.0].map(|hours| bench.dark(hours)));
    assert!(reason(&singles, "parallel_charge").contains("two biases"));
    assert_measures(singles.dark_rate, 24.0 * PER_HOUR, 0.05);

    let timed =
        |hours: f64| bench.readout(even(PARALLEL + PER_HOUR * hours)).card("TEXP", 3600.0 * hours);
    let night = || [0.0, 0.0, 1.0, 1.0].map(timed).into_iter().chain(bench.flats(&[0.03]));
    assert!(reason(&characterize(night()), "dark_rate").contains("exposure_keyword"));
    let told = Campaign::new(night()).exposure_keyword("texp").calibrate(true);
    assert_dark_figures(&told.roster().unwrap().characterize(&[]).unwrap()[0]);
}

#[test]
fn faint_flats_do_not_pass_for_darks_and_warm_darks_are_taken_by_their_card() {
    let bench = Bench::new(1);
    let night = |label: &str, light: f64| {
        let exposed = [(); 2]
            .map(|()| bench.readout(even(light)).card("EXPTIME", 86_400.0).card("IMAGETYP", label));
        let biases = [(); 2].map(|()| bench.readout(even(0.0)).card("IMAGETYP", "Bias Frame"));
        with_flats(&bench, exposed.into_iter().chain(biases))
    };
    assert!(!night("FLAT", 10.0).is_sound());
    let warm = night("DARK", 200.0);
    assert_measures(warm.dark_rate, 200.0, 0.03);
    assert!(warm.is_sound(), "{warm}");
}

#[test]
fn a_share_of_tall_frames_gives_the_mean_of_a_charge_that_rises_down_the_rows() {
    const TALL: usize = 2000;
    let bench = Bench::new(1).with(|all| all.rows(TALL));
    let dark = |hours: f64| {
        let charge =
            |(row, _)| 2.0 * PARALLEL * (row as f64 + 0.5) / TALL as f64 + PER_HOUR * hours;
        bench.readout(Array2::from_shape_fn((TALL, ACTIVE), charge)).card("EXPTIME", 3600.0 * hours)
    };
    let sheet = characterize(
        [0.0, 0.0, 0.0, 0.0, 1.0, 1.0].map(dark).into_iter().chain(Bench::new(2).flats(&[0.03])),
    );
    assert_measures(sheet.parallel_charge, PARALLEL, 0.08);
    assert_measures(sheet.dark_rate, 24.0 * PER_HOUR, 0.02);
}
