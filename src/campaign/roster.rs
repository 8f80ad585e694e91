//! Which readouts make one result, and with which settings.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::builder::Campaign;
use super::header::Header;
use super::job::{Found, Work};
use super::readout::Remarks;
use super::remote::{Answer, Fault, Job};
use crate::calibrate::scan::{self, Calibrated, Part};
use crate::calibrate::{Calibration, Evidence, Task};
use crate::cards::Setting;
use crate::error::{Error, Result};

/// A campaign's readouts in their groups, ready to be measured. Readouts are known by their places in the
/// [campaign](Campaign::readouts).
#[derive(Debug)]
#[non_exhaustive]
pub struct Roster<'a> {
    /// In the order of their settings. Each has a readout that could be read.
    pub groups: Vec<Group>,
    /// Why each readout that has failed so far gives no result. Measuring adds to them.
    pub failures: BTreeMap<usize, Error>,
    /// What is worth knowing of the choice of readouts.
    pub notes: Vec<String>,
    pub(super) campaign: &'a Campaign<'a>,
    /// Of the chosen readouts, if the cards had to be read.
    pub(super) headers: BTreeMap<usize, Header>,
}

/// The readouts of one setting.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Group {
    /// The cards that they share.
    pub setting: Setting,
    /// Their places, in order.
    pub readouts: Vec<usize>,
    pub(super) found: Option<Calibrated>,
    remarks: Remarks,
}

impl Group {
    /// Its calibration, if that was asked for. That knows only the pixels.
    pub fn calibration(&self) -> Option<&Calibration> {
        Some(&self.found.as_ref()?.calibration)
    }

    /// The same as a result of its own, with the doubts and the notes about its files.
    pub fn reported_calibration(&self) -> Option<Calibration> {
        let mut calibration = self.calibration()?.clone();
        calibration.add_doubts(&self.remarks.doubts);
        calibration.notes.splice(..0, self.remarks.notes.clone());
        Some(calibration)
    }

    /// Why the gains are not those of this readout, if they are not. The calibration's doubts say so too.
    pub(super) fn why_not_for(&self, readout: usize) -> Option<&str> {
        self.calibration()?.why_not_for(readout)
    }

    pub(super) fn job(&self, work: Work, readouts: impl Into<Vec<usize>>) -> Job {
        Job {
            readouts: readouts.into(),
            found: self.calibration().map(Calibration::settings),
            work,
        }
    }
}

impl<'a> Roster<'a> {
    pub(super) fn of(campaign: &'a Campaign<'a>) -> Result<Self> {
        let mut roster = Self {
            groups: Vec::new(),
            failures: BTreeMap::new(),
            notes: Vec::new(),
            campaign,
            headers: BTreeMap::new(),
        };
        let mut settings = BTreeMap::<Setting, Vec<usize>>::new();
        if campaign.calibrates || campaign.choices.len() + campaign.keywords.len() > 0 {
            roster.read_headers()?;
            for (&at, header) in &roster.headers {
                settings.entry(header.setting.clone()).or_default().push(at);
            }
        } else {
            settings.insert(Setting::default(), (0..campaign.readouts.len()).collect());
        }
        let group = |(setting, readouts)| Group {
            setting,
            readouts,
            found: None,
            remarks: Remarks::default(),
        };
        roster.groups = settings.into_iter().map(group).collect();
        if campaign.calibrates {
            roster.calibrate()?;
        }
        roster.groups.retain(|group| !group.readouts.is_empty());
        Ok(roster)
    }

