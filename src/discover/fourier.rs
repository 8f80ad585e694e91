//! The Fourier transforms of the survey.

use std::f32::consts::FRAC_1_SQRT_2;
use std::sync::Arc;

use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlanner};

use crate::simd::{VECTOR, or_zero, vectorized};

/// Fourier transforms of one length, neither of them normalised.
pub(super) struct Fourier {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
    complex: Arc<dyn Fft<f32>>,
}

impl Fourier {
    pub fn at_least(length: usize) -> Self {
        let power = length.max(16).next_power_of_two();
        let length = [5 * power / 8, 3 * power / 4].into_iter().find(|&fast| fast >= length);
        let (length, mut planner) = (length.unwrap_or(power), RealFftPlanner::new());
        Self {
            forward: planner.plan_fft_forward(length),
            inverse: planner.plan_fft_inverse(length),
            complex: FftPlanner::new().plan_fft_forward(length),
        }
    }

    pub fn length(&self) -> usize {
        self.forward.len()
    }

    pub fn bins(&self) -> usize {
        self.forward.complex_len()
    }

    pub fn spectrum(&self, mut values: Vec<f32>) -> Vec<Complex32> {
        let mut spectrum = self.forward.make_output_vec();
        self.forward.process(&mut values, &mut spectrum).expect("the lengths are the plan's");
        spectrum
    }

    pub fn values(&self, spectrum: impl Iterator<Item = Complex32>) -> Vec<f32> {
        let (mut spectrum, mut values) =
            (spectrum.collect::<Vec<_>>(), self.inverse.make_output_vec());
        (spectrum[0].im, spectrum[self.bins() - 1].im) = (0.0, 0.0);
        self.inverse.process(&mut spectrum, &mut values).expect("the lengths are the plan's");
        values
    }
}

/// Transforms two rows at once, as the real and the imaginary part of one.
///
/// Their spectra X and Y come out as `(X + iY)/√2` and `(X − iY)/√2`. That is a rotation, so the sums of
/// products over both are the same. Each has its real parts and then its imaginary ones, in whole vectors.
pub(super) struct TwoRows<'a> {
    fourier: &'a Fourier,
    pixels: Vec<Complex32>,
    /// With the first frequency again at the end.
    waves: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl<'a> TwoRows<'a> {
    pub fn new(fourier: &'a Fourier) -> Self {
        let lengths =
            [fourier.length(), fourier.length() + 1, fourier.complex.get_immutable_scratch_len()];
        let [pixels, waves, scratch] = lengths.map(|length| vec![Complex32::ZERO; length]);
        Self { fourier, pixels, waves, scratch }
    }

    /// Each row is scaled, and begins at the column `start`. Its `squares` are added up on the way.
    pub fn apply(
        &mut self,
        ([a, b], scales): ([&[f32]; 2], [f32; 2]),
        start: usize,
        squares: &mut [f32],
        out: &mut [f32],
    ) {
        let Self { fourier, pixels, waves, scratch } = self;
        let (length, bins, own) = (fourier.length(), fourier.bins(), start..start + a.len());
        let places = pixels[own.clone()].iter_mut().zip(&mut squares[start..]);
        vectorized(
            #[inline(always)]
            move || {
                for ((pixel, square), (&a, &b)) in places.zip(a.iter().zip(b)) {
                    let both = Complex32::new(or_zero(a) * scales[0], or_zero(b) * scales[1]);
                    (*pixel, *square) = (both * FRAC_1_SQRT_2, *square + both.norm_sqr());
                }
            },
        );
        fourier.complex.process_immutable_with_scratch(pixels, &mut waves[..length], scratch);
        pixels[own].fill(Complex32::ZERO);
        waves[length] = waves[0];
        let mut parts = out.chunks_exact_mut(bins.next_multiple_of(VECTOR));
        let [re, im, re_back, im_back] =
            std::array::from_fn(|_| &mut parts.next().unwrap_or_default()[..bins]);
        let (ahead, back) = (&waves[..bins], &waves[length + 1 - bins..]);
        vectorized(
            #[inline(always)]
            move || {
                for ((re, im), wave) in re.iter_mut().zip(im).zip(ahead) {
                    (*re, *im) = (wave.re, wave.im);
                }
                for ((re, im), wave) in re_back.iter_mut().zip(im_back).zip(back.iter().rev()) {
                    (*re, *im) = (wave.re, -wave.im);
                }
            },
        );
    }
}
