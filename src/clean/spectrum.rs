//! Finding lines in the mean periodogram of many rows.

use std::sync::Arc;

use rustfft::num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use super::filter::Filter;
use super::modes::{Basis, Peak};
use super::robust::{mad_sigma, running_median};
use crate::block::Layout;
use crate::simd::{add_squares, convert_all, or_zero, vectorized};

/// How far above its surroundings a line stands, in standard errors. White noise gives one in
/// about 10⁴ spectra.
const SIGNIFICANCE: f32 = 5.3;
/// The independent frequencies on each side whose median is the continuum.
const SURROUNDINGS: isize = 12;
/// A line's side lobes reach 5 % of it. Peaks under this share of the highest wait until it is gone.
const SIDE_LOBES: f32 = 0.15;
/// A peak is a hump if both its shoulders reach this share of it, and stand out of the scatter.
const SHOULDER: f32 = 0.12;

/// The transform for rows of up to some width.
#[derive(Clone)]
pub(super) struct Transform {
    fft: Arc<dyn Fft<f32>>,
    /// What the filter leaves at each frequency; a line that it removes anyway needs no modes.
    gains: Vec<f32>,
}

impl Transform {
    pub fn new(width: usize, filter: &Filter) -> Self {
        // Padding the row to twice its width samples the spectrum finely enough to find a line's
        // frequency to 1 % of the peak's width. A length of 2ⁿ or 3·2ⁿ is fast.
        let power_of_two = (2 * width).max(32).next_power_of_two();
        let length =
            if power_of_two / 4 * 3 >= 2 * width { power_of_two / 4 * 3 } else { power_of_two };
        let gain = |bin| filter.gain(bin as f64 / length as f64) as f32;
        let gains = (0..=length / 2).map(gain).collect();
        Self { fft: FftPlanner::new().plan_fft_forward(length), gains }
    }

    /// The share of a spectrum's power that the filter takes. It is 0 for white noise.
    fn smooth_share(&self, power: &[f32]) -> f64 {
        let (mut left, mut all) = (0.0, 0.0);
        for (bin, (&power, &gain)) in power.iter().zip(&self.gains).enumerate() {
            // The two ends stand for one frequency, and the rest for two.
            let power =
                f64::from(power) * if bin % (self.gains.len() - 1) == 0 { 0.5 } else { 1.0 };
            (left, all) = (left + power * f64::from(gain), all + power);
        }
        if all > 0.0 { 1.0 - left / all } else { 0.0 }
    }
}

/// What the removed modes leave of white noise at each frequency. Without it, the remnant of a
/// line would hide in the notch that the line's own modes have cut.
#[derive(Default)]
pub(super) struct Notches(Vec<f32>);

impl Notches {
    pub fn of(transform: &Transform, layout: &Layout, basis: &Basis) -> Self {
        // An offset and a slope take only the lowest frequencies, where no line is sought.
        match basis.line_share() == 0.0 {
            true => Self::default(),
            false => Self::of_all_modes(transform, layout, basis, true),
        }
    }

    /// Each channel counts `alike`, or else by its pixels.
    fn of_all_modes(transform: &Transform, layout: &Layout, basis: &Basis, alike: bool) -> Self {
        let channels = basis.channels.iter().filter(|modes| !modes.is_empty()).count();
        let (mut taken, pixels) = (Spectrum::new(transform), basis.live.iter().sum());
        for (channel, vector) in basis.modes() {
            let live = layout.channels[channel].window.len() - basis.dead[channel];
            taken.add(vector, if alike { (channels * live) as f32 } else { pixels });
        }
        Self(taken.finish().power.iter().map(|taken| (1.0 - taken).max(0.0)).collect())
    }

    fn left(&self, bin: usize) -> f32 {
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
    transform: &'a Transform,
    power: Vec<f32>,
    count: usize,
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
        let white = Notches::of_all_modes(self.transform, layout, basis, false);
        self.transform.smooth_share(&self.power) - self.transform.smooth_share(&white.0)
    }