    pub(super) fn name(&self, readout: usize) -> &'a str {
        self.campaign.readouts[readout].name()
    }

    /// Runs some jobs, and hands what each has found to `take`, with the job's place. A readout at fault becomes a
    /// failure, and so does a job's first one if `take` refuses it.
    pub(super) fn gather(
        &mut self,
        purpose: &'static str,
        jobs: &[Job],
        mut take: impl FnMut(usize, Found) -> Result<()>,
    ) -> Result<()> {
        self.campaign.run(purpose, jobs, &mut |at, outcome| {
            let taken = outcome.and_then(|Answer(found)| take(at, found).map_err(Fault::of(0)));
            if let Err(Fault { which, error }) = taken {
                self.failures.entry(jobs[at].readouts[which]).or_insert(*error);
            }
            Ok(())
        })
    }

    fn read_headers(&mut self) -> Result<()> {
        let (all, mut headers) = (self.campaign.readouts.len(), BTreeMap::new());
        let jobs = Vec::from_iter((0..all).map(|at| Job {
            readouts: vec![at],
            found: None,
            work: Work::Header,
        }));
        self.gather("headers", &jobs, |at, found| {
            if let Found::Header(Some(header)) = found {
                headers.insert(at, *header);
            }
            Ok(())
        })?;
        self.headers = headers;
        let passed = all - self.headers.len() - self.failures.len();
        let choices =
            Vec::from_iter(self.campaign.choices.iter().map(ToString::to_string)).join(" and ");
        if passed > 0 && self.headers.is_empty() && self.failures.is_empty() {
            return Err(Error::misfit(
                "where",
                format!("none of the {all} readouts has {choices}"),
            ));
        } else if passed > 0 {
            self.notes.push(format!(
                "passed over {passed} of {all} readouts, which do not have {choices}"
            ));
        }
        Ok(())
    }

    fn calibrate(&mut self) -> Result<()> {
        let parts =
            Vec::from_iter((0..self.groups.len()).filter_map(|group| self.one_sensor(group)));
        self.groups.retain(|group| !group.readouts.is_empty());
        // A name stands on one line of the calibration's report.
        let names =
            self.campaign.readouts.iter().map(|one| one.name().replace('\n', "\\n")).collect();
        let found = scan::calibrate(&parts, names, self.campaign.rows(), self)?;
        for (group, found) in self.groups.iter_mut().zip(found) {
            group.readouts.retain(|at| found.is_some() && !self.failures.contains_key(at));
            group.readouts.iter().for_each(|at| group.remarks.add(&self.headers[at].remarks));
            group.found = found;
        }
        Ok(())
    }

    /// Keeps those of a group's readouts that are of the stated sensor, or else of its commonest, so that one stray
    /// file cannot oust the rest.
    fn one_sensor(&mut self, group: usize) -> Option<Part> {
        let headers = &self.headers;
        let is_as_stated = |header: &Header| header.stated.amplifier_count() == Some(header.images);
        let mut counts = BTreeMap::<usize, usize>::new();
        let own = self.groups[group].readouts.clone();
        own.iter().for_each(|at| *counts.entry(headers[at].images).or_default() += 1);
        let rank =
            |at: &usize| (is_as_stated(&headers[at]), counts[&headers[at].images], Reverse(*at));
        let first = own.iter().copied().max_by_key(rank)?;
        let first = match is_as_stated(&headers[&first]) {
            true => first,
            false => {
                headers.iter().find(|(_, header)| is_as_stated(header)).map_or(first, |(&at, _)| at)
            }
        };
        let Header { images, stated, .. } = &headers[&first];
        let (frames, others): (Vec<_>, Vec<_>) =
            own.into_iter().partition(|at| headers[at].images == *images);
        for at in others {
            let (own, first) = (headers[&at].images, self.name(first));
            let reason = format!(
                "it has {own} images and {first} has {images}, so they come from different sensors"
            );
            self.failures.insert(at, Error::shape(reason));
        }
        self.groups[group].readouts.clone_from(&frames);
        (!frames.is_empty()).then(|| Part { frames, images: *images, given: stated.clone() })
    }
}

impl scan::Reader for Roster<'_> {
    fn read(
        &mut self,
        purpose: &'static str,
        tasks: Vec<Task>,
        take: &mut dyn FnMut(usize, Evidence) -> Result<()>,
    ) -> Result<()> {
        let job = |task: Task| Job {
            readouts: task.frames().to_vec(),
            found: None,
            work: Work::Calibrate(Box::new(task)),
        };
        self.gather(purpose, &Vec::from_iter(tasks.into_iter().map(job)), |at, found| match found {
            Found::Evidence(evidence) => take(at, *evidence),
            _ => Ok(()),
        })
    }

    fn failed(&self) -> BTreeSet<usize> {
        self.failures.keys().copied().collect()
    }
}
