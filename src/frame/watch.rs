//! Following and cancelling the calls that read frames.

use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use super::intake::Intake;
use super::source::{Extent, Frame, Storage};
use crate::error::{Error, Result};
use crate::geometry::Image;

/// Follows a long call, and can cancel it. Its clones are the same watch.
///
/// Give any call a [watched frame](Self::frame), or give a [campaign](crate::campaign::Campaign::watch) the watch.
/// A call goes over its data in one pass or several, and the watch is told how far each has come. It follows one
/// call at a time, and cancels all that it was given to.
///
/// ```
/// use masccd_cov::{Error, Estimator, frame::Watch, simulate::Simulation};
///
/// let frame = Simulation::paper().rows(3000).frame(1)?;
/// let watch = Watch::new(|watch, progress| {
///     println!("{} of {} {}", progress.done, progress.total, progress.purpose);
///     if progress.done >= 500 {
///         // Any other thread may do the same, with a clone.
///         watch.cancel();
///     }
/// });
/// # let two_threads = rayon::ThreadPoolBuilder::new().num_threads(2).build().unwrap();
/// # two_threads.install(|| {
/// let outcome = Estimator::new(frame.sensor()).estimate(&watch.frame(&frame));
/// assert!(matches!(outcome, Err(Error::Cancelled)));
/// # });
/// # Ok::<(), masccd_cov::Error>(())
/// ```
#[derive(Clone)]
pub struct Watch(Arc<Shared>);

type Tell = dyn FnMut(&Watch, Progress) + Send;

struct Shared {
    tell: Mutex<Box<Tell>>,
    is_cancelled: AtomicBool,
    /// Whether a pass is being told. Those within it are not, such as a frame's within a campaign's.
    is_in_a_pass: AtomicBool,
}

/// How far one pass of a call has come.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// What the pass reads or seeks, in a few words.
    pub purpose: &'static str,
    /// Its steps that have ended: rows of one frame, or jobs on many. It starts at 0, and rises to the total.
    pub done: usize,
    /// All its steps.
    pub total: usize,
}

impl Watch {
    /// Calls `tell` as a pass begins, and after each block of rows or job. The calls come one at a time from the
    /// working threads, which wait for them.
    pub fn new(tell: impl FnMut(&Self, Progress) + Send + 'static) -> Self {
        Self(Arc::new(Shared {
            tell: Mutex::new(Box::new(tell)),
            is_cancelled: AtomicBool::new(false),
            is_in_a_pass: AtomicBool::new(false),
        }))
    }

    /// Makes its calls end with [`Error::Cancelled`] when they next read pixels, now and from now on. They give no
    /// part of a result, and leave no file.
    pub fn cancel(&self) {
        self.0.is_cancelled.store(true, Ordering::Relaxed);
    }

    /// The same frame, under this watch. It gives the same results, and no pixel is copied.
    pub fn frame<F: Frame>(&self, frame: F) -> impl Frame + use<F> {
        Watched { frame, watch: self.clone() }
    }

    pub(crate) fn unless_cancelled(&self) -> Result<()> {
        if self.0.is_cancelled.load(Ordering::Relaxed) { Err(Error::Cancelled) } else { Ok(()) }
    }

    fn tell(&self, progress: Progress) {
        self.0.tell.lock().unwrap_or_else(PoisonError::into_inner)(self, progress);
    }
}

/// One that is only there to cancel.
impl Default for Watch {
    fn default() -> Self {
        Self::new(|_, _| ())
    }
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").field("is_cancelled", &self.0.is_cancelled).finish_non_exhaustive()
    }
}

/// Counts the steps of one pass, and tells them to its watch if it has one.
pub(crate) struct Tally<'a> {
    watch: Option<&'a Watch>,
    progress: Mutex<Progress>,
}

impl<'a> Tally<'a> {
    pub fn begin(watch: Option<&'a Watch>, purpose: &'static str, total: usize) -> Self {
        let is_outermost = |watch: &&Watch| !watch.0.is_in_a_pass.swap(true, Ordering::Relaxed);
        let watch = watch.filter(|_| total > 0).filter(is_outermost);
        let tally = Self { watch, progress: Mutex::new(Progress { purpose, done: 0, total }) };
        tally.add(0);
        tally
    }

    /// Does the `work` of so many steps, and counts them if it succeeds.
    pub fn count<T>(&self, steps: usize, work: impl FnOnce() -> Result<T>) -> Result<T> {
        work().inspect(|_| self.add(steps))
    }

    pub fn add(&self, steps: usize) {
        let Some(watch) = self.watch.filter(|watch| watch.unless_cancelled().is_ok()) else {
            return;
        };
        // It is told under the lock, so that the counts arrive in their order.
        let mut progress = self.progress.lock().unwrap_or_else(PoisonError::into_inner);
        progress.done += steps;
        watch.tell(*progress);
    }
}

impl Drop for Tally<'_> {
    fn drop(&mut self) {
        self.watch.iter().for_each(|watch| watch.0.is_in_a_pass.store(false, Ordering::Relaxed));
    }
}

struct Watched<F> {
    frame: F,
    watch: Watch,
}

impl<F: Frame> Frame for Watched<F> {
    fn extent(&self) -> Extent {
        self.frame.extent()
    }

    fn read(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        out: &mut [f64],
    ) -> Result<()> {
        self.watch.unless_cancelled()?;
        self.frame.read(image, rows, columns, out)
    }

    fn saturation_level(&self, image: Image) -> Option<f64> {
        self.frame.saturation_level(image)
    }

    fn storage(&self, image: Image) -> Storage {
        self.frame.storage(image)
    }

    fn watched_by(&self) -> Option<&Watch> {
        Some(&self.watch)
    }

    #[cfg(feature = "fits")]
    fn as_fits_frame(&self) -> Option<&crate::fits::FitsFrame> {
        self.frame.as_fits_frame()
    }

    fn lend(
        &self,
        image: Image,
        rows: Range<usize>,
        columns: Range<usize>,
        intake: &mut Intake<'_>,
    ) -> Result<bool> {
        self.watch.unless_cancelled()?;
        self.frame.lend(image, rows, columns, intake)
    }
}
