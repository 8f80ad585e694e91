//! Dark current and the mean charge of a region, against simulated frames.

use masccd_cov::simulate::Simulation;
use masccd_cov::{Correction, Estimator, Measurement, Weighting};

use crate::cases::{CORRECTIONS, small};
use crate::sampling::{Draw, Pulls, assert_mean};

fn dark(
    pulls: &Pulls,
    simulation: &Simulation,
    estimator: &Estimator,
    frames: u64,
) -> Vec<Measurement> {
    pulls.over_frames(simulation, frames, |frame| {
        estimator.estimate(frame).unwrap().dark_current.unwrap()
    })
}

#[test]
fn is_honest_under_more_serial_charge_than_dark_charge() {
    let mut pulls = Pulls::default();
    let simulation = Simulation::laboratory().rows(20).spurious_charge(1e-3).dark_current(0.2);
    for correction in CORRECTIONS {
        let estimator =
            Estimator::new(simulation.sensor()).correction(correction).dark_current(true);
        pulls.add(correction.name(), &dark(&pulls, &simulation, &estimator, 500), 0.2);
    }
}

#[test]
fn carries_the_error_of_a_narrow_overscan() {
    let mut pulls = Pulls::default();
    let simulation = small(4, 150, 6).read_noise(1.5).spurious_charge(5e-3).dark_current(0.2);
    for correction in CORRECTIONS {
        let estimator =
            Estimator::new(simulation.sensor()).correction(correction).dark_current(true);
        pulls.add(correction.name(), &dark(&pulls, &simulation, &estimator, 1000), 0.2);

        let estimate = estimator.estimate(&simulation.draw(0)).unwrap();
        let share = 107.0 * estimate.spurious_charge.standard_error;
        assert!(share > 0.9 * estimate.dark_current.unwrap().standard_error);
    }
}

#[test]
fn is_honest_with_every_weighting() {
    let mut pulls = Pulls::default();
    let simulation = small(4, 100, 60).read_noise(2.0).spurious_charge(1e-3).dark_current(0.2);
    let estimator = Estimator::new(simulation.sensor()).correction(Correction::None);
    for &weights in Weighting::ALL {
        let estimator = estimator.clone().dark_current(true).weights(weights);
        pulls.add(weights.name(), &dark(&pulls, &simulation, &estimator, 500), 0.2);
    }
}

#[test]
fn rows_beyond_the_active_area_dilute_it_unless_they_are_cut() {
    let mut pulls = Pulls::default();
    let simulation = small(4, 160, 60).read_noise(1.0).spurious_charge(1e-3);
    let simulation = simulation.dark_current(0.2).active_rows(40);
    let estimator = Estimator::new(simulation.sensor()).correction(Correction::None);
    let (cut, whole) = (estimator.clone().dark_rows(..40), estimator.clone().dark_current(true));
    pulls.add("active rows", &dark(&pulls, &simulation, &cut, 500), 0.2);
    pulls.add(
        "other rows",
        &dark(&pulls, &simulation, &estimator.clone().dark_rows(40..), 500),
        0.0,
    );
    // The step in the mean between the two kinds of row is a covariance too.
    let diluted = 0.2 * 0.25 + 0.2 * 0.2 * 0.25 * 0.75;
    assert_mean(
        "all rows",
        dark(&pulls, &simulation, &whole, 200).iter().map(|dark| dark.value),
        diluted,
    );

    let frame = simulation.draw(0);
    let serial = |estimator: &Estimator| estimator.estimate(&frame).unwrap().spurious_charge;
    assert_eq!(serial(&cut), serial(&estimator));
}

#[test]
fn the_mean_charge_of_a_region_includes_the_serial_share() {
    let mut pulls = Pulls::default();
    let simulation = small(4, 100, 60).read_noise(1.5).spurious_charge(2e-3).dark_current(0.2);
    // Three pairs begin at stage 1, two at stage 2 and one at stage 3.
    let serial = 2e-3 * (3.0 * 107.0 + 2.0 * 110.0 + 113.0) / 6.0;
    for correction in CORRECTIONS {
        for (columns, truth) in [(20..90, 0.2 + serial), (110..160, serial)] {
            let estimator = Estimator::new(simulation.sensor()).correction(correction);
            let estimator = estimator.weights(Weighting::Simple).rows(10..).columns(columns);
            let found = pulls.over_frames(&simulation, 600, |frame| {
                estimator.mean_charge(frame).unwrap().mean_charge
            });
            pulls.add(correction.name(), &found, truth);
        }
    }
}
