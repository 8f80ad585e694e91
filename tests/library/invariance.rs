//! What must not change the answer.

use std::ops::Range;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use masccd_cov::covariance::BLOCK_ROWS;
use masccd_cov::frame::Images;
use masccd_cov::{Correction, Estimate, Estimator, Frame};
use ndarray::{Array3, Axis, ShapeBuilder, s};
use proptest::prelude::*;

use crate::cases::{CORRECTIONS, Case, cases, cases_with, seeded};

/// Two thirds have work for the cleaning.
fn noisy_cases(amplifiers: Range<usize>, rows: Range<usize>) -> impl Strategy<Value = Case> {
    let noises = &["", "delayed coupled drift transient", "sine common glitches hits:rate=0.03"];
    cases_with(noises, amplifiers, rows)
}

fn estimates(case: &Case, frame: &impl Frame) -> Vec<Estimate> {
    under_each(|correction| case.estimator(correction).estimate(frame).unwrap())
}

fn under_each(estimate: impl Fn(Correction) -> Estimate) -> Vec<Estimate> {
    Correction::ALL.iter().copied().map(estimate).collect()
}

/// Equal but for the rounding of the kernel's f32 products.
#[track_caller]
fn assert_close(found: &[Estimate], expected: &[Estimate]) {
    for (found, expected) in found.iter().zip(expected) {
        let counts = |e: &Estimate| e.pairs.iter().map(|p| (p.i, p.j, p.count)).collect::<Vec<_>>();
        assert_eq!((found.rows, counts(found)), (expected.rows, counts(expected)));
        assert_eq!(found.diagnostics.lines.len(), expected.diagnostics.lines.len());
        let (found, expected) = (found.spurious_charge, expected.spurious_charge);
        assert_abs_diff_eq!(found.value, expected.value, epsilon = 1e-4 * expected.standard_error);
        assert_relative_eq!(found.standard_error, expected.standard_error, max_relative = 1e-5);
    }
}

/// `Debug` prints every digit of every field.
#[track_caller]
fn assert_same(found: &[Estimate], expected: &[Estimate]) {
    assert_eq!(format!("{found:?}"), format!("{expected:?}"));
}

fn joined(estimator: &Estimator, adu: &Array3<f64>, split: usize, swap: bool) -> Estimate {
    let top = estimator.measure_part(&adu.slice(s![.., ..split, ..]), 0).unwrap();
    let bottom = estimator.measure_part(&adu.slice(s![.., split.., ..]), split).unwrap();
    let whole = if swap { bottom.join(&top) } else { top.join(&bottom) };
    whole.unwrap().estimate().unwrap()
}

