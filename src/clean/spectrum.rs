//! The mean periodogram of many rows (Bartlett's method), and what the baseline's modes do to it.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::basis::Basis;
use super::filter::Filter;
use crate::block::Layout;
use crate::simd::{add_squares, convert_all, or_zero, vectorized};

/// The transform of even the narrowest row has about so many points.
const SHORTEST_TRANSFORM: usize = 32;

/// The transform for rows of up to some width.
#[derive(Clone)]
pub(super) struct Transform {
    fft: Arc<dyn Fft<f32>>,
    /// What the filter leaves at each frequency.
    gains: Vec<f32>,
}

impl Transform {
    pub fn new(width: usize, filter: &Filter) -> Self {
        // Padding the row to twice its width samples the spectrum finely enough to find a line's
        // frequency to 1 % of the peak's width. A length of 2ⁿ or 3·2ⁿ is fast.
        let power_of_two = (2 * width).max(SHORTEST_TRANSFORM).next_power_of_two();
        let length =
            if power_of_two / 4 * 3 >= 2 * width { power_of_two / 4 * 3 } else { power_of_two };
        let gain = |bin| filter.gain(bin as f64 / length as f64) as f32;
        let gains = (0..=length / 2).map(gain).collect();
        Self { fft: FftPlanner::new().plan_fft_forward(length), gains }
    }

    /// The points of a padded row. Bin k lies at k cycles in this length.
    pub fn length(&self) -> usize {
        self.fft.len()
    }

    /// The share of a bin's power that the filter leaves.
    pub fn gain(&self, bin: usize) -> f32 {
        self.gains[bin]
    }

    /// The share of a spectrum's power that the filter takes. It is 0 for white noise.
    fn smooth_share(&self, power: &[f32]) -> f64 {
        let (mut left, mut all) = (0.0, 0.0);
        for (bin, (&power, &gain)) in power.iter().zip(&self.gains).enumerate() {
            // The two ends stand for one frequency, and the rest for two.
            let is_end = bin == 0 || bin == self.gains.len() - 1;
            let power = f64::from(power) * if is_end { 0.5 } else { 1.0 };
            left += power * f64::from(gain);
            all += power;
        }
        if all > 0.0 { 1.0 - left / all } else { 0.0 }
    }
}

/// What the removed modes leave of white noise at each frequency. Without it, the remnant of a
/// line would hide in the notch that the line's own modes have cut.
#[derive(Default)]
pub(super) struct Notches(Vec<f32>);

/// How the channels' spectra make one.
#[derive(Clone, Copy)]
enum ChannelAverage {
    /// Each channel counts alike.
    OverChannels,
    /// Each channel counts by its pixels.
    OverPixels,
}

impl Notches {
    pub fn of(transform: &Transform, layout: &Layout, basis: &Basis) -> Self {
        // An offset and a slope take only the lowest frequencies, where no line is sought.
        match basis.line_share() == 0.0 {
            true => Self::default(),
            false => Self::of_all_modes(transform, layout, basis, ChannelAverage::OverChannels),
        }
    }

    fn of_all_modes(
        transform: &Transform,
        layout: &Layout,
        basis: &Basis,
        average: ChannelAverage,
    ) -> Self {
        let channels = basis.channels.iter().filter(|modes| !modes.is_empty()).count();
        let (mut taken, pixels) = (Spectrum::new(transform), basis.live.iter().sum());
        for (channel, vector) in basis.modes() {
            let live = layout.channels[channel].window.len() - basis.dead[channel];
            let white_power = match average {
                ChannelAverage::OverChannels => (channels * live) as f32,
                ChannelAverage::OverPixels => pixels,
            };
            taken.add(vector, white_power);
        }
        Self(taken.finish().power.iter().map(|taken| (1.0 - taken).max(0.0)).collect())
    }

    pub fn left(&self, bin: usize) -> f32 {
        self.0.get(bin).copied().unwrap_or(1.0)
    }
}

