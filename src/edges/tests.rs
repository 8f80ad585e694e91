use ndarray::Array3;
use rand::{RngExt, SeedableRng};
use rand_distr::{Binomial, Poisson, StandardNormal};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::*;

const STAGES: usize = 4;
const SPACING: usize = 8;
const ROWS: usize = 200;
const WIDTH: usize = 640;
const PRESCAN: usize = 21;

/// The edges that are found in a frame with 1 e⁻ of noise. `mean` gives the charge by row and column of stage 1,
/// and each electron falls one packet behind with the chance `cti` a transfer.
fn found(cti: f64, mean: impl Fn(usize, usize) -> f64) -> Option<[Edge; 2]> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut frame = Array3::from_shape_simple_fn((STAGES, ROWS, WIDTH), || {
        random.sample::<f64, _>(StandardNormal)
    });
    for row in 0..ROWS {
        let mut late = 0;
        for column in 0..WIDTH {
            let made = Poisson::new(mean(row, column)).map_or(0.0, |law| random.sample(law)) as u64;
            let left = random.sample(Binomial::new(made, cti * (column + 1) as f64).unwrap());
            for stage in (0..STAGES).filter(|stage| column + stage * SPACING < WIDTH) {
                frame[[stage, row, column + stage * SPACING]] += (made - left + late) as f64;
            }
            late = left;
        }
    }
    let sensor = Sensor::builder(STAGES).spacing(SPACING).active_columns(1).gain(1.0);
    Profiles::of(&frame, &sensor.build().unwrap(), 0..ROWS, false).unwrap().edges()
}

fn exact(active: usize) -> Option<[Edge; 2]> {
    Some([PRESCAN, PRESCAN + active].map(|at| Edge { column: at as isize, is_exact: true }))
}

fn lit(active: usize, column: usize) -> f64 {
    f64::from((PRESCAN..PRESCAN + active).contains(&column))
}

#[test]
fn the_active_area_may_fill_any_share_of_the_row() {
    for (active, charge) in [(30, 2.0), (30, 300.0), (64, 2.0), (560, 2.0)] {
        let edges = found(0.0, |_, column| charge * lit(active, column));
        assert_eq!(edges, exact(active), "{active} columns of {charge} e⁻");
    }
}

#[test]
fn hot_columns_tracks_a_rising_level_and_deferred_charge_move_no_edge() {
    const ACTIVE: usize = 400;
    let mean = |row: usize, column: usize| {
        let hot = [PRESCAN + 1, 200, 201, PRESCAN + ACTIVE - 2].contains(&column);
        let track = row % 9 == 4 && column.abs_diff(row * 37 % WIDTH) < 3;
        let level = 0.5 + 3.0 * row as f64 / ROWS as f64;
        (level + 20.0 * f64::from(hot)) * lit(ACTIVE, column) + 2000.0 * f64::from(track)
    };
    assert_eq!(found(1e-4, mean), exact(ACTIVE));
}

#[test]
fn light_that_rises_steeply_or_ends_early_is_not_spread_over_an_edge() {
    let rising = |row: usize, column| 0.2 * row as f64 * lit(100, column);
    assert_eq!(found(0.0, rising), exact(100));
    let ending = |row: usize, column| 12.0 * f64::from(row < 120) * lit(400, column);
    assert_eq!(found(0.0, ending), exact(400));
}

#[test]
fn a_band_of_hot_columns_is_not_taken_for_the_area_that_it_lies_in() {
    let mean = |_, column| 2.0 * lit(400, column) + 10.0 * f64::from((100..130).contains(&column));
    assert_eq!(found(0.0, mean), exact(400));
}

#[test]
fn spurious_charge_a_few_hot_columns_and_glow_are_no_active_area() {
    assert_eq!(found(0.0, |_, _| 0.3), None);
    assert_eq!(found(0.0, |_, column| 5.0 * f64::from((100..108).contains(&column))), None);
    let glow = found(0.0, |_, column| 3.0 * (-(column as f64 - 90.0).abs() / 15.0).exp());
    assert!(glow.is_none_or(|[_, end]| !end.is_exact), "{glow:?}");
}
