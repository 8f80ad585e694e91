//! The products of the paper's estimators, which take the pixels as they are read.

use std::ops::Range;

use ndarray::{Array2, aview1};

use super::covariances::{ChannelMoments, Covariances};
use super::sum::{MeasuredBlock, Pixels};
use crate::block::{Block, Kernel, Layout};
use crate::covariance::{Accumulator, RowProducts};
use crate::error::Result;
use crate::frame::Frame;
use crate::settings::Settings;

pub(super) struct PlainPass<'a> {
    settings: &'a Settings,
    /// The channels' variances, the charge phase, and then the noise phase if it is needed.
    kernel: Kernel,
    channels: usize,
    pairs: usize,
}

impl<'a> PlainPass<'a> {
    pub fn new(settings: &'a Settings, layout: &Layout) -> Self {
        let charge = layout.charge_terms();
        let mut terms: Vec<_> = layout.variance_terms().chain(charge.iter().copied()).collect();
        if settings.measures_noise_phase() {
            terms.extend(charge.iter().map(|term| term.mirrored()));
        }
        let (channels, pairs) = (layout.channels.len(), charge.len());
        Self { settings, kernel: Kernel::new(layout, terms), channels, pairs }
    }

    /// Reads and measures the rows of one block. If it is `sampled`, its pixels are handed on too.
    pub fn measure<'b>(
        &'b self,
        frame: &dyn Frame,
        rows: Range<usize>,
        block: &'b mut Block<'_>,
        sampled: bool,
    ) -> Result<MeasuredBlock<'b>> {
        let (settings, terms) = (self.settings, self.kernel.terms.len());
        let (mut sums, mut largest) = (Accumulator::new(&self.kernel), vec![0.0f32; self.channels]);
        sums.by_row = settings.measures_scatter().then(|| RowProducts::new(rows.len(), terms));
        let mut add = |block: &Block<'_>| {
            sums.add(block);
            largest.iter_mut().zip(block.peaks()).for_each(|(all, one)| *all = all.max(one));
        };
        // A few rows at a time stay in the cache. But looking at single rows needs the block's means
        // subtracted first, and so the whole block.
        if sampled || settings.measures_scatter() {
            block.load(frame, rows.clone())?;
            block.centre_on_means();
            add(block);
        } else {
            block.stream(frame, rows.clone(), add)?;
        }
        let noise_phase = sums.moments.split_off(self.channels + self.pairs);
        let charge_phase = sums.moments.split_off(self.channels);
        let channel = |(moments, largest): (_, f32)| ChannelMoments {
            moments,
            largest: largest.into(),
            ..ChannelMoments::default()
        };
        let channels = sums.moments.into_iter().zip(largest).map(channel).collect();
        let covariances =
            Covariances { channels, charge_phase, noise_phase, responses: Vec::new() };
        let pixels = Pixels::Plain { rows: rows.len(), widths: &self.kernel.widths };
        Ok(MeasuredBlock {
            residuals: sums.by_row.map(|by_row| self.residuals(&by_row)),
            converter: block.converter.clone(),
            sample: sampled.then_some(block),
            ..MeasuredBlock::new(settings, covariances, pixels)
        })
    }

    /// Those of the charge phase, less those of the noise phase under that correction.
    fn residuals(&self, by_row: &RowProducts) -> Array2<f64> {
        let phase = |first: usize| {
            let terms = first..first + self.pairs;
            (by_row.residuals(terms.clone()), aview1(&by_row.total_counts[terms]))
        };
        let (mut residuals, counts) = phase(self.channels);
        if self.settings.measures_noise_phase() {
            let (noise, noise_counts) = phase(self.channels + self.pairs);
            residuals -= &(noise * (&counts / noise_counts.mapv(|count| count.max(1.0))));
        }
        residuals
    }
}
