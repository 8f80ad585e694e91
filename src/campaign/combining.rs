//! The spurious charge of each readout, or of each group.

use super::job::{Found, Work};
use super::noise::Noise;
use super::pooled::Pooled;
use super::remote::{Answer, Job};
use super::roster::{Group, Roster};
use crate::calibrate::Calibration;
use crate::cards::Setting;
use crate::doubt::Doubt;
use crate::error::{Error, Result};
use crate::estimate::{Estimate, Pool, Register};
use crate::geometry::Sources;
use crate::measurement::Measurement;
use crate::sorting::Order;
use crate::stack::NoiseBudget;

/// The result of one readout.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Single {
    /// The place of its [group](Roster::groups).
    pub group: usize,
    /// With the error and the doubts of any calibration, and the doubts about its files.
    pub estimate: Estimate,
    /// Where each setting came from.
    pub sources: Sources,
    /// What the reader did, and what was assumed.
    pub notes: Vec<String>,
}

/// The result of one group. Frames that are odd, or given twice, are not in it, and its doubts name them.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Combined {
    /// The place of that [group](Roster::groups).
    pub group: usize,
    /// The cards that its readouts share.
    pub setting: Setting,
    /// With the error and the doubts of any calibration, and the doubts about the files. The error of gains that
    /// are this setting's own is no part of its [`gain_error`](Estimate::gain_error).
    pub estimate: Estimate,
    /// That of the stacked image, if it was [asked for](super::Campaign::stacked_noise) and a frame can be stacked.
    /// Its read noise is the mean of three frames that stand for the rest, and its spurious charge that of all.
    pub noise: Option<NoiseBudget>,
    /// The standard error of its total, in e⁻.
    pub noise_error: Option<f64>,
    /// The readouts that are in it.
    pub each_frame: Vec<Member>,
    /// Each way in which their settings came about, once.
    pub sources: Vec<Sources>,
    /// What the reader did, and what was assumed.
    pub notes: Vec<String>,
    /// Their sums, to be saved or merged with others.
    pub pool: Pool,
}

/// One readout's own result, without the error of the gains.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Member {
    /// Its place in the [campaign](super::Campaign::readouts).
    pub readout: usize,
    /// Its name.
    pub file: String,
    /// As in an [`Estimate`].
    pub spurious_charge: Measurement,
    /// As in an [`Estimate`].
    pub dark_current: Option<Measurement>,
    /// As in an [`Estimate`].
    pub register: Option<Register>,
    /// Those of its pixels, and then those of its files.
    pub doubts: Vec<Doubt>,
}

impl Group {
    /// Adds the gains' error and the calibration's doubts to a result that is pooled no further.
    fn finish(&self, estimate: Estimate) -> Estimate {
        let Some(found) = &self.found else { return estimate };
        let mut estimate = found.calibration.widen(estimate);
        estimate.gain_error.iter_mut().for_each(|error| *error *= found.common_share);
        estimate.add_doubts(&found.calibration.doubts);
        estimate
    }

    /// A setting is missing because the calibration has left it open, which says more.
    pub(super) fn explain(&self, error: Error) -> Error {
        match (&error, self.calibration().and_then(|calibration| calibration.sensor().err())) {
            (Error::Setting { .. }, Some(open)) => Error::too_little_data(format!(
                "nothing is measured, since {open}; or give what is open"
            )),
            _ => error,
        }
    }
}

