//! The steps of a calibration, and which frames each of them reads.

use super::cumulant::Reading;
use super::findings::Findings;
use super::look::Look;
use super::task::{Goal, Task};
use super::thresholds::{FRAMES_FOR_CABLING, FRAMES_FOR_THE_CHECK, ROWS_FOR_CABLING};
use super::working::Working;
use crate::geometry::{SensorSettings, Span};
use crate::sorting::Order;

/// They come in this order. [`Findings::learn`] says which follows which.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    Look,
    Cabling(Reach),
    Edges(Reach),
    /// The gains, by photon transfer.
    Transfer,
    /// The gains, by the third cumulant. The best frames only check those of the flats.
    Cumulant(Reach),
}

/// A question is put to a few frames first, and to all only if those cannot answer it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    Best,
    All,
}

impl Step {
    pub fn purpose(self) -> &'static str {
        match self {
            Self::Look => "a first look",
            Self::Cabling(_) => "the cabling",
            Self::Edges(_) => "the edges",
            Self::Transfer => "photon transfer",
            Self::Cumulant(_) => "the third cumulant",
        }
    }
}

/// What a calibration is told.
#[derive(Debug, Clone, PartialEq, Default)]
pub(super) struct Brief {
    pub given: SensorSettings,
    pub rows: Span,
    pub names: Vec<String>,
}

/// A task, before it has the settings that all tasks of a pass share.
struct Job<'a> {
    looks: Vec<&'a Look>,
    goal: Goal,
}

impl Brief {
    pub fn first_tasks(&self, frames: &[usize]) -> Vec<Task> {
        let task = |frame| Task {
            pass: 1,
            frames: vec![frame],
            looks: Vec::new(),
            rows: self.rows,
            settings: self.unknown_sensor(),
            goal: Goal::Look,
        };
        frames.iter().copied().map(task).collect()
    }

    /// Those of any later step.
    pub fn tasks(&self, step: Step, pass: usize, found: &Findings) -> Vec<Task> {
        let (mut jobs, settings) = match (step, &found.working) {
            (Step::Cabling(reach), _) => (cabling(found, reach), self.unknown_sensor()),
            (_, Some(working)) => {
                (measuring(step, found, working), working.settings(self.given.saturation))
            }
            (_, None) => return Vec::new(),
        };
        jobs.order_by_key(|job| job.looks[0].frame);
        let task = |Job { looks, goal }| Task {
            pass,
            frames: looks.iter().map(|look| look.frame).collect(),
            looks: looks.into_iter().cloned().collect(),
            rows: self.rows,
            settings: settings.clone(),
            goal,
        };
        jobs.into_iter().map(task).collect()
    }

    fn unknown_sensor(&self) -> SensorSettings {
        SensorSettings {
            amplifiers: self.given.amplifier_count(),
            exclude: self.given.exclude.clone(),
            saturation: self.given.saturation,
            ..SensorSettings::default()
        }
    }
}

fn alone(look: &Look, goal: Goal) -> Job<'_> {
    Job { looks: vec![look], goal }
}

fn cabling(found: &Findings, reach: Reach) -> Vec<Job<'_>> {
    let Some(ways) = found.search.wanted(found.images) else { return Vec::new() };
    let job = |look| {
        let is_brief = reach == Reach::Best && Look::is_lit(look);
        let rows = if is_brief { ROWS_FOR_CABLING } else { look.rows };
        alone(look, Goal::Cabling { rows, ways: ways.clone() })
    };
    let frames = if reach == Reach::Best { FRAMES_FOR_CABLING } else { usize::MAX };
    found.folder.ranked().into_iter().take(frames).map(job).collect()
}

/// The jobs of the steps that know the cabling.
fn measuring<'a>(step: Step, found: &'a Findings, working: &Working) -> Vec<Job<'a>> {
    let (folder, areas) = (&found.folder, working.areas());
    let has_our_gains = |look: &&Look| !found.flats.vote.has_outvoted(look.frame);
    let cumulant = |look, reading| alone(look, Goal::Cumulant { areas: areas.clone(), reading });
    match step {
        Step::Look | Step::Cabling(_) => Vec::new(),
        Step::Edges(Reach::Best) => {
            let flats =
                Vec::from_iter(folder.voters().into_iter().map(|look| alone(look, Goal::Outline)));
            // One dark tells whether the flats light the whole area. Alone, it could be exact by chance.
            let dark = folder.darks().next().filter(|_| !flats.is_empty());
            flats.into_iter().chain(dark.map(|look| alone(look, Goal::Profile))).collect()
        }
        Step::Edges(Reach::All) => {
            folder.looks.iter().map(|look| alone(look, Goal::Profile)).collect()
        }
        Step::Transfer => {
            let job = |pair: [&'a Look; 2]| Job {
                looks: pair.into(),
                goal: Goal::Transfer { areas: areas.clone() },
            };
            folder.pairs().into_iter().filter(|_| working.has_an_active_area()).map(job).collect()
        }
        Step::Cumulant(Reach::Best) => {
            // The overscan has none of the pixels' pattern, which would make the two ways differ.
            let best = folder.darks().filter(has_our_gains).take(FRAMES_FOR_THE_CHECK);
            let (areas, reading) =
                (areas.with_short_overscan(), Reading { mode: 0, has_active_area: false });
            best.map(|look| alone(look, Goal::Cumulant { areas: areas.clone(), reading })).collect()
        }
        Step::Cumulant(Reach::All) => {
            // The flats' own overscan cannot tell whether the darks share their gains.
            let is_read =
                |look: &&Look| has_our_gains(look) && !(look.is_lit() && found.by_flats.is_some());
            let all = folder.looks.iter().zip(folder.modes()).filter(|(look, _)| is_read(look));
            all.map(|(look, mode)| {
                cumulant(look, Reading { mode, has_active_area: !look.is_lit() })
            })
            .collect()
        }
    }
}
