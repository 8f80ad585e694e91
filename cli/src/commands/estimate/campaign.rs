//! Measures the readouts, several at a time, and takes their results in the order given.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use masccd_cov::Estimate;
use masccd_cov::covariance::LagScan;
use masccd_cov::estimate::{DarkPair, Pool};

use super::arguments::Arguments;
use super::group::{Combined, Group, Reading};
use super::noted::Noted;
use super::outcome::{Failed, Independent, Member, Outcome};
use super::setting::Setting;
use crate::commands::calibrated::Calibrated;
use crate::commands::fault::Fault;
use crate::commands::files::{Measured, OfFile};
use crate::commands::{batches, listing};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Opened;
use crate::judged::Judged;
use crate::{advice, text};

/// Pixels on each side of the charge's lag, where the pairs are few enough for that.
const REACH: usize = 20;
/// What the scan of 16 amplifiers holds. With more of them, it is shorter.
const SCAN_COVARIANCES: usize = 120 * REACH;
const LEAST_REACH: usize = 4;

/// Prints each failure, and each result that stands alone. Combined ones are returned.
pub fn run(
    arguments: &Arguments,
    calibrated: &Calibrated,
    readouts: &[Vec<PathBuf>],
    console: &mut Console,
) -> Result<(Outcome, Vec<Combined>), Failure> {
    let outcome = Outcome::new(arguments.group_by.clone(), arguments.combines());
    let mut campaign =
        Campaign { arguments, calibrated, console, outcome, groups: BTreeMap::new() };
    batches::run(
        &Vec::from_iter(readouts.iter().enumerate()),
        "readouts",
        |(_, files)| batches::bytes(*files),
        |(at, files)| calibrated.faults.get(at).map_or_else(|| Ok(read(arguments, files)), Err),
        |(_, files), reading| match reading {
            Ok(Ok(reading)) => campaign.take(files, reading),
            Ok(Err(fault)) => campaign.fail(&files[0], &fault),
            // The one result names it. In a scan it might be all that a setting has, and must not vanish.
            Err(Fault::OtherGains(_)) if arguments.combines() && arguments.group_by.is_none() => {
                Ok(())
            }
            Err(earlier) => campaign.fail(&files[0], earlier),
        },
    )?;
    campaign.finish()
}

fn read(arguments: &Arguments, files: &[PathBuf]) -> Result<Reading, Fault> {
    listing::check(files)?;
    let Opened { frame, sensor, sources, notes, doubts } = arguments.readout.open(files)?;
    let keyword = arguments.group_by.as_deref();
    let setting = keyword.map(|keyword| Setting::read(&frame, keyword)).transpose()?;
    let mut pool = Pool::new();
    let sums = arguments.estimator(&sensor).measure(&frame);
    let result = sums.and_then(|sums| match arguments.combines() {
        true => pool.add_named(&sums, &text::file_name(&files[0]), &doubts),
        false => sums.estimate(),
    });
    let mut result = result.map_err(|error| error.with_warnings(advice::warnings(&doubts)))?;
    result.add_doubts(&doubts);
    Ok(Reading { setting, pool, doubts, alone: Measured { result, sources, notes } })
}

fn read_pair(arguments: &Arguments, [a, b]: &[Vec<PathBuf>; 2]) -> masccd_cov::Result<DarkPair> {
    let (a, b) = (arguments.readout.open(a)?, arguments.readout.open(b)?);
    let [of_a, of_b] = [&a, &b].map(|opened| arguments.estimator(&opened.sensor));
    DarkPair::measure((&of_a, &a.frame), (&of_b, &b.frame))
}

/// For the page, of a result with no scan of its own. The readout is opened again, so that only
/// those that are shown cost a scan.
pub fn lag_scan(arguments: &Arguments, files: &[PathBuf]) -> masccd_cov::Result<LagScan> {
    let opened = arguments.readout.open(files)?;
    let reach = (SCAN_COVARIANCES / opened.sensor.pairs().len()).clamp(LEAST_REACH, REACH);
    arguments.estimator(&opened.sensor).region().lag_scan(&opened.frame, reach)
}

