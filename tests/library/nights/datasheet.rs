//! The same nights, as datasheets.

use masccd_cov::Measurement;
use masccd_cov::campaign::{Campaign, Readout};
use masccd_cov::characterize::Datasheet;
use ndarray::{Array2, s};
use rayon::prelude::*;

use super::night::Night;
use super::{ERRORS, draw, numbers};

/// As a share of the truth. Blocked columns may or may not be masked, and edge columns are left out.
const SLACK: f64 = 0.03;
/// A pixel with so many times the usual charge is hot.
const HOT: f64 = 20.0;

/// Over the active rows, without what is hot.
fn mean_of(map: &Array2<f64>, night: &Night) -> f64 {
    let mut charges = Vec::from_iter(map.slice(s![..night.active_rows, ..]).iter().copied());
    charges.sort_by(f64::total_cmp);
    let limit = (HOT * charges[charges.len() / 2]).min(9.0 + 3.0 * charges[charges.len() / 2]);
    charges.retain(|&charge| charge < limit);
    charges.iter().sum::<f64>() / charges.len() as f64
}

/// Each figure with its truth, and whether the night's frames can tell it.
fn figures(
    night: &Night,
    sheet: &Datasheet,
) -> Vec<(&'static str, Option<Measurement>, f64, bool)> {
    let has_flats = night.exposures.iter().any(|exposure| exposure.light > 0.0);
    let has_darks = night.exposures.iter().any(|exposure| exposure.hours > 0.2);
    let fills_the_well =
        night.exposures.iter().any(|exposure| exposure.light > 1.25 * night.full_well);
    let mut all = vec![
        ("spurious charge", sheet.spurious_charge, night.readout.true_spurious_charge(), true),
        ("full well", sheet.full_well, night.full_well, fills_the_well && !night.has_a_top),
        ("serial CTI", sheet.serial_cti, night.serial_cti, has_flats),
        ("dark rate", sheet.dark_rate, 24.0 * mean_of(&night.dark_per_hour, night), has_darks),
        (
            "parallel charge",
            sheet.parallel_charge,
            mean_of(&night.parallel_charge, night),
            has_darks,
        ),
    ];
    let gaps = sheet.stage_loss.iter().zip(&night.losses);
    all.extend(
        gaps.map(|(&found, &truth)| ("loss", found, truth, has_flats && night.dead.is_none())),
    );
    all
}

/// What is amiss with a night's datasheet, unless that owns up to foreign frames.
fn failure(number: u64) -> Option<String> {
    let (mut night, troubles) = draw(number);
    let frames = night.frames().into_iter().zip(&night.exposures).enumerate();
    let readouts = frames.map(|(at, (frame, exposure))| {
        Readout::of_frame(format!("frame {}", at + 1), frame)
            .card("EXPTIME", 3600.0 * exposure.hours)
    });
    let campaign = Campaign::new(readouts).calibrate(true);
    let sheet = campaign.roster().unwrap().characterize(&[]).unwrap().pop().unwrap();

    let is_foreign = troubles.iter().any(|trouble| trouble.is_foreign);
    let mut faults = Vec::new();
    for (name, found, truth, can_be_told) in figures(&night, &sheet) {
        match found {
            None if can_be_told && !is_foreign => faults.push(format!("{name} open")),
            Some(found)
                if (found.value - truth).abs() > ERRORS * found.standard_error + SLACK * truth =>
            {
                faults.push(format!("{name} {found} for {truth:.4e}"))
            }
            _ => {}
        }
    }
    let names = Vec::from_iter(troubles.iter().map(|trouble| trouble.name));
    let owns_up = is_foreign && !sheet.is_sound();
    (!faults.is_empty() && !owns_up)
        .then(|| format!("night {number}, {names:?}: {faults:?}; {:?}", sheet.warnings))
}

#[test]
fn every_figure_of_every_night_is_right_or_owns_up_to_foreign_frames() {
    let failed: Vec<_> = numbers().into_par_iter().filter_map(failure).collect();
    assert!(failed.is_empty(), "these nights fail:\n{}", failed.join("\n"));
}
