//! The products of the paper's estimators, which take the pixels as they are read.

use std::ops::Range;

use ndarray::{Array2, aview1};

use super::by_part::ByPart;
use super::covariances::{ChannelMoments, Covariances};
use super::measured_block::{MeasuredBlock, Pixels};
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

    /// The residuals of the charge phase, less those of the noise phase under that correction.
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

        let correction =
            |(term, charge)| PartCorrection::of(charge, noise_phase.get::<usize>(term));
        let corrections = Vec::from_iter(charge_phase.iter().enumerate().map(correction));
        let corrected = charge_phase.iter().zip(&corrections);
        let terms = charge_phase.iter().zip(&self.kernel.terms[channels.len()..]);
        let parts = ByPart {
            sums: corrected.map(|(own, correction)| own.product - correction.noise).collect(),
            noise: Vec::new(),
            serial: terms.map(|(own, term)| own.count * layout.transfers(term.x)).collect(),
            variances: corrections.iter().map(|correction| correction.variance).collect(),
            residuals: measured.residuals.take().unwrap_or_default(),
        };

        let mut weights = vec![1.0; self.terms];
        if !noise_phase.is_empty() {
            *noise_phase =
                noise_phase_by_pair(charge_phase, noise_phase, &corrections, &mut weights);
        }
        charge_phase.iter_mut().zip(&weights).for_each(|(own, weight)| own.product *= weight);
        *charge_phase = by_pair(charge_phase, pairs);
        let weighted = || residuals_by_pair((&parts.residuals * &aview1(&weights)).view(), pairs);
        measured.residuals = self.settings.measures_scatter().then(weighted);
        measured.by_part = Some(parts);
    }
}

/// What its noise phase does to one part of a pair.
struct PartCorrection {
    /// What it takes off the sum of products.
    noise: f64,
    /// The variance that the sum then has, under white noise of 1 e⁻. It is 0 for a part that is of no use.
    variance: f64,
}

impl PartCorrection {
    /// Without a `noise` phase, nothing is corrected.
    fn of(charge: &Moments, noise: Option<&Moments>) -> Self {
        match noise {
            None => Self { noise: 0.0, variance: charge.count },
            Some(noise) if noise.count == 0.0 => Self { noise: 0.0, variance: 0.0 },
            Some(noise) => {
                let scale = charge.count / noise.count;
                Self { noise: scale * noise.product, variance: charge.count * (1.0 + scale) }
            }
        }
    }
}

/// For each pair, one noise phase that does what those of its parts do together. It sets the `weights`
/// that each part then has in charge phase.
fn noise_phase_by_pair(
    charge_phase: &[Moments],
    noise_phase: &[Moments],
    corrections: &[PartCorrection],
    weights: &mut [f64],
) -> Vec<Moments> {
    let pairs = charge_phase.len() / PARTS.len();
    let mut of_pairs = vec![Moments::default(); pairs];
    for (pair, sums) in of_pairs.iter_mut().enumerate() {
        let terms = (pair..charge_phase.len()).step_by(pairs);
        let counts = terms.clone().map(|term| [charge_phase[term].count, noise_phase[term].count]);
        let Some(phases) = Phases::of(counts) else { continue };
        let (mut noise, mut count) = (0.0, 0.0);
        for (term, weight) in terms.zip(phases.weights) {
            weights[term] = weight;
            noise += weight * corrections[term].noise;
            count += charge_phase[term].count;
        }
        sums.count = phases.noise_count;
        sums.product = phases.noise_count * (noise / count);
    }
    of_pairs
}