struct Campaign<'a> {
    arguments: &'a Arguments,
    calibrated: &'a Calibrated,
    console: &'a mut Console,
    outcome: Outcome,
    groups: BTreeMap<Option<Setting>, Group>,
}

impl Campaign<'_> {
    fn take(&mut self, files: &[PathBuf], reading: Reading) -> Result<(), Failure> {
        if !self.arguments.combines() {
            self.outcome.read_as(&reading.alone);
            let Measured { result, sources, notes } = reading.alone;
            let result =
                self.conclude(Setting::Text(text::file_name(&files[0])), result, files, &[]);
            let noted = OfFile::new(&files[0], Noted::new(result, sources, notes));
            return self.console.report(&self.calibrated.line(&noted));
        }
        let new = || Group::new(self.arguments.readout.gains_from_headers());
        match self.groups.entry(reading.setting.clone()).or_insert_with(new).add(files, &reading) {
            Ok(()) => {
                self.outcome.read_as(&reading.alone);
                Ok(())
            }
            Err(fault) => self.fail(&files[0], &fault),
        }
    }

    /// Keeps a result for the exports, and gives it as it is to be printed.
    fn conclude(
        &mut self,
        name: Setting,
        estimate: Estimate,
        first: &[PathBuf],
        members: &[Member],
    ) -> Judged<Estimate> {
        let independent = Independent::of(&estimate);
        let estimate = self.calibrated.finish(estimate);
        self.outcome.add(name, &estimate.result, independent, first, members);
        estimate
    }

    fn fail(&mut self, path: &Path, fault: &Fault) -> Result<(), Failure> {
        let reason = fault.reason(path, self.console);
        let printed = self.console.file_refused(path, &reason);
        self.outcome.failures.push(Failed { file: text::file_name(path), reason });
        printed
    }

    /// Pools a group anew if it has odd frames, and adds its darks in pairs.
    fn settle(&mut self, group: &mut Group) -> Result<(), Failure> {
        let (arguments, pairs) = (self.arguments, group.dark_pairs());
        batches::run(
            &group.leave_out_odd_frames(),
            "readouts that agree",
            |(_, files)| batches::bytes(files),
            |(_, files)| read(arguments, files),
            |(place, files), again| {
                group.add_again(*place, again).or_else(|fault| self.fail(&files[0], &fault))
            },
        )?;
        let files =
            |&[a, b]: &[usize; 2]| Some([group.files(a)?.to_vec(), group.files(b)?.to_vec()]);
        batches::run(
            &Vec::from_iter(pairs.iter().filter_map(files)),
            "pairs of darks",
            |pair| batches::bytes(pair.iter().flatten()),
            |pair| read_pair(arguments, pair),
            |files, pair| {
                // Each frame has its own result, and the group's says how many pairs it has.
                if let Err(error) = pair.and_then(|pair| group.add_pair(&pair)) {
                    log::debug!("{files:?} give no difference: {error}");
                }
                Ok(())
            },
        )
    }

    fn finish(mut self) -> Result<(Outcome, Vec<Combined>), Failure> {
        let mut results = Vec::new();
        for (setting, mut group) in std::mem::take(&mut self.groups) {
            self.settle(&mut group)?;
            let Some(first) = group.first().map(<[_]>::to_vec) else { continue };
            match group.estimate() {
                Ok(estimate) => {
                    let name = setting.clone().unwrap_or(Setting::Text("all frames".into()));
                    let estimate = self.conclude(name, estimate, &first, &group.members());
                    results.push(group.combined(
                        estimate,
                        self.arguments.group_by.clone(),
                        setting,
                    ));
                }
                Err(error) => {
                    let reason = format!("its group of frames gives no result: {error}");
                    self.fail(&first[0], &Fault::Own(reason))?;
                }
            }
        }
        Ok((self.outcome, results))
    }
}
