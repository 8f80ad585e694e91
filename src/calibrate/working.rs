//! What the passes have found so far, and measure with.

use super::areas::Areas;
use super::thresholds::{LEAST_PACKETS, MARGIN, WIDE_OVERSCAN};
use crate::discover::Way;
use crate::edges::Edge;
use crate::error::Result;
use crate::geometry::{Selection, Sensor, SensorSettings};
use crate::sorting::Order;

/// How the images fit together.
#[derive(Debug, Clone)]
pub(super) struct Arrayed {
    pub spacing: usize,
    /// The stage of each image from 0, or `None` if it is left out.
    pub stages: Vec<Option<usize>>,
    pub ways: Vec<Way>,
    /// The stages of the images that share the charge, and are left out for being late or flipped.
    pub idle: Vec<usize>,
}

#[derive(Debug, Clone)]
pub(super) struct Working {
    pub spacing: usize,
    /// Each image's, from 0. The first that has pixels is stage 0, wherever it truly lies.
    pub stages: Vec<Option<usize>>,
    /// The last of those. It stays if that image is left out later.
    pub last: usize,
    /// How many stages are known to lie before stage 0, and after the last.
    pub beyond: [usize; 2],
    /// How each must be taken, on top of the given arrangement.
    pub ways: Vec<Way>,
    /// In ADU per electron.
    pub gains: Vec<f64>,
    /// The first active column and the first past them, as stage 0 records them.
    pub edges: Option<[Edge; 2]>,
    /// Of the frames that have most of the rows.
    pub columns: usize,
}

impl Working {
    pub fn new(
        Arrayed { spacing, stages, ways, idle }: Arrayed,
        gains: Vec<f64>,
        columns: usize,
    ) -> Self {
        let first = stages.iter().flatten().min().copied().unwrap_or(0);
        let stages = Vec::from_iter(stages.iter().map(|stage| Some((*stage)? - first)));
        let last = stages.iter().flatten().max().copied().unwrap_or(0);
        let before = idle.iter().min().map_or(0, |&stage| first.saturating_sub(stage));
        let after = idle.iter().max().map_or(0, |stage| stage.saturating_sub(first + last));
        let beyond = [before, after];
        Self { spacing, stages, last, beyond, ways, gains, edges: None, columns }
    }

    /// The packets that every stage reads.
    pub fn packets(&self) -> usize {
        self.columns.saturating_sub(self.last * self.spacing)
    }

    /// Mirrors all images and reverses their order, which leaves every lag as it is.
    pub fn turn(&mut self) {
        let last = self.last;
        for (stage, way) in self.stages.iter_mut().zip(&mut self.ways) {
            *stage = stage.map(|stage| last - stage);
            way.mirrored ^= stage.is_some();
        }
        self.beyond.reverse();
        self.edges = None;
    }

    /// Inverts all images, which leaves every covariance as it is.
    pub fn invert(&mut self) {
        for (stage, way) in self.stages.iter().zip(&mut self.ways) {
            way.inverted ^= stage.is_some();
        }
    }

    /// The images that have pixels, from 0, in the order of their stages.
    pub fn channels(&self) -> Vec<usize> {
        let mut images =
            Vec::from_iter((0..self.stages.len()).filter(|&image| self.stages[image].is_some()));
        images.order_by_key(|&image| self.stages[image]);
        images
    }

    /// Takes each image's new gain. One that is negative inverts it, and none leaves it out.
    pub fn adopt(&mut self, gains: &[Option<f64>]) {
        for (image, gain) in gains.iter().enumerate() {
            match gain {
                Some(gain) => {
                    self.gains[image] = gain.abs().clamp(1e-14, 1e14);
                    self.ways[image].inverted ^= *gain < 0.0;
                }
                None => (self.stages[image], self.ways[image]) = (None, Way::default()),
            }
        }
    }

