//! What the commands that take a folder share.

use std::fmt;
use std::path::{Path, PathBuf};

use masccd_cov::Error;
use masccd_cov::calibrate::Calibration;
use masccd_cov::campaign::{Campaign, Card, Group, Listing, Roster, Setting};
use masccd_cov_report::Failed;
use serde::Serialize;
use serde_json::Value;

use crate::arguments::Choosing;
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Readout;
use crate::judged::Doubted;
use crate::progress::PassBar;
use crate::text;
use crate::{cells, shared_doubts};

/// The readouts of a call, before any is read.
pub struct Listed<'a> {
    pub campaign: Campaign<'a>,
    /// Every file that is read, which no output may replace.
    inputs: Vec<PathBuf>,
    /// What the folders held besides.
    pub notes: Vec<String>,
}

impl<'a> Listed<'a> {
    pub fn of(
        paths: &[PathBuf],
        readout: &Readout,
        choosing: &Choosing,
        bar: &PassBar,
    ) -> Result<Self, Failure> {
        let layers = readout.checked_layers()?;
        let Listing { readouts, notes, .. } =
            Listing::of(paths, readout.files_per_readout()).map_err(Failure::WrongCall)?;
        let files = Vec::from_iter(readouts.iter().flat_map(|one| one.paths()).cloned());
        let inputs = readout.inputs(&files).into_iter().map(Path::to_owned).collect();
        let campaign = Campaign::new(readouts).layers(layers).fits_options(readout.fits_options());
        Ok(Self { campaign: choosing.apply(campaign).watch(&bar.watch()), inputs, notes })
    }

    pub fn with(self, change: impl FnOnce(Campaign<'a>) -> Campaign<'a>) -> Self {
        Self { campaign: change(self.campaign), ..self }
    }

    pub fn inputs(&self) -> Vec<&Path> {
        self.inputs.iter().map(PathBuf::as_path).collect()
    }

    /// The files of the readout at this place.
    pub fn files(&self, readout: usize) -> &[PathBuf] {
        self.campaign.readouts()[readout].paths()
    }

    /// Chooses, groups and calibrates. The roster's notes, which are printed, begin with those on the folders.
    pub fn roster(&self, console: &Console) -> Result<Roster<'_>, Failure> {
        self.notes.iter().for_each(|note| console.note(note));
        let mut roster = self.campaign.roster()?;
        roster.notes.iter().for_each(|note| console.note(note));
        roster.notes.splice(..0, self.notes.clone());
        Ok(roster)
    }

    /// Reports a readout that gave no result.
    pub fn fail(
        &self,
        readout: usize,
        error: &Error,
        console: &mut Console,
    ) -> Result<Failed, Failure> {
        let path = &self.files(readout)[0];
        let reason = console.explain(path, error);
        console.file_refused(path, &reason)?;
        Ok(Failed { file: text::file_name(path), reason })
    }

    pub fn report_failures(
        &self,
        roster: &Roster<'_>,
        console: &mut Console,
    ) -> Result<Vec<Failed>, Failure> {
        roster.failures.iter().map(|(&at, error)| self.fail(at, error, console)).collect()
    }

    /// Prints what `--calibrate` has found. If that leaves no readout with a sensor, the call is refused under the
    /// name `first`.
    pub fn announce(
        &self,
        roster: &Roster<'_>,
        readout: &Readout,
        first: &Path,
        console: &mut Console,
    ) -> Result<(), Failure> {
        let found = Vec::from_iter(
            roster.groups.iter().filter_map(|group| Some((group, group.calibration()?))),
        );
        // A frame's own cards may hold what is open.
        let is_open = |&(group, calibration): &(&Group, &Calibration)| {
            !calibration.open.is_empty()
                && group
                    .readouts
                    .iter()
                    .all(|&at| readout.open_with(self.files(at), Some(calibration)).is_err())
        };
        if let Some((_, calibration)) = found.first().filter(|_| found.iter().all(is_open)) {
            self.report_failures(roster, console)?;
            let reason = format!(
                "nothing is measured, since {}; or give what is open",
                reasons(calibration)
            );
            return Err(Failure::Refused { path: first.into(), reason });
        }
        match found[..] {
            _ if console.is_json() => Ok(()),
            [] => Ok(()),
            [(_, only)] => console.print(&format!("{}\n\n", only.clone().judged(&[]))),
            _ => {
                let sensors = found
                    .iter()
                    .map(|(group, own)| (group.setting.to_string(), vec![cells::geometry(own)]));
                let lines = Vec::from_iter(
                    shared_doubts::told_once(sensors).iter().map(|line| text::one_line(line)),
                );
                console.print(&format!("{}\n\n", lines.join("\n")))
            }
        }
    }
}

/// Why settings are open, and what would tell them.
pub fn reasons(calibration: &Calibration) -> String {
    // The names of files may hold backticks too, so only the one setting that a reason names becomes a flag.
    Vec::from_iter(calibration.open.iter().map(ToString::to_string))
        .join("; ")
        .replace("`hdus`", "--hdus")
}

/// The names in JSON of a group's cards. `keyword` and `value` are the first one's.
#[derive(Serialize)]
pub struct Grouped {
    keyword: Option<String>,
    value: Option<Card>,
    setting: Setting,
}

impl Grouped {
    pub fn of(setting: &Setting) -> Self {
        let (keyword, value) = setting.cards().first().cloned().unzip();
        Self { keyword, value, setting: setting.clone() }
    }

    /// `None` unless the frames were grouped.
    pub fn if_any(setting: &Setting) -> Option<Self> {
        (!setting.is_empty()).then(|| Self::of(setting))
    }
}

/// A result, and the calibration that it rests on. In text, that has been printed before.
#[derive(Serialize)]
pub struct Line<T> {
    #[serde(flatten)]
    result: T,
    /// Without its bulky fields.
    #[serde(skip_serializing_if = "Option::is_none")]
    calibration: Option<Value>,
}

impl<T> Line<T> {
    pub fn new(result: T, group: &Group) -> Result<Self, Failure> {
        let whole = group
            .calibration()
            .map(|calibration| serde_json::to_value(calibration.clone().judged(&[])));
        let mut calibration = whole.transpose().map_err(Failure::render)?;
        if let Some(Value::Object(fields)) = &mut calibration {
            fields
                .retain(|name, _| !["gain_covariance", "given", "curve"].contains(&name.as_str()));
        }
        Ok(Self { result, calibration })
    }
}

impl<T: fmt::Display> fmt::Display for Line<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.result.fmt(f)
    }
}
