//! Running the library without the interpreter's lock.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::thread;
use std::time::Duration;

use masccd_cov::frame::Watch;
use pyo3::prelude::*;
use rayon::ThreadPoolBuilder;

use crate::failure::{Failure, Result};

/// How often a long call looks for Ctrl-C.
const BETWEEN_LOOKS: Duration = Duration::from_millis(50);

/// Runs `work` on threads of its own, all cores for `None`. A pool that outlived the call, as
/// rayon's global one does, would have no threads in a forked child, and hang it.
pub fn run<T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    py.detach(|| on_threads(threads, work))
}

/// The same for work that reads pixels under a watch. An exception of a signal's handler, such as Ctrl-C's, cancels
/// it. Only the calling thread can run those handlers, so that one waits and does none of the work.
pub fn interruptible<T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce(&Watch) -> Result<T> + Send,
) -> PyResult<T> {
    let watch = &Watch::default();
    py.detach(|| {
        thread::scope(|scope| {
            let (done, outcome) = channel();
            let work = move || done.send(on_threads(threads, || work(watch))).is_ok();
            thread::Builder::new().spawn_scoped(scope, work).map_err(cannot_start)?;
            loop {
                match outcome.recv_timeout(BETWEEN_LOOKS) {
                    Err(RecvTimeoutError::Timeout) => (),
                    ended => return Ok(ended.map_err(|error| our_fault(&error.to_string()))??),
                }
                let signalled = Python::try_attach(|py| py.check_signals());
                signalled.transpose().inspect_err(|_| watch.cancel())?;
            }
        })
    })
}

/// As [`run`], for a thread that does not hold the lock.
pub fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let pool = (ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build())
        .map_err(cannot_start)?;
    catch_unwind(AssertUnwindSafe(|| pool.install(work))).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(our_fault(cause))
    })
}

pub fn cannot_start(cause: impl std::fmt::Display) -> Failure {
    Failure::setting(format!("threads: cannot start them: {cause}"))
}

pub fn our_fault(cause: &str) -> Failure {
    Failure("Error", format!("a fault in masccd-cov itself: {cause}"))
}
