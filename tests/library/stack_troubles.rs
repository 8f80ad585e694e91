//! Stacks of frames with resolved electrons, saturated stars, trails and short rows.

use masccd_cov::estimate::Doubt;
use masccd_cov::frame::Arranged;
use masccd_cov::geometry::{Arrangement, Selection};
use masccd_cov::simulate::Simulation;
use masccd_cov::stack::{Stacked, Stacker};
use masccd_cov::{Estimator, Frame, Sensor};
use ndarray::{Array2, Array3, Axis, s};
use rand::{RngExt, SeedableRng};
use rand_distr::Poisson;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::sampling::{Draw, STANDARD_ERRORS, assert_mean, assert_within, seed};
use crate::stack::{ACTIVE, SPACING, STAGES, WIDTH, assert_near, readout, sensor};

fn stack(frame: &impl Frame) -> Stacked {
    Stacker::new(&sensor()).stack(frame).unwrap()
}

/// Whole electrons of these means.
fn drawn(means: &Array2<f64>) -> Array2<f64> {
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed(7));
    means.mapv(|mean| Poisson::new(mean).map_or(0.0, |law| rng.sample(law)))
}

/// Each image's reading of the packets in the active columns.
fn aligned<T: Copy>(pixels: &Array3<T>) -> Array3<T> {
    Array3::from_shape_fn((8, pixels.dim().1, ACTIVE.len()), |(image, row, column)| {
        pixels[[image, row, ACTIVE.start + column + (STAGES[image] - 1) * SPACING]]
    })
}

#[test]
fn resolved_electrons_have_the_noise_that_is_stated() {
    const ROWS: usize = 2000;
    let unit_gains = sensor().to_builder().gain(1.0).build().unwrap();
    for (noise, charge) in [(0.05, 1e-4), (0.1, 3e-3), (0.2, 3e-3), (0.5, 3e-2)] {
        let simulation = Simulation::new(&unit_gains, ROWS, WIDTH).offset(0.0);
        let simulation = simulation.spurious_charge(charge).dark_current(1.0);
        let electrons = simulation.clone().read_noise(0.0).draw(0).to_array::<f64>().unwrap();
        let Stacked { image, uncertainty, report, .. } =
            Stacker::new(&unit_gains).stack(&simulation.read_noise(noise).draw(0)).unwrap();
        assert_eq!((report.blank, report.masked), (0, 0), "{noise}");
        assert_near("own noise", report.noise.independent, noise / 8f64.sqrt(), 0.03);

        // The image's zero is the mean charge of the overscan.
        let transfers = ACTIVE.end as f64 + 3.5 * SPACING as f64;
        let truth = aligned(&electrons).mean_axis(Axis(0)).unwrap() - charge * transfers;
        let errors = image.slice(s![.., ACTIVE]).mapv(f64::from) - truth;
        let pulls = errors / uncertainty.slice(s![.., ACTIVE]).mapv(f64::from);
        assert_mean("pulls", pulls.mean_axis(Axis(1)).unwrap(), 0.0);
        assert_mean("their squares", pulls.pow2().mean_axis(Axis(1)).unwrap(), 1.0);
    }
}

#[test]
fn common_noise_goes_where_electrons_are_resolved() {
    let of = |charge: f64| {
        let simulation = Simulation::new(&sensor(), 1000, WIDTH).read_noise(0.2);
        let simulation = simulation.spurious_charge(charge);
        let quiet = stack(&simulation.draw(0)).image;
        let noisy = stack(&simulation.noise("common:rms=1".parse().unwrap()).draw(0));
        let left = (noisy.image - quiet).slice(s![.., ACTIVE]).pow2().mean().unwrap().sqrt();
        (f64::from(left), noisy.report.noise)
    };
    // With no charge, the sum is known to be the best there is.
    let ((left, noise), (least, best)) = (of(1e-3), of(0.0));
    assert!(least < 0.6 / 8f64.sqrt(), "a plain mean keeps 1/√8, and this {least}");
    assert_near("what is left", left, least, 0.15);
    assert_near("stated", noise.read, best.read, 0.1);
}

