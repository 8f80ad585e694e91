//! The counts that the pixel model expects in each bin.
//!
//! An electron that arises between two stages is seen by the later ones alone, so it moves the
//! average by a fraction of an electron. The average is thus a Gaussian plus a Poisson variable
//! for each gap. Its characteristic function is a plain product, and one FFT gives every bin.

use std::f64::consts::TAU;

use rustfft::algorithm::Radix4;
use rustfft::num_complex::Complex64;
use rustfft::{Fft, FftDirection, Length};

use super::counts::Histogram;

/// The offset, the noise's variance and the mean charge. The cumulants are linear in these, so the
/// fit is nearly linear even where only the skewness tells them apart.
pub(super) type Parameters = [f64; 3];

/// Packets that every fine bin expects anyway, so that a stray one far out does not drag the fit.
const BACKGROUND: f64 = 1e-6;

/// The narrowest Gaussian, in fine bins, that the FFT gives to 10⁻¹³.
const NARROWEST: f64 = 2.5;

pub(super) struct Shape {
    /// For each gap, what its electron adds to the average, and how many arise for a mean charge of 1.
    jumps: Vec<(f64, f64)>,
    waves: Vec<Wave>,
    /// A planner would compile every algorithm again for `f64`, which nothing else needs.
    fft: Radix4<f64>,
    first_centre: f64,
    bins: usize,
    pub transfers: f64,
    pub least_variance: f64,
}

struct Wave {
    /// In radians per electron.
    frequency: f64,
    /// The packets, times the transform of one bin.
    height: f64,
    /// The logarithm of the transform of a mean charge of 1.
    charge: Complex64,
}

impl Shape {
    pub fn new(histogram: &Histogram) -> Self {
        let Histogram { start, width, .. } = *histogram;
        let stages = histogram.transfers.len() as f64;
        let transfers = histogram.transfers.iter().sum::<f64>() / stages;
        let before = std::iter::once(&0.0).chain(&histogram.transfers);
        let jumps: Vec<_> = (histogram.transfers.iter().zip(before).enumerate())
            .map(|(passed, (now, before))| {
                (1.0 - passed as f64 / stages, (now - before) / transfers)
            })
            .collect();
        // The transform is periodic: the tails need room beyond the bins.
        let length = (2 * histogram.fine.len()).next_power_of_two();
        let height = histogram.packets() as f64 / length as f64;
        let wave = |index: usize| {
            let frequency = TAU * index as f64 / (length as f64 * width);
            let half = frequency * width / 2.0;
            let jump =
                |&(size, rate): &(f64, f64)| (Complex64::cis(-frequency * size) - 1.0) * rate;
            Wave {
                frequency,
                height: if index == 0 { height } else { height * half.sin() / half },
                charge: jumps.iter().map(jump).sum(),
            }
        };
        Self {
            waves: (0..length / 2).map(wave).collect(),
            fft: Radix4::new(length, FftDirection::Inverse),
            first_centre: start + width / 2.0,
            bins: histogram.fine.len(),
            least_variance: (NARROWEST * width).powi(2),
            jumps,
            transfers,
        }
    }

    /// A cumulant of the charge in the average, for a mean of 1.
    pub fn cumulant(&self, order: i32) -> f64 {
        self.jumps.iter().map(|(size, rate)| rate * size.powi(order)).sum()
    }

    /// The packets in each fine bin.
    pub fn expected(&self, at: Parameters) -> Vec<f64> {
        let counts = self.invert(self.spectrum(at));
        counts.into_iter().map(|count| count.max(0.0) + BACKGROUND).collect()
    }

    /// Their derivatives by each parameter.
    pub fn slopes(&self, at: Parameters) -> [Vec<f64>; 3] {
        let spectrum = self.spectrum(at);
        let factors: [fn(&Wave) -> Complex64; 3] = [
            |wave| Complex64::new(0.0, -wave.frequency),
            |wave| Complex64::from(-wave.frequency.powi(2) / 2.0),
            |wave| wave.charge,
        ];
        let counts = self.invert(spectrum.clone());
        factors.map(|factor| {
            let terms = spectrum.iter().zip(&self.waves).map(|(term, wave)| term * factor(wave));
            let slopes = self.invert(terms.collect()).into_iter().zip(&counts);
            slopes.map(|(slope, &count)| if count > 0.0 { slope } else { 0.0 }).collect()
        })
    }

    fn spectrum(&self, [offset, variance, charge]: Parameters) -> Vec<Complex64> {
        let term = |wave: &Wave| {
            let damping = -variance * wave.frequency.powi(2) / 2.0;
            let phase = wave.frequency * (self.first_centre - offset);
            (Complex64::new(damping, phase) + wave.charge * charge).exp() * wave.height
        };
        let reach = |wave: &&Wave| variance * wave.frequency.powi(2) < 100.0;
        self.waves.iter().take_while(reach).map(term).collect()
    }

    fn invert(&self, mut spectrum: Vec<Complex64>) -> Vec<f64> {
        spectrum.resize(self.fft.len(), Complex64::ZERO);
        // The negative frequencies double the real part of all but the constant term.
        spectrum[0] /= 2.0;
        self.fft.process(&mut spectrum);
        spectrum[..self.bins].iter().map(|count| 2.0 * count.re).collect()
    }
}
