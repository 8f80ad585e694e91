//! Running jobs here: several at a time, in bounded memory, with their answers in order.

use super::builder::Campaign;
use super::remote::{Job, Take};
use crate::error::Result;
use crate::frame::Tally;
use crate::parallel;

// What one batch may hold for each thread. A larger file keeps them all busy on its own.
const JOBS_PER_THREAD: usize = 4;
const BYTES_PER_THREAD: u64 = 32 << 20;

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
        let (tally, mut first) = (Tally::begin(Some(&self.watch), purpose, jobs.len()), 0);
        let perform = |job: &Job| {
            let answer = self
                .perform(job, &Vec::from_iter(job.readouts.iter().map(|&at| &self.readouts[at])));
            tally.add(1);
            answer
        };
        while first < jobs.len() {
            let batch = &jobs[first..][..self.batch_size(&jobs[first..])];
            let answers = parallel::map(batch, perform);
            // Otherwise the jobs that were cut short would count as readouts that fail.
            self.watch.unless_cancelled()?;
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