/// A star on a faint sky, and one hot pixel as bright as its peak.
fn star(peak: f64) -> Array2<f64> {
    let profile = |(row, column): (usize, usize)| {
        let squared = (row as f64 - 255.0).powi(2) + (column as f64 - 60.0).powi(2);
        let is_hot = (row, column) == (530, 90);
        f64::from(ACTIVE.contains(&column)) * (5.0 + peak * (-squared / 18.0).exp())
            + f64::from(is_hot) * peak
    };
    drawn(&Array2::from_shape_fn((600, WIDTH), profile))
}

/// The mask is just the pixels that have no reading under their image's top, and the rest are right.
#[track_caller]
fn assert_saturated(stacked: &Stacked, electrons: &Array2<f64>, clipped: &Array3<bool>) {
    let Stacked { image, uncertainty, mask, report, .. } = stacked;
    let expected = aligned(clipped).map_axis(Axis(0), |readings| readings.iter().all(|&it| it));
    assert_eq!(mask.slice(s![.., ACTIVE]), expected);
    assert_eq!(report.masked, expected.iter().filter(|&&it| it).count() as u64);
    for (pixel, truth) in electrons.indexed_iter().filter(|(pixel, _)| !mask[*pixel]) {
        // One more standard error, for the number of pixels.
        let limit = (STANDARD_ERRORS + 1.0) * f64::from(uncertainty[pixel]);
        assert!((f64::from(image[pixel]) - truth).abs() < limit, "{pixel:?}: {}", image[pixel]);
    }
    let readings = clipped.iter().filter(|&&it| it).count();
    let warning =
        format!("in the image, {readings} readings are saturated (at the converter's top");
    assert!(report.warnings.iter().any(|one| one.starts_with(&warning)), "{report}");
    assert!(report.to_string().contains(&format!("handled: {warning}")), "{report}");
}

#[test]
fn readings_at_the_top_of_any_converter_are_left_out() {
    let electrons = star(30_000.0);
    let pixels = readout(&electrons).round();
    for top in [65_535.0, 262_143.0] {
        let stored = pixels.mapv(|adu| adu.min(top));
        let clipped = stored.mapv(|adu| adu == top);
        assert!(aligned(&clipped).slice(s![.., 530, 90 - ACTIVE.start]).iter().all(|&it| it));
        assert_saturated(&stack(&stored.mapv(|adu| adu as i32)), &electrons, &clipped);
        assert_saturated(&stack(&stored.mapv(|adu| adu as f32)), &electrons, &clipped);

        let inverted = Arrangement::new().invert(Selection::All);
        let falling = Arranged::new(stored.mapv(|adu| top - adu), &inverted).unwrap();
        assert_saturated(&stack(&falling), &electrons, &clipped);

        let mut mixed = stored.clone();
        mixed.slice_mut(s![..3, .., ..]).mapv_inplace(|adu| top - adu);
        let some = Arrangement::new().invert("1,2,3".parse::<Selection>().unwrap());
        assert_saturated(&stack(&Arranged::new(mixed, &some).unwrap()), &electrons, &clipped);
    }
    // A converter of 14 bits that fills the upper bits of 16.
    let padded = pixels.mapv(|adu| (4.0 * (adu / 4.0).round()).min(65_532.0));
    assert_saturated(&stack(&padded), &electrons, &padded.mapv(|adu| adu == 65_532.0));
}

#[test]
fn each_amplifier_has_its_own_top() {
    // A lone reading cannot show a top that is no converter's last code.
    let mut electrons = star(30_000.0);
    electrons[[530, 90]] = 0.0;
    let pixels = readout(&electrons);
    for tops in [[9e5, 4e5, 5e5, 6e5, 7e5, 3e5, 8e5, 2e5], [4e5, 1e9, 1e9, 1e9, 1e9, 1e9, 1e9, 1e9]]
    {
        let clipped = Array3::from_shape_fn(pixels.dim(), |at| pixels[at] >= tops[at.0]);
        let stored = Array3::from_shape_fn(pixels.dim(), |at| pixels[at].min(tops[at.0]));
        assert_saturated(&stack(&stored), &electrons, &clipped);
    }
}

