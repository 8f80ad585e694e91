//! Running a campaign's jobs in other processes, as the Python package does. It is no promise.

use super::builder::Campaign;
use super::header::{DATE_KEYWORDS, EXPOSURE_KEYWORDS};
use super::job::{Found, Work};
use super::readout::Readout;
use crate::characterize::Label;
use crate::doubt::Doubt;
use crate::error::{Error, Result};
use crate::geometry::SensorSettings;

/// One use of a readout or two. Its serialised form is for sending it within one release.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Job {
    /// By their places in the campaign.
    pub readouts: Vec<usize>,
    /// What their calibration has found.
    pub(super) found: Option<SensorSettings>,
    pub(super) work: Work,
}

/// What a job gives.
#[derive(Debug, Clone)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Answer(pub(super) Found);

/// Why a job gives nothing.
#[derive(Debug)]
pub struct Fault {
    /// The place, among the job's readouts, of the one at fault.
    pub which: usize,
    /// Its error.
    pub error: Box<Error>,
}

/// All that a campaign needs to know of another process's error.
#[derive(Debug, Clone, Copy)]
pub enum Cause {
    /// A setting is missing or impossible.
    Setting,
    /// The readout does not fit the settings, or has too few pixels.
    Misfit,
    /// It cannot be read.
    Unreadable,
}

impl Fault {
    /// From the whole `message` of another process's error.
    pub fn sent(which: usize, cause: Cause, message: String) -> Self {
        Self::of(which)(match cause {
            Cause::Setting => Error::setting("sensor", message),
            Cause::Misfit => Error::shape(message),
            Cause::Unreadable => Error::from_source(message),
        })
    }

    pub(super) fn of(which: usize) -> impl Fn(Error) -> Self {
        move |error| Self { which, error: Box::new(error) }
    }
}

/// Takes a job's place and its outcome. An error ends the campaign.
pub type Take<'a> = dyn FnMut(usize, Result<Answer, Fault>) -> Result<()> + 'a;

/// Whoever runs the jobs.
pub trait Runner: Sync {
    /// Has each job [performed](perform), and hands the outcomes to `take` in the jobs' order.
    ///
    /// # Errors
    /// Those of `take`, and any that ends the campaign.
    fn run(&self, jobs: &[Job], take: &mut Take<'_>) -> Result<()>;
}

/// A campaign of readouts of these names, whose pixels only the `runner` can reach.
pub fn campaign<'a>(names: Vec<String>, runner: impl Runner + 'a) -> Campaign<'a> {
    let mut campaign = Campaign::new(names.into_iter().map(Readout::elsewhere));
    campaign.runner = Some(Box::new(runner));
    campaign
}

/// A readout under the name that the client knows it by, with the doubts about a header that this crate has not read.
pub fn known_as(readout: Readout<'_>, name: String, doubts: Vec<Doubt>) -> Readout<'_> {
    readout.with_origin(name, doubts)
}

/// The cards that a campaign reads unasked.
pub fn usual_keywords() -> Vec<&'static str> {
    [EXPOSURE_KEYWORDS, DATE_KEYWORDS, Label::KEYWORDS].concat()
}

/// Does a job in a campaign that was told the same as the client's, and has only the job's readouts, in their order.
///
/// # Errors
/// That of the readout at fault.
pub fn perform(campaign: &Campaign<'_>, job: &Job) -> Result<Answer, Fault> {
    campaign.perform(job, &Vec::from_iter(campaign.readouts()))
}
