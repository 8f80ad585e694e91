//! What the simulator adds for flats and uneven darks, against closed forms.

use masccd_cov::Frame;
use masccd_cov::geometry::Image;
use masccd_cov::simulate::Simulation;
use ndarray::{Array2, Array3, ArrayView2, Axis, s};
use statrs::distribution::{Discrete, Poisson};

use crate::sampling::{Draw, assert_mean};
use crate::simulate::{assert_poisson, pixels, silent, small};
use crate::simulate_device::{assert_profile, binomial, products};

const PRESCAN: usize = 5;
const ACTIVE: usize = 20;
const EDGE: usize = PRESCAN + ACTIVE;

fn readout(rows: usize) -> Simulation {
    silent(&small(), rows, 40)
}

/// A map of one row.
fn by_column(mean: impl Fn(usize) -> f64) -> Array2<f64> {
    Array2::from_shape_fn((1, ACTIVE), |(_, column)| mean(column))
}

/// The active area as stage 1 records it.
fn area(frame: &Array3<f64>) -> ArrayView2<'_, f64> {
    frame.slice(s![0, .., PRESCAN..EDGE])
}

#[test]
fn light_is_poisson_about_a_map_that_every_seed_shares() {
    let map = Array2::from_shape_fn((1500, ACTIVE), |(row, column)| {
        10f64.powi(column as i32 % 7 - 2) * (1 + row % 3) as f64
    });
    let simulation = readout(1500).light(map.clone()).dark_current(0.5);
    let mean = map + 0.5;
    let [a, b] = [1, 2].map(|seed| {
        let frame = simulation.draw(seed).to_array::<f64>().unwrap();
        assert_eq!(frame.slice(s![3, .., PRESCAN + 9..EDGE + 9]), area(&frame));
        assert_eq!(frame.sum(), 4.0 * area(&frame).sum());
        for (row, column) in (0..3).flat_map(|row| (0..7).map(move |column| (row, column))) {
            assert_poisson(area(&frame).slice(s![row..;3, column..;7]), mean[[row, column]]);
        }
        (&area(&frame) - &mean) / mean.sqrt()
    });
    assert_mean("two seeds", &a * &b, 0.0);
    assert_mean("three rows apart", &a.slice(s![3.., ..]) * &a.slice(s![..-3, ..]), 0.0);
}

#[test]
fn the_last_row_of_light_holds_to_the_last_active_row() {
    let map = Array2::from_shape_fn((2, ACTIVE), |(row, _)| 30.0 * row as f64);
    let frame = pixels(&readout(500).light(map).active_rows(400));
    assert_poisson(area(&frame).slice(s![1..400, ..]), 30.0);
    assert_eq!(area(&frame).sum(), area(&frame).slice(s![1..400, ..]).sum());
}

#[test]
fn counted_charge_is_added_as_it_is_and_moves_no_other_draw() {
    let counts = Array2::from_shape_fn((6, ACTIVE), |(row, column)| (100 * row + column) as u32);
    let usual = readout(9).spurious_charge(0.1).dark_current(3.0);
    let added = pixels(&usual.clone().counted_charge(counts.clone())) - pixels(&usual);
    assert_eq!(added.slice(s![2, ..6, PRESCAN + 6..EDGE + 6]), counts.mapv(f64::from));
    assert_eq!(added.abs().sum(), 4.0 * f64::from(counts.sum()));
}

#[test]
fn a_full_well_cuts_the_active_areas_electrons_but_not_the_registers() {
    let flat = readout(2000).light(by_column(|_| 60.0)).dark_current(40.0);
    let cut = pixels(&flat.clone().full_well(103.7));
    assert_eq!(cut, pixels(&flat).mapv(|count| count.min(103.0)));
    let poisson = Poisson::new(100.0).unwrap();
    let mean = (0..300).map(|count| poisson.pmf(count) * count.min(103) as f64).sum();
    assert_mean("level", area(&cut).to_owned(), mean);
    let full = pixels(&flat.full_well(10.0).spurious_charge(0.1));
    assert_poisson((&area(&full) - 10.0).view(), 2.5);
}

#[test]
fn the_converter_cuts_the_readings_in_adu() {
    let sensor = small().to_builder().gains([2.0, 3.0, 4.0, 5.0]).build().unwrap();
    let flat = Simulation::new(&sensor, 50, 40).offset(100.0).dark_current(100.0);
    let cut = pixels(&flat.clone().converter_top(410.0));
    assert_eq!(cut, pixels(&flat).mapv(|adu| adu.min(410.0)));
}

#[test]
fn brighter_fatter_moves_variance_to_the_four_neighbours_and_loses_no_electron() {
    for (level, strength) in [(5e4, 4e-6), (2e4, 2e-6)] {
        let flat = readout(20_000).dark_current(level).active_rows(20_000);
        let frame = pixels(&flat.clone().brighter_fatter(strength));
        assert_eq!(area(&frame).sum(), area(&pixels(&flat)).sum());
        // A pixel gives each neighbour this share of its departure from the level.
        let share = strength * level / 8.0;
        let kept = 1.0 - 4.0 * share;
        let excess = (&area(&frame).slice(s![1..19_999, 1..ACTIVE - 1]) - level) / level.sqrt();
        // Rows that are four apart share no electrons.
        let row = |first: isize| excess.slice(s![first..first + 19_990;4, ..]);
        assert_mean("variance", products(row(0), row(0), 0), kept * kept + 4.0 * share * share);
        assert_mean("along the row", products(row(0), row(0), 1), 2.0 * kept * share);
        assert_mean("along the column", products(row(0), row(1), 0), 2.0 * kept * share);
        assert_mean("diagonal", products(row(0), row(1), 1), 2.0 * share * share);
    }
}