proptest! {
    #![proptest_config(seeded(16))]

    #[test]
    fn offsets_change_nothing(case in noisy_cases(2..9, 10..80), size in prop_oneof![Just(1e6), Just(1e9)]) {
        let images = 0..case.read_noise.len() as i32;
        let offsets = images.map(|image| size * (-1.1f64).powi(image));
        let frame = |simulation: masccd_cov::simulate::Simulation| simulation.frame(case.seed).unwrap();
        let expected = estimates(&case, &frame(case.simulation().offset(0.0)));
        assert_close(&estimates(&case, &frame(case.simulation().offsets(offsets))), &expected);
    }

    #[test]
    fn gains_change_nothing(case in noisy_cases(2..9, 10..80), gain in prop_oneof![Just(1e-6), Just(1.0), Just(1e9)]) {
        let sensor = case.sensor.to_builder().gain(gain).build().unwrap();
        let other = Case { sensor, ..case.clone() };
        let frame = other.simulation().offset(300.0 * gain).frame(case.seed).unwrap();
        assert_close(&estimates(&other, &frame), &estimates(&case, &case.frame(0)));
    }

    #[test]
    fn cabling_changes_nothing(case in noisy_cases(2..9, 10..80)) {
        let amplifiers = case.sensor.amplifiers();
        let excluded = amplifiers.iter().filter(|a| a.is_excluded()).map(|a| a.stage().number());
        let in_order = case.sensor.to_builder().stages(1..=amplifiers.len()).exclude(excluded);
        let sensor = in_order.gains(amplifiers.iter().map(|a| a.gain())).build().unwrap();
        let images: Vec<_> = amplifiers.iter().map(|a| a.image().index()).collect();
        let found = estimates(&Case { sensor, ..case.clone() }, &case.pixels().select(Axis(0), &images));
        for (found, expected) in found.iter().zip(estimates(&case, &case.frame(0))) {
            assert_eq!(found.spurious_charge, expected.spurious_charge);
        }
    }

    #[test]
    fn pixels_outside_the_windows_change_nothing(case in noisy_cases(2..9, 10..80)) {
        let mut adu = case.pixels();
        for amplifier in case.sensor.amplifiers() {
            for ((row, n), pixel) in adu.index_axis_mut(Axis(0), amplifier.image().index()).indexed_iter_mut() {
                let is_cut = !case.row_cut.contains(&row) || !case.column_cut.contains(&n);
                if is_cut || n < amplifier.transfers() || amplifier.is_excluded() {
                    *pixel = if n % 2 == 0 { f64::NAN } else { 1e30 };
                }
            }
        }
        // Only the edge of the active area is read from them.
        let mut expected = estimates(&case, &case.frame(0));
        expected.iter_mut().for_each(|estimate| estimate.diagnostics.edge = None);
        assert_same(&estimates(&case, &adu), &expected);
    }

    #[test]
    fn an_infinity_is_a_nan_in_a_row_that_was_cut_short(case in noisy_cases(2..9, 10..80)) {
        let (row, end) = (case.row_cut.start, case.column_cut.end);
        let with = |fault: f64| {
            let mut adu = case.pixels() + 1e6;
            adu.slice_mut(s![.., row, end - 4..]).fill(0.0);
            adu.slice_mut(s![.., row, end - 1]).fill(fault);
            adu.slice_mut(s![.., row, end - 6]).fill(-fault);
            estimates(&case, &adu)
        };
        assert_same(&with(f64::INFINITY), &with(f64::NAN));
    }

    #[test]
    fn pixel_type_and_layout_change_nothing(case in noisy_cases(2..9, 10..80)) {
        let whole_numbers = case.pixels().mapv(|pixel| pixel as u16);
        let adu = whole_numbers.mapv(f64::from);
        let expected = estimates(&case, &adu);
        assert_same(&estimates(&case, &whole_numbers), &expected);
        assert_same(&estimates(&case, &whole_numbers.mapv(f32::from)), &expected);
        assert_same(&estimates(&case, &whole_numbers.mapv(i32::from)), &expected);
        assert_same(&estimates(&case, &whole_numbers.mapv(i64::from)), &expected);

        let (images, rows, columns) = adu.dim();
        let mut by_column = Array3::zeros(adu.dim().f());
        by_column.assign(&adu);
        assert_same(&estimates(&case, &by_column), &expected);
        let mut roomy = Array3::from_elem((images, 2 * rows, 3 * columns), f64::NAN);
        let mut strided = roomy.slice_mut(s![..;-1, ..;2, ..;-3]);
        strided.assign(&adu);
        assert_same(&estimates(&case, &strided), &expected);
        assert_same(&estimates(&case, &Images::new(adu.outer_iter()).unwrap()), &expected);
    }

    #[test]
    fn the_papers_estimators_join_at_any_row(case in cases(2..7, 40..2 * BLOCK_ROWS), share in 0.0..1.0, swap: bool) {
        let split = 1 + (share * (case.rows - 1) as f64) as usize;
        let adu = case.pixels();
        let found = CORRECTIONS.map(|correction| joined(&case.estimator(correction), &adu, split, swap));
        let whole = CORRECTIONS.map(|correction| case.estimator(correction).estimate(&adu).unwrap());
        assert_close(&found, &whole);
    }

    #[test]
    fn parts_join_between_blocks(case in noisy_cases(2..7, 2 * BLOCK_ROWS..3 * BLOCK_ROWS), block in 0..3usize, swap: bool) {
        let (split, adu) = (case.row_cut.start + block * BLOCK_ROWS, case.pixels());
        let found = under_each(|correction| joined(&case.estimator(correction), &adu, split, swap));
        assert_close(&found, &estimates(&case, &adu));
    }

    #[test]
    fn feeding_rows_gives_the_same_digits(
        case in noisy_cases(2..7, 10..3 * BLOCK_ROWS),
        step in prop_oneof![1..10usize, 10..2 * BLOCK_ROWS],
    ) {
        let adu = case.pixels();
        let found = under_each(|correction| {
            let mut feed = case.estimator(correction).feed(case.columns).unwrap();
            for rows in adu.axis_chunks_iter(Axis(1), step) {
                feed.push(&rows).unwrap();
            }
            feed.sums().unwrap().estimate().unwrap()
        });
        assert_same(&found, &estimates(&case, &adu));
    }
}

proptest! {
    #![proptest_config(seeded(4))]

    #[test]
    fn any_thread_count_gives_the_same_digits(case in noisy_cases(2..7, 5 * BLOCK_ROWS..20 * BLOCK_ROWS)) {
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| estimates(&case, &case.frame(0)))
        };
        let expected = on(1);
        for threads in [2, 3, 8] {
            assert_same(&on(threads), &expected);
        }
    }
}
