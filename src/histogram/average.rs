//! The stage-averaged image: each packet's mean over the amplifiers that record it.

use std::ops::Range;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::block::{Block, Grid, Layout, fold_blocks};
use crate::covariance::{Moments, Region};
use crate::error::{Error, Result};
use crate::frame::{Frame, Tally};
use crate::geometry::overlap;
use crate::merge::Merge;

pub(super) struct Average<'a> {
    frame: &'a dyn Frame,
    layout: Layout,
    rows: Range<usize>,
    /// As stage 1 records them.
    packets: Range<isize>,
}

/// What a first pass learns, in electrons.
#[derive(Clone)]
pub(super) struct FirstPass {
    pub moments: Moments,
    pub lowest: f64,
    pub highest: f64,
    /// For each channel, the least step between two pixels: one count of its converter, or next to
    /// nothing if the pixels are not rounded.
    pub steps: Vec<f64>,
}

impl Merge for FirstPass {
    fn merge(&mut self, other: &Self) {
        self.moments.merge(&other.moments);
        self.lowest = self.lowest.min(other.lowest);
        self.highest = self.highest.max(other.highest);
        self.steps.iter_mut().zip(&other.steps).for_each(|(step, other)| *step = step.min(*other));
    }
}

impl<'a> Average<'a> {
    pub fn new(region: &Region, frame: &'a dyn Frame) -> Result<Self> {
        let extent = frame.extent();
        let (layout, rows) = (region.layout(extent)?, region.chosen_rows(extent.rows)?);
        let packets = (layout.variance_terms().map(|term| layout.packets(term)))
            .fold(0..isize::MAX, |all, channel| overlap(&all, &channel));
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
        (0..self.layout.channels.len()).map(|channel| self.layout.transfers(channel)).collect()
    }

    /// Valid or not.
    pub fn packets(&self) -> u64 {
        self.rows.len() as u64 * self.packets.len() as u64
    }

    pub fn first_pass(&self) -> Result<FirstPass> {
        let empty = FirstPass {
            moments: Moments::default(),
            lowest: f64::INFINITY,
            highest: f64::NEG_INFINITY,
            steps: vec![f64::INFINITY; self.layout.channels.len()],
        };
        let measure = |first_row, block: &Block<'_>| {
            let mut found = empty.clone();
            self.each_packet(first_row, block, &[], |x| {
                found.moments.merge(&Moments { count: 1.0, mean_x: x, mean_y: x, product: 0.0 });
                (found.lowest, found.highest) = (found.lowest.min(x), found.highest.max(x));
            });
            // A block's pixels are centred on one of themselves.
            for (channel, step) in found.steps.iter_mut().enumerate() {
                let pixels = (0..block.rows).flat_map(|row| block.channel(row, channel));
                let sizes = pixels.map(|pixel| pixel.abs()).filter(|&size| size > 0.0);
                *step = sizes.fold(f32::INFINITY, f32::min).into();
            }
            found
        };
        let all = self.fold(empty.clone(), size_of::<FirstPass>(), measure)?;
        match self.layout.channels.iter().zip(&all.steps).find(|(_, step)| step.is_infinite()) {
            Some((channel, _)) => Err(Error::too_little_data(format!(
                "image {} is dead, being constant or without valid pixels, and would spoil the average: exclude it",
                channel.amplifier.image()
            ))),
            None => Ok(all),
        }
    }

    /// Counts the packets in bins of `width` from `start`. Each pixel is spread evenly over its
    /// channel's step, or the converter's counts would beat against the bins.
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
        self.fold(vec![0; bins], bins * size_of::<u64>(), measure)
    }

    fn fold<T: Merge + Send>(
        &self,
        zeros: T,
        bytes: usize,
        measure: impl Fn(usize, &Block<'_>) -> T + Sync,
    ) -> Result<T> {
        let blocks = Grid::through(self.rows.start).blocks(self.rows.clone());
        let tally = Tally::begin(self.frame.watched_by(), "rows of the histogram", self.rows.len());
        let measure = |rows: Range<usize>, block: &mut Block<'_>| {
            tally.count(rows.len(), || block.load(self.frame, rows.clone()))?;
            Ok(measure(rows.start, block))
        };
        fold_blocks(&self.layout, blocks, zeros, bytes, measure)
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
            for (index, channel) in self.layout.channels.iter().enumerate() {
                let first = channel.slot((self.packets.start + self.layout.delay(index)) as usize);
                let pixels = &block.row(row)[first..];
                sums.iter_mut().zip(pixels).for_each(|(sum, &pixel)| *sum += f64::from(pixel));
            }
            let mut rng = Xoshiro256PlusPlus::seed_from_u64((first_row + row) as u64);
            for step in steps {
                sums.iter_mut().for_each(|sum| *sum += step * (rng.random::<f64>() - 0.5));
            }
            let stages = self.layout.channels.len() as f64;
            sums.iter().filter(|sum| !sum.is_nan()).for_each(|sum| visit(sum / stages));
        }
    }
}
