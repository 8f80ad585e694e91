//! Work on many readouts: several at a time, in bounded memory, with the results in order.

use std::path::PathBuf;

use indicatif::ProgressBar;
use rayon::prelude::*;

use crate::{progress, verbose};

// What one batch may hold for each thread. A larger file keeps them all busy on its own.
const READOUTS_PER_THREAD: usize = 4;
const BYTES_PER_THREAD: u64 = 32 << 20;

/// Does `work` on each job, and hands the results to `take` in the jobs' order, whatever the threads.
/// `bytes` is the size of a job's files, and `what` names the jobs on the progress bar.
pub fn run<Job: Sync, Done: Send, Stop>(
    jobs: &[Job],
    what: &str,
    bytes: impl Fn(&Job) -> u64,
    work: impl Fn(&Job) -> Done + Sync,
    mut take: impl FnMut(&Job, Done) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let progress = progress(jobs.len(), what);
    let mut rest = jobs;
    while !rest.is_empty() {
        let batch;
        (batch, rest) = rest.split_at(batch_size(rest.iter().map(&bytes)));
        let work = |job| {
            let done = work(job);
            progress.inc(1);
            done
        };
        let done: Vec<_> = batch.par_iter().with_max_len(1).map(work).collect();
        progress.suspend(|| batch.iter().zip(done).try_for_each(|(job, done)| take(job, done)))?;
    }
    progress.finish_and_clear();
    Ok(())
}

/// The size of some files together.
pub fn bytes<'a>(files: impl IntoIterator<Item = &'a PathBuf>) -> u64 {
    let sizes = files.into_iter().filter_map(|file| Some(file.metadata().ok()?.len()));
    sizes.fold(0, u64::saturating_add)
}

fn progress(jobs: usize, what: &str) -> ProgressBar {
    if jobs < 2 || verbose::is_on() {
        return ProgressBar::hidden();
    }
    let progress = progress::bar(&format!("{{wide_bar}} {{pos}}/{{len}} {what}, {{eta}} left"));
    progress.set_length(jobs as u64);
    progress.tick();
    progress
}

fn batch_size(sizes: impl Iterator<Item = u64>) -> usize {
    // The lines of the log must follow the name of their own file.
    if verbose::is_on() {
        return 1;
    }
    let threads = rayon::current_num_threads();
    let mut bytes = 0_u64;
    let fits = |size: &u64| {
        bytes = bytes.saturating_add(*size);
        bytes <= BYTES_PER_THREAD * threads as u64
    };
    sizes.take(READOUTS_PER_THREAD * threads).take_while(fits).count().max(1)
}
