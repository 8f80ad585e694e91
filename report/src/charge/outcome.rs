//! What a campaign leaves for its table, plot and page.

use std::fmt;
use std::path::PathBuf;

use masccd_cov::calibrate::Calibration;
use masccd_cov::campaign::{self, Card, Combined, Setting};
use masccd_cov::estimate::{Doubt, Register, Severity};
use masccd_cov::geometry::Sources;
use masccd_cov::stack::NoiseBudget;
use masccd_cov::{Estimate, Measurement};
use serde::Serialize;

use crate::Failed;
use crate::advice;
use crate::judged::Verdict;
use crate::shared_doubts::{self, Titled};

/// The results that are kept in full, and so drawn on the page.
const MOST_DETAILS: usize = 12;

#[derive(Default)]
pub struct Outcome {
    /// The cards by which frames are grouped, if they are, with commas between them.
    pub keyword: Option<String>,
    pub is_combined: bool,
    pub points: Vec<Point>,
    pub details: Vec<Detail>,
    pub failures: Vec<Failed>,
    pub provenance: Provenance,
    pub groups: Vec<Group>,
    /// On what the folders held.
    pub notes: Vec<String>,
}

/// The readouts of one setting.
pub struct Group {
    pub setting: Setting,
    pub calibration: Option<Calibration>,
}

/// What a result of several readouts has besides its estimate.
#[derive(Default)]
pub struct Pooled {
    pub noise: Option<NoiseBudget>,
    pub noise_error: Option<f64>,
    pub members: Vec<Member>,
}

impl Pooled {
    pub fn of(combined: &Combined) -> Self {
        let members = combined.each_frame.iter().map(Member::of).collect();
        Self { noise: combined.noise, noise_error: combined.noise_error, members }
    }
}

/// Where a result comes from.
pub struct Origin {
    /// The cards' values, the file's name, or words for all frames.
    pub name: Card,
    /// The place of its group.
    pub group: usize,
    /// The files of its first readout.
    pub first: Vec<PathBuf>,
}

impl Origin {
    /// That of a group's one result, which is named after its setting.
    pub fn of_group(group: usize, setting: &Setting, first: Vec<PathBuf>) -> Self {
        let name = match setting.cards() {
            [] => Card::Text(setting.to_string()),
            [(_, only)] => only.clone(),
            cards => Card::Text(
                Vec::from_iter(cards.iter().map(|(_, value)| value.to_string())).join(", "),
            ),
        };
        Self { name, group, first }
    }
}

/// One result in brief.
pub struct Point {
    pub origin: Origin,
    pub setting: Setting,
    pub noise: Option<NoiseBudget>,
    pub noise_error: Option<f64>,
    pub frames: u64,
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
    pub dark_pairs: u64,
    pub register: Option<Register>,
    /// The part of the spurious charge's error that all points share.
    pub gain_error: Option<f64>,
    pub independent: Independent,
    pub agreement: Agreement,
    pub verdict: Verdict,
    /// The library's, not those on how it was read.
    pub notes: Vec<String>,
}

/// A result without the error that it has in common with the others. Only so can it be compared with them.
#[derive(Clone, Copy)]
pub struct Independent {
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
}

impl Independent {
    fn of(estimate: &Estimate) -> Self {
        let common = estimate.gain_error.unwrap_or(0.0) / estimate.spurious_charge.value.abs();
        let own = |figure: Measurement| {
            let variance = figure.standard_error.powi(2) - (common * figure.value).powi(2);
            Measurement::new(figure.value, variance.sqrt()).unwrap_or(figure)
        };
        Self {
            spurious_charge: own(estimate.spurious_charge),
            dark_current: estimate.dark_current.map(own),
        }
    }
}

/// One result in full.
pub struct Detail {
    /// Its place among the points.
    pub point: usize,
    pub estimate: Estimate,
    pub members: Vec<Member>,
}

/// One frame's own result.
#[derive(Clone, Serialize)]
pub struct Member {
    pub file: String,
    pub spurious_charge: Measurement,
    pub dark_current: Option<Measurement>,
    pub register: Option<Register>,
    #[serde(flatten)]
    pub verdict: Verdict,
}

impl Member {
    pub fn of(member: &campaign::Member) -> Self {
        let &campaign::Member { spurious_charge, dark_current, register, .. } = member;
        Self {
            file: member.file.clone(),
            spurious_charge,
            dark_current,
            register,
            verdict: Verdict::of(&member.doubts),
        }
    }
}

/// Each way in which readouts were read, once.
#[derive(Default)]
pub struct Provenance {
    pub sources: Vec<Sources>,
    pub notes: Vec<String>,
}

/// Whether the frames of a result agree, with the chance of a worse χ² if they did.
#[derive(Clone, Copy)]
pub enum Agreement {
    Untested,
    Agree(f64),
    Disagree(f64),
}