#[test]
fn what_is_only_bright_or_coarsely_rounded_is_not_saturated() {
    let mut column = Array2::zeros((600, WIDTH));
    column.column_mut(60).fill(20_000.0);
    let flat = |light: f64| {
        let means = |(_, column)| f64::from(ACTIVE.contains(&column)) * light;
        drawn(&Array2::from_shape_fn((600, WIDTH), means))
    };
    for electrons in [star(30_000.0), column, flat(0.0), flat(300.0), flat(20_000.0)] {
        let pixels = readout(&electrons);
        for step in [1.0, 16.0, 256.0] {
            let report = stack(&((&pixels / step).round() * step)).report;
            assert!(report.masked == 0 && !report.to_string().contains("satur"), "{report}");
        }
    }
}

/// A lit frame with a trail in some rows, of this height and length in e⁻ and columns.
fn trailed(has_trail: impl Fn(usize) -> bool, height: f64, length: f64) -> Array2<f64> {
    let mean = |(row, column): (usize, usize)| match column.checked_sub(ACTIVE.end) {
        Some(past) => f64::from(has_trail(row)) * height * (-(past as f64) / length).exp(),
        None => f64::from(ACTIVE.contains(&column)) * 50.0,
    };
    drawn(&Array2::from_shape_fn((1000, WIDTH), mean))
}

#[test]
fn a_row_under_a_trail_borrows_its_offset_and_states_the_error() {
    let has_trail = |row: usize| row % 25 < 2 || (250..262).contains(&row);
    for (height, length) in [(3000.0, 60.0), (3000.0, 400.0), (50_000.0, 80.0), (300.0, 1e9)] {
        let electrons = trailed(has_trail, height, length);
        let Stacked { image, uncertainty, report, .. } = stack(&readout(&electrons));
        let errors = image.mapv(f64::from) - &electrons;
        let pulls = errors / uncertainty.mapv(f64::from);
        let pulls = pulls.slice(s![.., ACTIVE]).pow2().mean_axis(Axis(1)).unwrap();
        // Neighbours borrow from the same rows, so only the first of each pair counts.
        assert_mean("under a trail", pulls.iter().copied().step_by(25), 1.0);
        for (row, squares) in pulls.indexed_iter() {
            assert!(squares.sqrt() < STANDARD_ERRORS, "{height}, row {row}: {squares}");
        }
        // The offsets drift by 5 e⁻ from row to row, in each of 8 amplifiers.
        assert!(uncertainty[[25, 60]] > 1.3 * uncertainty[[35, 60]], "{height}");
        assert!(
            report.masked == 0 && report.to_string().contains("the rows beside them"),
            "{report}"
        );
    }
}

#[test]
fn trails_that_fill_a_block_spoil_neither_its_rows_nor_the_others() {
    for (rows, trail) in [(1000, 270..500), (1000, 256..512), (790, 768..790), (774, 769..773)] {
        let electrons = trailed(|row| trail.contains(&row), 2000.0, 80.0);
        let electrons = electrons.slice(s![..rows, ..]).to_owned();
        let Stacked { image, uncertainty, mask, report, .. } = stack(&readout(&electrons));
        let pulls = (image.mapv(f64::from) - &electrons) / uncertainty.mapv(f64::from);
        let squares = pulls.slice(s![.., ACTIVE]).pow2().mean_axis(Axis(1)).unwrap();
        for row in (0..rows).filter(|&row| !mask[[row, 60]]) {
            assert!(squares[row].sqrt() < STANDARD_ERRORS, "row {row}: {}\n{report}", squares[row]);
        }
        assert!((0..rows).all(|row| trail.contains(&row) || !mask[[row, 60]]), "{report}");
        // The stated noise of a block is itself known to about 1 %.
        assert_near("far from the trails", squares.slice(s![..256]).mean().unwrap(), 1.0, 0.08);
    }
}

#[test]
fn a_block_that_is_only_noisier_has_no_trails() {
    let mut pixels = readout(&Array2::zeros((1000, WIDTH)));
    pixels.slice_mut(s![.., 256..512, ..]).mapv_inplace(|adu| 5.0 * adu);
    let Stacked { uncertainty, report, .. } = stack(&pixels);
    assert_eq!(report.masked, 0, "{report}");
    assert_near("its noise", (uncertainty[[300, 60]] / uncertainty[[100, 60]]).into(), 5.0, 0.05);
}

