//! What a calibration is told, and the ways to run it.

use super::calibration::Calibration;
use super::evidence::Evidence;
use super::passes::Passes;
use super::plan::Brief;
#[cfg(doc)]
use crate::error::Error;
use crate::error::Result;
use crate::frame::{Frame, Tally};
use crate::geometry::{SensorSettings, Span};

/// Finds the settings of the sensor that some frames come from. The result has the same digits on any
/// number of threads.
#[derive(Debug, Clone, PartialEq, Default)]
#[must_use]
pub struct Calibrator {
    brief: Brief,
}

impl Calibrator {
    /// Knows nothing, and uses all rows.
    pub fn new() -> Self {
        Self::default()
    }

    /// The settings that are known. They are kept, and there is a warning if the pixels contradict one.
    /// The frames must have been [arranged](crate::geometry::Arrangement) as they say. Keywords play no part.
    pub fn given(self, settings: &SensorSettings) -> Self {
        Self { brief: Brief { given: settings.clone(), ..self.brief } }
    }

    /// Keeps only these rows of each frame, from 0.
    pub fn rows(self, rows: impl Into<Span>) -> Self {
        Self { brief: Brief { rows: rows.into(), ..self.brief } }
    }

    /// What the result calls the frames, in their order. One with no name is `frame N`, from 1.
    pub fn names(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { brief: Brief { names: names.into_iter().map(Into::into).collect(), ..self.brief } }
    }

    /// Runs every pass over these frames. What they cannot tell is [left open](Calibration::open), and
    /// is no error.
    ///
    /// # Errors
    /// Those of [`start`](Self::start), [`Task::measure`](super::Task::measure),
    /// [`Evidence::merge`] and [`Passes::learn`].
    pub fn calibrate(&self, frames: &[impl Frame]) -> Result<Calibration> {
        let mut passes = self.start(frames.len())?;
        while !passes.tasks().is_empty() {
            let mut evidence = Evidence::new();
            let watch = frames.iter().find_map(Frame::watched_by);
            let tally = Tally::begin(watch, passes.purpose(), passes.tasks().len());
            for task in passes.tasks() {
                let own = Vec::from_iter(task.frames().iter().map(|&at| &frames[at]));
                evidence.merge(&tally.count(1, || task.measure(&own))?)?;
            }
            passes.learn(&evidence)?;
        }
        passes.calibration()
    }

    /// Starts the passes over this many frames, for those who open or send them as they are needed.
    ///
    /// # Errors
    /// As [`SensorSettings::check`]; [`Error::Setting`] for an empty cut; [`Error::TooLittleData`] for
    /// no frames.
    pub fn start(&self, frames: usize) -> Result<Passes> {
        self.brief.given.check()?;
        self.brief.rows.checked("rows")?;
        Passes::new(self.brief.clone(), &Vec::from_iter(0..frames))
    }
}
