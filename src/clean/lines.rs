//! Finding lines: pickup at single frequencies.
//!
//! A line that [stands out](super::peaks) of the block's mean periodogram becomes a [mode](super::modes)
//! of the baseline, so it is subtracted from each row of each channel in whatever phase it has there.
//! Charge survives because it is white: each line takes two pixels' worth of it from a row, or a few more
//! if it wanders. The search itself costs a Fourier transform for every row.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

use super::baseline::Baseline;
use super::basis::Basis;
use super::modes::Peak;
use super::peaks;
use super::sources::for_controls;
use super::spectrum::{Notches, Periodogram, Spectrum, Transform};
use super::thresholds::{
    BENT_ROWS, CHANNELS_FOR_COADDED_SEARCH, CHANNELS_FOR_TEETH, DECORRELATED_ROWS_AS_ONE,
    FIXED_LINE_CYCLES, LINE_SHARE_FOR_COADDED_SEARCH, LOWEST_TOOTH_CYCLES, SAMPLED_PERIODOGRAMS,
    TOOTH_SHARE, WIDEST_TOOTH,
};
use crate::block::{Coadder, Layout};
use crate::measurement::Measurement;
use crate::simd::{Buffer, dot, power_and_peak};

/// Gives the block's [sources](super::sources), which take time to find.
type Sources<'a> = &'a dyn Fn() -> Vec<Vec<f64>>;

/// Working rows, and what is known of them.
pub(super) struct LineSearch<'a> {
    pub layout: &'a Layout,
    pub transform: &'a Transform,
    pub rows: Vec<&'a [f32]>,
    /// Each channel's variance; 0 for one that is left out.
    pub variances: &'a [f32],
    /// The modes that the rows have lost already.
    pub basis: &'a Basis,
}

/// What the spectrum of the coadded row shows.
pub(super) struct InCoadded {
    pub lines: Vec<Peak>,
    /// Its [smooth share](Periodogram::smooth_share).
    pub smooth_share: f64,
}

impl<'a> LineSearch<'a> {
    /// The lines in the channels' own spectra, which show one whatever its phase in each.
    pub fn in_channels(&self) -> Vec<Peak> {
        let channels = self.layout.channels.iter().zip(self.variances);
        let powers = channels.map(|(one, variance)| (one, variance * one.window.len() as f32));
        let alive: Vec<_> = powers.filter(|&(_, power)| power > 0.0).collect();
        let step = (self.rows.len() * alive.len() / SAMPLED_PERIODOGRAMS).max(1);
        let mut spectrum = Spectrum::new(self.transform);
        // The channels of one row tell much the same, so each row gives only a few, in turn.
        for (at, row) in self.rows.iter().enumerate() {
            for &(channel, power) in alive.iter().skip(at % step).step_by(step) {
                // A line's phase jumps at the break, so each side has its own periodogram.
                let pixels = &row[channel.slots.clone()];
                self.layout.sides(channel).for_each(|side| spectrum.add(&pixels[side], power));
            }
        }
        // With fewer channels than the step, some rows have given none.
        let sampled_rows = self.rows.len() * alive.len().min(step) / step;
        self.lines(&spectrum.finish(), sampled_rows)
    }

    /// The lines that are too faint for [`Self::in_channels`] to have found before. Those that do most
    /// harm keep step with the packets, and so add up in the coadded rows.
    pub fn in_coadded(&self, sources: Sources<'_>) -> InCoadded {
        let spectrum = self.coadded_spectrum();
        InCoadded {
            lines: self.without_teeth(self.lines(&spectrum, self.rows.len()), sources),
            smooth_share: spectrum.smooth_share(self.layout, self.basis),
        }
    }

    /// The faint lines of rows that have been decorrelated. That step puts ripples into the spectrum of
    /// the coadded row, so the single channels come first.
    pub fn in_decorrelated(&self, sources: Sources<'_>) -> Vec<Peak> {
        let lines = self.in_channels();
        let ripples_pass_for_lines = self.alive().len() < CHANNELS_FOR_COADDED_SEARCH
            || self.basis.line_share() > LINE_SHARE_FOR_COADDED_SEARCH;
        if !lines.is_empty() || ripples_pass_for_lines {
            return lines;
        }
        let independent_rows = self.rows.len() / DECORRELATED_ROWS_AS_ONE;
        self.without_teeth(self.lines(&self.coadded_spectrum(), independent_rows), sources)
    }

