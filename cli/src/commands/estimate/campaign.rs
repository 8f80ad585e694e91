//! Measures the readouts, several at a time, and takes their results in the order given.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use indicatif::ProgressBar;
use masccd_cov::covariance::LagScan;
use masccd_cov::estimate::Pool;
use rayon::prelude::*;

use super::arguments::Arguments;
use super::fault::Fault;
use super::group::{Combined, Group, Reading};
use super::listing;
use super::noted::Noted;
use super::outcome::{Failed, Outcome};
use super::setting::Setting;
use crate::commands::files::{Measured, OfFile};
use crate::console::Console;
use crate::failure::Failure;
use crate::input::Opened;
use crate::{progress, text};

// What one batch may hold for each thread. A larger file keeps them all busy on its own.
const READOUTS_PER_THREAD: usize = 4;
const BYTES_PER_THREAD: u64 = 32 << 20;

/// Pixels on each side of the charge's lag, where the pairs are few enough for that.
const REACH: usize = 20;
/// What the scan of 16 amplifiers holds. With more of them, it is shorter.
const SCAN_COVARIANCES: usize = 120 * REACH;
const LEAST_REACH: usize = 4;

/// Prints each failure, and each result that stands alone. Combined ones are returned.
pub fn run(
    arguments: &Arguments,
    readouts: &[Vec<PathBuf>],
    console: &mut Console,
) -> Result<(Outcome, Vec<Combined>), Failure> {
    let outcome = Outcome::new(arguments.group_by.clone(), arguments.combines());
    let mut campaign = Campaign { arguments, console, outcome, groups: BTreeMap::new() };
    let progress = progress(readouts.len());
    let mut rest = readouts;
    while !rest.is_empty() {
        let batch;
        (batch, rest) = rest.split_at(batch_size(rest));
        let read = |files: &Vec<PathBuf>| {
            let reading = read(arguments, files);
            progress.inc(1);
            reading
        };
        let readings: Vec<_> = batch.par_iter().with_max_len(1).map(read).collect();
        let mut readings = batch.iter().zip(readings);
        progress.suspend(|| readings.try_for_each(|(files, read)| campaign.take(files, read)))?;
    }
    progress.finish_and_clear();
    campaign.finish()
}

fn progress(readouts: usize) -> ProgressBar {
    if readouts < 2 {
        return ProgressBar::hidden();
    }
    let progress = progress::bar("{wide_bar} {pos}/{len} readouts, {eta} left");
    progress.set_length(readouts as u64);
    progress.tick();
    progress
}

fn batch_size(readouts: &[Vec<PathBuf>]) -> usize {
    let threads = rayon::current_num_threads();
    let mut bytes = 0_u64;
    let fits = |files: &&Vec<PathBuf>| {
        let sizes = files.iter().filter_map(|file| Some(file.metadata().ok()?.len()));
        bytes = sizes.fold(bytes, u64::saturating_add);
        bytes <= BYTES_PER_THREAD * threads as u64
    };
    readouts.iter().take(READOUTS_PER_THREAD * threads).take_while(fits).count().max(1)
}

fn read(arguments: &Arguments, files: &[PathBuf]) -> Result<Reading, Fault> {
    if files[0].is_dir() {
        return Err(Fault::Own(listing::fault_of(&files[0])));
    }
    let Opened { frame, sensor, sources, notes, warnings } = arguments.readout.open(files)?;
    let keyword = arguments.group_by.as_deref();
    let setting = keyword.map(|keyword| Setting::read(&frame, keyword)).transpose()?;
    let mut pool = Pool::new();
    let sums = arguments.estimator(&sensor).measure(&frame);
    let result =
        sums.and_then(|sums| if arguments.combines() { pool.add(&sums) } else { sums.estimate() });
    let mut result = result.map_err(|error| error.with_warnings(&warnings))?;
    result.warnings.extend_from_slice(&warnings);
    Ok(Reading { setting, pool, warnings, alone: Measured { result, sources, notes } })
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
    console: &'a mut Console,
    outcome: Outcome,
    groups: BTreeMap<Option<Setting>, Group>,
}

impl Campaign<'_> {
    fn take(&mut self, files: &[PathBuf], reading: Result<Reading, Fault>) -> Result<(), Failure> {
        let reading = match reading {
            Ok(reading) => reading,
            Err(fault) => return self.fail(&files[0], fault),
        };
        if !self.arguments.combines() {
            self.outcome.add_alone(files, &reading.alone);
            let Measured { result, sources, notes } = reading.alone;
            return self
                .console
                .report(&OfFile::new(&files[0], Noted::new(result, sources, notes)));
        }
        let new = || Group::new(self.arguments.readout.gains_from_headers());
        match self.groups.entry(reading.setting.clone()).or_insert_with(new).add(files, &reading) {
            Ok(()) => {
                self.outcome.read_as(&reading.alone);
                Ok(())
            }
            Err(fault) => self.fail(&files[0], fault),
        }
    }

    fn fail(&mut self, path: &Path, fault: Fault) -> Result<(), Failure> {
        let reason = match fault {
            Fault::Library(error) => self.console.explain(path, &error),
            Fault::Own(reason) => reason,
        };
        let printed = self.console.file_refused(path, &reason);
        self.outcome.failures.push(Failed { file: text::file_name(path), reason });
        printed
    }

    fn finish(mut self) -> Result<(Outcome, Vec<Combined>), Failure> {
        let mut results = Vec::new();
        for (setting, group) in std::mem::take(&mut self.groups) {
            let Some(first) = group.first().map(<[_]>::to_vec) else { continue };
            match group.estimate() {
                Ok(estimate) => {
                    let name = setting.clone().unwrap_or(Setting::Text("all frames".into()));
                    self.outcome.add(name, &estimate, &first, group.members());
                    results.push(group.combined(
                        estimate,
                        self.arguments.group_by.clone(),
                        setting,
                    ));
                }
                Err(error) => {
                    let reason = format!("its group of frames gives no result: {error}");
                    self.fail(&first[0], Fault::Own(reason))?;
                }
            }
        }
        Ok((self.outcome, results))
    }
}