#[test]
fn a_lone_pixel_gives_away_its_square_and_at_most_four_fifths() {
    let mut spot = Array2::zeros((3, ACTIVE));
    spot[[1, 7]] = 1024;
    for (strength, given) in [(1.0 / 4096.0, 16.0), (1.0, 204.0)] {
        let frame = pixels(&readout(3).counted_charge(spot.clone()).brighter_fatter(strength));
        let cross = [[0.0, given, 0.0], [given, 1024.0 - 4.0 * given, given], [0.0, given, 0.0]];
        assert_eq!(area(&frame).slice(s![.., 6..9]), ndarray::arr2(&cross));
    }
}

#[test]
fn serial_cti_defers_a_share_that_grows_with_the_transfers() {
    for (level, cti) in [(3.0, 0.02), (5e4, 1e-5), (5e4, 1e-3)] {
        let light = |column: usize| level * (column % 2) as f64;
        let flat = readout(2000).light(by_column(light));
        let frame = pixels(&flat.clone().serial_cti(cti));
        assert_eq!(frame.sum_axis(Axis(2)), pixels(&flat).sum_axis(Axis(2)));
        let made = |n: usize| if (PRESCAN..EDGE).contains(&n) { light(n - PRESCAN) } else { 0.0 };
        let late = |n: usize| made(n) * cti * (n + 1) as f64;
        for stage in [0, 3] {
            assert_profile(&frame, stage, |n| made(n) - late(n) + late(n.saturating_sub(1)));
        }
    }
}

#[test]
fn each_gap_has_its_own_loss() {
    let flat = readout(2000).light(by_column(|_| 1000.0));
    let frame = pixels(&flat.clone().transfer_losses([0.0, 0.1, 0.1]));
    for (stage, steps) in [0, 0, 1, 2].into_iter().enumerate() {
        assert_profile(&frame, stage, |packet| {
            let lit = (0..=steps).filter(|late| (PRESCAN + late..EDGE + late).contains(&packet));
            lit.map(|late| 1000.0 * binomial(steps, late, 0.1)).sum()
        });
    }
    let flat = flat.rows(5);
    assert_eq!(pixels(&flat.clone().transfer_losses([0.1; 3])), pixels(&flat.transfer_loss(0.1)));
}

#[test]
fn any_rectangle_of_a_flat_holds_the_pixels_of_the_whole() {
    let flat = readout(8)
        .spurious_charge(0.1)
        .light(by_column(|column| 900.0 + 10.0 * column as f64))
        .brighter_fatter(1e-4)
        .full_well(1050.0)
        .serial_cti(0.01);
    for losses in [[0.0; 3], [0.2, 0.0, 0.01]] {
        // The narrow rows end in the active area, and before the last stage's delay.
        for (columns, continuous) in [(40, false), (40, true), (8, false), (8, true), (2, true)] {
            let flat = flat.clone().transfer_losses(losses).columns(columns).continuous(continuous);
            let (whole, longer) = (pixels(&flat), flat.rows(99).draw(1));
            let parts = (0..columns).flat_map(|start| (start..=columns).map(move |end| start..end));
            for (part, image) in
                parts.flat_map(|part| (0..4).map(move |image| (part.clone(), image)))
            {
                let mut out = vec![f64::NAN; 2 * part.len()];
                longer.read(Image::from_index(image), 6..8, part.clone(), &mut out).unwrap();
                assert!(whole.slice(s![image, 6..8, part]).iter().eq(&out));
            }
        }
    }
}

#[test]
fn wrong_settings_of_a_flat_are_named() {
    let base = || readout(4);
    for (simulation, expected) in [
        (base().light(by_column(|_| -1.0)), "light"),
        (base().light(by_column(|_| f64::NAN)), "light"),
        (base().light(Array2::zeros((0, ACTIVE))), "light"),
        (base().light(Array2::zeros((4, ACTIVE + 1))), "light"),
        (base().counted_charge(Array2::zeros((4, 1))), "counted_charge"),
        (base().brighter_fatter(-1e-6), "brighter_fatter"),
        (base().full_well(0.0), "full_well"),
        (base().converter_top(f64::NAN), "converter_top"),
        (base().serial_cti(0.05), "serial_cti"),
        (base().serial_cti(f64::NAN), "serial_cti"),
        (base().transfer_losses([0.1, 0.1]), "transfer_loss"),
        (base().transfer_losses([0.1, 2.0, 0.1]), "transfer_loss"),
    ] {
        let error = simulation.frame(0).unwrap_err();
        assert_eq!(error.setting_name(), Some(expected), "{error}");
    }
}
