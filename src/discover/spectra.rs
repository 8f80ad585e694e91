//! The cross-spectra of every pair of images, summed over cleaned rows.

use std::ops::Range;
use std::sync::Arc;

use ndarray::{Array2, Array3, s};
use realfft::num_complex::Complex32;
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};

use super::instant::Instant;
use crate::block::{BLOCK_ROWS, Block, Grid, Layout, fold_blocks};
use crate::clean::{Cleaner, Ground, MIN_ROWS, Recipe};
use crate::error::Result;
use crate::frame::Frame;
use crate::geometry::{Amplifier, Pairs, Sensor, overlap};
use crate::merge::Merge;
use crate::simd::{or_zero, vectorized};

/// The rows that have been read at each attempt to decide.
pub(super) const ATTEMPTS: [usize; 3] = [4 * BLOCK_ROWS, 16 * BLOCK_ROWS, 64 * BLOCK_ROWS];
/// Rows whose spectra fit the cache together.
const BATCH: usize = 8;

/// The windows, cut on the left to a width that bounds the memory.
pub(super) fn bounded_layout(
    sensor: &Sensor,
    window: impl Fn(Amplifier) -> Range<usize>,
) -> Layout {
    let width = ((1 << 17) / sensor.amplifiers().len()).min(8192);
    let ends = sensor.amplifiers_in_use().into_iter().map(|amplifier| window(amplifier).end);
    let end = ends.max().unwrap_or(0);
    Layout::new(sensor, |amplifier| overlap(&window(amplifier), &(end.saturating_sub(width)..end)))
}

/// Fourier transforms of one length, neither of them normalised.
pub(super) struct Fourier {
    forward: Arc<dyn RealToComplex<f32>>,
    inverse: Arc<dyn ComplexToReal<f32>>,
}

