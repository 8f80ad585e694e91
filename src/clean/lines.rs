//! Finding lines: pickup at single frequencies.
//!
//! A line that stands out of the block's mean periodogram becomes a [mode](super::modes) of the
//! baseline, so it is subtracted from each row of each channel in whatever phase it has there. Charge
//! survives because it is white: each line takes two pixels' worth of it from a row, or a few more if
//! it wanders. The search itself costs a Fourier transform for every row.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

use super::baseline::Baseline;
use super::modes::{Basis, Peak};
use super::sources::for_controls;
use super::spectrum::{Notches, Periodogram, Spectrum, Transform};
use crate::block::{Coadder, Layout};
use crate::simd::{Buffer, dot, power_and_peak};

/// The number of single channels' periodograms that a block is judged by.
const SAMPLE: usize = 512;

/// Gives the block's [sources](super::sources), which take time to find.
type Sources<'a> = &'a dyn Fn() -> Vec<Vec<f64>>;

/// Working rows, and what is known of them.
pub(super) struct LineSearch<'a> {
    pub layout: &'a Layout,
    pub transform: &'a Transform,
    pub rows: Vec<&'a [f32]>,
    /// Each channel's; 0 for one that is left out.
    pub variances: &'a [f32],
    /// The modes that the rows have lost already.
    pub basis: &'a Basis,
}

impl<'a> LineSearch<'a> {
    /// The lines in the channels' own spectra, which show one whatever its phase in each.
    pub fn in_channels(&self) -> Vec<Peak> {
        let channels = self.layout.channels.iter().zip(self.variances);
        let powers = channels.map(|(one, variance)| (one, variance * one.window.len() as f32));
        let alive: Vec<_> = powers.filter(|&(_, power)| power > 0.0).collect();
        let step = (self.rows.len() * alive.len() / SAMPLE).max(1);
        let mut spectrum = Spectrum::new(self.transform);
        // The channels of one row tell much the same, so each row gives only a few, in turn.
        for (at, row) in self.rows.iter().enumerate() {
            for &(channel, power) in alive.iter().skip(at % step).step_by(step) {
                // A line's phase jumps at the break.
                let pixels = &row[channel.slots.clone()];
                self.layout.sides(channel).for_each(|side| spectrum.add(&pixels[side], power));
            }
        }
        self.lines(&spectrum.finish(), self.rows.len() * alive.len().min(step) / step)
    }

    /// The lines that are too faint for [`Self::in_channels`] to have found before. Those that do most
    /// harm keep step with the packets, and so add up in their stack. It also gives the stack's
    /// [smooth share](Periodogram::smooth_share).
    pub fn in_stack(&self, sources: Sources<'_>) -> (Vec<Peak>, f64) {
        let stack = self.of_stack();
        (
            self.lines_of_stack(&stack, self.rows.len(), sources),
            stack.smooth_share(self.layout, self.basis),
        )
    }

    /// A slow peak, if the rows bend alike in all channels, as they do where a settling curve changes
    /// its height. One shape in all channels shows long before a spectrum does. A packet holds about
    /// this mean `charge`.
    pub fn bend(&self, charge: f64) -> Option<Peak> {
        const SIGNIFICANCE: f64 = 4.0;
        let (mut shape, mut noise) = (Buffer::zeros(self.layout.length), 0.0);
        let width = self.layout.mean_width() as f32;
        for (channel, &variance) in
            self.layout.channels.iter().zip(self.variances).filter(|(_, own)| **own > 0.0)
        {
            for side in self.layout.sides(channel) {
                let (first, middle) =
                    (channel.slots.start + side.start, (side.len() - 1) as f32 / 2.0);
                let slots = shape[first..][..side.len()].iter_mut().zip(&self.basis.live[first..]);
                for (column, (shape, live)) in slots.enumerate() {
                    *shape = live * ((column as f32 - middle) / width).powi(2) / variance;
                }
            }
        }
        self.basis.project(self.layout, &mut shape);
        for (channel, &variance) in self.layout.channels.iter().zip(self.variances) {
            noise += f64::from(power_and_peak(&shape[channel.padded()]).0) * f64::from(variance);
        }
        let stack = Coadder::new(self.layout, &vec![1.0; self.variances.len()]);
        noise += 2.0 * charge * stack.pair_sums([&shape, &shape], &[0], &mut [])[0].max(0.0);
        let rows = self.rows.len() as f64;
        let power = self.rows.iter().map(|row| f64::from(dot(row, &shape)).powi(2)).sum::<f64>()
            / (rows * noise);
        // The cube root of a mean square is nearly Gaussian.
        (power.cbrt() > 1.0 + SIGNIFICANCE * (2.0 / rows).sqrt() / 3.0)
            .then_some(Peak { frequency: 0.0, excess: power - 1.0 })
    }

