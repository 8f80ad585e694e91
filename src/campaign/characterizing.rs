//! A datasheet for each group.

use super::combining::Combined;
use super::job::{Found, Work};
use super::pooled::Pooled;
use super::roster::{Group, Roster};
use crate::characterize::{Chosen, Darks, Datasheet, Exposure, Limit, Measured, Parts, decide};
use crate::doubt::Doubt;
use crate::error::{Error, Result};

impl Roster<'_> {
    /// A [datasheet](crate::characterize) for each group, judged by these `limits`, with the best one marked.
    ///
    /// Only the readouts that cannot be read stay among the [failures](Self::failures). Those that do not belong, such
    /// as test frames, become doubts of the datasheets.
    ///
    /// # Errors
    /// [`Error::Setting`] unless the campaign was told to [calibrate](super::Campaign::calibrate).
    pub fn characterize(&mut self, limits: &[Limit]) -> Result<Vec<Datasheet>> {
        if !self.campaign.calibrates {
            return Err(Error::setting("calibrate", "must be asked for, to characterize a sensor"));
        }
        let pools = self.pool_groups()?;
        let combined = self.conclude(&pools, true)?;
        let chosen = Vec::from_iter(
            self.groups.iter().zip(&pools).map(|(group, pool)| self.choose(group, pool)),
        );
        let mut measured =
            Vec::from_iter(combined.into_iter().zip(&pools).map(|(combined, pool)| {
                let Combined { mut estimate, noise, noise_error, notes, .. } = combined?;
                estimate.notes.splice(..0, notes);
                let sensor = pool.sensor.clone()?;
                Some(Measured {
                    sensor,
                    estimate,
                    noise,
                    noise_error,
                    flats: Vec::new(),
                    darks: Vec::new(),
                })
            }));
        self.read_again(&chosen, &mut measured)?;

        let groups = self.groups.iter().zip(measured);
        let mut sheets =
            Vec::from_iter(groups.filter_map(|(group, measured)| self.datasheet(group, measured)));
        if !sheets.is_empty() {
            self.failures.retain(|_, error| !is_left_out_on_purpose(error));
        }
        decide(&mut sheets, limits);
        Ok(sheets)
    }

    fn choose(&self, group: &Group, pool: &Pooled) -> Chosen {
        let exposure = |&place: &usize| {
            let header = &self.headers[&place];
            Exposure {
                place,
                name: self.name(place).to_owned(),
                seconds: header.seconds,
                label: header.label,
            }
        };
        let [kept, odd] =
            [&pool.places(), &pool.odd].map(|places| Vec::from_iter(places.iter().map(exposure)));
        group.found.as_ref().map(|found| Chosen::among(kept, odd, found)).unwrap_or_default()
    }

    /// Adds what the chosen flats and darks of each group give.
    fn read_again(&mut self, chosen: &[Chosen], measured: &mut [Option<Measured>]) -> Result<()> {
        let (mut jobs, mut owners) = (Vec::new(), Vec::new());
        for (place, (group, chosen)) in self.groups.iter().zip(chosen).enumerate() {
            let darks = chosen
                .darks
                .iter()
                .map(|darks| (Work::Darks { share: darks.share }, &darks.frames[..]));
            for (work, frames) in darks.chain(chosen.flats.chunks(1).map(|flat| (Work::Flat, flat)))
            {
                jobs.push(group.job(work, Vec::from_iter(frames.iter().map(|frame| frame.place))));
                owners.push((place, frames));
            }
        }
        self.gather("darks and flats", &jobs, |job, found| {
            let (place, frames) = owners[job];
            match (found, &mut measured[place]) {
                (Found::Flat(Some(spill)), Some(own)) => {
                    own.flats.push((frames[0].name.clone(), spill))
                }
                (Found::Darks(Some(sums)), Some(own)) => {
                    own.darks.push(Darks { frames: frames.to_vec(), sums })
                }
                _ => {}
            }
            Ok(())
        })
    }

    fn datasheet(&self, group: &Group, measured: Option<Measured>) -> Option<Datasheet> {
        let dates = || group.readouts.iter().filter_map(|at| self.headers[at].date.clone());
        let parts = Parts {
            setting: group.setting.clone(),
            files: group.readouts.iter().map(|&at| self.name(at).to_owned()).collect(),
            dates: dates().min().zip(dates().max()).map(Into::into),
            found: group.found.as_ref()?,
        };
        let is_measured = measured.is_some();
        let why_not = || {
            let first = group.readouts.iter().find_map(|at| self.failures.get(at));
            match parts.found.calibration.open.is_empty() {
                true => first.map_or("no frame gives a result".to_owned(), Error::to_string),
                false => "they rest on the settings that are open".to_owned(),
            }
        };
        let measured = measured.ok_or_else(why_not);
        let mut sheet = Datasheet::of(parts, measured);
        for (&at, error) in self.failures.iter().filter(|(_, error)| is_left_out_on_purpose(error))
        {
            // A readout whose setting has no datasheet, or that states none, is named in all.
            let setting = self.headers.get(&at).map(|header| &header.setting);
            let has_its_own = self.groups.iter().any(|other| Some(&other.setting) == setting);
            let is_told = !is_measured && group.readouts.contains(&at);
            if !is_told && (setting == Some(&group.setting) || !has_its_own) {
                let (name, reason) = (self.name(at).to_owned(), error.to_string());
                sheet.add_doubts(&[Doubt::FrameLeftOut { name, reason }]);
            }
        }
        Some(sheet)
    }
}

/// Whether a readout was read, and found not to belong.
fn is_left_out_on_purpose(error: &Error) -> bool {
    !matches!(error, Error::File { .. } | Error::Source { .. } | Error::Setting { .. })
}
