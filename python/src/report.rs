//! The program's report, from results that Python holds.

use masccd_cov::calibrate::Calibration;
use masccd_cov::campaign::Setting;
use masccd_cov::characterize::Datasheet;
use masccd_cov::estimate::{Doubt, Register};
use masccd_cov::geometry::Sources;
use masccd_cov::stack::NoiseBudget;
use masccd_cov::{Estimate, Measurement};
use masccd_cov_report::charge::{self, Group, Member, Origin, Outcome, Pooled};
use masccd_cov_report::datasheets::{self, Decision, Sheet};
use masccd_cov_report::judged::{Doubted, Verdict};
use masccd_cov_report::{CannotDraw, Failed};
use pyo3::prelude::*;
use serde::Deserialize;

use crate::campaign::Limits;
use crate::failure::{Failure, Result};

#[derive(Deserialize)]
struct Subject {
    results: Results,
    limits: Limits,
    failures: Vec<Failed>,
    notes: Vec<String>,
    made_by: String,
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Results {
    Combined(Vec<Combined>),
    Datasheet(Vec<Datasheet>),
}

#[derive(Deserialize)]
struct Combined {
    setting: Setting,
    calibration: Option<Calibration>,
    estimate: Estimate,
    noise: Option<NoiseBudget>,
    noise_error: Option<f64>,
    each_frame: Vec<Frame>,
    sources: Vec<Sources>,
    notes: Vec<String>,
}

#[derive(Deserialize)]
struct Frame {
    file: String,
    spurious_charge: Measurement,
    dark_current: Option<Measurement>,
    register: Option<Register>,
    doubts: Vec<Doubt>,
}

/// One page of HTML, for at least one result.
#[pyfunction]
pub fn report(py: Python<'_>, subject: &str) -> Result<String> {
    py.detach(|| {
        let Subject { results, limits, failures, notes, made_by } = serde_json::from_str(subject)?;
        let page = match results {
            Results::Combined(all) => charge::page(&outcome(all, failures, notes), None, &made_by),
            Results::Datasheet(all) => {
                let sheets = all.into_iter().map(Sheet::new).collect();
                let decision = Decision { sheets, limits: limits.checked()? };
                datasheets::page(&decision, &failures, &notes, &made_by)
            }
        };
        page.map_err(|CannotDraw(cause)| {
            Failure("Error", format!("cannot draw the report: {cause}"))
        })
    })
}

fn outcome(all: Vec<Combined>, failures: Vec<Failed>, notes: Vec<String>) -> Outcome {
    let group = |one: &Combined| Group {
        setting: one.setting.clone(),
        calibration: one.calibration.clone(),
    };
    let mut outcome = Outcome::new(all.iter().map(group).collect(), notes, true);
    outcome.failures = failures;
    for (place, one) in all.into_iter().enumerate() {
        outcome.provenance.add(&one.sources, &one.notes);
        let members = one.each_frame.into_iter().map(member).collect();
        outcome.add(
            Origin::of_group(place, &one.setting, Vec::new()),
            &one.estimate.judged(&[]).result,
            Pooled { noise: one.noise, noise_error: one.noise_error, members },
        );
    }
    outcome
}

fn member(Frame { file, spurious_charge, dark_current, register, doubts }: Frame) -> Member {
    Member { file, spurious_charge, dark_current, register, verdict: Verdict::of(&doubts) }
}