    /// A slow peak, if the rows bend alike in all channels, as they do where a settling curve changes
    /// its height. This is a matched filter: one shape in all channels shows long before a spectrum does.
    /// A packet holds about this mean `charge`.
    pub fn bend(&self, charge: f64) -> Option<Peak> {
        let shape = self.parabola();
        let rows = self.rows.len() as f64;
        let squares: f64 = self.rows.iter().map(|row| f64::from(dot(row, &shape)).powi(2)).sum();
        let power = squares / (rows * self.variance_along(&shape, charge));
        // The cube root of a mean square is nearly Gaussian (Wilson and Hilferty).
        let root = Measurement::from_variance(power.cbrt() - 1.0, 2.0 / (9.0 * rows));
        BENT_ROWS.is_above(root).then_some(Peak { frequency: 0.0, excess: power - 1.0 })
    }

    /// A working row with a parabola on each side of each channel, over the channel's variance, and
    /// less the modes.
    fn parabola(&self) -> Buffer {
        let mut shape = Buffer::zeros(self.layout.length);
        let width = self.layout.mean_width() as f32;
        for index in self.alive() {
            let (channel, variance) = (&self.layout.channels[index], self.variances[index]);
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
        shape
    }

    /// The variance that white noise and `charge` give to a row's dot product with a shape.
    fn variance_along(&self, shape: &[f32], charge: f64) -> f64 {
        let mut of_each_channel = 0.0;
        for (channel, &variance) in self.layout.channels.iter().zip(self.variances) {
            let power = power_and_peak(&shape[channel.padded()]).0;
            of_each_channel += f64::from(power) * f64::from(variance);
        }
        let coadder = Coadder::new(self.layout, &vec![1.0; self.variances.len()]);
        let of_pairs = coadder.pair_sums([shape, shape], &[0], &mut [])[0];
        of_each_channel + 2.0 * charge * of_pairs.max(0.0)
    }

    fn alive(&self) -> Vec<usize> {
        (0..self.variances.len()).filter(|&channel| self.variances[channel] > 0.0).collect()
    }

    fn coadded_spectrum(&self) -> Periodogram<'a> {
        let coadder = Coadder::new(self.layout, self.variances);
        let (mut spectrum, mut sums) =
            (Spectrum::new(self.transform), Buffer::zeros(coadder.length));
        let power = coadder.weights.iter().sum::<f32>().max(f32::MIN_POSITIVE);
        for row in &self.rows {
            coadder.sum(row, &mut sums);
            spectrum.add(&sums, power);
        }
        spectrum.finish()
    }

    /// The coadded row is a comb filter for shared noise of any spectrum: that noise adds up wherever its
    /// couplings keep step with the packets. Where the comb's *teeth* are as narrow as lines, they are
    /// taken off the list, and left to the control pairs.
    fn without_teeth(&self, mut lines: Vec<Peak>, sources: Sources<'_>) -> Vec<Peak> {
        let alive = self.alive();
        let reach = (self.layout.lags() + 1) * self.layout.spacing;
        let has_narrow_teeth = alive.len() >= CHANNELS_FOR_TEETH
            && self.layout.mean_width() <= WIDEST_TOOTH * reach as f64;
        if has_narrow_teeth && !lines.is_empty() {
            let weights = Vec::from_iter(self.variances.iter().map(|&own| f32::from(own > 0.0)));
            let sources = for_controls(&sources(), &weights);
            lines.retain(|peak| !self.is_tooth(peak.frequency, &sources, &alive));
        }
        lines
    }

