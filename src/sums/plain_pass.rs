//! The products of the paper's estimators, which take the pixels as they are read.

use std::ops::Range;

use ndarray::{Array2, aview1};

use super::continuity::ByPart;
use super::covariances::{ChannelMoments, Covariances};
use super::sum::{MeasuredBlock, Pixels};
use crate::block::{Block, Kernel, Layout, PARTS, Phases, by_pair, residuals_by_pair};
use crate::covariance::{Accumulator, Moments, RowProducts};
use crate::error::Result;
use crate::frame::Frame;
use crate::settings::Settings;

pub(super) struct PlainPass<'a> {
    settings: &'a Settings,
    /// The channels' variances, the charge phase, and then the noise phase if it is needed.
    kernel: Kernel,
    /// The pixels of each channel in a row.
    widths: Vec<f64>,
    /// The terms of each phase.
    terms: usize,
}

impl<'a> PlainPass<'a> {
    pub fn new(settings: &'a Settings, layout: &Layout) -> Self {
        let charge = layout.by_part(&layout.charge_terms());
        let mut terms: Vec<_> = layout.variance_terms().chain(charge.iter().copied()).collect();
        if settings.measures_noise_phase() {
            terms.extend(charge.iter().map(|term| term.mirrored()));
        }
        let widths = layout.channels.iter().map(|channel| layout.pixels(channel) as f64).collect();
        Self { settings, kernel: Kernel::new(layout, terms), widths, terms: charge.len() }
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
        let (layout, channels) = (block.layout, self.widths.len());
        let (mut sums, mut largest) = (Accumulator::new(&self.kernel), vec![0.0f32; channels]);
        let by_row = settings.measures_scatter() || layout.row_break.is_some();
        sums.by_row = by_row.then(|| RowProducts::new(rows.len(), terms));
        let mut add = |block: &Block<'_>| {
            sums.add(block);
            largest.iter_mut().zip(block.peaks()).for_each(|(all, one)| *all = all.max(one));
        };
        // A few rows at a time stay in the cache. But looking at single rows needs the block's means
        // subtracted first, and so the whole block.
        if sampled || by_row {
            block.load(frame, rows.clone())?;
            block.centre_on_means();
            add(block);
        } else {
            block.stream(frame, rows.clone(), add)?;
        }
        let noise_phase = sums.moments.split_off(channels + self.terms);
        let charge_phase = sums.moments.split_off(channels);
        let channel = |(moments, largest): (_, f32)| ChannelMoments {
            moments,
            largest: largest.into(),
            ..ChannelMoments::default()
        };
        let channels = sums.moments.into_iter().zip(largest).map(channel).collect();
        let covariances =
            Covariances { channels, charge_phase, noise_phase, responses: Vec::new() };
        let pixels = Pixels::Plain { rows: rows.len(), widths: &self.widths };
        let mut measured = MeasuredBlock {
            residuals: sums.by_row.map(|by_row| self.residuals(&by_row)),
            converter: block.converter.clone(),
            ..MeasuredBlock::new(settings, covariances, pixels)
        };
        if layout.row_break.is_some() {
            self.add_up_parts(&mut measured, layout, block.live_rows().len() as f64);
        }
        Ok(MeasuredBlock { sample: sampled.then_some(block), ..measured })
    }

    /// Those of the charge phase, less those of the noise phase under that correction.
    fn residuals(&self, by_row: &RowProducts) -> Array2<f64> {
        let phase = |first: usize| {
            let terms = first..first + self.terms;
            (by_row.residuals(terms.clone()), aview1(&by_row.total_counts[terms]))
        };
        let (mut residuals, counts) = phase(self.widths.len());
        if self.settings.measures_noise_phase() {
            let (noise, noise_counts) = phase(self.widths.len() + self.terms);
            residuals -= &(noise * (&counts / noise_counts.mapv(|count| count.max(1.0))));
        }
        residuals
    }

    /// Turns the sums of each part of a pair into the pair's. The column means have taken one of the `rows`.
    fn add_up_parts(&self, measured: &mut MeasuredBlock<'_>, layout: &Layout, rows: f64) {
        let Covariances { channels, charge_phase, noise_phase, .. } = &mut measured.covariances;
        let (pairs, left) = (self.terms / PARTS.len(), 1.0 - rows.max(2.0).recip());
        channels.iter_mut().for_each(|channel| channel.moments.product /= left);
        charge_phase.iter_mut().chain(&mut *noise_phase).for_each(|phase| phase.count *= left);

        // What the noise phase takes off each term, and the variance that the term then has.
        let corrected = |(term, charge): (usize, &Moments)| match noise_phase.get(term) {
            None => (0.0, charge.count),
            Some(noise) if noise.count == 0.0 => (0.0, 0.0),
            Some(noise) => {
                let scale = charge.count / noise.count;
                (scale * noise.product, charge.count * (1.0 + scale))
            }
        };
        let (noise, variances): (Vec<_>, _) =
            charge_phase.iter().enumerate().map(corrected).unzip();
        let terms = charge_phase.iter().zip(&self.kernel.terms[channels.len()..]);
        let parts = ByPart {
            sums: charge_phase.iter().zip(&noise).map(|(own, noise)| own.product - noise).collect(),
            noise: Vec::new(),
            serial: terms.map(|(own, term)| own.count * layout.transfers(term.x)).collect(),
            variances,
            residuals: measured.residuals.take().unwrap_or_default(),
        };

        let (mut weights, mut of_pairs) = (vec![1.0; self.terms], Vec::new());
        for pair in (0..pairs).filter(|_| !noise_phase.is_empty()) {
            let terms = || (pair..self.terms).step_by(pairs);
            let counts = terms().map(|term| [charge_phase[term].count, noise_phase[term].count]);
            let (all, mut sums) =
                (counts.clone().map(|both| both[0]).sum::<f64>(), Moments::default());
            if let Some(phases) = Phases::of(counts) {
                terms().zip(phases.weights).for_each(|(term, weight)| weights[term] = weight);
                let covariance = terms().map(|term| weights[term] * noise[term]).sum::<f64>() / all;
                (sums.count, sums.product) = (phases.noise_count, phases.noise_count * covariance);
            }
            of_pairs.push(sums);
        }
        charge_phase.iter_mut().zip(&weights).for_each(|(own, weight)| own.product *= weight);
        (*charge_phase, *noise_phase) = (by_pair(charge_phase, pairs), of_pairs);
        let weighted = || residuals_by_pair((&parts.residuals * &aview1(&weights)).view(), pairs);
        measured.residuals = self.settings.measures_scatter().then(weighted);
        measured.by_part = Some(parts);
    }
}
