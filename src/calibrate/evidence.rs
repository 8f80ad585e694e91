//! What the tasks of one pass have found.

use super::cabling::Surveys;
use super::cumulant::Class;
use super::look::Look;
use super::outline::Outline;
use super::transfer::PairSums;
use crate::edges::Profiles;
use crate::error::{Error, Result};
use crate::merge::Merge;
use crate::sorting::Order;

/// The sums of some [tasks](super::Task) of one pass. But for a few numbers a frame, and a curve for each
/// pair of flats, their size does not grow with the frames.
#[derive(Debug, Clone, PartialEq, Default)]
pub struct Evidence {
    /// The number of the pass and the images of a frame, or 0 while it is empty.
    pub(crate) pass: usize,
    pub(crate) images: usize,
    /// The first frame of each task, in order.
    pub(crate) tasks: Vec<usize>,
    // A pass fills one or two of these. Lists are in the order of the frames.
    pub(crate) looks: Vec<Look>,
    pub(crate) surveys: Surveys,
    pub(crate) outlines: Vec<Outline>,
    pub(crate) profiles: Profiles,
    pub(crate) pairs: Vec<PairSums>,
    pub(crate) classes: Vec<Class>,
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
        if other.pass == 0 {
            return Ok(());
        } else if self.pass == 0 {
            self.clone_from(other);
            return Ok(());
        }
        self.check_alike(other).map_err(Error::incompatible)?;
        extend_in_order(&mut self.tasks, &other.tasks, |&frame| frame);
        extend_in_order(&mut self.looks, &other.looks, |look| look.frame);
        extend_in_order(&mut self.outlines, &other.outlines, |outline| outline.frame);
        extend_in_order(&mut self.pairs, &other.pairs, |pair| pair.frames[0]);
        self.surveys.merge(&other.surveys);
        self.profiles.merge(&other.profiles);
        other.classes.iter().for_each(|class| class.add_to(&mut self.classes));
        Ok(())
    }

    fn check_alike(&self, other: &Self) -> Result<(), String> {
        if self.pass != other.pass {
            return Err(format!("they come from the passes {} and {}", self.pass, other.pass));
        } else if self.images != other.images {
            return Err(format!(
                "one frame has {} images and another {}, so they come from different sensors",
                self.images, other.images
            ));
        }
        let in_both = other.tasks.iter().find(|frame| self.tasks.binary_search(frame).is_ok());
        in_both.map_or(Ok(()), |frame| Err(format!("both hold frame {frame}")))
    }
}

fn extend_in_order<T: Clone>(list: &mut Vec<T>, more: &[T], frame: impl Fn(&T) -> usize) {
    list.extend_from_slice(more);
    list.order_by_key(frame);
}