    /// Whether the orthonormal `sources` keep step with a wave in the coadded row.
    fn is_tooth(&self, frequency: f64, sources: &[Vec<f64>], alive: &[usize]) -> bool {
        let phase = |one: usize| Complex64::cis(TAU * frequency * self.layout.delay(one) as f64);
        let overlap = |source: &Vec<f64>| -> Complex64 {
            alive.iter().map(|&one| source[one] * phase(one)).sum()
        };
        let held: f64 = sources.iter().map(|source| overlap(source).norm_sqr()).sum();
        // Of a wave that has nothing to do with them, each source holds one channel's worth.
        let by_chance = sources.len() as f64;
        frequency * self.layout.spacing as f64 > LOWEST_TOOTH_CYCLES
            && held > by_chance + TOOTH_SHARE * alive.len() as f64
    }

    fn lines(&self, spectrum: &Periodogram<'_>, independent_rows: usize) -> Vec<Peak> {
        let notches = Notches::of(self.transform, self.layout, self.basis);
        peaks::lines(spectrum, self.layout.mean_width(), independent_rows, &notches)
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
    let fixed = peaks::lines(&spectrum.finish(), width, 1, &Notches::default());
    let fixed = fixed.iter().map(|peak| peak.frequency);
    let fixed = fixed.filter(|frequency| frequency * width > FIXED_LINE_CYCLES);
    baseline.modes.waves.iter().map(|wave| wave.frequency).chain(fixed).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clean::by_hand::{self, Pixel, SPACING};
    use crate::clean::filter::Filter;

    const PACKETS: usize = 128;

    /// Runs a search in white noise and what is `added` to it.
    fn search<T>(added: impl Fn(Pixel) -> f64, run: impl Fn(&LineSearch<'_>) -> T) -> T {
        let layout = by_hand::layout(6, PACKETS);
        let mut block = by_hand::block(&layout, 64, added);
        let baseline = Baseline::subtract(&mut block);
        run(&LineSearch {
            layout: &layout,
            transform: &Transform::new(PACKETS, &Filter::default()),
            rows: (0..block.rows).map(|row| block.row(row)).collect(),
            variances: &[1.0; 6],
            basis: &baseline.basis,
        })
    }

    /// A wave along the packets, with another phase in each row.
    fn wave(amplitude: f64, frequency: f64) -> impl Fn(Pixel) -> f64 {
        move |at| amplitude * (TAU * frequency * at.packet as f64 + (at.row * at.row) as f64).sin()
    }

    fn is_one_line_at(peaks: &[Peak], frequency: f64) -> bool {
        matches!(peaks, [peak] if (peak.frequency - frequency).abs() < 0.3 / PACKETS as f64)
    }

    #[test]
    fn white_noise_has_no_line_and_no_bend() {
        let all = |search: &LineSearch<'_>| {
            let mut peaks = search.in_channels();
            peaks.extend(search.in_coadded(&Vec::new).lines);
            peaks.extend(search.bend(0.0));
            peaks
        };
        assert!(search(|_| 0.0, all).is_empty());
    }

    #[test]
    fn a_line_is_found_at_its_frequency_in_the_channels_and_in_coadded_rows() {
        let peaks = search(wave(0.5, 0.3), |search| search.in_channels());
        assert!(is_one_line_at(&peaks, 0.3), "{peaks:?}");
        let peaks = search(wave(0.2, 0.3), |search| search.in_coadded(&Vec::new).lines);
        assert!(is_one_line_at(&peaks, 0.3), "{peaks:?}");
    }

    #[test]
    fn a_peak_with_whole_cycles_in_the_spacing_is_a_tooth_of_the_coadded_rows_only() {
        let frequency = 2.0 / SPACING as f64;
        assert!(is_one_line_at(&search(wave(0.5, frequency), |one| one.in_channels()), frequency));
        assert!(search(wave(0.5, frequency), |one| one.in_coadded(&Vec::new).lines).is_empty());
    }

    #[test]
    fn rows_that_bend_alike_give_a_slow_peak() {
        let bend =
            |at: Pixel| [2.0, -2.0][at.row % 2] * (at.packet as f64 / PACKETS as f64).powi(2);
        assert!(search(bend, |search| search.bend(0.0)).is_some_and(|peak| peak.frequency == 0.0));
    }
}