    /// Every image's stage from 1, if so many `before` stage 0 have no pixels. Those images take the free
    /// stages in file order.
    pub fn numbers(&self, before: usize) -> Vec<usize> {
        let is_free = |number: &usize| {
            self.stages.iter().flatten().all(|stage| stage + before + 1 != *number)
        };
        let mut free = (1..).filter(is_free);
        self.stages
            .iter()
            .filter_map(|stage| stage.map(|stage| stage + before + 1).or_else(|| free.next()))
            .collect()
    }

    /// The numbers of the images that have no pixels.
    pub fn dead(&self) -> Vec<usize> {
        (1..)
            .zip(&self.stages)
            .filter(|(_, stage)| stage.is_none())
            .map(|(number, _)| number)
            .collect()
    }

    /// The numbers of the images that are taken in such a way.
    pub fn taken(&self, is: fn(&Way) -> bool) -> Vec<usize> {
        Way::numbers(&self.ways, is)
    }

    /// The active columns, if they make an area of the frames.
    fn active(&self) -> Option<std::ops::Range<usize>> {
        let [start, end] = self.edges?.map(|edge| usize::try_from(edge.column).ok());
        let (start, end) = (start?, end?.min(self.columns));
        (start + LEAST_PACKETS + 2 * MARGIN <= end.min(self.packets())).then_some(start..end)
    }

    pub fn has_an_active_area(&self) -> bool {
        self.active().is_some()
    }

    pub fn areas(&self) -> Areas {
        let Some(active) = self.active() else {
            return Areas { active: 0..self.packets().max(LEAST_PACKETS), overscan: None };
        };
        let second = self.stages.iter().flatten().filter(|&&stage| stage > 0).min().unwrap_or(&1);
        // Where all stages read the same packets, a tail or a glow is the same in every pair.
        let shared = active.end + MARGIN..self.packets();
        let is_wide = shared.len() >= WIDE_OVERSCAN;
        let overscan = if is_wide { shared } else { shared.start..self.columns };
        let is_read = is_wide || overscan.len() >= second * self.spacing + LEAST_PACKETS;
        Areas {
            active: active.start + MARGIN..active.end - MARGIN,
            overscan: is_read.then_some(overscan),
        }
    }

    /// For a task.
    pub fn settings(&self, saturation: Option<f64>) -> SensorSettings {
        let active = self.active().unwrap_or(0..1);
        SensorSettings {
            amplifiers: Some(self.stages.len()),
            spacing: Some(self.spacing),
            stages: Some(self.numbers(0)),
            prescan: Some(active.start),
            active_columns: Some(active.len()),
            gain: Some(self.gains.clone()),
            exclude: Some(self.dead()),
            saturation,
            mirror: Some(Selection::Only(self.taken(|way| way.mirrored))),
            invert: Some(Selection::Only(self.taken(|way| way.inverted))),
            ..SensorSettings::default()
        }
    }

    /// The sensor that a task measures with.
    pub fn sensor(&self) -> Result<Sensor> {
        self.settings(None).apply(Sensor::builder(self.stages.len())).build()
    }

    /// Whether the images that have pixels in both lie alike, as they are or with all of one turned round.
    pub fn has_cabling_of(&self, other: &Self) -> bool {
        let fits = |own: &Self| {
            let shift = |image: usize| {
                let shift = own.stages[image]? as isize - other.stages[image]? as isize;
                Some((own.ways[image].mirrored == other.ways[image].mirrored).then_some(shift))
            };
            let shifts = Vec::from_iter((0..own.stages.len()).filter_map(shift));
            shifts.iter().all(|shift| shift.is_some() && *shift == shifts[0])
        };
        let mut turned = self.clone();
        turned.turn();
        self.spacing == other.spacing && (fits(self) || fits(&turned))
    }

    /// How many stages lie before stage 0, if the images that have pixels lie as in these `numbers`.
    pub fn offset_in(&self, numbers: &[usize]) -> Option<usize> {
        let both = self.stages.iter().zip(numbers);
        let mut offsets =
            both.filter_map(|(stage, number)| Some(number.checked_sub((*stage)? + 1)));
        let first = offsets.next()?;
        first.filter(|_| offsets.all(|offset| offset == first))
    }
}