    /// The faint lines of rows that have been decorrelated.
    pub fn in_decorrelated(&self, sources: Sources<'_>) -> Vec<Peak> {
        // Decorrelation puts ripples into the stack's spectrum. With few channels or many lines
        // they would pass for lines. Otherwise it is enough to allow twice the usual scatter.
        let alive = self.variances.iter().filter(|&&variance| variance > 0.0).count();
        match self.in_channels() {
            lines if !lines.is_empty() || alive < 8 || self.basis.line_share() > 0.03 => lines,
            _ => self.lines_of_stack(&self.of_stack(), self.rows.len() / 4, sources),
        }
    }

    fn of_stack(&self) -> Periodogram<'a> {
        let stack = Coadder::new(self.layout, self.variances);
        let (mut spectrum, mut sums) = (Spectrum::new(self.transform), Buffer::zeros(stack.length));
        let power = stack.weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        for row in &self.rows {
            stack.sum(row, &mut sums);
            spectrum.add(&sums, power);
        }
        spectrum.finish()
    }

    /// Shared noise adds up in the stack wherever its couplings keep step with the packets, whatever its
    /// spectrum. Where those teeth are as narrow as lines, they are left to the control pairs.
    fn lines_of_stack(
        &self,
        spectrum: &Periodogram<'_>,
        independent_rows: usize,
        sources: Sources<'_>,
    ) -> Vec<Peak> {
        let mut lines = self.lines(spectrum, independent_rows);
        let alive =
            Vec::from_iter((0..self.variances.len()).filter(|&one| self.variances[one] > 0.0));
        let reach = (self.layout.lags() + 1) * self.layout.spacing;
        if lines.is_empty() || alive.len() < 4 || 5.0 * (reach as f64) < self.layout.mean_width() {
            return lines;
        }
        let sources = for_controls(
            &sources(),
            &Vec::from_iter(self.variances.iter().map(|&own| f32::from(own > 0.0))),
        );
        let is_tooth = |peak: &Peak| {
            let wave =
                |one: usize| Complex64::cis(TAU * peak.frequency * self.layout.delay(one) as f64);
            let overlap = |source: &Vec<f64>| {
                alive.iter().map(|&one| source[one] * wave(one)).sum::<Complex64>()
            };
            // Of a wave that has nothing to do with them, each source holds one channel's worth.
            let held: f64 = sources.iter().map(|source| overlap(source).norm_sqr()).sum();
            peak.frequency * self.layout.spacing as f64 > 0.5
                && held > sources.len() as f64 + 0.1 * alive.len() as f64
        };
        lines.retain(|peak| !is_tooth(peak));
        lines
    }

    fn lines(&self, spectrum: &Periodogram<'_>, independent_rows: usize) -> Vec<Peak> {
        let notches = Notches::of(self.transform, self.layout, self.basis);
        spectrum.lines(self.layout.mean_width(), independent_rows, &notches)
    }
}

/// The frequencies of the lines that a baseline has removed, for the report. Some have the same
/// phase in every row, and went with the column means without being sought.
pub(super) fn removed(baseline: &Baseline, layout: &Layout, transform: &Transform) -> Vec<f64> {
    let Some(mut columns) = baseline.columns.clone() else { return Vec::new() };
    columns.iter_mut().zip(&baseline.basis.live).for_each(|(mean, live)| *mean *= live);
    baseline.basis.project(layout, &mut columns);
    let (mut spectrum, width) = (Spectrum::new(transform), layout.mean_width());
    for channel in &layout.channels {
        let means = &columns[channel.padded()];
        let power = power_and_peak(means).0;
        if power > f32::MIN_POSITIVE {
            layout.sides(channel).for_each(|side| spectrum.add(&means[side], power));
        }
    }
    // The channels' means all hold the same charge, so together they count as one row.
    let fixed = spectrum.finish().lines(width, 1, &Notches::default());
    // What has under four cycles in the window is a settling curve, and no line.
    let fixed = fixed.iter().map(|peak| peak.frequency).filter(|frequency| frequency * width > 4.0);
    baseline.modes.waves.iter().map(|wave| wave.frequency).chain(fixed).collect()
}