/// Periodograms as they are added. Two rows share a transform, as its real and imaginary parts.
pub(super) struct Spectrum<'a> {
    transform: &'a Transform,
    /// The squares of the real and the imaginary part at each frequency. The mean of a positive and
    /// a negative frequency is the sum of the two rows' power.
    squares: Vec<f32>,
    count: usize,
    /// The two rows of the next transform.
    parts: [Vec<f32>; 2],
    /// Those two rows as one complex row, padded with zeros to twice its length.
    input: Vec<Complex32>,
    waves: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

/// The sum of the periodograms, from 0 to half a cycle per pixel.
pub(super) struct Periodogram<'a> {
    pub transform: &'a Transform,
    pub power: Vec<f32>,
    /// The periodograms that were added.
    pub count: usize,
}

impl<'a> Spectrum<'a> {
    pub fn new(transform: &'a Transform) -> Self {
        let (length, zeros) = (transform.fft.len(), |length| vec![Complex32::ZERO; length]);
        Self {
            transform,
            squares: vec![0.0; 2 * length],
            count: 0,
            parts: [vec![0.0; length / 2], vec![0.0; length / 2]],
            input: zeros(length),
            waves: zeros(length),
            scratch: zeros(transform.fft.get_immutable_scratch_len()),
        }
    }

    /// Adds a row's periodogram, over the power that such a row is expected to have.
    pub fn add(&mut self, pixels: &[f32], expected_power: f32) {
        let (scale, part) = (expected_power.sqrt().recip(), &mut self.parts[self.count % 2]);
        let length = pixels.len().min(part.len());
        let (row, rest) = part.split_at_mut(length);
        vectorized(
            #[inline(always)]
            || convert_all(pixels, row, (0, 0), |_, pixel| or_zero(pixel) * scale),
        );
        rest.fill(0.0);
        self.count += 1;
        if self.count.is_multiple_of(2) {
            self.flush();
        }
    }

    fn flush(&mut self) {
        let [real, imaginary] = &self.parts;
        for (input, (&re, &im)) in self.input.iter_mut().zip(real.iter().zip(imaginary)) {
            *input = Complex32::new(re, im);
        }
        let fft = &self.transform.fft;
        fft.process_immutable_with_scratch(&self.input, &mut self.waves, &mut self.scratch);
        add_squares(&mut self.squares, pulp::bytemuck::cast_slice(&self.waves));
    }

    pub fn finish(mut self) -> Periodogram<'a> {
        if !self.count.is_multiple_of(2) {
            self.parts[1].fill(0.0);
            self.flush();
        }
        let length = self.waves.len();
        let at = |bin: usize| self.squares[2 * bin] + self.squares[2 * bin + 1];
        let power = (0..=length / 2).map(|bin| (at(bin) + at((length - bin) % length)) / 2.0);
        Periodogram { transform: self.transform, power: power.collect(), count: self.count }
    }
}

impl Periodogram<'_> {
    /// The share of the power that the filter would take, beyond that of white noise which has lost
    /// these modes.
    pub fn smooth_share(&self, layout: &Layout, basis: &Basis) -> f64 {
        let white =
            Notches::of_all_modes(self.transform, layout, basis, ChannelAverage::OverPixels);
        self.transform.smooth_share(&self.power) - self.transform.smooth_share(&white.0)
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    /// Three rows take one whole transform and half of another.
    #[test]
    fn the_power_is_that_of_a_plain_fourier_sum() {
        let rows = [[1.0, -2.0, 0.5, 3.0], [0.0, f32::NAN, 1.0, 1.0], [2.0, 2.0, -1.0, 0.0]];
        let transform = Transform::new(4, &Filter::default());
        let mut spectrum = Spectrum::new(&transform);
        rows.iter().for_each(|row| spectrum.add(row, 4.0));
        for (bin, &power) in spectrum.finish().power.iter().enumerate() {
            let step = std::f32::consts::TAU * bin as f32 / transform.length() as f32;
            let amplitude = |row: &[f32; 4]| -> Complex32 {
                (0..4).map(|n| or_zero(row[n]) * Complex32::cis(step * n as f32)).sum()
            };
            let plain: f32 = rows.iter().map(|row| amplitude(row).norm_sqr() / 4.0).sum();
            assert_abs_diff_eq!(power, plain, epsilon = 1e-4);
        }
    }
}