    /// The strongest lines, in order.
    ///
    /// The rows are about `width` wide. `rows` counts the independent ones: the channels of one row
    /// may share their charge or noise, and then count as one.
    pub fn lines(&self, width: f64, rows: usize, notches: &Notches) -> Vec<Peak> {
        if self.count == 0 {
            return Vec::new();
        }
        let length = self.transform.fft.len() as f64;
        let breadth = ((length / width).round() as usize).max(1);
        let continuum = self.continuum(breadth, notches);
        let height = |bin: usize| self.power[bin] - continuum[bin / breadth] * notches.left(bin);
        let excess =
            |bin: usize| height(bin) / (continuum[bin / breadth] * notches.left(bin).max(0.5));
        let seen = mad_sigma((0..self.power.len()).step_by(breadth).map(excess));
        // One row's spectrum is too rough to tell its own scatter, or its continuum well.
        let scatter = if rows <= 1 {
            1.2
        } else {
            seen.min((rows as f32).sqrt().recip()).max((self.count as f32).sqrt().recip())
        };
        // A mean of periodograms follows a gamma distribution, whose cube root is nearly Gaussian.
        let limit = (1.0 + SIGNIFICANCE * scatter / (3.0 - scatter * scatter / 3.0)).powi(3) - 1.0;

        // A line falls off within two independent frequencies, at least on one side. A hump does not, and
        // is left to the control pairs. Modes would cut a notch in it, which they could not follow.
        let shoulder = |bin: usize| {
            let side = |sign: isize| {
                let at = |steps: usize| bin.checked_add_signed(sign * (steps * breadth) as isize);
                let both = at(2).zip(at(3)).filter(|&(near, far)| near.max(far) < self.power.len());
                both.map_or(0.0, |(near, far)| (height(near) + height(far)) / 2.0)
            };
            side(1).min(side(-1))
        };
        let is_peak = |&bin: &usize| {
            let mut near = bin.saturating_sub(breadth)..self.power.len().min(bin + breadth + 1);
            excess(bin) * self.transform.gains[bin].clamp(0.05, 1.0) > limit
                && shoulder(bin)
                    < (SHOULDER * height(bin)).max(1.3 * scatter * continuum[bin / breadth])
                && near.all(|other| height(other) <= height(bin))
        };
        let mut peaks: Vec<_> = (0..self.power.len()).filter(is_peak).collect();
        peaks.sort_by(|&a, &b| height(b).total_cmp(&height(a)));
        let lowest = peaks.first().map_or(0.0, |&highest| SIDE_LOBES * height(highest));
        peaks.retain(|&bin| height(bin) >= lowest);
        let peak = |bin: usize| Peak {
            frequency: self.summit(bin) / length,
            excess: f64::from(excess(bin)),
        };
        peaks.into_iter().map(peak).collect()
    }

    /// The running median, with one value for every `breadth` bins.
    fn continuum(&self, breadth: usize, notches: &Notches) -> Vec<f32> {
        let point = |bin: usize| self.power[bin] / notches.left(bin).max(0.2);
        let points: Vec<_> = (0..self.power.len()).step_by(breadth).map(point).collect();
        let last = points.len() as isize - 1;
        // The spectrum of a real row is mirrored at both ends.
        let mirrored = |at: isize| points[(last - (last - at.abs()).abs()).clamp(0, last) as usize];
        let points: Vec<_> = (-SURROUNDINGS..=last + SURROUNDINGS).map(mirrored).collect();
        running_median::<{ 2 * SURROUNDINGS as usize + 1 }>(&points)
    }

    /// The top of the parabola through the amplitudes at a peak and beside it.
    fn summit(&self, bin: usize) -> f64 {
        if bin == 0 || bin + 1 == self.power.len() {
            return bin as f64;
        }
        let [left, top, right] =
            [bin - 1, bin, bin + 1].map(|bin| f64::from(self.power[bin]).sqrt());
        let curvature = left - 2.0 * top + right;
        let shift = if curvature < 0.0 { 0.5 * (left - right) / curvature } else { 0.0 };
        bin as f64 + shift.clamp(-1.0, 1.0)
    }
}