#[test]
fn an_overscan_that_is_rounded_to_one_value_is_no_stopped_readout() {
    let sensor = sensor().to_builder().gain(1.0).build().unwrap();
    let simulation = Simulation::new(&sensor, 520, WIDTH).read_noise(0.15).dark_current(1.0);
    let pixels = simulation.spurious_charge(1e-5).draw(0).to_array::<f64>().unwrap().round();
    let Stacked { image, mask, report, .. } = Stacker::new(&sensor).stack(&pixels).unwrap();
    assert!(mask.slice(s![.., ACTIVE]).iter().all(|&is_masked| !is_masked), "{report}");
    let active = image.slice(s![.., ACTIVE]).mapv(f64::from);
    assert_mean("light", active.mean_axis(Axis(1)).unwrap(), 1.0);
}

#[test]
fn rows_with_no_offset_within_reach_are_masked() {
    let mut pixels = readout(&Array2::zeros((512, WIDTH)));
    pixels.slice_mut(s![.., 20..256, ACTIVE.end..]).fill(f64::NAN);
    let Stacked { image, mask, report, .. } = stack(&pixels);
    // The first 20 rows can try ten times what it costs to borrow over up to ten rows.
    let expected = Array2::from_shape_fn((512, ACTIVE.len()), |(row, _)| (30..256).contains(&row));
    assert_eq!(mask.slice(s![.., ACTIVE]), expected);
    assert!(image[[100, 60]].is_finite());
    assert!(report.warnings.last().unwrap().contains("226 rows are masked"), "{report}");
    let masked = report.doubts.last().unwrap();
    assert!(
        matches!(masked, Doubt::RowsMasked { rows: 226, within_rows, .. } if *within_rows == (0..256).into())
    );
}

#[test]
fn an_amplifier_that_is_left_out_of_some_rows_is_named() {
    let mut pixels = readout(&Array2::zeros((600, WIDTH)));
    pixels.slice_mut(s![1, 256..512, ACTIVE.end..]).fill(f64::NAN);
    let Stacked { uncertainty, report, .. } = stack(&pixels);
    let warning = "in the image, image 2 (stage 8) is left out of 256 rows";
    assert!(report.warnings.last().unwrap().starts_with(warning), "{report}");
    let left_out = report.doubts.last().unwrap();
    assert!(
        matches!(left_out, Doubt::LeftOutOfRows { within_rows, .. } if *within_rows == (256..512).into())
    );
    assert!(report.is_sound(), "{report}");
    assert!(report.masked == 0 && uncertainty[[300, 60]] > 1.03 * uncertainty[[100, 60]]);
}

#[test]
fn a_stream_is_stacked_from_short_rows_and_from_whole_numbers() {
    let laboratory = Sensor::laboratory().to_builder().continuous(true);
    for (gain, columns) in [(50.0, 600), (50.0, 539), (0.5, 900)] {
        let sensor = laboratory.clone().gain(gain).build().unwrap();
        let simulation = Simulation::new(&sensor, 300, columns).dark_current(30.0);
        let pixels = simulation.draw(0).to_array::<f64>().unwrap().round();
        let Stacked { image, report, .. } = Stacker::new(&sensor).stack(&pixels).unwrap();
        assert_eq!(report.masked, 0, "{report}");
        assert_near("own noise", report.noise.independent, 1.0, 0.05);
        let active = image.slice(s![.., 27..539]).mapv(f64::from);
        assert_mean("light", active.mean_axis(Axis(1)).unwrap(), 30.0);
    }
}

#[test]
fn a_stream_is_measured_where_no_stage_has_an_overscan() {
    let sensor = sensor().to_builder().continuous(true).build().unwrap();
    for charge in [0.0, 2e-2] {
        let frame = Simulation::new(&sensor, 600, WIDTH).spurious_charge(charge).draw(0);
        let estimate = Estimator::new(&sensor).columns(..ACTIVE.end).estimate(&frame).unwrap();
        let found = estimate.spurious_charge;
        assert_within("charge", (found.value, found.standard_error), charge);
    }
}
