//! What the tasks of one pass have found.

use super::classes::Class;
use super::edges::Profiles;
use crate::discover::Surveys;
use crate::error::{Error, Result};
use crate::merge::Merge;

/// The sums of some [tasks](super::Task) of one pass. But for a few numbers a frame, their size does
/// not grow with the frames.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Evidence {
    /// The number of the pass and the images of a frame, or 0 while it is empty.
    pub(crate) pass: usize,
    pub(crate) images: usize,
    pub(crate) frames: Vec<Seen>,
    /// Each image's least noise in ADU, or 0.
    pub(crate) noises: Vec<f64>,
    pub(crate) surveys: Surveys,
    pub(crate) profiles: Profiles,
    pub(crate) classes: Vec<Class>,
}

/// What is remembered of a single frame.
#[derive(Debug, Clone, Copy, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub(crate) struct Seen {
    pub frame: usize,
    pub rows: usize,
    pub columns: usize,
    pub fingerprint: u64,
    /// Its light, if it is a flat.
    pub level: Option<f64>,
}

impl Evidence {
    /// That of no task.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds that of other tasks. The order changes the result only by rounding, and an error leaves
    /// this as it was.
    ///
    /// # Errors
    /// [`Error::Incompatible`] for another pass, frames with another number of images, or a frame that is
    /// in both.
    pub fn merge(&mut self, other: &Self) -> Result<()> {
        if self.pass == 0 || other.pass == 0 {
            *self = if self.pass == 0 { other.clone() } else { std::mem::take(self) };
            return Ok(());
        }
        let place = |seen: &Seen| self.frames.binary_search_by_key(&seen.frame, |one| one.frame);
        let differ = match other.frames.iter().find(|seen| place(seen).is_ok()) {
            _ if self.pass != other.pass => {
                format!("they come from the passes {} and {}", self.pass, other.pass)
            }
            _ if self.images != other.images => format!(
                "one frame has {} images and another {}, so they come from different sensors",
                self.images, other.images
            ),
            Some(seen) => format!("both hold frame {}", seen.frame),
            None => String::new(),
        };
        if !differ.is_empty() {
            return Err(Error::incompatible(differ));
        }
        self.frames.extend(&other.frames);
        self.frames.sort_by_key(|seen| seen.frame);
        for (mine, &theirs) in self.noises.iter_mut().zip(&other.noises) {
            *mine = if *mine > 0.0 && theirs > 0.0 { mine.min(theirs) } else { mine.max(theirs) };
        }
        self.surveys.merge(&other.surveys);
        self.profiles.merge(&other.profiles);
        other.classes.iter().for_each(|class| class.add_to(&mut self.classes));
        Ok(())
    }
}
