//! Planned precision, against the paper's examples and the scatter of simulated frames.

use masccd_cov::model::PixelModel;
use masccd_cov::precision::Plan;
use masccd_cov::{Correction, Estimator, Sensor, Weighting};

use crate::cases::{CORRECTIONS, WEIGHTINGS, small};
use crate::sampling::{Pulls, over_frames};

fn plan_for(active_columns: usize, read_noise: &[f64]) -> Plan {
    let sensor = Sensor::paper().to_builder().active_columns(active_columns).build().unwrap();
    Plan::new(&sensor, &PixelModel::new(&sensor, read_noise, 1e-4).unwrap())
}

#[test]
fn the_papers_formula_gives_its_examples() {
    let plan = plan_for(512, &[4.0]);
    assert_eq!(format!("{:.3e}", plan.paper_precision(300_000).unwrap().unwrap()), "5.208e-6");
    assert_eq!(plan_for(2000, &[3.0; 16]).paper_pixels(1e-5).unwrap(), Some(1688));
    for pixels in [1, 1688, 300_000] {
        let precision = plan.paper_precision(pixels).unwrap().unwrap();
        assert_eq!(plan.paper_pixels(precision).unwrap(), Some(pixels));
    }
    let unequal = plan_for(512, &[[3.0; 8], [4.0; 8]].concat());
    assert_eq!(unequal.paper_pixels(1e-5).unwrap(), None);
    assert_eq!(unequal.paper_precision(100).unwrap(), None);
}

#[test]
fn a_plan_has_the_reference_values() {
    let sensor = Sensor::paper();
    for (charge, expected) in [
        (1e-4, ["4.947e-6", "4.868e-6"]),
        (1e-3, ["7.557e-6", "7.461e-6"]),
        (1e-2, ["3.137e-5", "3.057e-5"]),
    ] {
        let model = PixelModel::new(&sensor, &[4.0], charge).unwrap();
        for (weights, expected) in WEIGHTINGS.into_iter().zip(expected) {
            let plan = Plan::new(&sensor, &model).correction(Correction::None).weights(weights);
            let precision = plan.precision_of_pixels(300_000).unwrap();
            assert_eq!(format!("{precision:.3e}"), expected);
            assert_eq!(plan.pixels_for(precision).unwrap(), 300_000);
        }
    }
}

#[test]
fn a_plan_predicts_the_scatter_under_unequal_noise() {
    let (noises, charge) = ([1.0, 6.0, 2.0, 1.5, 4.0], 3e-3);
    let simulation = small(5, 60, 30).read_noises(noises).spurious_charge(charge);
    let (sensor, columns) = (simulation.sensor(), 107 + 12 + 30);
    let model = PixelModel::new(sensor, &noises, charge).unwrap();
    for correction in CORRECTIONS {
        let precision = |weights: Weighting| {
            let plan = Plan::new(sensor, &model).correction(correction).weights(weights);
            let precision = plan.precision_of_rows(60, columns).unwrap();
            assert_eq!(plan.rows_for(precision, columns).unwrap(), 60);
            let estimator = Estimator::new(sensor).correction(correction).weights(weights);
            let pulls = over_frames(&simulation, 2000, |frame| {
                (estimator.estimate(frame).unwrap().spurious_charge.value - charge) / precision
            });
            Pulls::default().add_pulls(&format!("{correction}, {weights}"), pulls);
            precision
        };
        assert!(precision(Weighting::Simple) > 1.5 * precision(Weighting::Optimal));
    }
}

#[test]
fn impossible_plans_are_refused() {
    let plan = plan_for(512, &[4.0]);
    for precision in [0.0, -1.0, f64::NAN, 1e-14] {
        assert_eq!(plan.paper_pixels(precision).unwrap_err().setting_name(), Some("precision"));
    }
    assert_eq!(plan.paper_precision(0).unwrap_err().setting_name(), Some("pixels"));
    assert!(plan.precision_of_rows(0, 900).unwrap_err().to_string().contains("rows"));
    assert!(plan.rows_for(1e-5, 520).unwrap_err().to_string().contains("no overscan"));
}