impl Outcome {
    pub fn new(groups: Vec<Group>, notes: Vec<String>, is_combined: bool) -> Self {
        let cards = groups.first().map_or(&[][..], |group| group.setting.cards());
        let keywords = Vec::from_iter(cards.iter().map(|(keyword, _)| keyword.as_str()));
        let keyword = (!keywords.is_empty()).then(|| keywords.join(", "));
        Self { keyword, is_combined, groups, notes, ..Self::default() }
    }

    pub fn add(&mut self, origin: Origin, estimate: &Estimate, pooled: Pooled) {
        let Pooled { noise, noise_error, members } = pooled;
        self.details.push(Detail { point: self.points.len(), estimate: estimate.clone(), members });
        if self.details.len() > MOST_DETAILS {
            // Suspect results are those that need a look.
            let clean = self.details.iter().rposition(|kept| kept.estimate.is_sound());
            self.details.remove(clean.unwrap_or(MOST_DETAILS));
        }
        self.points.push(Point {
            setting: self.groups[origin.group].setting.clone(),
            origin,
            noise,
            noise_error,
            frames: estimate.frames,
            spurious_charge: estimate.spurious_charge,
            dark_current: estimate.dark_current,
            dark_pairs: estimate.dark_pairs,
            register: estimate.register,
            gain_error: estimate.gain_error,
            independent: Independent::of(estimate),
            agreement: Agreement::of(estimate),
            verdict: Verdict::of(&estimate.diagnostics.doubts),
            notes: estimate.notes.clone(),
        });
    }

    /// What tells its points apart.
    pub fn heading(&self) -> &str {
        self.keyword.as_deref().unwrap_or(if self.is_combined { "result" } else { "file" })
    }

    /// `VH = 1.5`, or a file's name.
    pub fn title(&self, point: &Point) -> String {
        if self.is_combined { point.setting.to_string() } else { point.origin.name.to_string() }
    }

    pub fn calibration(&self, point: &Point) -> Option<&Calibration> {
        self.groups[point.origin.group].calibration.as_ref()
    }

    pub fn has_dark_current(&self) -> bool {
        self.points.iter().any(|point| point.dark_current.is_some())
    }

    pub fn has_gain_error(&self) -> bool {
        self.points.iter().any(|point| point.gain_error > Some(0.0))
    }

    /// A line for each trouble of this severity, with the results that have it.
    pub fn doubts(&self, severity: Severity) -> Vec<String> {
        let titled = self
            .points
            .iter()
            .map(|point| Titled { title: self.title(point), verdict: &point.verdict });
        shared_doubts::lines(&Vec::from_iter(titled), severity)
    }

    /// A result's warnings of this severity, without those that every result has word for word.
    pub fn own_doubts<'a>(&self, point: &'a Point, severity: Severity) -> Vec<&'a String> {
        let is_common =
            |words| self.points.iter().all(|other| other.verdict.warnings.contains(words));
        point.verdict.of_severity(severity).filter(|words| !is_common(words)).collect()
    }

    /// Each of the results' notes once, after the titles of those that have it. Those of a scan's calibrations are
    /// among them, as these are not printed.
    pub fn result_notes(&self) -> Vec<String> {
        let notes = |point: &Point| {
            let of_gains = self
                .calibration(point)
                .filter(|_| self.groups.len() > 1)
                .map(|found| found.notes.clone());
            (self.title(point), [of_gains.unwrap_or_default(), point.notes.clone()].concat())
        };
        shared_doubts::told_once(self.points.iter().map(notes))
    }
}

impl Provenance {
    pub fn add(&mut self, sources: &[Sources], notes: &[String]) {
        add_new(&mut self.sources, sources);
        add_new(&mut self.notes, &advice::printable(notes));
    }
}

impl Agreement {
    pub fn of(estimate: &Estimate) -> Self {
        let mut doubts = estimate.diagnostics.doubts.iter();
        let disagree = doubts.any(|doubt| {
            matches!(doubt, Doubt::FramesDisagree { .. } | Doubt::FramesInGroups { .. })
        });
        match estimate.diagnostics.frame_agreement {
            None => Self::Untested,
            Some(test) if disagree => Self::Disagree(test.probability),
            Some(test) => Self::Agree(test.probability),
        }
    }

    pub fn probability(self) -> Option<f64> {
        match self {
            Self::Untested => None,
            Self::Agree(probability) | Self::Disagree(probability) => Some(probability),
        }
    }
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Untested => f.write_str("untested"),
            Self::Agree(probability) => write!(f, "agree (p = {probability:.3})"),
            Self::Disagree(_) => f.write_str("DISAGREE"),
        }
    }
}

/// Adds the items that the list lacks.
fn add_new<T: Clone + PartialEq>(list: &mut Vec<T>, items: &[T]) {
    for item in items {
        if !list.contains(item) {
            list.push(item.clone());
        }
    }
}