impl Roster<'_> {
    /// Measures each chosen readout alone, and hands it to `take` with its place. The [failures](Self::failures) so
    /// far are handed over in their turn, and so is a readout that has other gains than its calibration.
    ///
    /// # Errors
    /// The first that `take` gives, which ends the run.
    pub fn estimate_each<E: From<Error>>(
        &self,
        mut take: impl FnMut(usize, Result<Single, &Error>) -> Result<(), E>,
    ) -> Result<(), E> {
        let (mut jobs, mut other_gains) = (Vec::new(), Vec::new());
        for (place, group) in self.groups.iter().enumerate() {
            for &at in &group.readouts {
                match group.why_not_for(at) {
                    Some(reason) => other_gains.push((at, Error::shape(reason))),
                    None => jobs.push((group.job(Work::Estimate, [at]), place)),
                }
            }
        }
        jobs.order_by_key(|(job, _)| job.readouts[0]);
        let (jobs, groups): (Vec<Job>, Vec<usize>) = jobs.into_iter().unzip();
        let mut failures = Vec::from_iter(self.failures.iter().map(|(&at, error)| (at, error)));
        failures.extend(other_gains.iter().map(|(at, error)| (*at, error)));
        failures.order_by_key(|(at, _)| *at);

        let (mut failures, mut stop) = (failures.into_iter().peekable(), None);
        let mut in_turn = |job: usize, outcome: Result<Answer, Error>| {
            let (readout, group) = (jobs[job].readouts[0], groups[job]);
            while let Some((at, error)) = failures.next_if(|&(at, _)| at < readout) {
                take(at, Err(error))?;
            }
            match outcome {
                Ok(Answer(Found::Reading(reading))) => {
                    let estimate = self.groups[group].finish(reading.estimate);
                    take(
                        readout,
                        Ok(Single {
                            group,
                            estimate,
                            sources: reading.sources,
                            notes: reading.remarks.notes,
                        }),
                    )
                }
                Ok(_) => Ok(()),
                Err(error) => take(readout, Err(&self.groups[group].explain(error))),
            }
        };
        let run = self.campaign.run("readouts", &jobs, &mut |job, outcome| {
            stop = in_turn(job, outcome.map_err(|fault| *fault.error)).err();
            stop.iter().try_for_each(|_| Err(Error::shape("the caller has stopped the run")))
        });
        stop.map_or_else(|| Ok(run?), Err)?;
        failures.try_for_each(|(at, error)| take(at, Err(error)))
    }

    /// One result for each group that gives one. The readouts that fail join the [failures](Self::failures), and a
    /// group that gives no result fails under its first. Darks of one exposure give their dark current in pairs.
    ///
    /// # Errors
    /// [`Error::Cancelled`]. None comes from a readout.
    pub fn combine(&mut self) -> Result<Vec<Combined>> {
        let pools = self.pool_groups()?;
        let results = self.conclude(&pools, self.campaign.wants_noise)?;
        Ok(results.into_iter().flatten().collect())
    }

    /// A pool for each group, without the odd frames and with the pairs of darks.
    pub(super) fn pool_groups(&mut self) -> Result<Vec<Pooled>> {
        let new = |group: &Group| {
            let found = group.calibration().map(Calibration::settings);
            Pooled::new(self.campaign.layers_with(found.as_ref()).gains_from_headers())
        };
        let mut pools = Vec::from_iter(self.groups.iter().map(new));
        let campaign = self.campaign;

        let ours = |_, group: &Group| {
            Vec::from_iter(
                group
                    .readouts
                    .iter()
                    .filter(|&&at| group.why_not_for(at).is_none())
                    .map(|&at| [at]),
            )
        };
        let (jobs, owners) = self.jobs(Work::Measure, ours);
        self.gather("readouts", &jobs, |job, found| {
            let (Found::Reading(reading), at) = (found, jobs[job].readouts[0]) else {
                return Ok(());
            };
            pools[owners[job]].add(at, campaign.readouts[at].name(), *reading)
        })?;
        for (job, &owner) in jobs.iter().zip(&owners) {
            if let Some(error) = self.failures.remove(&job.readouts[0]) {
                self.failures.insert(job.readouts[0], self.groups[owner].explain(error));
            }
        }

        let mut pairs = Vec::from_iter(pools.iter().map(Pooled::dark_pairs));
        let (jobs, owners) = self.jobs(Work::Measure, |at, _| {
            Vec::from_iter(pools[at].leave_out_odd_frames().into_iter().map(|at| [at]))
        });
        self.gather("readouts that agree", &jobs, |job, found| match found {
            Found::Reading(again) => pools[owners[job]].add_again(jobs[job].readouts[0], &again),
            _ => Ok(()),
        })?;
        let is_kept = |at: usize| !self.failures.contains_key(&at);
        pools.iter_mut().for_each(|pool| pool.keep(is_kept));
        pairs.iter_mut().for_each(|pairs| pairs.retain(|pair| pair.iter().copied().all(is_kept)));

        let (jobs, owners) = self.jobs(Work::DarkPair, |at, _| pairs[at].clone());
        self.try_for_more("pairs of darks", &jobs, |job, found| match found {
            Found::DarkPair(pair) => pools[owners[job]].pool.add_pair(&pair),
            _ => Ok(()),
        })?;
        Ok(pools)
    }

    /// The result of each pool, with the noise of its stacked image if that `is_wanted`.
    pub(super) fn conclude(
        &mut self,
        pools: &[Pooled],
        is_wanted: bool,
    ) -> Result<Vec<Option<Combined>>> {
        let mut samples = vec![Vec::new(); pools.len()];
        let (jobs, owners) = self.jobs(Work::Noise, |at, _| {
            if is_wanted { Noise::frames_of(&pools[at]) } else { Vec::new() }
        });
        self.try_for_more("stacks for the noise", &jobs, |job, found| {
            if let Found::Noise(sample) = found {
                samples[owners[job]].push(sample);
            }
            Ok(())
        })?;

        let mut results = Vec::new();
        for (place, ((group, pooled), samples)) in
            self.groups.iter().zip(pools).zip(&samples).enumerate()
        {
            let estimate = match pooled.estimate() {
                Ok(estimate) => group.finish(estimate),
                Err(error) => {
                    // A setting must not vanish, even if all its frames were left out on purpose.
                    if !pooled.places().is_empty()
                        || !group.readouts.iter().any(|at| self.failures.contains_key(at))
                    {
                        let first = pooled.places().first().copied().unwrap_or(group.readouts[0]);
                        let cause =
                            group.why_not_for(first).map_or(error.to_string(), str::to_owned);
                        self.failures.insert(
                            first,
                            Error::shape(format!("its group of frames gives no result: {cause}")),
                        );
                    }
                    results.push(None);
                    continue;
                }
            };
            let gain_error = group.calibration().map_or(0.0, Calibration::relative_gain_error);
            let noise = Noise::of(samples, estimate.spurious_charge, gain_error);
            results.push(Some(Combined {
                group: place,
                setting: group.setting.clone(),
                estimate,
                noise: noise.map(|noise| noise.budget),
                noise_error: noise.map(|noise| noise.error),
                each_frame: pooled.members(),
                sources: pooled.sources.clone(),
                notes: pooled.remarks().notes,
                pool: pooled.pool.clone(),
            }));
        }
        Ok(results)
    }

    /// Jobs of one kind on the readouts that `choose` gives for each group and its place, and the group of each job.
    pub(super) fn jobs<Readouts: Into<Vec<usize>>>(
        &self,
        work: Work,
        mut choose: impl FnMut(usize, &Group) -> Vec<Readouts>,
    ) -> (Vec<Job>, Vec<usize>) {
        let (mut jobs, mut owners) = (Vec::new(), Vec::new());
        for (place, group) in self.groups.iter().enumerate() {
            jobs.extend(
                choose(place, group).into_iter().map(|readouts| group.job(work.clone(), readouts)),
            );
            owners.resize(jobs.len(), place);
        }
        (jobs, owners)
    }

    /// Runs jobs on readouts that are in a result already. One that gives nothing more is no failure, and the result
    /// shows what it rests on.
    fn try_for_more(
        &self,
        purpose: &'static str,
        jobs: &[Job],
        mut take: impl FnMut(usize, Found) -> Result<()>,
    ) -> Result<()> {
        self.campaign.run(purpose, jobs, &mut |at, outcome| {
            let taken =
                outcome.map_err(|fault| *fault.error).and_then(|Answer(found)| take(at, found));
            if let Err(error) = taken {
                log::debug!(
                    "{} adds nothing to the {purpose}: {error}",
                    self.name(jobs[at].readouts[0])
                );
            }
            Ok(())
        })
    }
}
