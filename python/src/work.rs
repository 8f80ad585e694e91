//! Running the library without the interpreter's lock.

use std::panic::{AssertUnwindSafe, catch_unwind};

use pyo3::Python;
use rayon::ThreadPoolBuilder;

use crate::failure::{Failure, Result};

/// Runs `work` on threads of its own, all cores for `None`. A pool that outlived the call, as
/// rayon's global one does, would have no threads in a forked child, and hang it.
pub fn run<T: Send>(
    py: Python<'_>,
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    py.detach(|| on_threads(threads, work))
}

/// The same, for a thread that does not hold the lock.
pub fn on_threads<T: Send>(
    threads: Option<usize>,
    work: impl FnOnce() -> Result<T> + Send,
) -> Result<T> {
    let pool = (ThreadPoolBuilder::new().num_threads(threads.unwrap_or(0)).build())
        .map_err(|error| Failure::setting(format!("threads: cannot start them: {error}")))?;
    catch_unwind(AssertUnwindSafe(|| pool.install(work))).unwrap_or_else(|panic| {
        let cause = panic.downcast_ref::<String>().map(String::as_str);
        let cause = cause.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Failure("Error", format!("a fault in masccd-cov itself: {cause}")))
    })
}
