//! The library's campaign, whose jobs Python runs where it likes.
//!
//! The campaign runs on a thread of its own, and asks for its jobs through a channel. So Python keeps its own loop,
//! in which Ctrl-C and Dask work as ever.

use std::ffi::OsString;
use std::path::PathBuf;
use std::sync::Mutex;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};

use masccd_cov::campaign::remote::{self, Cause, Fault, Job, Runner, Take};
use masccd_cov::campaign::{Campaign, Choice, Listing, Readout};
use masccd_cov::characterize::{Bound as Side, Limit};
use masccd_cov::fits::inventory;
use masccd_cov::{Error, Frame, Sensor};
use pyo3::prelude::*;
use serde::Deserialize;
use serde_json::{from_str, to_string};

use crate::failure::{Failure, Result};
use crate::frames::{Given, Input};
use crate::outcome::{Goal, Outcome};
use crate::settings::{Call, parsed};
use crate::sums::Pool;
use crate::work;

/// The answers that may wait for the campaign to take them in.
const WAITING: usize = 4;

/// What a campaign is told besides a [`Call`].
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Brief {
    goal: Goal,
    calibrate: bool,
    choices: Vec<(String, Vec<String>)>,
    group_by: Vec<String>,
    exposure_keyword: Option<String>,
    limits: Limits,
}

/// Figures and their numbers.
#[derive(Deserialize)]
pub struct Limits {
    min: Vec<(String, f64)>,
    max: Vec<(String, f64)>,
}

impl Brief {
    fn tell<'a>(&self, campaign: Campaign<'a>, call: &'a Call) -> Result<Campaign<'a>> {
        let _ = call.estimator(&Sensor::paper())?;
        let mut campaign = (campaign.layers(call.layers()).fits_options(call.reading()))
            .estimator(|estimator| call.apply(estimator.clone()).unwrap_or(estimator))
            .group_by(&self.group_by)
            .calibrate(self.calibrate)
            .stacked_noise(!self.group_by.is_empty());
        for (keyword, values) in &self.choices {
            campaign =
                campaign.only_where(Choice::new(keyword, values.iter().map(String::as_str))?);
        }
        Ok(self.exposure_keyword.as_deref().into_iter().fold(campaign, Campaign::exposure_keyword))
    }
}

impl Limits {
    pub fn checked(&self) -> Result<Vec<Limit>> {
        let all = self
            .min
            .iter()
            .map(|one| (one, Side::Min))
            .chain(self.max.iter().map(|one| (one, Side::Max)));
        all.map(|((name, number), side)| Ok(Limit::new(name, side, *number)?)).collect()
    }
}

enum Message {
    Jobs(Vec<Job>),
    End(Result<Outcome>),
}

type Reply = std::result::Result<remote::Answer, Fault>;

/// The campaign's end of the channels.
struct Asking {
    messages: Sender<Message>,
    replies: Mutex<Receiver<Reply>>,
}

impl Runner for Asking {
    fn run(&self, jobs: &[Job], take: &mut Take<'_>) -> masccd_cov::Result<()> {
        let gone = || Error::from_source("Python has left the campaign");
        self.messages.send(Message::Jobs(jobs.to_vec())).map_err(|_| gone())?;
        let replies = self.replies.lock().map_err(|_| gone())?;
        (0..jobs.len()).try_for_each(|at| take(at, replies.recv().map_err(|_| gone())?))
    }
}

/// Python's end. Dropping it ends the campaign.
#[pyclass(frozen, module = "masccd_cov._core")]
pub struct Driver {
    messages: Mutex<Receiver<Message>>,
    replies: SyncSender<Reply>,
    outcome: Mutex<Option<Outcome>>,
}

fn broken<T>(_: T) -> Failure {
    work::our_fault("the campaign has stopped")
}

#[pymethods]
impl Driver {
    #[new]
    fn new(names: Vec<String>, call: &str, brief: &str) -> Result<Self> {
        let (call, brief): (Call, Brief) = (from_str(call)?, from_str(brief)?);
        let ((to_python, messages), (replies, from_python)) = (channel(), sync_channel(WAITING));
        let asking = Asking { messages: to_python.clone(), replies: Mutex::new(from_python) };
        let run = move || {
            let limits = brief.limits.checked()?;
            Outcome::of(&brief.tell(remote::campaign(names, asking), &call)?, brief.goal, &limits)
        };
        let thread = std::thread::Builder::new()
            .spawn(move || to_python.send(Message::End(work::on_threads(Some(1), run))).is_ok());
        thread.map_err(work::cannot_start)?;
        Ok(Self { messages: Mutex::new(messages), replies, outcome: Mutex::new(None) })
    }

