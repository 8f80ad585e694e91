//! Running jobs here: several at a time, in bounded memory, with their answers in order.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::builder::Campaign;
use super::remote::{Job, Take};
use crate::error::Result;

// What one batch may hold for each thread. A larger file keeps them all busy on its own.
const JOBS_PER_THREAD: usize = 4;
const BYTES_PER_THREAD: u64 = 32 << 20;

/// How far one pass over the readouts has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What the pass reads or seeks, in a few words.
    pub purpose: &'static str,
    /// Its jobs that have ended.
    pub done: usize,
    /// All its jobs.
    pub total: usize,
}

impl Campaign<'_> {
    /// Hands each job's outcome to `take` in the jobs' order, whatever the threads.
    pub(super) fn run(
        &self,
        purpose: &'static str,
        jobs: &[Job],
        take: &mut Take<'_>,
    ) -> Result<()> {
        if jobs.is_empty() {
            return Ok(());
        } else if let Some(runner) = &self.runner {
            return runner.run(jobs, take);
        }
        let tell = |done| (self.on_progress)(Progress { purpose, done, total: jobs.len() });
        tell(0);
        let (done, mut first) = (AtomicUsize::new(0), 0);
        let perform = |job: &Job| {
            let answer = self
                .perform(job, &Vec::from_iter(job.readouts.iter().map(|&at| &self.readouts[at])));
            tell(done.fetch_add(1, Ordering::Relaxed) + 1);
            answer
        };
        while first < jobs.len() {
            let batch = &jobs[first..][..self.batch_size(&jobs[first..])];
            let answers: Vec<_> = batch.par_iter().with_max_len(1).map(perform).collect();
            (first..).zip(answers).try_for_each(|(at, answer)| take(at, answer))?;
            first += batch.len();
        }
        Ok(())
    }

    fn batch_size(&self, jobs: &[Job]) -> usize {
        // The lines of the log must follow the name of their own file.
        if log::log_enabled!(log::Level::Debug) {
            return 1;
        }
        let threads = rayon::current_num_threads();
        let mut bytes = 0_u64;
        let fits = |job: &&Job| {
            bytes = job
                .readouts
                .iter()
                .map(|&at| self.readouts[at].bytes())
                .fold(bytes, u64::saturating_add);
            bytes <= BYTES_PER_THREAD * threads as u64
        };
        jobs.iter().take(JOBS_PER_THREAD * threads).take_while(fits).count().max(1)
    }
}
