//! A campaign's results, as they go to Python.

use masccd_cov::Error;
use masccd_cov::calibrate::Calibration;
use masccd_cov::campaign::{Campaign, Combined, Group, Member};
use masccd_cov::characterize::Limit;
use masccd_cov::estimate::Pool;
use serde::{Deserialize, Serialize};
use serde_json::to_string;

use crate::failure::Result;

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Goal {
    Calibrate,
    Combine,
    Characterize,
}

pub struct Outcome {
    pub json: String,
    pub pools: Vec<Pool>,
}

#[derive(Serialize)]
struct Results<'a, T> {
    results: Vec<T>,
    groups: Vec<OfGroup<'a>>,
    /// Each readout's place, and its message.
    failures: Vec<(usize, String)>,
    notes: &'a [String],
}

#[derive(Serialize)]
struct OfGroup<'a> {
    setting: &'a masccd_cov::campaign::Setting,
    readouts: &'a [usize],
    calibration: Option<&'a Calibration>,
}

impl Outcome {
    pub fn of(campaign: &Campaign<'_>, goal: Goal, limits: &[Limit]) -> Result<Self> {
        let (mut roster, mut pools) = (campaign.roster()?, Vec::new());
        let results: Vec<String> = match goal {
            Goal::Calibrate => each(roster.groups.iter().filter_map(Group::reported_calibration))?,
            Goal::Characterize => each(roster.characterize(limits)?)?,
            Goal::Combine => {
                let all = roster.combine()?;
                let results = each(all.iter().map(combined))?;
                pools.extend(all.into_iter().map(|one| one.pool));
                results
            }
        };
        let groups = roster.groups.iter().map(|group| OfGroup {
            setting: &group.setting,
            readouts: &group.readouts,
            calibration: group.calibration(),
        });
        let failures = roster.failures.iter().map(|(&at, error)| (at, message(error))).collect();
        let json = to_string(&Results {
            results,
            groups: groups.collect(),
            failures,
            notes: &roster.notes,
        })?;
        Ok(Self { json, pools })
    }
}

/// Each as JSON of its own, which keeps the order of a setting's cards.
fn each(results: impl IntoIterator<Item: Serialize>) -> Result<Vec<String>> {
    results.into_iter().map(|result| Ok(to_string(&result)?)).collect()
}

/// A worker's message names its own setting.
fn message(error: &Error) -> String {
    match error {
        Error::Setting { reason, .. } => reason.clone(),
        other => other.to_string(),
    }
}

fn combined(all: &Combined) -> serde_json::Value {
    let member = |Member { file, spurious_charge, dark_current, register, doubts, .. }: &Member| {
        serde_json::json!({
            "file": file,
            "spurious_charge": spurious_charge,
            "dark_current": dark_current,
            "register": register,
            "doubts": doubts,
        })
    };
    serde_json::json!({
        "group": all.group,
        "estimate": all.estimate,
        "noise": all.noise,
        "noise_error": all.noise_error,
        "notes": all.notes,
        "sources": all.sources,
        "each_frame": Vec::from_iter(all.each_frame.iter().map(member)),
    })
}
