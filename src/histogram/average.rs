//! The stage-averaged image: each packet's mean over the amplifiers that record it.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::covariance::{Block, Grid, Layout, Moments, Region, fold_blocks};
use crate::error::{Error, Result};
use crate::frame::Frame;
use crate::geometry::overlap;

pub(super) struct Average<'a> {
    frame: &'a dyn Frame,
    layout: Layout,
    rows: Range<usize>,
    /// As stage 1 records them.
    packets: Range<isize>,
}

/// What a first pass learns, in electrons.
#[derive(Clone)]
pub(super) struct Survey {
    pub moments: Moments,
    pub lowest: f64,
    pub highest: f64,
    /// For each lane, the least step between two pixels: one count of its converter, or next to
    /// nothing if the pixels are not rounded.
    pub steps: Vec<f64>,
}

impl<'a> Average<'a> {
    pub fn new(region: &Region, frame: &'a dyn Frame) -> Result<Self> {
        let extent = frame.extent();
        let (layout, rows) = (region.layout(extent)?, region.chosen_rows(extent.rows)?);
        let packets = (layout.variance_terms().map(|term| layout.packets(term)))
            .fold(0..isize::MAX, |all, lane| overlap(&all, &lane));
        if packets.is_empty() {
            return Err(Error::empty_window(
                "no packet lies in the window of every stage: widen the columns, or exclude the last stages",
            ));
        }
        if packets.start + layout.delay(0) < layout.transfers(0) as isize {
            return Err(Error::setting(
                "region",
                "must lie in the overscan, since the histogram's model holds serial charge alone",
            ));
        }
        Ok(Self { frame, layout, rows, packets })
    }

    /// The transfers of each stage in the average.
    pub fn transfers(&self) -> Vec<f64> {
        (0..self.layout.lanes.len()).map(|lane| self.layout.transfers(lane)).collect()
    }

    /// Valid or not.
    pub fn packets(&self) -> u64 {
        self.rows.len() as u64 * self.packets.len() as u64
    }

    pub fn survey(&self) -> Result<Survey> {
        let empty = Survey {
            moments: Moments::default(),
            lowest: f64::INFINITY,
            highest: f64::NEG_INFINITY,
            steps: vec![f64::INFINITY; self.layout.lanes.len()],
        };
        let measure = |first_row, block: &Block<'_>| {
            let mut survey = empty.clone();
            self.each_packet(first_row, block, &[], |x| {
                survey.moments.merge(Moments { count: 1.0, mean_x: x, mean_y: x, product: 0.0 });
                (survey.lowest, survey.highest) = (survey.lowest.min(x), survey.highest.max(x));
            });
            // A block's pixels are centred on one of themselves.
            for (lane, step) in survey.steps.iter_mut().enumerate() {
                let pixels = (0..block.rows).flat_map(|row| block.lane(row, lane));
                let sizes = pixels.map(|pixel| pixel.abs()).filter(|&size| size > 0.0);
                *step = sizes.fold(f32::INFINITY, f32::min).into();
            }
            survey
        };
        let mut all = empty.clone();
        self.fold(size_of::<Survey>(), measure, |part| {
            all.moments.merge(part.moments);
            (all.lowest, all.highest) =
                (all.lowest.min(part.lowest), all.highest.max(part.highest));
            all.steps.iter_mut().zip(part.steps).for_each(|(all, part)| *all = all.min(part));
        })?;
        match self.layout.lanes.iter().zip(&all.steps).find(|(_, step)| step.is_infinite()) {
            Some((lane, _)) => Err(Error::too_little_data(format!(
                "image {} is dead, being constant or without valid pixels, and would spoil the average: exclude it",
                lane.amplifier.image()
            ))),
            None => Ok(all),
        }
    }

    /// Counts the packets in bins of `width` from `start`. Each pixel is spread evenly over its
    /// lane's step, or the converter's counts would beat against the bins.
    pub fn count(&self, start: f64, width: f64, bins: usize, steps: &[f64]) -> Result<Vec<u64>> {
        let measure = |first_row, block: &Block<'_>| {
            let mut counts = vec![0u64; bins];
            self.each_packet(first_row, block, steps, |x| {
                if let Some(count) = counts.get_mut(((x - start) / width) as usize) {
                    *count += u64::from(x >= start);
                }
            });
            counts
        };
        let mut all = vec![0; bins];
        self.fold(bins * size_of::<u64>(), measure, |part| {
            all.iter_mut().zip(part).for_each(|(all, part)| *all += part);
        })?;
        Ok(all)
    }

    fn fold<T: Send>(
        &self,
        bytes: usize,
        measure: impl Fn(usize, &Block<'_>) -> T + Sync,
        merge: impl FnMut(T),
    ) -> Result<()> {
        let blocks = Grid::through(self.rows.start).blocks(self.rows.clone());
        let measure = |rows: Range<usize>, block: &mut Block<'_>| {
            block.load(self.frame, rows.clone())?;
            Ok(measure(rows.start, block))
        };
        fold_blocks(&self.layout, blocks, bytes, measure, merge)
    }

    /// Visits the average of every packet that is valid in all stages.
    fn each_packet(
        &self,
        first_row: usize,
        block: &Block<'_>,
        steps: &[f64],
        mut visit: impl FnMut(f64),
    ) {
        let mut sums = vec![0.0; self.packets.len()];
        for row in 0..block.rows {
            sums.fill(block.centres(row).iter().sum());
            for (index, lane) in self.layout.lanes.iter().enumerate() {
                let first = lane.slot((self.packets.start + self.layout.delay(index)) as usize);
                let pixels = &block.row(row)[first..];
                sums.iter_mut().zip(pixels).for_each(|(sum, &pixel)| *sum += f64::from(pixel));
            }
            let mut rng = Xoshiro256PlusPlus::seed_from_u64((first_row + row) as u64);
            for step in steps {
                sums.iter_mut().for_each(|sum| *sum += step * (rng.random::<f64>() - 0.5));
            }
            let stages = self.layout.lanes.len() as f64;
            sums.iter().filter(|sum| !sum.is_nan()).for_each(|sum| visit(sum / stages));
        }
    }
}
