//! A spacing with an order, and the orders that lie near it.

use crate::geometry::{Pairs, Sensor};

/// A guess at the spacing and at the order of the stages, which names one lag for every pair.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Cabling {
    pub spacing: usize,
    /// The stage of each image, from 0.
    pub stages: Vec<usize>,
}

impl Cabling {
    pub fn of(sensor: &Sensor) -> Self {
        let mut stages = vec![0; sensor.amplifiers().len()];
        for amplifier in sensor.amplifiers() {
            stages[amplifier.image().index()] = amplifier.stage().index();
        }
        Self { spacing: sensor.spacing(), stages }
    }

    /// The stages as a user gives them.
    pub fn numbers(&self) -> Vec<usize> {
        self.stages.iter().map(|stage| stage + 1).collect()
    }

    /// How many columns after the first stage an image records a packet.
    pub fn delay(&self, image: usize) -> isize {
        (self.stages[image] * self.spacing) as isize
    }

    pub fn lag(&self, a: usize, b: usize) -> isize {
        self.delay(b) - self.delay(a)
    }

    fn renumbered(&self, new: impl Fn(usize) -> usize) -> Self {
        Self { spacing: self.spacing, stages: self.stages.iter().map(|&old| new(old)).collect() }
    }

    pub fn reversed(&self) -> Self {
        self.renumbered(|stage| self.stages.len() - 1 - stage)
    }

    /// The orders that keep many of its lags: two images swapped, one moved, or all rotated.
    pub fn neighbours(&self) -> impl Iterator<Item = Self> {
        let count = self.stages.len();
        let rotated = move |first: usize, last: usize, by: usize| {
            self.renumbered(|stage| match (first..=last).contains(&stage) {
                true => first + (stage - first + by) % (last - first + 1),
                false => stage,
            })
        };
        let swaps = Pairs::indices(count).map(|(a, b)| {
            let mut swapped = self.clone();
            swapped.stages.swap(a, b);
            swapped
        });
        let moves = (Pairs::indices(count).filter(|(first, last)| last - first > 1))
            .flat_map(move |(first, last)| [1, last - first].map(|by| rotated(first, last, by)));
        swaps.chain(moves).chain((2..count - 1).map(move |by| rotated(0, count - 1, by)))
    }
}