impl Fourier {
    fn at_least(length: usize) -> Self {
        let power = length.max(16).next_power_of_two();
        let length = [5 * power / 8, 3 * power / 4].into_iter().find(|&fast| fast >= length);
        let (length, mut planner) = (length.unwrap_or(power), RealFftPlanner::new());
        Self {
            forward: planner.plan_fft_forward(length),
            inverse: planner.plan_fft_inverse(length),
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

/// Sums over rows, of pixels in units of their channel's noise.
pub(super) struct CrossSpectra {
    /// For each pair of channels, the real and the imaginary part of the cross-spectrum.
    pub cross: Array3<f32>,
    /// For each channel, its own spectrum.
    pub power: Array2<f32>,
    /// For each channel, the squares in each column.
    pub profile: Array2<f32>,
    /// For each channel, its rows less those that the column means took.
    pub freedom: Vec<f32>,
    pub instant: Instant,
}

impl CrossSpectra {
    fn zeros(channels: usize, fourier: &Fourier) -> Self {
        Self {
            cross: Array3::zeros((channels * (channels - 1) / 2, 2, fourier.bins())),
            power: Array2::zeros((channels, fourier.bins())),
            profile: Array2::zeros((channels, fourier.length())),
            freedom: vec![0.0; channels],
            instant: Instant::default(),
        }
    }
}

impl Merge for CrossSpectra {
    fn merge(&mut self, other: &Self) {
        self.cross += &other.cross;
        self.power += &other.power;
        self.profile += &other.profile;
        self.instant.merge(&other.instant);
        self.freedom.iter_mut().zip(&other.freedom).for_each(|(mine, theirs)| *mine += theirs);
    }
}

/// The spectra of the first rows of a frame, to which more can be added.
pub(super) struct Spectra<'a> {
    pub layout: &'a Layout,
    pub fourier: Fourier,
    /// The largest lag that does not wrap around.
    pub reach: usize,
    pub sums: CrossSpectra,
    /// The rows that have been read.
    pub rows: usize,
    /// Whether the second channel of each pair is mirrored. The windows are then all the same.
    pub crossed: bool,
    unread: Range<usize>,
    first_column: usize,
}

impl<'a> Spectra<'a> {
    pub fn new(layout: &'a Layout, rows: Range<usize>, crossed: bool) -> Self {
        let windows =
            || layout.channels.iter().map(|channel| &channel.window).filter(|w| !w.is_empty());
        let first_column = windows().map(|window| window.start).min().unwrap_or(0);
        let span = windows().map(|window| window.end - first_column).max().unwrap_or(0);
        let reach = span * 7 / 10;
        let fourier = Fourier::at_least(span + reach);
        let sums = CrossSpectra::zeros(layout.channels.len(), &fourier);
        Self { layout, fourier, reach, sums, rows: 0, crossed, unread: rows, first_column }
    }

    /// Reads on until it holds this many rows, and tells whether there were any more.
    pub fn read_up_to(&mut self, frame: &dyn Frame, total: usize) -> Result<bool> {
        let count = total.saturating_sub(self.rows).min(self.unread.len());
        if count == 0 {
            return Ok(false);
        }
        let rows = self.unread.start..self.unread.start + count;
        let blocks = Grid::through(rows.start).blocks(rows).filter(|rows| rows.len() >= MIN_ROWS);
        let cleaner = Cleaner::new(self.layout, Recipe::Full, Ground::PartlyLit);
        let measure = |rows, block: &mut Block<'_>| {
            block.load(frame, rows)?;
            let scale = |variance: f32| if variance > 0.0 { variance.sqrt().recip() } else { 0.0 };
            let scales: Vec<_> =
                cleaner.clean_each_channel(block).0.into_iter().map(scale).collect();
            Ok(self.of_block(block, &scales))
        };
        let zeros = CrossSpectra::zeros(self.layout.channels.len(), &self.fourier);
        let bytes = zeros.cross.len() * size_of::<f32>();
        let added = fold_blocks(self.layout, blocks, (zeros, bytes), measure)?;
        self.sums.merge(&added);
        self.rows += count;
        self.unread.start += count;
        Ok(true)
    }

    /// What turns the conjugate of a row's spectrum into the spectrum of its mirror image.
    pub fn mirror(&self) -> Vec<Complex32> {
        let mut last_column = vec![0.0; self.fourier.length()];
        last_column[self.layout.channels[0].window.len().saturating_sub(1)] = 1.0;
        self.fourier.spectrum(last_column)
    }

    fn of_block(&self, block: &Block<'_>, scales: &[f32]) -> CrossSpectra {
        let (channels, bins, forward) = (scales.len(), self.fourier.bins(), &self.fourier.forward);
        let mut sums = CrossSpectra::zeros(channels, &self.fourier);
        sums.instant = Instant::of(block, scales);
        let (mut pixels, mut spectrum, mut scratch) =
            (forward.make_input_vec(), forward.make_output_vec(), forward.make_scratch_vec());
        // For each channel, for each row, the real parts and then the imaginary ones.
        // Mirrored channels follow the others.
        let ways = 1 + usize::from(self.crossed);
        let mut batch = Array3::<f32>::zeros((ways * channels, BATCH, 2 * bins));
        let mirror = self.mirror();
        for rows in block.live_rows().chunks(BATCH) {
            for channel in (0..channels).filter(|&channel| scales[channel] > 0.0) {
                let start = self.layout.channels[channel].window.start - self.first_column;
                for (at, &row) in rows.iter().enumerate() {
                    pixels.fill(0.0);
                    let profile = &mut slice(sums.profile.row_mut(channel))[start..];
                    for ((out, square), &pixel) in
                        pixels[start..].iter_mut().zip(profile).zip(block.channel(row, channel))
                    {
                        *out = or_zero(pixel) * scales[channel];
                        *square += *out * *out;
                    }
                    (forward.process_with_scratch(&mut pixels, &mut spectrum, &mut scratch))
                        .expect("the lengths are the plan's");
                    let (re, im) = slice(batch.slice_mut(s![channel, at, ..])).split_at_mut(bins);
                    let power = slice(sums.power.row_mut(channel));
                    for (((re, im), power), bin) in re.iter_mut().zip(im).zip(power).zip(&spectrum)
                    {
                        (*re, *im) = (bin.re, bin.im);
                        *power += bin.norm_sqr();
                    }
                    if self.crossed {
                        let (re, im) = slice(batch.slice_mut(s![channels + channel, at, ..]))
                            .split_at_mut(bins);
                        for (((re, im), bin), turn) in
                            re.iter_mut().zip(im).zip(&spectrum).zip(&mirror)
                        {
                            Complex32 { re: *re, im: *im } = bin.conj() * turn;
                        }
                    }
                }
            }
            let batch = slice(batch.view_mut());
            let of = |channel: usize| &batch[channel * BATCH * 2 * bins..][..rows.len() * 2 * bins];
            let cross = slice(sums.cross.view_mut()).chunks_exact_mut(2 * bins);
            for ((x, y), cross) in Pairs::indices(channels).zip(cross) {
                add_cross_spectra(of(x), of((ways - 1) * channels + y), cross);
            }
        }
        for channel in (0..channels).filter(|&channel| scales[channel] > 0.0) {
            let live = (0..block.rows).filter(|&row| block.valid(row, channel) > 0).count();
            sums.freedom[channel] = live.saturating_sub(1) as f32;
        }
        sums
    }
}

fn slice<D: ndarray::Dimension>(view: ndarray::ArrayViewMut<'_, f32, D>) -> &mut [f32] {
    view.into_slice().expect("the arrays are in standard layout")
}

/// Adds `conj(x)·y` of each row, whose transform peaks at the lag by which y follows x.
fn add_cross_spectra(x: &[f32], y: &[f32], cross: &mut [f32]) {
    let bins = cross.len() / 2;
    let (re, im) = cross.split_at_mut(bins);
    vectorized(
        #[inline(always)]
        || {
            for (x, y) in x.chunks_exact(2 * bins).zip(y.chunks_exact(2 * bins)) {
                let x = x[..bins].iter().zip(&x[bins..]);
                let y = y[..bins].iter().zip(&y[bins..]);
                for ((re, im), ((a, b), (c, d))) in re.iter_mut().zip(im.iter_mut()).zip(x.zip(y)) {
                    *re += a * c + b * d;
                    *im += a * d - b * c;
                }
            }
        },
    );
}
