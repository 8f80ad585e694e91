//! Frames that reach a pool again, as after a restart.
//!
//! Only the same pixels give a charge and an error with the same digits, so a frame is known by its record.

use super::{Differences, MOST_DOUBTS, Pool, Pooled};
use crate::doubt::Doubt;
use crate::merge::Merge;

/// What a frame with no name is called when it comes again.
const UNNAMED: &str = "a frame";

impl Pool {
    /// The doubt, if the only frame of `other` is one of these.
    pub(crate) fn repeated_by(&self, other: &Self) -> Option<Doubt> {
        self.contents.as_ref()?.repeats_in(other.contents.as_ref()?).pop()
    }
}

impl Pooled {
    /// Adds the frames of `other` that it lacks. Sums cannot be taken apart, so where each pool has frames of its own
    /// too, those that they share are counted twice, and a suspect doubt says so.
    /// It gives the doubts about those frames.
    pub(super) fn add_once(&mut self, other: &Self) -> Vec<Doubt> {
        let mut repeats = self.repeats_in(other);
        if repeats.is_empty() {
            self.add_frames(other);
        } else if repeats.len() as u64 != other.frames {
            let shared = (0..self.records.len()).filter(|&at| other.twin(self, at).is_some());
            let names = Vec::from_iter(shared.map(|at| self.name(at)));
            if names.len() as u64 == self.frames {
                let smaller = std::mem::replace(self, other.clone());
                self.add_pairs_and_repeats(&smaller);
                self.note_repeats(&repeats);
                return repeats;
            }
            repeats = vec![Doubt::CountedTwice { names }];
            self.add_frames(other);
        }
        self.add_pairs_and_repeats(other);
        self.note_repeats(&repeats);
        repeats
    }

    /// A doubt for each frame of `other` that it holds.
    fn repeats_in(&self, other: &Self) -> Vec<Doubt> {
        let doubt = |at: usize| {
            let twin = self.name(self.twin(other, at)?);
            let name = other.records[at].name.clone().unwrap_or_else(|| UNNAMED.to_owned());
            Some(Doubt::RepeatedFrame { name, twin })
        };
        (0..other.records.len()).filter_map(doubt).collect()
    }

    /// The place of its own frame with the pixels of the one at this `place` of `other`.
    fn twin(&self, other: &Self, place: usize) -> Option<usize> {
        let charge = other.records[place].spurious_charge;
        self.records.iter().position(|own| own.spurious_charge == charge)
    }

    fn add_pairs_and_repeats(&mut self, other: &Self) {
        other.differences.iter().for_each(|more| self.add_differences(more));
        self.note_repeats(&other.repeats);
    }

    /// Of two sets that share a pair of darks it keeps the larger, so that no pair counts twice.
    pub(super) fn add_differences(&mut self, more: &Differences) {
        match &mut self.differences {
            Some(mine) if !mine.marks.iter().any(|mark| more.marks.contains(mark)) => {
                mine.marks.extend_from_slice(&more.marks);
                mine.active.merge(&more.active);
            }
            Some(mine) if mine.marks.len() >= more.marks.len() => (),
            _ => self.differences = Some(more.clone()),
        }
    }

    fn note_repeats(&mut self, doubts: &[Doubt]) {
        for doubt in doubts {
            // A suspect doubt must never be lost for want of room.
            let has_room =
                self.repeats.len() < MOST_DOUBTS || matches!(doubt, Doubt::CountedTwice { .. });
            if has_room && !self.repeats.contains(doubt) {
                self.repeats.push(doubt.clone());
            }
        }
    }
}