    /// Those of the next pass, each as JSON after the readouts that it reads. There are none at the end.
    fn jobs(&self, py: Python<'_>) -> Result<Vec<(Vec<usize>, String)>> {
        match py.detach(|| self.messages.lock().map_err(broken)?.recv().map_err(broken))? {
            Message::Jobs(jobs) => {
                jobs.iter().map(|job| Ok((job.readouts.clone(), to_string(job)?))).collect()
            }
            Message::End(outcome) => {
                *self.outcome.lock().map_err(broken)? = Some(outcome?);
                Ok(Vec::new())
            }
        }
    }

    /// Hands over the next job's answer. If the campaign has ended, `jobs` says why.
    fn take(&self, py: Python<'_>, answer: &Answer) {
        let _ = py.detach(|| self.replies.send(Ok(answer.0.clone())).is_ok());
    }

    /// Or else its fault: that of one of its readouts, with the `kind` of the exception.
    fn fail(&self, py: Python<'_>, which: usize, kind: &str, message: String) {
        let cause = match kind {
            "SettingError" => Cause::Setting,
            "FrameError" | "DataError" | "MergeError" => Cause::Misfit,
            _ => Cause::Unreadable,
        };
        let _ = py.detach(|| self.replies.send(Err(Fault::sent(which, cause, message))).is_ok());
    }

    /// The results as JSON, and the pool of each that has one.
    fn outcome(&self) -> Result<(String, Vec<Pool>)> {
        let Outcome { json, pools } =
            self.outcome.lock().map_err(broken)?.take().ok_or_else(|| broken(()))?;
        Ok((json, pools.into_iter().map(Pool).collect()))
    }
}

/// What a job gives. It pickles as its text.
#[pyclass(frozen, module = "masccd_cov._core")]
pub struct Answer(remote::Answer);

#[pymethods]
impl Answer {
    #[new]
    fn new(py: Python<'_>, text: &str) -> Result<Self> {
        py.detach(|| Ok(Self(from_str(text)?)))
    }

    fn __getnewargs__(&self, py: Python<'_>) -> Result<(String,)> {
        py.detach(|| Ok((to_string(&self.0)?,)))
    }
}

/// A readout's name, its pixels, and any cards that only Python can read.
type Named<'py> = (String, Input<'py>, Vec<(String, String)>);

#[derive(IntoPyObject)]
pub enum Performed {
    Answer(Answer),
    /// The place of the readout at fault, and its exception.
    Fault(usize, PyErr),
}

#[pyfunction]
pub fn perform(
    py: Python<'_>,
    readouts: Vec<Named<'_>>,
    call: &str,
    brief: &str,
    job: &str,
) -> PyResult<Performed> {
    let call: Call = parsed(call)?;
    let brief: Brief = parsed(brief)?;
    let job: Job = parsed(job)?;
    let mut given = Vec::new();
    for (which, (name, input, cards)) in readouts.iter().enumerate() {
        match Given::new(input) {
            Ok(pixels) => given.push((name, pixels, cards)),
            Err(failure) => return Ok(Performed::Fault(which, failure.into())),
        }
    }
    let performed = work::interruptible(py, call.threads, |watch| {
        let readouts = given.iter().map(|(name, given, cards)| readout(name, given, cards, &call));
        Ok(remote::perform(&brief.tell(Campaign::new(readouts).watch(watch), &call)?, &job))
    })?;
    Ok(match performed {
        Ok(answer) => Performed::Answer(Answer(answer)),
        Err(Fault { which, error }) => Performed::Fault(which, Failure::of_layers(*error).into()),
    })
}

fn readout<'a>(
    name: &str,
    given: &'a Given<'_>,
    cards: &[(String, String)],
    call: &Call,
) -> Readout<'a> {
    if !given.files.is_empty() {
        return remote::known_as(Readout::of_files(given.files), name.into(), Vec::new());
    }
    let mut doubts = inventory::doubts(&given.headers, &call.arrangement());
    if let Ok((_, sources)) = call.layers().sensor(given.pixels.extent().images) {
        doubts.extend(inventory::gain_on_electrons(
            &given.headers,
            sources.split.value.unwrap_or_default(),
            &sources,
        ));
    }
    let readout = remote::known_as(Readout::of_frame(name, &given.pixels), name.into(), doubts);
    cards.iter().fold(readout, |readout, (keyword, value)| readout.card(keyword, value.as_str()))
}

/// The files of each readout among some files and folders, and notes on what the folders held besides.
#[pyfunction]
pub fn list_readouts(
    py: Python<'_>,
    paths: Vec<PathBuf>,
    files_per_readout: usize,
) -> Result<(Vec<Vec<OsString>>, Vec<String>)> {
    work::run(py, None, || {
        let Listing { readouts, notes, .. } = Listing::of(&paths, files_per_readout)?;
        Ok((
            readouts.iter().map(|one| one.paths().iter().map(Into::into).collect()).collect(),
            notes,
        ))
    })
}

/// The cards that a campaign reads unasked.
#[pyfunction]
pub fn usual_keywords() -> Vec<&'static str> {
    remote::usual_keywords()
}
